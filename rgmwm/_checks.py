"""Checks of options and sizes, with errors that name the cause and the remedy."""

import contextlib
import math
import numbers
import os
from collections.abc import Collection

import numpy as np

from rgmwm._typing import Seed

MAX_LEVELS = 40


def check_integer(value: object, name: str, low: int, high: float = math.inf) -> int:
    """Return ``value`` as an int from ``low`` to ``high``."""
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer {span}, not {value!r}.")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be an integer {span}, not {value}.")
    return int(value)


def check_real(
    value: object,
    name: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    closed: bool = False,
) -> float:
    """Return ``value`` as a finite float between ``low`` and ``high``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number, not {number}.")
    if not (low <= number <= high if closed else low < number < high):
        if high == math.inf:
            span = f"at least {low:g}" if closed else f"greater than {low:g}"
        else:
            span = f"{'' if closed else 'strictly '}between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {span}, not {number}.")
    return number


def check_choice(value: object, name: str, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        known = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {known}, not {value!r}.")
    return value


def check_flag(value: object, name: str) -> bool:
    """Return ``value`` as a bool, refusing what is merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_alpha(alpha: object) -> float:
    """Return a significance level."""
    return check_real(alpha, "alpha", 0, 1)


def check_fs(fs: object) -> float | None:
    """Return a sampling rate, if one is given."""
    return None if fs is None else check_real(fs, "fs (the sampling rate in Hz)", 0)


def check_min_scale(min_scale: object) -> float:
    """Return the finest scale of a fit, which is zero if none is given."""
    return (
        0.0 if min_scale is None else check_real(min_scale, "min_scale", 0, closed=True)
    )


def check_n_boot(n_boot: object) -> int:
    """Return a number of bootstrap draws."""
    return check_integer(n_boot, "n_boot", 10, 100_000)


def check_rng(rng: Seed, default: int | None = None) -> np.random.Generator:
    """Return a generator that does not share NumPy's global state."""
    try:
        return np.random.default_rng(default if rng is None else rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a non-negative integer or a numpy Generator, not {rng!r}."
        ) from None


def _memory() -> float:
    """Return the bytes that this process could hold at best, if the system says."""
    limits = [math.inf]
    # Windows has neither of these.
    with contextlib.suppress(AttributeError, ImportError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_memory(size: float, task: str, remedy: str) -> None:
    """Refuse a task whose bytes cannot fit, before it has run for long or is killed."""
    if size > (limit := _memory()):
        raise MemoryError(
            f"{task} needs at least {size / 1e9:,.1f} GB of memory, and there are "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )


def check_shape(shape: object) -> tuple[int, int]:
    """Return the numbers of rows and of columns of a grid."""
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise TypeError(f"A field needs a shape, such as (256, 256), not {shape!r}.")
    rows, columns = (check_integer(size, "Each side of a field", 1) for size in shape)
    return rows, columns

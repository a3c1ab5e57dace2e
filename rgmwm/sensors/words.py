"""Axes and durations, as a report names them."""

import itertools
from collections.abc import Iterable
from typing import TypeAlias

from rgmwm.display.tables import listed

# A sensor and one of its axes.
Key: TypeAlias = tuple[str, str]


def named(keys: Iterable[Key]) -> str:
    """Name axes, as in "gyroscope x, y and accelerometer z"."""
    groups = itertools.groupby(keys, lambda key: key[0])
    return listed([f"{s} {', '.join(axis for _, axis in own)}" for s, own in groups])


def duration(seconds: float) -> str:
    if seconds >= 5400:
        return f"{seconds / 3600:.3g} h"
    return f"{seconds / 60:.3g} min" if seconds >= 120 else f"{seconds:.3g} s"

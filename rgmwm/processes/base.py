"""What every process offers its users, and the sum of processes."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from rgmwm._checks import MAX_LEVELS, check_fs, check_integer, check_rng
from rgmwm._typing import Array, Seed
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.families import canonical_name

if TYPE_CHECKING:
    from rgmwm.processes.component import Component

MAX_COMPONENTS = 20


class _ProcessType(ABCMeta):
    """Turns ``AR1 + WN`` and ``2 * AR1`` into an error that gives the remedy."""

    def _refuse(cls, other: object) -> NoReturn:
        name = cls.__name__
        raise TypeError(
            f"{name} is a class, where an instance is needed: write {name}(...) with "
            "parentheses, as in AR1() + WN()."
        )

    __add__ = __radd__ = __mul__ = __rmul__ = _refuse


def check_process(process: object, name: str = "process") -> Process:
    """Return ``process`` if it is one."""
    if isinstance(process, _ProcessType):
        process._refuse(None)
    if not isinstance(process, Process):
        raise TypeError(
            f"{name} must be a process such as AR1() + WN(), "
            f"not {type(process).__name__}."
        )
    return process


class Process(metaclass=_ProcessType):
    """A latent process, or a sum of independent ones.

    Processes are immutable values. ``a + b`` is their independent sum and
    ``3 * a`` repeats one. Parameter values are optional: they are the truth for a
    simulation, and one more start for a fit.

    Examples
    --------
    >>> from rgmwm import AR1, WN
    >>> (2 * AR1() + WN()).param_names
    ['ar1_1.phi', 'ar1_1.sigma2', 'ar1_2.phi', 'ar1_2.sigma2', 'wn.sigma2']
    """

    # Makes a NumPy integer on the left of * defer to __rmul__.
    __array_ufunc__ = None

    @property
    @abstractmethod
    def components(self) -> tuple[Component, ...]:
        """The terms of the sum, in the order written."""

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in the order written."""
        return [
            f"{label}.{parameter.name}"
            for label, component in zip(self._labels, self.components, strict=True)
            for parameter in component._parameters
        ]

    def simulate(
        self, nobs: int, rng: Seed = None, *, fs: float | None = None
    ) -> Array:
        """Draw a series, with stationary parts in their stationary distribution.

        Parameters
        ----------
        nobs : int
            The length of the series.
        rng : int or numpy.random.Generator, optional
            The source of randomness. By default each call differs.
        fs : float, optional
            The sampling rate in Hz, for processes whose parameters are per second.

        Returns
        -------
        ndarray
        """
        nobs = check_integer(nobs, "nobs", 1)
        generator = check_rng(rng)
        series = np.zeros(nobs)
        for component in self._at_rate(check_fs(fs))._complete("simulate").components:
            series += component._draw(nobs, generator)
        return series

    def wavelet_variance(
        self, levels: int, wavelet: str = "haar", *, fs: float | None = None
    ) -> Array:
        """Compute the wavelet variance that the process implies.

        Parameters
        ----------
        levels : int
            The last level, at most 40.
        wavelet : str, default "haar"
            A name from PyWavelets (``"db2"``, ``"sym4"``) or R (``"d4"``, ``"la8"``).
        fs : float, optional
            The sampling rate in Hz, for processes whose parameters are per second.

        Returns
        -------
        ndarray
            The variances at levels 1 to ``levels``.
        """
        levels = check_integer(levels, "levels", 1, MAX_LEVELS)
        bank = FilterBank(canonical_name(wavelet), levels)
        process = self._at_rate(check_fs(fs))._complete("compute its wavelet variance")
        if process._differencing:
            raise ValueError(
                f"{self} is integrated beyond what a wavelet filter is sure to remove. "
                "Set d and D to 0 for the wavelet variance of the differenced series."
            )
        return process._variances(bank).sum(axis=0)

    def __add__(self, other: Process) -> Process:
        return _Sum(self.components + check_process(other, "Each term").components)

    def __radd__(self, other: object) -> Process:
        # The built-in sum() starts from 0.
        if isinstance(other, int) and other == 0:
            return self
        return check_process(other, "Each term") + self

    def __mul__(self, times: int) -> Process:
        times = check_integer(times, "The number of repeats", 1, MAX_COMPONENTS)
        return combine(self.components * times)

    __rmul__ = __mul__

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A process is immutable: build a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A process is immutable: build a new one.")

    def _identity(self) -> tuple[Any, ...]:
        return tuple((type(c), repr(c)) for c in self.components)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Process) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return " + ".join(component._call() for component in self.components)

    @property
    def _labels(self) -> list[str]:
        """Each component's prefix, numbered where it repeats."""
        prefixes = [component._prefix for component in self.components]
        counts = Counter(prefixes)
        return [
            f"{prefix}_{prefixes[: i + 1].count(prefix)}"
            if counts[prefix] > 1
            else prefix
            for i, prefix in enumerate(prefixes)
        ]

    @property
    def _params(self) -> list[float | None]:
        return [value for c in self.components for value in c._values]

    @property
    def _differencing(self) -> tuple[int, ...]:
        """The lags at which data must be differenced before they are filtered."""
        return tuple(lag for c in self.components for lag in c._difference_lags)

    def _with_params(self, params: Iterable[float | None]) -> Process:
        values = iter(params)
        return combine(
            [c._with_values(islice(values, len(c._values))) for c in self.components]
        )

    def _without_params(self) -> Process:
        return self._with_params([None] * len(self._params))

    def _at_rate(self, fs: float | None) -> Process:
        return combine([component._sampled_at(fs) for component in self.components])

    def _complete(self, purpose: str) -> Process:
        pairs = zip(self.param_names, self._params, strict=True)
        unset = [name for name, value in pairs if value is None]
        if unset:
            raise ValueError(
                f"To {purpose}, {self} needs values for {', '.join(unset)}. Give them "
                "as in AR1(phi=0.9, sigma2=1.0), or use a fit's `process`."
            )
        return self

    def _variances(self, bank: FilterBank) -> Array:
        """Each component's (rows) variance through each filter (columns)."""
        return np.array(
            [c._scale * c._unit_variances(bank, c._shape)[0] for c in self.components]
        )


@dataclass(frozen=True, eq=False, repr=False)
class _Sum(Process):
    _terms: tuple[Component, ...]

    def __post_init__(self) -> None:
        if len(self._terms) > MAX_COMPONENTS:
            raise ValueError(f"A sum may have at most {MAX_COMPONENTS} components.")
        rigid = Counter(type(c) for c in self._terms if len(c._parameters) == 1)
        for kind, count in rigid.items():
            if count > 1:
                name = kind.__name__
                raise ValueError(
                    f"{name} appears {count} times, but a sum of them is again one "
                    f"{name}, so their parameters cannot be told apart. Keep one."
                )

    @property
    def components(self) -> tuple[Component, ...]:
        return self._terms


def combine(components: Sequence[Component]) -> Process:
    """Return the sum of some components, or the only one."""
    return components[0] if len(components) == 1 else _Sum(tuple(components))

"""The public face of processes: values that add up, print and simulate.

All their mathematics is in their kernels. The functions at the end are how the rest of
the package reaches those, so that a user's subclass has every plain name to itself.
"""

from __future__ import annotations

import copy
import inspect
import math
from abc import ABCMeta, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from rgmwm._checks import (
    MAX_LEVELS,
    check_fs,
    check_integer,
    check_memory,
    check_rng,
    check_shape,
)
from rgmwm._storage import Storable
from rgmwm._typing import Array, Seed
from rgmwm.processes.differenced import in_common
from rgmwm.processes.kernel import Kernel, check_finite
from rgmwm.processes.specification import Specification, Term
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.families import canonical_name

MAX_COMPONENTS = 20
_OF_A_FIELD = (
    "A field is a sum of fields.Exponential, fields.Gaussian and fields.Matern, with "
    "WN as its nugget."
)


# Other packages' keywords, and ours for the same thing.
_SYNONYMS = {
    "phi": ("ar",),
    "theta": ("ma",),
    "ar": ("phi",),
    "ma": ("theta",),
    "sigma2_gm": ("sigma2",),
    "freq": ("fs",),
    "H": ("hurst",),
}


class _ProcessType(ABCMeta):
    """Gives the remedy for ``AR1 + WN``, ``2 * AR1`` and a keyword from elsewhere."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().__call__(*args, **kwargs)
        except TypeError as error:
            own = inspect.signature(cls).parameters
            wrong = [name for name in kwargs if name not in own]
            if not wrong or f"keyword argument {wrong[0]!r}" not in str(error):
                raise
        near = [name for name in _SYNONYMS.get(wrong[0], ()) if name in own]
        advice = f" Write {near[0]}= for {wrong[0]}=." if near else ""
        raise TypeError(
            f"{cls.__name__} takes {', '.join(own)}, and no {wrong[0]}.{advice}"
        )

    @property
    def __signature__(cls) -> inspect.Signature:
        whole = inspect.signature(cls.__init__)  # type: ignore[misc]
        own = list(whole.parameters.values())[1:]
        return whole.replace(parameters=own if cls is not Process else [])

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


class Process(Storable, metaclass=_ProcessType):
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
        spec = specify(self)
        return [
            f"{label}.{parameter.name}"
            for label, kernel in zip(spec.labels, spec.kernels, strict=True)
            for parameter in kernel.domain.parameters
        ]

    def simulate(
        self, nobs: int | tuple[int, int], rng: Seed = None, *, fs: float | None = None
    ) -> Array:
        """Draw a series, with stationary parts in their stationary distribution.

        Parameters
        ----------
        nobs : int or pair of int
            The length of the series, or the shape of a field.
        rng : int or numpy.random.Generator, optional
            The source of randomness. By default each call differs.
        fs : float, optional
            The sampling rate in Hz, for processes whose parameters are per second.

        Returns
        -------
        ndarray
        """
        spec = self._complete(fs, "simulate")
        kinds = _dimensions(self.components)
        is_field = 1 not in kinds or (2 in kinds and isinstance(nobs, tuple))
        size = check_shape(nobs) if is_field else (check_integer(nobs, "nobs", 1),)
        generator, count = check_rng(rng), math.prod(size)
        check_memory(16 * count, f"Simulating {count:,} values", "Simulate fewer.")
        return spec.draw(size if is_field else count, generator)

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
        check_dimensions(self, 1)
        spec = self._complete(fs, "compute its wavelet variance")
        if spec.differencing:
            raise ValueError(
                f"{self} is integrated beyond what a wavelet filter is sure to remove. "
                "A fit's implied_wv is that of the differenced series, as is a lone "
                "SARIMA's with d and D set to 0."
            )
        return check_finite(spec.variances(bank).sum(axis=0), repr(self))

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

    def _complete(self, fs: float | None, purpose: str) -> Specification:
        process = at_rate(self, check_fs(fs))
        spec = specify(process)
        unset = np.compress(np.isnan(spec.params), self.param_names)
        if len(unset):
            raise ValueError(
                f"To {purpose}, {process} needs values for {', '.join(unset)}. Give "
                "them as in AR1(phi=0.9, sigma2=1.0), or use a fit's `process`."
            )
        return spec


class Component(Process):
    """One term of a sum: the values that the user gave, and a way to its `Kernel`.

    A user's subclass is pickled by its attributes. So ours hold only built-in types,
    and their names are part of the saved format.
    """

    _values: tuple[float | None, ...]

    def __init__(self, *values: object) -> None:
        _set_values(self, self._rgmwm_kernel(), values)

    @abstractmethod
    def _rgmwm_kernel(self) -> Kernel:
        """The component's mathematics. The prefix keeps clear of a subclass's names."""

    @property
    def components(self) -> tuple[Component, ...]:
        return (self,)

    def _arguments(self) -> dict[str, Any]:
        """The plain keyword arguments that build this component again."""
        pairs = zip(self._rgmwm_kernel().domain.parameters, self._values, strict=True)
        return {p.name: value for p, value in pairs if value is not None}

    def _call(self) -> str:
        arguments = ", ".join(f"{k}={v!r}" for k, v in self._arguments().items())
        return f"{type(self).__name__}({arguments})"

    def _nested(self) -> list[Component]:
        """The component, and those that it contains as special cases."""
        return [self]


class RateComponent(Component):
    """A component that carries the sampling rate which its parameters refer to."""

    _fs: float | None

    def __init__(self, *values: object, fs: float | None) -> None:
        self.__dict__["_fs"] = check_fs(fs)
        # With no rate yet, a frequency may still turn out to be below half of it.
        _set_values(self, self._kernel_at(self._fs or math.inf), values)

    @abstractmethod
    def _kernel_at(self, rate: float) -> Kernel: ...

    def _rgmwm_kernel(self) -> Kernel:
        return self._kernel_at(self._fs or 1.0)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | ({} if self._fs is None else {"fs": self._fs})

    def _sampled_at(self, fs: float | None) -> Component:
        if fs and self._fs and not math.isclose(fs, self._fs, rel_tol=1e-2):
            raise ValueError(
                f"{self} is for another sampling rate than fs={fs:g}. Leave fs out "
                "of the process, or make the two agree."
            )
        clone = _changed(self, _fs=fs or self._fs)
        _set_values(clone, clone._rgmwm_kernel(), self._values)
        return clone


def _set_values(component: Component, kernel: Kernel, values: Sequence[object]) -> None:
    owner = type(component).__name__
    component.__dict__["_values"] = tuple(
        None if value is None else parameter.check(value, owner)
        for parameter, value in zip(kernel.domain.parameters, values, strict=True)
    )


def _changed(component: Component, **attributes: object) -> Component:
    clone = copy.copy(component)
    clone.__dict__.update(attributes)
    return clone


class _Sum(Process):
    _terms: tuple[Component, ...]

    def __init__(self, terms: tuple[Component, ...]) -> None:
        if len(terms) > MAX_COMPONENTS:
            raise ValueError(f"A sum may have at most {MAX_COMPONENTS} components.")
        rigid = Counter(
            (type(c), c._rgmwm_kernel()) for c in terms if len(c._values) == 1
        )
        for (kind, _), count in rigid.items():
            if count > 1:
                name = kind.__name__
                raise ValueError(
                    f"{name} appears {count} times, but a sum of them is again one "
                    f"{name}, so their parameters cannot be told apart. Keep one."
                )
        if not _dimensions(terms):
            raise ValueError(
                f"{' + '.join(map(repr, terms))} adds a series' process to a field's. "
                f"{_OF_A_FIELD}"
            )
        self.__dict__["_terms"] = terms

    @property
    def components(self) -> tuple[Component, ...]:
        return self._terms


def _dimensions(components: Iterable[Component]) -> set[int]:
    return set.intersection(*(set(c._rgmwm_kernel().dimensions) for c in components))


def check_dimensions(process: Process, wanted: int) -> None:
    """Refuse a field's process for a series (1), or a series' for a field (2)."""
    for component in process.components:
        if wanted in _dimensions([component]):
            continue
        if wanted == 2:
            raise ValueError(
                f"{component} describes a series, not a field. {_OF_A_FIELD}"
            )
        raise ValueError(
            f"fields.{component} describes a field, not a series. Fit a grid with "
            "fields.GMWM, whose results have implied_wv. For a series use AR1 or "
            "Matern."
        )


def combine(components: Sequence[Component]) -> Process:
    """Return the sum of some components, or the only one."""
    return components[0] if len(components) == 1 else _Sum(tuple(components))


def specify(process: Process) -> Specification:
    """Return the kernels and values of a process."""
    kernels = in_common([c._rgmwm_kernel() for c in process.components])
    return Specification(
        tuple(
            Term(type(c).__name__, kernel, np.array(c._values, float))
            for c, kernel in zip(process.components, kernels, strict=True)
        )
    )


def with_params(process: Process, params: Array) -> Process:
    """Return the process with other values, unchecked. NaN leaves one unset."""
    terms = specify(process).with_params(params).terms
    return combine(
        [
            _changed(
                c, _values=tuple(None if np.isnan(v) else float(v) for v in t.values)
            )
            for c, t in zip(process.components, terms, strict=True)
        ]
    )


def without_params(process: Process) -> Process:
    return with_params(process, np.full(len(process.param_names), np.nan))


def at_rate(process: Process, fs: float | None) -> Process:
    """Return the process for data sampled at ``fs``."""
    return combine(
        [
            c._sampled_at(fs) if isinstance(c, RateComponent) else c
            for c in process.components
        ]
    )


def own_rate(processes: Iterable[Process]) -> float | None:
    """Return the first sampling rate that the user gave a component."""
    components = [c for process in processes for c in process.components]
    rates = [c._fs for c in components if isinstance(c, RateComponent)]
    return next(filter(None, rates), None)


def special_cases(component: Component) -> list[Component]:
    """Return the component and those nested in it, such as an ARMA's lower orders."""
    return component._nested()


def arguments_of(component: Component) -> dict[str, Any]:
    """Return the keyword arguments that build the component with no values."""
    return _changed(component, _values=(None,) * len(component._values))._arguments()

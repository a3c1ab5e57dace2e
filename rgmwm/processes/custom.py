"""The base class for a user's own process."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import fft

from rgmwm._typing import Array
from rgmwm.optimize.parameters import Domain, Parameter, variance
from rgmwm.processes.base import Component
from rgmwm.processes.kernel import Kernel, sum_twice

# A spectrum's transform has this many lags, and must be negligible in their last half.
_SPECTRUM_POINTS = 2**14
# Nothing is known of a user's autocovariance, so it is followed lag by lag for long.
_SMOOTH_BEYOND = 2048
_OSCILLATION_LENGTH = 32.0


@dataclass(frozen=True)
class CustomKernel(Kernel):
    """Calls a user's autocovariance for one shape at a time."""

    kind: type
    shape_parameters: tuple[Parameter, ...]
    autocovariance: Callable[..., Array] = field(compare=False)

    @property
    def prefix(self) -> str:
        return self.kind.__name__.lower()

    @cached_property
    def domain(self) -> Domain:
        return Domain((*self.shape_parameters, variance()))

    def covariance(self, lags: Array, shape: Array) -> Array:
        names = [parameter.name for parameter in self.shape_parameters]
        values = np.empty((len(shape), len(lags)))
        for row, candidate in zip(values, shape, strict=True):
            named = dict(zip(names, candidate, strict=True))
            row[:] = self.autocovariance(lags.astype(float), **named)
        return values

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        return sum_twice(self.covariance, spans, shape, _SMOOTH_BEYOND)

    def oscillation_length(self, shape: Array) -> float:
        return _OSCILLATION_LENGTH


class CustomProcess(Component):
    """The base class for a stationary Gaussian process of your own.

    A subclass lists its shape parameters in ``bounds`` and defines either
    `autocovariance` or `spectrum`. A factor ``sigma2`` is added as the last
    parameter, and the class's name in lower case is the prefix of all names.

    Parameters
    ----------
    *args, **kwargs : float, optional
        Values for the parameters in ``bounds``, then for ``sigma2``.

    Attributes
    ----------
    bounds : dict
        Each shape parameter's open interval. A limit may be infinite.

    Notes
    -----
    An autocovariance is summed exactly over 2,048 lags and interpolated beyond, so
    it must have stopped oscillating by then. One that comes from a spectrum must
    have fallen below 1e-4 of the variance within 8,192 lags.

    Examples
    --------
    >>> class Cauchy(CustomProcess):
    ...     bounds = {"length": (0, np.inf)}
    ...
    ...     def autocovariance(self, lags, length):
    ...         return 1 / (1 + (lags / length) ** 2)
    >>> Cauchy().param_names
    ['cauchy.length', 'cauchy.sigma2']
    >>> Cauchy(length=1.0, sigma2=2.0).wavelet_variance(1)
    array([0.5])
    """

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {}

    def __init__(self, *args: float | None, **kwargs: float | None) -> None:
        kind = type(self)
        if not (self._defines("autocovariance") or self._defines("spectrum")):
            raise TypeError(f"{kind.__name__} must define autocovariance or spectrum.")
        for name, limits in self.bounds.items():
            if name == "sigma2" or len(limits) != 2 or not limits[0] < limits[1]:
                raise ValueError(
                    f"bounds[{name!r}] must be (lower, upper) with lower < upper, and "
                    "sigma2 must be left out, since it is added for you."
                )
        names = [*self.bounds, "sigma2"]
        if len(args) > len(names) or not set(kwargs) <= set(names[len(args) :]):
            raise TypeError(f"{kind.__name__} takes {', '.join(names)}, each once.")
        by_name = (kwargs.get(name) for name in names[len(args) :])
        super().__init__(*args, *by_name)

    def _rgmwm_kernel(self) -> Kernel:
        shape = tuple(Parameter(name, *limits) for name, limits in self.bounds.items())
        return CustomKernel(type(self), shape, self.autocovariance)

    def autocovariance(self, lags: Array, *args: Any, **kwargs: Any) -> Array:
        """Return the autocovariance at ``sigma2=1``.

        Parameters
        ----------
        lags : ndarray
            Whole, non-negative numbers of samples.
        *args, **kwargs : float
            The parameters in ``bounds``, which are passed by name.
        """
        frequencies = (np.arange(_SPECTRUM_POINTS) + 0.5) / (2 * _SPECTRUM_POINTS)
        table = fft.dct(self.spectrum(frequencies, *args, **kwargs))
        table /= 2 * _SPECTRUM_POINTS
        if np.abs(table[_SPECTRUM_POINTS // 2 :]).max() > 1e-4 * table[0]:
            return np.full(len(lags), np.nan)
        return np.append(table, 0.0).take(lags.astype(np.intp), mode="clip")

    def spectrum(self, frequencies: Array, *args: Any, **kwargs: Any) -> Array:
        """Return the two-sided spectral density at ``sigma2=1``.

        Parameters
        ----------
        frequencies : ndarray
            In cycles per sample, between 0 and 1/2. White noise of unit variance
            has density 1.
        *args, **kwargs : float
            The parameters in ``bounds``, which are passed by name.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no spectrum.")

    def _defines(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(CustomProcess, method)

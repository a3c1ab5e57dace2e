"""The base class of a single latent component: all that the fitting code sees."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from rgmwm._typing import Array
from rgmwm.processes.base import Process
from rgmwm.processes.parameter import Parameter
from rgmwm.processes.simulation import draw_stationary
from rgmwm.processes.summation import sum_twice
from rgmwm.processes.system import System
from rgmwm.processes.units import Quantity
from rgmwm.wavelets.bank import Difference, FilterBank, lag_quadrature
from rgmwm.wavelets.signal import Signal

Self = TypeVar("Self", bound="Component")


class Component(Process):
    """One term of a sum.

    One parameter sets the component's *scale*, in which every variance is linear.
    The others are its *shape*. Methods that take ``shape`` work at unit scale on
    a batch, one row per candidate, which lets a search try many at once.

    A subclass must give ``_prefix``, ``_parameters`` and ``_covariance``.
    """

    _prefix: str
    _parameters: tuple[Parameter, ...]
    _values: tuple[float | None, ...]
    _scale_index: ClassVar[int] = -1
    # The scale is the parameter to this power: 2 for an amplitude or a slope.
    _scale_power: ClassVar[int] = 1
    _is_random: ClassVar[bool] = True
    # The excess kurtosis of the independent shocks that drive the component.
    _shock_kurtosis: ClassVar[float] = 0.0
    # The lag beyond which the autocovariance is smooth enough to interpolate.
    _smooth_beyond: ClassVar[int] = 128

    def __init__(self, *values: object) -> None:
        owner = type(self).__name__
        self.__dict__["_values"] = tuple(
            None if value is None else parameter.check(value, owner)
            for parameter, value in zip(self._parameters, values, strict=True)
        )

    @property
    def components(self) -> tuple[Component, ...]:
        return (self,)

    # Values

    def _arguments(self) -> dict[str, Any]:
        """The plain keyword arguments that build this component again."""
        pairs = zip(self._parameters, self._values, strict=True)
        return {p.name: value for p, value in pairs if value is not None}

    def _check_jointly(self) -> None:
        """Refuse values that are each in their domain, but invalid together."""

    def _nested(self) -> list[Component]:
        """The component, and those that it contains as special cases."""
        return [self]

    def _call(self) -> str:
        arguments = ", ".join(f"{k}={v!r}" for k, v in self._arguments().items())
        return f"{type(self).__name__}({arguments})"

    def _with_values(self: Self, values: Iterable[float | None]) -> Self:
        clone = copy.copy(self)
        clone.__dict__["_values"] = tuple(v if v is None else float(v) for v in values)
        return clone

    @property
    def _own_rate(self) -> float | None:
        """The sampling rate that the user gave the component."""
        return None

    def _sampled_at(self: Self, fs: float | None) -> Self:
        """The component for data at this rate."""
        return self

    @cached_property
    def _shape_positions(self) -> list[int]:
        count = len(self._parameters)
        return [i for i in range(count) if i != self._scale_index % count]

    @property
    def _shape_parameters(self) -> list[Parameter]:
        return [self._parameters[i] for i in self._shape_positions]

    @property
    def _shape(self) -> Array:
        """The shape as a batch of one, with NaN where it is not set."""
        return np.array([[self._values[i] for i in self._shape_positions]], float)

    @property
    def _scale_value(self) -> float:
        value = self._values[self._scale_index]
        return np.nan if value is None else value

    @property
    def _scale(self) -> float:
        return self._scale_value**self._scale_power

    # Second moments

    @abstractmethod
    def _covariance(self, lags: Array, shape: Array) -> Array:
        """The autocovariance, up to an added constant, which no filter sees.

        Minus the semivariogram therefore serves, and near or at a unit root it is
        the form that does not cancel.
        """

    def _sum_covariance(self, spans: Array, shape: Array) -> Array:
        """Minus half the variance of a sum of n values, up to a multiple of n**2."""
        return sum_twice(
            lambda lags: self._covariance(lags, shape), spans, self._smooth_beyond
        )

    def _ringing(self, shape: Array) -> float:
        """The e-folding number of lags of any oscillation in the autocovariance."""
        return 0.0

    def _unit_variances(self, bank: FilterBank, shape: Array) -> Array:
        """The mean square of each filter's output."""
        if bank.is_haar:
            spans, weights = bank.step_quadrature
            return np.maximum(self._sum_covariance(spans, shape) @ weights, 0)
        # A search passes through wild shapes, which must not set its cost.
        limit = 2**17 if len(shape) == 1 else 2**11
        window = 2 ** int(np.log2(np.clip(24 * self._ringing(shape), 128, limit)))
        lags, lag_weights = lag_quadrature(bank, window)
        return np.maximum(self._covariance(lags, shape) @ lag_weights, 0)

    def _cumulants(self, bank: FilterBank, orders: Array) -> Array:
        """Standardised cumulants of each filter's output, for a column of orders."""
        return np.zeros((len(orders), len(bank)))

    # Estimation

    @property
    def _extra_filters(self) -> tuple[Difference, ...]:
        """Differences whose variances show what the dyadic scales miss."""
        return ()

    @property
    def _periods(self) -> tuple[int, ...]:
        """The seasons whose recurring peaks are no outliers."""
        return ()

    @property
    def _difference_lags(self) -> tuple[int, ...]:
        """The lags at which to difference data, for the moments above to hold."""
        return ()

    @property
    def _can_cancel(self) -> bool:
        """Whether the shape is of coefficients whose effects may offset each other."""
        return False

    def _unit_roots(self, nobs: int) -> Array:
        """Which shapes jointly make a root that hardly decays in ``nobs`` steps."""
        return np.zeros(len(self._shape_positions), bool)

    def _constrain(self, free: Array, fixed: Mapping[int, float]) -> Array:
        """Map free coordinates to shapes, with NaN in a row outside the domain."""
        shape = np.empty_like(free)
        for i, parameter in enumerate(self._shape_parameters):
            shape[:, i] = fixed[i] if i in fixed else parameter.constrain(free[:, i])
        return shape

    def _unconstrain(self, shape: Array, fixed: Mapping[int, float]) -> Array:
        free = np.empty_like(shape)
        for i, parameter in enumerate(self._shape_parameters):
            free[:, i] = parameter.unconstrain(shape[:, i])
        return free

    def _spread_shapes(self, levels: int) -> Array:
        """Shapes that cover what this many levels can show, to start a search."""
        count = len(self._shape_positions)
        if count == 0:
            return np.empty((1, 0))
        return self._constrain(4 * low_discrepancy(24 * count, count) - 2, {})

    def _shapes_from_data(self, signal: Signal) -> Array:
        """Starts read off the data, where the moments have too many local minima."""
        return np.empty((0, len(self._shape_positions)))

    def _sign_from_data(self, signal: Signal) -> float:
        """The sign of the scale parameter, which no variance shows."""
        return 1.0

    def _persistence(self, shape: Array) -> Array:
        """What repeats of a component are numbered by, largest first."""
        return shape[:, 0]

    # After a fit

    def _draw(self, nobs: int, rng: np.random.Generator) -> Array:
        noise = draw_stationary(
            lambda lags: self._covariance(lags, self._shape)[0], nobs, rng
        )
        return np.sqrt(self._scale) * noise

    def _tuned_to(self, signal: Signal) -> Component:
        """The component with what a filter needs more exactly than moments give it."""
        return self

    def _system(self) -> System:
        raise NotImplementedError(
            f"{type(self).__name__} has no finite state space form, which filtering "
            "and forecasts need. Approximate it by a sum of AR1() terms."
        )

    def _allan_variance(self, windows: Array) -> Array:
        """The Allan variance at unit scale, for means of any numbers of samples."""
        sums = self._sum_covariance(np.append(windows, 2 * windows), self._shape)[0]
        return (sums[len(windows) :] - 4 * sums[: len(windows)]) / windows**2.0

    def _quantities(self, fs: float) -> list[Quantity]:
        """What the parameters mean in continuous time."""
        return []


def low_discrepancy(count: int, dimension: int) -> Array:
    """Return points that fill the unit cube evenly (the R2 sequence)."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    return (0.5 + np.outer(np.arange(1, count + 1), steps)) % 1

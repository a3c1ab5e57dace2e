"""Moment conditions on any filters' variances, and those chosen for a time series."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy import special

from rgmwm._checks import check_integer
from rgmwm._typing import Array
from rgmwm.covariance.distribution import MomentDistribution, distribution_of
from rgmwm.covariance.reference import plausible_sizes, reference_covariance
from rgmwm.optimize.parameters import ParameterMap
from rgmwm.processes.base import Process, specify
from rgmwm.processes.specification import Specification
from rgmwm.variance.analysis import Analysis
from rgmwm.variance.moments import LEAST_UNLEAKED, VANISHING, Moments
from rgmwm.variance.options import Options, nobs_needed
from rgmwm.wavelets.bank import Difference, FilterBank, independent
from rgmwm.wavelets.families import max_level

# A scale that was typed with three digits, or at a nominal rate, is that scale.
_ABOUT = 0.99
# The level of the tests that call a model plainly wrong, or a moment broken.
RARELY = 1e-3
# A drift's wavelet variance, the steepest that is common, grows this much per level.
_STEEPEST = 4


class Distribution(Protocol):
    """How the estimates are distributed under a process, as in `MomentDistribution`."""

    @property
    def mean(self) -> Array: ...

    @property
    def relative_covariance(self) -> Array: ...

    @property
    def common_error(self) -> Array: ...

    @property
    def is_linear(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class VarianceConditions(ABC):
    """`MomentConditions` on filters' variances, whose distribution a process gives.

    The conditions may be only some of the estimates. A `Distribution` is of all of
    them, and `matched` picks the conditions' part.
    """

    spec: Specification
    parameter_map: ParameterMap

    @property
    @abstractmethod
    def observed(self) -> Array: ...

    @property
    @abstractmethod
    def order(self) -> Array: ...

    @property
    def tested(self) -> Array:
        return np.ones(len(self.observed), bool)

    @abstractmethod
    def columns(self, free: Array) -> Array: ...

    @abstractmethod
    def start_shapes(self) -> list[Array]: ...

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of values behind the estimates: of several series, the most."""

    @property
    def total_nobs(self) -> int:
        return self.nobs

    @property
    @abstractmethod
    def rough_dof(self) -> Array:
        """Each estimate's degrees of freedom, with no model."""

    @abstractmethod
    def plausible_sizes(self) -> Array:
        """Return the estimates, raised where one is low by what may be chance."""

    @abstractmethod
    def reference_covariance(self) -> Array:
        """Return their relative covariance under a flexible process that fits them."""

    @abstractmethod
    def distribution(self, spec: Specification) -> Distribution: ...

    def matched(self, array: Array) -> Array:
        """Return the conditions' part of a vector or matrix over all the estimates."""
        return array

    def discount(self, distribution: Any) -> Array:
        """Return the variance that discounts estimates which outliers have broken."""
        return np.zeros(len(self.rough_dof))

    def corrected(self: "Variances", distribution: Any, bias: bool) -> "Variances":
        """Return conditions with the estimates' limit, and their ``bias``, as there."""
        return self

    def uncorrected(self: "Variances") -> "Variances":
        """Return the conditions as they were before any fit."""
        return self


Variances = TypeVar("Variances", bound=VarianceConditions)


def level_discount(distribution: MomentDistribution) -> Array:
    """Return the variance that discounts levels which outliers have broken.

    One outlier reaches most coefficients of a coarse level, where the estimate then
    jumps. From such a jump on, what is far above the model's range is discounted.
    """
    moments = distribution.moments
    discount = np.zeros(len(moments.bank))
    if not moments.psi.is_robust:
        return discount
    if (moments.values <= 2 * distribution.mean)[: moments.bank.levels].all():
        return discount
    dof = np.minimum(2 / np.diag(distribution.relative_covariance), moments.rough_dof)
    factor = np.maximum(special.chdtri(dof, RARELY) / dof, 2)
    sizes, has_jumped = plausible_sizes(moments), False
    for j in range(1, moments.bank.levels):
        excess = moments.values[j] - factor[j] * distribution.mean[j]
        has_jumped |= excess > 0 and sizes[j] > factor[j] * _STEEPEST * sizes[j - 1]
        discount[j] = has_jumped * (2 * max(excess, 0)) ** 2
    return discount


def matched_rows(bank: FilterBank, min_scale: float) -> Array:
    """Return the filters whose scale is at least ``min_scale`` samples."""
    return (bank.scales >= _ABOUT * min_scale).nonzero()[0]


def only_screens(is_phase: bool, bank: FilterBank, min_scale: float) -> bool:
    """Whether the outliers are left to screening, since the process cannot judge them.

    Under a model of the coarse scales alone, sound values look like outliers. And a
    model of a frequency does not know where its phase was read.
    """
    return is_phase or len(matched_rows(bank, min_scale)) < len(bank)


@dataclass(frozen=True, eq=False)
class WaveletConditions(VarianceConditions):
    """Estimated moments and those that a process implies.

    Attributes
    ----------
    spec : Specification
    parameter_map : ParameterMap
    moments : Moments
    bias, gains : ndarray
        As in `MomentDistribution`, at a recent estimate.
    min_scale : float
        In samples. Finer moments are no conditions.
    """

    moments: Moments
    bias: Array
    gains: Array
    min_scale: float = 0.0
    # The variances of components with no shape, which never change.
    _shapeless: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def unbiased(
        cls,
        spec: Specification,
        mapping: ParameterMap,
        moments: Moments,
        min_scale: float = 0.0,
    ) -> "WaveletConditions":
        """Return conditions that take each estimate as unbiased, regression aside."""
        ones = np.ones((len(spec.terms), len(moments.bank)))
        return cls(spec, mapping, moments, moments.shares_left, ones, min_scale)

    def on(self, moments: Moments) -> "WaveletConditions":
        """Return the same conditions on other moments, taken as unbiased."""
        return self.unbiased(self.spec, self.parameter_map, moments, self.min_scale)

    @cached_property
    def rows(self) -> Array:
        """The places of the conditions among the moments."""
        return matched_rows(self.moments.bank, self.min_scale)

    @cached_property
    def left_out(self) -> Array:
        return (self.moments.bank.scales < _ABOUT * self.min_scale).nonzero()[0]

    @property
    def finest_scale(self) -> float:
        """The least scale that is matched, in samples."""
        return float(self.matched(self.moments.bank.scales).min())

    def observed_in(self, values: Array) -> Array:
        """Return the conditions' part of estimates (last axis) of all the moments.

        The model does not hold at the finer ones, so their leak is taken as measured.
        """
        moments, fine, own = self.moments, self.left_out, values[..., self.rows]
        leak = moments.leakage[np.ix_(self.rows, fine)] @ moments.variances[fine]
        return np.maximum(own - leak, LEAST_UNLEAKED * own)

    def matched(self, array: Array) -> Array:
        return array[np.ix_(*[self.rows] * array.ndim)] if self.min_scale else array

    @cached_property
    def observed(self) -> Array:
        values = self.moments.values
        return self.observed_in(values) if self.min_scale else values

    @cached_property
    def order(self) -> Array:
        return self.matched(self.moments.bank.lengths).argsort(kind="stable")

    @property
    def tested(self) -> Array:
        if self.moments.psi.is_robust:
            return np.ones(len(self.rows), bool)
        return independent(self.moments.bank)[self.rows]

    @property
    def nobs(self) -> int:
        return self.moments.nobs

    @property
    def total_nobs(self) -> int:
        return self.moments.total_nobs

    @property
    def rough_dof(self) -> Array:
        return self.moments.rough_dof

    def plausible_sizes(self) -> Array:
        return plausible_sizes(self.moments)

    def reference_covariance(self) -> Array:
        return reference_covariance(self.moments)

    def distribution(self, spec: Specification) -> MomentDistribution:
        return distribution_of(spec, self.moments)

    def discount(self, distribution: MomentDistribution) -> Array:
        return level_discount(distribution)

    def corrected(
        self, distribution: MomentDistribution, bias: bool
    ) -> "WaveletConditions":
        used = distribution.bias if bias else self.bias
        return replace(self, bias=used, gains=distribution.gains)

    def uncorrected(self) -> "WaveletConditions":
        return self.on(self.moments)

    def start_shapes(self) -> list[Array]:
        levels = self.moments.bank.levels
        return [kernel.start_shapes(levels) for kernel in self.spec.kernels]

    def _variances(self, free: Array) -> Array:
        mapping, bank = self.parameter_map, self.moments.bank
        if len(terms := self.spec.terms) == 1 and free.size:
            return terms[0].kernel.variances(bank, mapping.shape(0, free))[:, None]
        variances = np.empty((len(free), len(terms), len(bank)))
        for first, *repeats in mapping.alike:
            kernel = self.spec.terms[first].kernel
            if not kernel.domain.shape_positions:
                if first not in self._shapeless:
                    self._shapeless[first] = kernel.variances(bank, np.empty((1, 0)))
                variances[:, [first, *repeats]] = self._shapeless[first]
            elif repeats:
                # One call for all: its cost is mostly overhead.
                shapes = np.concatenate(
                    [mapping.shape(i, free) for i in (first, *repeats)]
                )
                rows = kernel.variances(bank, shapes).reshape(-1, len(free), len(bank))
                variances[:, [first, *repeats]] = rows.transpose(1, 0, 2)
            else:
                variances[:, first] = kernel.variances(bank, mapping.shape(first, free))
        return variances

    @cached_property
    def _factors(self) -> Array:
        return self.bias * self.gains

    def columns(self, free: Array) -> Array:
        # Shapes at the edge of the domain may overflow; the search rejects them.
        with np.errstate(all="ignore"):
            unit = self._variances(free)
            if self.min_scale:
                unit[..., self.left_out] = 0
            columns = unit * self._factors
            if self.moments.gap_share:
                columns += self.bias * (unit @ self.moments.leakage.T)
        return columns[..., self.rows] if self.min_scale else columns


def diagonal_weights(conditions: VarianceConditions, sizes: Array) -> Array:
    """Return the inverse standard deviations of chi-square estimates of these sizes."""
    positive = sizes > VANISHING * sizes.max()
    sizes = np.where(positive, sizes, sizes[positive].min())
    return np.diag(conditions.matched(np.sqrt(conditions.rough_dof / 2) / sizes))


def root_of_weighting(
    weighting: str | Array, conditions: WaveletConditions
) -> Array | None:
    """Return the root of a weighting matrix, or None for the optimal one."""
    moments, size = conditions.moments, len(conditions.rows)
    if isinstance(weighting, str):
        if weighting == "diagonal":
            return diagonal_weights(conditions, moments.values)
        return np.eye(size) if weighting == "identity" else None
    matrix = weighting
    if matrix.shape != (size, size):
        levels = np.count_nonzero(conditions.rows < moments.bank.levels)
        raise ValueError(
            f"A weighting matrix must be {size} by {size}, for {levels} levels and "
            f"then {size - levels} lag moments (lags=() has none), not of shape "
            f"{matrix.shape}."
        )
    problem = "A weighting matrix must be finite, symmetric and positive definite."
    if not (np.isfinite(matrix).all() and np.all(np.diag(matrix) > 0)):
        raise ValueError(problem)
    sd = np.sqrt(np.diag(matrix))
    unit = matrix / np.outer(sd, sd)
    if not np.allclose(unit, unit.T, atol=1e-6) or np.linalg.eigvalsh(unit)[0] <= 0:
        raise ValueError(problem)
    return np.linalg.cholesky((unit + unit.T) / 2).T * sd


MAX_LAGS = 64
_LONGEST_LAG = 10_000
_NOBS_PER_PARAMETER = 4


def check_lags(lags: object) -> tuple[Difference, ...] | None:
    """Return a user's lags as differences, or None for "auto"."""
    if isinstance(lags, str) and lags == "auto":
        return None
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        raise TypeError(
            f"lags must be 'auto' or a sequence such as (2, 3, 12) or (), not {lags!r}."
        )
    chosen: set[int] = set()
    for lag in lags:
        chosen.add(check_integer(lag, "Each of lags", 1, _LONGEST_LAG))
        if len(chosen) > MAX_LAGS:
            raise ValueError(f"lags may have at most {MAX_LAGS} entries.")
    return tuple((lag,) for lag in sorted(chosen))


def _informative(
    differences: Sequence[Difference], options: Options, levels: int
) -> tuple[Difference, ...]:
    """Drop differences whose variance the other moments already fix."""
    if options.psi.is_robust:
        return tuple(d for d in differences if d != (1,) or options.wavelet != "haar")
    bank = FilterBank(options.wavelet, levels, tuple(differences))
    return tuple(itertools.compress(differences, independent(bank)[levels:]))


def _choose_differences(
    process_list: Sequence[Process],
    given: tuple[Difference, ...] | None,
    options: Options,
    nobs: int,
) -> tuple[Difference, ...]:
    """Return the differences to match: those given, or all that the processes want."""
    levels = min(options.levels or nobs, max_level(options.wavelet, nobs))
    if given is not None:
        if given and given[-1][0] >= nobs - 1:
            raise ValueError(
                f"Lag {given[-1][0]} is too long for {nobs} observations: leave it out."
            )
        return _informative(given, options, levels)
    kernels = [kernel for p in process_list for kernel in specify(p).kernels]
    wanted = {lags for kernel in kernels for lags in kernel.lag_moments}
    fitting = sorted(
        (d for d in wanted if 3 * sum(d) <= nobs), key=lambda d: (len(d), d)
    )
    return _informative(fitting[:MAX_LAGS], options, levels)


def check_enough(process: Process, conditions: WaveletConditions) -> None:
    """Refuse a fit that options or gaps have left with too few moments."""
    bank, n_free = conditions.moments.bank, int(conditions.parameter_map.is_free.sum())
    if len(bank) < n_free:
        raise ValueError(
            f"{process} has {n_free} free parameters, but there are only "
            f"{bank.levels} levels and {len(bank.differences)} lag moments. Use more "
            "levels or lags, fix some parameters, or fit a smaller model."
        )
    if len(conditions.rows) < max(n_free, 1):
        raise ValueError(
            f"{process} has {n_free} free parameters, but min_scale leaves "
            f"{len(conditions.rows)} of the {len(bank)} moments. It is in seconds if "
            "there is a sampling rate, and else in samples. Lower it, or fit a smaller "
            "model."
        )


def check_noisy(moments: Moments) -> None:
    """Refuse moments that vanish, as they do for no process with noise in it."""
    vanishes = (moments.values <= VANISHING * moments.values.max()) & (
        moments.rough_dof > 2
    )
    if vanishes.any():
        span = moments.bank.lengths[np.argmax(vanishes)]
        raise ValueError(
            f"The variance of endog's changes over {span} observations is exactly "
            "zero: it repeats itself or is mostly constant, and has no noise to model."
        )


def moments_for(
    process_list: Sequence[Process],
    given: tuple[Difference, ...] | None,
    analysis: Analysis,
) -> Moments:
    """Return the levels, and the lag moments given or wanted by any process."""
    options, nobs = analysis.options, analysis.known.nobs
    return analysis.moments(_choose_differences(process_list, given, options, nobs))


def check_length(
    process: Process,
    n_free: int,
    given: tuple[Difference, ...] | None,
    options: Options,
    nobs: int,
) -> None:
    """Refuse a series that is too short for a process, with the length it needs."""
    lost = sum(specify(process).differencing)

    def suffices(size: int) -> bool:
        lags = (
            _choose_differences([process], None, options, size)
            if given is None
            else given
        )
        return max_level(options.wavelet, size) + len(lags) >= n_free

    needed = max(_NOBS_PER_PARAMETER * n_free + 1, nobs_needed(options.wavelet, 1))
    if nobs - lost >= needed and suffices(nobs - lost):
        return
    low, high = needed, max(needed, nobs_needed(options.wavelet, n_free))
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle + 1, high)
    raise ValueError(
        f"{process} has {n_free} free parameters and needs at least {low + lost:,} "
        f"observations, but endog has {nobs:,}. Fit a smaller model, fix some "
        "parameters, or add moments with lags=."
    )

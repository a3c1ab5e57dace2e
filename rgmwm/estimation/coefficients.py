"""The coefficients of a finished regression, beside the parameters of its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, special

from rgmwm._typing import Array
from rgmwm.estimation.decomposition import Decomposition, regresses_drift
from rgmwm.inference.chi_square import satterthwaite
from rgmwm.inference.solution import DEFAULT_ALPHA, FIXED, UNIDENTIFIED, Inference
from rgmwm.outliers.volatility import Volatility
from rgmwm.processes.specification import drift_position
from rgmwm.regression.mean import Regression
from rgmwm.series.differences import bridged
from rgmwm.series.shifts import Shifts, own_events

# A mean this many standard errors from zero is no chance.
_SIGNIFICANT = 4.0
# A value's own noise is taken to show in so many errors after it.
_LAGS = 3
# A coefficient is weakened if its variance is this many times what it could have been.
_WEAKENED = 1.5


def student_limits(estimate: Any, variance: Any, dof: Any, alpha: float) -> Array:
    """Return intervals (last axis), which are endless where a variance is NaN."""
    reach = -special.stdtrit(dof, alpha / 2) * np.sqrt(variance)
    reach = np.where(np.isnan(reach), np.inf, reach)
    return np.stack([estimate - reach, estimate + reach], axis=-1)


class Drift(NamedTuple):
    """The slope among some `Coefficients`, and its place in the process."""

    position: int
    estimate: float
    variance: float
    dof: float = np.inf

    def limits(self, alpha: float) -> Array:
        return student_limits(self.estimate, self.variance, self.dof, alpha)

    def alone(self) -> "Coefficients":
        numbers = np.array([[self.estimate], [self.variance], [self.dof]])
        return Coefficients((), self.position, numbers[0], numbers[1:2], numbers[2])


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The design's coefficients, followed by the process's drift if it has one.

    Attributes
    ----------
    names : tuple of str
        The design's.
    drift_position : int or None
        The drift's place among the process's parameters.
    estimates : ndarray
    covariance : ndarray
        Zero for those that are fixed, and NaN for those that are not identified.
    dof : ndarray
        How well each variance is known, as Student's says.
    left : ndarray
        The share of each level's wavelet variance that the residuals keep.
    lacks_constant : bool
        Whether the residuals plainly have a mean, which the model denies.
    weakened : tuple of str
        Those that events or gaps have robbed of the values that identify them.
    """

    names: tuple[str, ...]
    drift_position: int | None
    estimates: Array
    covariance: Array
    dof: Array
    left: Array | float = 1.0
    lacks_constant: bool = False
    weakened: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        """The number of parameters that come before the process's."""
        return len(self.names)

    @property
    def drift(self) -> Drift | None:
        if self.drift_position is None:
            return None
        numbers = self.estimates[-1], self.covariance[-1, -1], self.dof[-1]
        return Drift(self.drift_position, *map(float, numbers))

    @property
    def unidentified(self) -> Array:
        return np.isnan(np.diag(self.covariance))

    @property
    def status(self) -> list[str]:
        faults = [np.diag(self.covariance) == 0, self.unidentified]
        return np.select(faults, [FIXED, UNIDENTIFIED], "")[: self.count].tolist()

    @property
    def fixed(self) -> dict[str, float]:
        rows = zip(self.names, self.estimates.tolist(), self.status, strict=False)
        return {name: value for name, value, status in rows if status == FIXED}

    @property
    def places(self) -> list[int]:
        """Where these are among all the parameters."""
        drift = [self.count + self.drift.position] if self.drift else []
        return [*range(self.count), *drift]

    def before(self, params: Array) -> Array:
        """Return all the parameters (last axis), given the process's."""
        whole = np.pad(params, [(0, 0)] * (params.ndim - 1) + [(self.count, 0)])
        whole[..., self.places] = self.estimates
        return whole

    def limits(self, alpha: float) -> Array:
        variances = np.diag(self.covariance)
        return student_limits(self.estimates, variances, self.dof, alpha)[: self.count]

    def placed_in(self, inference: Inference) -> Inference:
        """Return the noise's inference, in which any drift was held, with this one."""
        if (drift := self.drift) is None:
            return inference
        limits, status = inference.limits.copy(), list(inference.status)
        limits[drift.position] = drift.limits(DEFAULT_ALPHA)
        if drift.variance:
            status[drift.position] = UNIDENTIFIED if np.isnan(drift.variance) else ""
        own = slice(self.count, None)
        covariance = self.covariance_with(inference.covariance)[own, own]
        return replace(inference, covariance=covariance, limits=limits, status=status)

    def covariance_with(self, of_process: Array) -> Array:
        """Return that of all the parameters, with NaN for those that have none.

        A linear estimate is uncorrelated with the variances of symmetric noise.
        """
        whole = linalg.block_diag(np.eye(self.count), of_process)
        whole[self.places] = whole[:, self.places] = 0.0
        whole[np.ix_(self.places, self.places)] = self.covariance
        has_none = np.isnan(np.diag(whole))
        has_none[self.places] |= np.diag(self.covariance) == 0
        return np.where(has_none[:, None] | has_none, np.nan, whole)

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        """Draw the estimates' errors (rows), from their normal distribution."""
        covariance = np.nan_to_num(self.covariance)
        sd = np.sqrt(np.diag(covariance))
        unit = np.where(sd > 0, sd, 1.0)
        correlations = covariance / np.outer(unit, unit)
        return sd * rng.multivariate_normal(0 * sd, correlations, count, method="eigh")


def _lacks_constant(regression: Regression) -> bool:
    """Whether a constant that the design leaves out would plainly not be zero."""
    mean = regression.mean
    place = mean.constant_column
    if mean.is_free[place] or mean.design.has_constant:
        return False
    is_free = mean.is_free | (np.arange(len(mean.is_free)) == place)
    other = replace(regression, start=replace(mean, is_free=is_free))
    row = np.searchsorted(other.used, place)
    return bool(
        other.changes[row] ** 2 > _SIGNIFICANT**2 * other.covariance[row, row] > 0
    )


def _sandwich(regression: Regression, volatility: Volatility) -> tuple[Array, Array]:
    """Return the covariance under a changing variance, and its degrees of freedom.

    The residuals stand for the errors, with the share that the fit took put back.

    References
    ----------
    Newey, W. K. and West, K. D. (1987). A simple, positive semi-definite,
    heteroskedasticity and autocorrelation consistent covariance matrix. Econometrica,
    55(3), 703-708.
    """
    basis, exog = regression.identified.basis, regression.start.design.exog
    lags = _LAGS if volatility.dependences else 0
    meat, shares = np.zeros((len(basis), len(basis))), np.zeros((2, basis.shape[1]))
    for block, white, _ in regression.whitened():
        rows = basis @ white[:-1]
        variances = volatility.at(block, exog.values[:, block] if exog.names else None)
        variances *= regression.weights(block) if regression.weights else 1
        leverage = np.minimum(np.sum(rows**2, axis=0), 1)
        # Bartlett's weights are those of the squares of moving sums.
        scores = np.pad(rows * white[-1], [(0, 0), (lags, lags)])
        sums = sliding_window_view(scores, lags + 1, axis=1).sum(axis=2)
        meat += sums @ sums.T / (lags + 1)
        meat += (rows * leverage * variances) @ rows.T
        parts = (basis.T @ rows) ** 2 * variances
        shares += [parts.sum(axis=1), np.sum((parts * (1 - leverage)) ** 2, axis=1)]
    with np.errstate(all="ignore"):
        return basis.T @ meat @ basis, np.nan_to_num(
            shares[0] ** 2 / shares[1], nan=np.inf
        )


def _weakened(regression: Regression) -> tuple[str, ...]:
    """Name the steps and pulses that would be much better known with nothing amiss."""
    mean, values = regression.start, regression.values
    design, used = mean.design, regression.used
    own = (
        np.isin(used, design.n_trend + own_events(design.exog.values))
        if design.exog.names
        else used < 0
    )
    if not own.any():
        return ()
    share = np.mean(~np.isnan(values[:]))
    if share == 1 and not (len(mean.steps) or regression.weights):
        return ()
    exog = replace(design.exog, values=np.nan_to_num(bridged(design.exog.values)))
    plain = replace(mean.with_shifts(Shifts()), design=replace(design, exog=exog))
    whole = Regression(np.zeros(len(values)), plain, regression.spec, regression.span)
    best = np.diag(whole.covariance)[np.flatnonzero(own)] / share
    is_weak = np.diag(regression.covariance)[own] > _WEAKENED * best
    return tuple(design.names[i] for i in used[own][is_weak & (best > 0)])


def coefficients_of(
    series: Decomposition, nudges: Sequence[tuple[Array, float]] = ()
) -> Coefficients | None:
    """Return a series' coefficients, given the `Fit.nudges` of its noise."""
    regression = series.regression
    has_drift = regresses_drift(series.request, series.source)
    if regression is None or not (has_drift or series.source.design):
        return None
    mean, spec = regression.mean, regression.spec
    count = mean.drift + has_drift
    free = regression.used[regression.used < count]
    own = np.diag(regression.covariance)[: len(free)]

    def relative_variance(nudge: tuple[Array, float]) -> Array:
        moved = replace(regression, spec=spec.with_params(spec.params + nudge[0]))
        with np.errstate(all="ignore"):
            slopes = (np.diag(moved.covariance)[: len(free)] / own - 1) / nudge[1]
        return np.nan_to_num(slopes, posinf=0, neginf=0) ** 2

    covariance, dof = np.zeros((count, count)), np.full(count, np.inf)
    covariance[np.ix_(free, free)] = regression.covariance[: len(free), : len(free)]
    dof[free] = satterthwaite(sum(map(relative_variance, nudges), 0 * own))
    volatility = series.cleaning and series.cleaning.volatility
    if volatility and not volatility.is_constant and len(free):
        sandwich, known = _sandwich(regression, volatility)
        covariance[np.ix_(free, free)] = sandwich[: len(free), : len(free)]
        dof[free] = np.minimum(dof[free], known[: len(free)])
    lost = free[regression.identified.undetermined[: len(free)]]
    covariance[lost] = covariance[:, lost] = np.nan
    return Coefficients(
        names=mean.design.names,
        drift_position=drift_position(spec) if has_drift else None,
        estimates=mean.coefficients[:count],
        covariance=covariance,
        dof=dof,
        left=np.asarray(series.left)[: series.bank.levels],
        lacks_constant=_lacks_constant(regression),
        weakened=_weakened(regression),
    )

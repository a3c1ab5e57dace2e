"""The coefficients of a finished regression, beside the parameters of its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from rgmwm._typing import Array
from rgmwm.estimation.decomposition import Decomposition, regresses_drift
from rgmwm.inference.chi_square import satterthwaite
from rgmwm.inference.solution import DEFAULT_ALPHA, FIXED, UNIDENTIFIED, Inference
from rgmwm.processes.specification import drift_position
from rgmwm.regression.mean import Regression

# A mean this many standard errors from zero is no chance.
_SIGNIFICANT = 4.0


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
    """

    names: tuple[str, ...]
    drift_position: int | None
    estimates: Array
    covariance: Array
    dof: Array
    left: Array | float = 1.0
    lacks_constant: bool = False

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
    )

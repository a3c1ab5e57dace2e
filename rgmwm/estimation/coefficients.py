"""The coefficients of a finished regression, beside the parameters of its noise."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rgmwm._typing import Array
from rgmwm.estimation.drift import Drift, student_limits
from rgmwm.inference.solution import FIXED, UNIDENTIFIED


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
    left: Array
    lacks_constant: bool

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
        drift = (
            [] if self.drift_position is None else [self.count + self.drift_position]
        )
        return [*range(self.count), *drift]

    def before(self, params: Array) -> Array:
        """Return all the parameters (last axis), given the process's."""
        whole = np.pad(params, [(0, 0)] * (params.ndim - 1) + [(self.count, 0)])
        whole[..., self.places] = self.estimates
        return whole

    def limits(self, alpha: float) -> Array:
        variances = np.diag(self.covariance)
        return student_limits(self.estimates, variances, self.dof, alpha)[: self.count]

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

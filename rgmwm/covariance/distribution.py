"""The mean and covariance of the estimated moments under a process."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.correlations import (
    Correlations,
    autocorrelations,
    correlations,
    covariance_of_means,
    spectral_density,
)
from rgmwm.covariance.influence import (
    Influence,
    Marginal,
    centred_influence,
    constant_ratio,
)
from rgmwm.outliers.shocks import Shocks
from rgmwm.processes.specification import Specification
from rgmwm.variance.moments import Moments
from rgmwm.variance.pooled import PooledMoments
from rgmwm.variance.psi import HERMITE_TERMS

# No correlation matrix is trusted to have eigenvalues below this.
_MIN_EIGENVALUE = 1e-5
# The noise keeps at least this share of the mean square, so that 1/sd is finite.
_MIN_NOISE = 1e-12
# At -2 the squares would be constant, and the covariance singular.
_LEAST_KURTOSIS = -1.5
_HALVES = np.arange(2, HERMITE_TERMS // 2 + 1)[:, None]


def least_eigenvalue(nobs: int) -> float:
    """Return how small an eigenvalue of the moments' correlations can be trusted."""
    return min(max((12 / nobs) ** 3, _MIN_EIGENVALUE), 0.25)


def make_definite(covariance: Array, nobs: int) -> Array:
    """Lift the small eigenvalues of the correlations, which quadrature blurs.

    In a very short series they are blurred by terms of higher order as well.
    """
    sd = np.sqrt(np.abs(covariance.diagonal()))
    units = sd * sd[:, None]
    values, axes = np.linalg.eigh((covariance / units).clip(-1, 1))
    return (axes * np.maximum(np.abs(values), least_eigenvalue(nobs))) @ axes.T * units


@dataclass(frozen=True, eq=False)
class MomentDistribution:
    """How estimates like ``moments`` are distributed if ``spec`` is true."""

    spec: Specification
    moments: Moments

    @cached_property
    def _variances(self) -> Array:
        return self.spec.variances(self.moments.bank)

    @cached_property
    def _frequencies(self) -> list[float]:
        return sorted({term.cycles for term in self.spec.terms if term.cycles})

    def _marginal_at(self, variances: Array) -> Marginal:
        """Return the outputs' distribution, given each component's mean squares."""
        noise, shift = np.zeros((2, variances.shape[1]))
        waves = np.zeros((len(self._frequencies), len(noise)))
        rows = list(zip(self.spec.terms, variances, strict=True))
        for term, row in rows:
            if term.cycles is None:
                noise += row
            elif term.cycles == 0:
                shift += np.sqrt(row)
            else:
                waves[self._frequencies.index(term.cycles)] += 2 * row
        total = variances.sum(axis=0)
        noise = np.maximum(noise, _MIN_NOISE * total + 1e-30 * total.max())
        cumulants = [
            t.kernel.cumulants(self.moments.bank, 2 * _HALVES)
            * (row / noise) ** _HALVES
            for t, row in rows
            if t.kernel.shock_kurtosis and self.moments.psi.correction is None
        ]
        summed = np.sum(cumulants, axis=0) if cumulants else None
        return Marginal(noise, shift, np.sqrt(waves), summed)

    @cached_property
    def _marginal(self) -> Marginal:
        return self._marginal_at(self._variances)

    @cached_property
    def is_linear(self) -> bool:
        """Whether each estimate converges to the mean square, whatever the scales."""
        return not self.moments.psi.is_robust or all(
            t.is_random and not t.kernel.shock_kurtosis for t in self.spec.terms
        )

    @cached_property
    def limit(self) -> Array:
        """What the estimates converge to."""
        if self.is_linear:
            return self._marginal.mean_square
        return self._marginal.limit(self.moments.psi)

    @cached_property
    def gains(self) -> Array:
        """The limit's derivative by each component's (rows) mean square.

        The limit is homogeneous in these, so gains times mean squares add up to it.
        """
        gains = np.ones_like(self._variances)
        if self.is_linear:
            return gains
        psi, step = self.moments.psi, 1e-5 * self.limit
        excess, slope = self._marginal.equation(psi, self.limit)
        # The median's equation is flat where there is no noise.
        flat = slope < 1e-9
        for index, gain in enumerate(gains):
            nudged = self._variances.copy()
            nudged[index] += step
            rise = self._marginal_at(nudged).equation(psi, self.limit)[0] - excess
            gain[~flat] = np.clip(
                (self.limit * rise / step)[~flat] / slope[~flat], -3, 3
            )
        # Repeats trade places during a search, so they must share their gain.
        kinds = np.array([kernel.prefix for kernel in self.spec.kernels])
        alike, shares = kinds[:, None] == kinds, self._variances + 1e-12 * self.limit
        gains = (alike @ (gains * shares)) / (alike @ shares)
        total = (gains * self._variances).sum(axis=0)
        return gains * np.divide(
            self.limit, total, out=np.ones_like(total), where=total > 0
        )

    @cached_property
    def _influence(self) -> Influence:
        if self._marginal.is_centred:
            return centred_influence(self.moments.psi, len(self.limit))
        return self._marginal.influence(self.moments.psi, self.limit)

    @cached_property
    def _correlations(self) -> Correlations:
        sd = np.sqrt(self._marginal.noise)
        return correlations(self.spec, self.moments.bank, self.moments.nobs, sd)

    @cached_property
    def _even_powers(self) -> Array:
        terms = HERMITE_TERMS // 2 if self.moments.psi.is_robust else 1
        return self._correlations.power_means(2, terms)

    @cached_property
    def _kept(self) -> Array:
        """The share of each filter's coefficients that survives the gaps."""
        return self.moments.counts / self.moments.bank.counts(self.moments.nobs)

    @cached_property
    def bias(self) -> Array:
        """The mean of each estimate over its limit.

        The coefficients of a coarse level are so alike that a robust estimate is too
        high. This interpolates, in their mean squared correlation, between no bias
        and the exact ratio for equal coefficients. Where a fitted mean has been taken
        out, each estimate is too low by that of the fit's error.
        """
        if not self.moments.psi.is_robust:
            return self.moments.shares_left
        alike = np.minimum(np.diag(self._even_powers[0]) / self._kept, 1)
        random = self._noise_shares**2
        excess = (constant_ratio(self.moments.psi) - 1) * alike * (2 - alike) * random
        return (1 + excess) * self.moments.shares_left

    @cached_property
    def _leaked(self) -> Array:
        return self.moments.leakage @ self._variances.sum(axis=0)

    @cached_property
    def mean(self) -> Array:
        """The expected estimates."""
        return self.bias * (
            self.limit + (self._leaked if self.moments.gap_share else 0)
        )

    def _drift_terms(self) -> Array:
        """The odd Hermite terms, which only coefficients with a mean have."""
        moments, odd = self.moments, self._influence.coefficients[::2]
        scaled = odd[0] / np.sqrt(self._marginal.noise)
        means = covariance_of_means(self.spec, moments.bank, moments.nobs)
        linear = np.outer(scaled, scaled) * means
        # The margin covers the stairs in covariance_of_means.
        linear += 0.01 * np.diag(np.abs(np.diag(linear)))
        powers = self._correlations.power_means(1, HERMITE_TERMS)[2:-1:2]
        return linear + np.einsum("mj,mk,mjk->jk", odd[1:], odd[1:], powers)

    def _sinusoid_terms(self) -> Array:
        """The noise at each sinusoid's frequency, and its unfinished last cycle."""
        moments, noise = self.moments, self._marginal.noise
        counts = moments.nobs - moments.bank.lengths + 1
        total = np.diag(self._influence.remainder * np.diag(self._even_powers[0]))
        for cycles, amplitude, in_phase in zip(
            self._frequencies,
            self._marginal.amplitudes,
            self._influence.in_phase,
            strict=True,
        ):
            gains = moments.bank.squared_gains(np.array(cycles))
            response = in_phase * np.sqrt(gains / noise)
            density = spectral_density(self.spec, cycles, moments.nobs)
            shared = density / (2 * np.maximum.outer(counts, counts))
            total += np.outer(response, response) * shared
            turns = np.maximum(counts * abs(np.sin(2 * np.pi * cycles)), 1)
            total += np.diag((amplitude**2 / (2 * self.limit * turns)) ** 2)
        return total

    def _kurtosis_terms(self) -> Array:
        """The fourth cumulant of shocks that are not Gaussian."""
        kurtosis = [kernel.shock_kurtosis for kernel in self.spec.kernels]
        if not any(kurtosis):
            return np.zeros(())
        shares = self._variances / self._marginal.mean_square
        counts = self.moments.bank.counts(self.moments.nobs)
        return (shares.T * kurtosis) @ shares / np.maximum.outer(counts, counts)

    @cached_property
    def _noise_shares(self) -> Array:
        return self._marginal.noise / self._marginal.mean_square

    @cached_property
    def common_error(self) -> Array:
        """The relative error that heavy tails add to all moments alike.

        It is not in `relative_covariance`, since it says nothing of the shapes.
        """
        excess = self.moments.shocks.excess_at_lag_zero if self.moments.shocks else 0.0
        return self._noise_shares * np.sqrt(max(excess, 0) / self.moments.nobs)

    def _shock_terms(self, shocks: Shocks, gaussian: Array) -> Array:
        """What measured tails and changing volatility add, besides `common_error`.

        A moment is a sum of the shocks' sample autocovariances, each weighted by its
        filter's own correlation at that lag. The one at lag 0 varies more with the
        kurtosis, and the one at lag k with the covariance of squares k apart.
        """
        clustering, shares = shocks.clustering, self._noise_shares
        terms: Any = min(max(shocks.excess_at_lag_zero, _LEAST_KURTOSIS), 0)
        if len(clustering):
            own = autocorrelations(self.spec, self.moments.bank, len(clustering))
            terms += 4 * (own * (clustering - shocks.lasting)) @ own.T
        terms *= shares * shares[:, None] / self.moments.nobs
        return terms + shocks.lasting * gaussian

    def _with_gaps(self, covariance: Array) -> Array:
        """Widen the covariance of a complete series for what its gaps take away."""
        moments, share = self.moments, self.moments.gap_share
        # Gaps thin each filter's coefficients in its own way, which loosens the ties
        # between estimates, and they roughen a deterministic part.
        own = share * (np.diag(covariance) + 1 / moments.nobs) / 2
        covariance = (covariance + np.diag(own)) / np.sqrt(
            np.outer(self._kept, self._kept)
        )
        # A leak is estimated for gaps with a pattern, and is not Gaussian. Where long
        # filters interpolate instead, it is not corrected at all.
        leaked = self._leaked / (self.limit + self._leaked)
        doubt = leaked * np.maximum(leaked, 0.25)
        if not moments.bank.is_haar:
            doubt = share * (moments.bank.lengths * share >= 1)
        return covariance + np.diag(doubt**2)

    @cached_property
    def relative_covariance(self) -> Array:
        """The covariance of the estimates, each divided by its mean.

        By Mehler's formula, two functions of correlated Gaussians have covariance
        sum(a[m] * b[m] * rho**m) in their Hermite coefficients a and b.
        """
        powers, remainder = self._even_powers, self._influence.remainder
        even = self._influence.coefficients[1::2][: len(powers) - 1]
        covariance = np.einsum("mj,mk,mjk->jk", even, even, powers[:-1])
        if (shocks := self.moments.shocks) is None:
            covariance += self._kurtosis_terms()
        else:
            covariance += self._shock_terms(shocks, covariance)
        if self._marginal.amplitudes.any():
            covariance += self._sinusoid_terms()
        else:
            covariance += np.sqrt(remainder * remainder[:, None]) * powers[-1]
        if self._marginal.shift.any():
            covariance += self._drift_terms()
        if self.moments.gap_share:
            covariance = self._with_gaps(covariance)
        covariance /= 1 - self.moments.filled_share
        if (left := self.moments.left) is not None:
            # A regression takes the same share of a moment's degrees of freedom.
            left = np.maximum(left, np.minimum(covariance.diagonal() / 2, 1))
            covariance /= np.sqrt(left * left[:, None])
        covariance.flat[:: len(covariance) + 1] += _MIN_NOISE**2
        return make_definite(covariance, self.moments.nobs)

    @cached_property
    def covariance(self) -> Array:
        return self.relative_covariance * np.outer(self.mean, self.mean)


@dataclass(frozen=True, eq=False)
class PooledDistribution(MomentDistribution):
    """The limits are each recording's. The bias and the errors are their means."""

    moments: PooledMoments

    @cached_property
    def parts(self) -> list[MomentDistribution]:
        return [MomentDistribution(self.spec, part) for part in self.moments.parts]

    @cached_property
    def bias(self) -> Array:
        return self.moments.mean_of([part.bias for part in self.parts])

    @cached_property
    def common_error(self) -> Array:
        squares = [np.diag(part.common_error**2) for part in self.parts]
        return np.sqrt(np.diag(self.moments.covariance_of_mean(squares)))

    @cached_property
    def relative_covariance(self) -> Array:
        own = [part.relative_covariance for part in self.parts]
        return self.moments.covariance_of_mean(own)


def distribution_of(spec: Specification, moments: Moments) -> MomentDistribution:
    """Return how moments like these, pooled or not, are distributed under ``spec``."""
    if isinstance(moments, PooledMoments):
        return PooledDistribution(spec, moments)
    return MomentDistribution(spec, moments)

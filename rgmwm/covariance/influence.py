"""What the M-estimator converges to, and how it responds to the noise.

Its correction assumes centred Gaussian coefficients. A drift or a sinusoid moves them
off centre, and rounding errors have light tails. A robust estimate then converges to
something other than the mean square: 1.53 times it, for Tukey's on a pure drift.
"""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.variance.psi import HERMITE_TERMS, Psi, hermite

_PHASES = 16


@dataclass(frozen=True)
class Influence:
    """The relative influence function of each filter's estimate (last axis).

    Attributes
    ----------
    coefficients : ndarray
        In Hermite polynomials 1, 2, ... of the noise, averaged over phases.
    in_phase : ndarray
        For each sinusoid, the part of the first coefficient that follows it.
    remainder : ndarray
        The variance that these leave out.
    """

    coefficients: Array
    in_phase: Array
    remainder: Array


@dataclass(frozen=True)
class Marginal:
    """The distribution of each filter's (last axis) output: signal plus noise.

    Attributes
    ----------
    noise, shift : ndarray
        The variance and the mean.
    amplitudes : ndarray
        One row per sinusoid.
    cumulants : ndarray or None
        The noise's standardised cumulants of order 4, 6, ..., if it is not Gaussian.
    """

    noise: Array
    shift: Array
    amplitudes: Array
    cumulants: Array | None = None

    @property
    def is_centred(self) -> bool:
        return not (self.shift.any() or self.amplitudes.any())

    @cached_property
    def mean_square(self) -> Array:
        return self.noise + self.shift**2 + (self.amplitudes**2).sum(axis=0) / 2

    @cached_property
    def _waves(self) -> Array:
        """Each sinusoid's values (rows) at equally likely joint phases."""
        count = len(self.amplitudes)
        size = (1, _PHASES, 3 * _PHASES - 1)[min(count, 2)]
        angles = np.outer(5 ** np.arange(count), np.arange(size) + 0.5) / size
        return np.cos(np.pi * angles)

    @cached_property
    def _density_series(self) -> Array:
        """The noise's density over the Gaussian's, in Hermite polynomials."""
        assert self.cumulants is not None
        orders = np.arange(HERMITE_TERMS + 1)
        exponent = np.zeros((len(orders), len(self.noise)))
        exponent[4::2] = self.cumulants / special.factorial(orders[4::2, None])
        series = np.zeros_like(exponent)
        series[0] = 1
        for m in orders[4::2]:
            series[m] = (
                orders[1 : m + 1] @ (exponent[1 : m + 1] * series[m - 1 :: -1]) / m
            )
        return series * np.sqrt(special.factorial(orders[:, None]))

    def _nodes(self, psi: Psi, variance: Array) -> tuple[Array, Array, Array, Array]:
        """Return z, weights, chi and mean / sd, by filter, phase and node."""
        unit = np.sqrt(variance)[:, None]
        mean = (self.shift[:, None] + self.amplitudes.T @ self._waves) / unit
        sd = np.sqrt(self.noise)[:, None] / unit
        z, weights, chi = psi.quadrature(mean, sd)
        return (
            z,
            weights / mean.shape[1],
            chi - psi.gaussian_target,
            (mean / sd)[..., None],
        )

    def equation(self, psi: Psi, variance: Array) -> tuple[Array, Array]:
        """Return the mean of the estimating equation, and its fall per log variance."""
        z, weights, chi, ratio = self._nodes(psi, variance)
        density, derivative = 1.0, 0.0
        if self.cumulants is not None:
            basis, series = hermite(z, HERMITE_TERMS), self._density_series
            density = np.einsum("mj,mjpn->jpn", series, basis)
            roots = np.sqrt(np.arange(1, HERMITE_TERMS + 1))[:, None]
            derivative = np.einsum("mj,mjpn->jpn", roots * series[1:], basis[:-1])
        # Integrating by parts moves the derivative off chi, which may jump.
        stretch = (z + ratio) * (z * density - derivative) - density
        terms = weights * chi
        fall = (terms * stretch).sum(axis=(1, 2)) / 2
        return (terms * density).sum(axis=(1, 2)), fall

    def limit(self, psi: Psi) -> Array:
        """Return the equation's root, by Newton's method within a bracket."""
        total = self.mean_square
        low, high = np.full(len(total), -1.0), np.full(len(total), 1.5)
        root = np.zeros(len(total))
        for _ in range(60):
            excess, slope = self.equation(psi, total * np.exp(root))
            low = np.where(excess > 0, root, low)
            high = np.where(excess > 0, high, root)
            moved = root + excess / np.maximum(slope, 1e-30)
            settled = (np.abs(moved - root) < 1e-10) | (high - low < 1e-10)
            if settled.all():
                break
            moved = np.where((low < moved) & (moved < high), moved, (low + high) / 2)
            root = np.where(settled, root, moved)
        return total * np.exp(root)

    def influence(self, psi: Psi, limit: Array) -> Influence:
        """Return the influence function at ``limit``, taking the noise as Gaussian."""
        z, weights, chi, ratio = self._nodes(psi, limit)
        chi = chi - np.average(chi, -1, weights, keepdims=True)
        by_phase = (hermite(z, HERMITE_TERMS)[1:] * (weights * chi)).sum(axis=-1)
        slope = (by_phase[1] / np.sqrt(2) + by_phase[0] * ratio[..., 0] / 2).sum(
            axis=-1
        )
        coefficients = by_phase.sum(axis=-1) / slope
        in_phase = 2 * self._waves @ by_phase[0].T / slope
        variance = (weights * chi**2).sum(axis=(1, 2)) / slope**2
        explained = (coefficients**2).sum(axis=0) + (in_phase**2).sum(axis=0) / 2
        return Influence(coefficients, in_phase, np.maximum(variance - explained, 0))


@functools.lru_cache(maxsize=64)
def centred_influence(psi: Psi, size: int) -> Influence:
    """Return the influence function for ``size`` filters with centred output."""
    ones = np.ones(size)
    return Marginal(ones, 0 * ones, np.empty((0, size))).influence(psi, ones)


@functools.lru_cache(maxsize=16)
def constant_ratio(psi: Psi) -> float:
    """Return the estimate over the mean square when all coefficients are equal."""
    return Marginal(np.array([1e-8]), np.ones(1), np.empty((0, 1))).limit(psi).item()

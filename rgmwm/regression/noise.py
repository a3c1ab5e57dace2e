"""A process's covariance matrix over a series, applied by FFT and never formed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from rgmwm._typing import Array
from rgmwm.processes.specification import Specification, Term
from rgmwm.streaming.passes import thread_count

# A covariance is taken lag by lag this far, or through any oscillation.
_EXACT, _NODES_PER_OCTAVE = 2**12, 24
# A level that hardly moves over the sample, beside its spread, cannot be estimated.
_FROZEN = 0.01
# The share of a spectrum's peak below which it is rounding error.
_ROUNDING = 1e-15


def _covariance(term: Term, count: int) -> Array:
    """Return `Kernel.covariance` at the first ``count`` lags."""
    kernel, shape = term.kernel, term.shape
    exact = int(_EXACT + 24 * kernel.oscillation_length(shape))
    if count <= 2 * exact or not term.is_random:
        return kernel.covariance(np.arange(count), shape)[0]

    from scipy.interpolate import CubicSpline

    size = int(_NODES_PER_OCTAVE * np.log2(4 * count / exact))
    nodes = np.geomspace(exact / 2, 2 * count, size).astype(np.int64)
    values = kernel.covariance(np.append(np.arange(exact), nodes), shape)[0]
    tail = CubicSpline(nodes, values[exact:])(np.arange(exact, count))
    return np.append(values[:exact], tail)


def _has_no_level(term: Term, count: int) -> bool:
    variance = term.kernel.stationary_variance(term.shape)
    if variance == np.inf or term.scale == 0 or not term.is_random:
        return variance == np.inf
    near, far = term.kernel.covariance(np.array([0, count]), term.shape)[0]
    return bool(near - far < _FROZEN * variance)


def stationary_lags(spec: Specification, nobs: int) -> tuple[int, ...]:
    """Return the differencing after which a process has a known mean of zero."""
    wanders = any(_has_no_level(term, nobs) for term in spec.terms)
    return spec.differencing + (1,) * wanders


@dataclass(frozen=True, eq=False)
class Noise:
    """The Toeplitz covariance of ``nobs`` values, once differenced at ``lags``."""

    spec: Specification
    nobs: int
    lags: tuple[int, ...]

    @property
    def size(self) -> int:
        return self.nobs - sum(self.lags)

    @cached_property
    def _autocovariance(self) -> Array:
        total = np.zeros(self.size)
        for term in self.spec.terms:
            if term.cycles == 0 or term.scale == 0:
                continue
            values = _covariance(term, self.size + 1)
            if self.lags == self.spec.differencing:
                variance = term.kernel.stationary_variance(term.shape)
                values = values[:-1] - values[0] + variance
            else:
                values = -np.diff(np.append(values[1], values), 2)
            if not term.is_random:
                # A fitted frequency is not exact, so a sinusoid's phase may wander.
                values *= np.exp(-((np.arange(self.size) / self.size) ** 2))
            total += term.scale * values
        return total

    @cached_property
    def _circle(self) -> int:
        return 2 * fft.next_fast_len(self.size, real=True)

    @cached_property
    def spectrum(self) -> Array:
        """The eigenvalues of a circulant matrix that has this one in its corner."""
        padded = np.pad(self._autocovariance, (0, self._circle // 2 + 1 - self.size))
        values = fft.dct(padded, type=1)
        return values + _ROUNDING * values.max()

    def transformed(self, rows: Array) -> Array:
        return fft.rfft(rows, self._circle, workers=thread_count())

    def times(self, rows: Array) -> Array:
        """Multiply each row by the covariance matrix."""
        product = self.transformed(rows)
        product *= self.spectrum
        product = fft.irfft(product, overwrite_x=True, workers=thread_count())
        return np.ascontiguousarray(product[:, : self.size])

    @property
    def densities(self) -> Array:
        """The variance of a weighted sum, per squared `transformed` weight."""
        densities = 2 * self.spectrum / self._circle
        densities[[0, -1]] /= 2
        return densities

    @cached_property
    def wave_variances(self) -> Array:
        """The variances along the waves that nearly diagonalise the matrix.

        For levels these are cosines, and for differences sines. That is exact for
        white noise, a random walk and their sum.
        """
        count, lags = self.size + bool(self.lags), np.arange(self.size)
        weighted = np.append(1, np.full(self.size - 1, 2)) * self._autocovariance
        cosines, sines = fft.rfft([weighted * (1 - lags / count), weighted], 2 * count)
        angles = np.pi * np.arange(1, count) / count
        edges = -sines.imag[1:count] / (count * np.sin(angles))
        if self.lags:
            values = cosines.real[1:count] + edges * np.cos(angles)
        else:
            values = cosines.real[:count] - np.append(0, edges)
        return np.maximum(values, _ROUNDING * values.max())

    def roughly_solve(self, rows: Array) -> Array:
        """Multiply each row by about the inverse of the covariance matrix."""
        there, back, kind = (
            (fft.dst, fft.idst, 1) if self.lags else (fft.dct, fft.idct, 2)
        )
        waves = there(rows, kind, workers=thread_count())
        waves /= self.wave_variances
        return back(waves, kind, overwrite_x=True, workers=thread_count())

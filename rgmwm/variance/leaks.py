"""What gaps with a pattern do to Haar's wavelet variances.

Gaps at random leak a known share of the finer levels into each. Bursts and outages leak
more or less, and move a window's halves together or apart, by amounts that depend on
the series' correlations. A flexible process that fits the estimates gives those.
"""

import numpy as np
from scipy import fft

from rgmwm._typing import Array
from rgmwm.optimize.projection import nonnegative_least_squares
from rgmwm.processes import AR1, MA1, RW, WN
from rgmwm.processes.base import MAX_COMPONENTS, combine, specify
from rgmwm.processes.specification import Specification
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.coefficients import fewest_observed
from rgmwm.wavelets.signal import Signal

# Each level is judged on so many windows, read at up to so many places in each half.
_WINDOWS, _PLACES = 256, 128
# The correlation of being missing, at any lag, from which gaps have a pattern.
_PATTERN = 0.2


def simple_processes(levels: int) -> Specification:
    """Return terms of which some sum can follow any smooth curve of so many levels."""
    times = 4.0 ** np.arange(0, (levels - 1) / 2)
    atoms = [MA1(-1.0, 1.0), WN(1.0), RW(1.0), AR1(-0.6, 1.0)]
    atoms += [AR1(phi, 1.0) for phi in np.exp(-1 / times)]
    return specify(combine(atoms[:MAX_COMPONENTS]))


def _lagged_products(rows: Array) -> Array:
    """Return the sum of ``rows[t] * rows[t + h]`` over all rows."""
    spectrum = fft.rfft(rows, 2 * rows.shape[1]).view(float)
    parts = np.einsum("ij,ij->j", spectrum, spectrum)
    return fft.irfft(parts[::2] + parts[1::2])[: rows.shape[1]]


def _seen(signal: Signal, count: int, stride: int) -> Array:
    """Mark what is observed at so many places of some windows (rows)."""
    # Any even spread of so few starts may keep step with regular outages.
    room = len(signal) - (count - 1) * stride
    starts = np.random.default_rng(0).choice(room, min(room, _WINDOWS), replace=False)
    return ~np.isnan(signal.take(starts[:, None] + stride * np.arange(count)))


def has_pattern(signal: Signal) -> bool:
    seen = _seen(signal, min(2 * _PLACES, len(signal) // 2), 1)
    products = _lagged_products(seen - seen.mean())
    return bool(products[1:].max(initial=0) > _PATTERN * products[0])


def _changes(signal: Signal, bank: FilterBank, leaks: Array, own: Array) -> Array:
    """Return what the gaps add to each simple process's (rows) variances, ``own``."""
    terms, changes = simple_processes(bank.levels).terms, np.zeros(own.shape)
    # Until some windows show otherwise, the leak is that of gaps at random.
    ratios, finer = np.ones(len(own)), np.cumsum(own, axis=1) - own
    for level in np.flatnonzero(leaks).tolist():
        half = min(2**level, _PLACES)
        stride, at_random = 2**level // half, leaks[level] * finer[:, level]
        windows = _seen(signal, 2 * half, stride).reshape(-1, 2, half)
        counts = windows.sum(axis=2, keepdims=True)
        fewest = counts.min(axis=(1, 2))
        used = (fewest >= fewest_observed(half, signal.usual_share)) & (fewest < half)
        changes[:, level] = ratios * at_random
        if not used.any():
            continue
        signs = np.array([[-0.5], [0.5]])
        taps = (signs * windows[used] / counts[used]).reshape(-1, 2 * half)
        whole = np.repeat(signs, half)[None] / half
        products = _lagged_products(taps) - len(taps) * _lagged_products(whole)
        products[1:] *= 2
        # The pass over all windows has measured their mean leak of white noise.
        white = leaks[level] * (1 - 0.5**level)
        products *= stride * white / products[0]
        lags = stride * np.arange(2 * half)
        found = np.array([t.kernel.covariance(lags, t.shape)[0] for t in terms])
        # A stride hides how a process with a shorter memory meets the gaps.
        is_shown = (stride == 1) | (
            found[:, 1] - found[:, 2] > (found[:, 0] - found[:, 1]) / 2
        )
        changes[is_shown, level] = (found @ products)[is_shown]
        ratios = changes[:, level] / at_random
    return changes


def with_pattern(
    signal: Signal, bank: FilterBank, values: Array, leaks: Array, dof: Array
) -> tuple[Array, Array]:
    """Return some levels' estimates and leaks, given the leaks of gaps at random."""
    own = simple_processes(bank.levels).variances(bank)
    changes = _changes(signal, bank, leaks, own)
    weights = np.diag(np.sqrt(dof) / np.maximum(values, 1e-12 * values.max()))
    scales = nonnegative_least_squares(own + changes, values, weights)
    true, gappy = scales @ own, scales @ (own + changes)
    mended = values * np.divide(true, gappy, out=np.ones(len(true)), where=gappy > 0)
    # What gaps take away is made up at once: as a leak it could leave nothing.
    values, finer = np.maximum(values, mended), np.cumsum(mended) - mended
    return values, np.divide(values - mended, finer, out=0 * finer, where=finer > 0)

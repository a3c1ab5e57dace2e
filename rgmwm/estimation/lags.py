"""Choose the lag moments of a fit, and check that there are enough moments."""

from collections.abc import Iterable, Sequence

import numpy as np

from rgmwm._checks import check_integer
from rgmwm._typing import Array
from rgmwm.processes.base import Process, specify
from rgmwm.variance.analysis import Analysis
from rgmwm.variance.moments import Moments
from rgmwm.variance.options import Options, nobs_needed
from rgmwm.wavelets.bank import Difference, FilterBank, difference_taps
from rgmwm.wavelets.families import filter_length, level_taps, max_level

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


def informative(
    differences: Sequence[Difference], options: Options, levels: int
) -> tuple[Difference, ...]:
    """Drop differences whose variance the other moments already fix.

    A classical variance is linear in the sample autocovariances, so it adds nothing
    if its filter's autocorrelation is a combination of the others'.
    """
    if options.psi.is_robust or not differences:
        return tuple(d for d in differences if d != (1,) or options.wavelet != "haar")
    size = max(map(sum, differences)) + 1

    def autocorrelation(taps: Array) -> Array:
        return np.pad(
            np.correlate(taps, taps, "full")[len(taps) :], (0, size - len(taps))
        )

    short = [
        j for j in range(1, levels + 1) if filter_length(options.wavelet, j) <= size
    ]
    rows = [autocorrelation(level_taps(options.wavelet, j)) for j in short]
    kept = []
    for lags in differences:
        trial = [*rows, autocorrelation(difference_taps(lags))]
        if np.linalg.matrix_rank(np.array(trial), 1e-9) == len(trial):
            rows = trial
            kept.append(lags)
    return tuple(kept)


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
        return informative(given, options, levels)
    kernels = [kernel for p in process_list for kernel in specify(p).kernels]
    wanted = {lags for kernel in kernels for lags in kernel.lag_moments}
    fitting = sorted(
        (d for d in wanted if 3 * sum(d) <= nobs), key=lambda d: (len(d), d)
    )
    return informative(fitting[:MAX_LAGS], options, levels)


def check_enough(process: Process, n_free: int, bank: FilterBank) -> None:
    """Refuse a fit that ``levels=`` or gaps have left with too few moments."""
    if len(bank) < n_free:
        raise ValueError(
            f"{process} has {n_free} free parameters, but there are only "
            f"{bank.levels} levels and {len(bank.differences)} lag moments. Use more "
            "levels or lags, fix some parameters, or fit a smaller model."
        )


def check_noisy(moments: Moments) -> None:
    """Refuse moments that vanish, as they do for no process with noise in it."""
    vanishes = (moments.values <= 1e-24 * moments.values.max()) & (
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
    moments = analysis.moments(_choose_differences(process_list, given, options, nobs))
    check_noisy(moments)
    return moments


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

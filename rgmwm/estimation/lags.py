"""Choose the lag moments of a fit, and check that there are enough moments."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from rgmwm._checks import check_integer
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.processes.base import Process, specify
from rgmwm.variance.analysis import Analysis
from rgmwm.variance.moments import Moments
from rgmwm.variance.options import Options, nobs_needed
from rgmwm.wavelets.bank import Difference, FilterBank, independent
from rgmwm.wavelets.families import max_level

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

"""Find a series' outliers under a fitted process, and size its steps and its drift."""

from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.cleaning import STEP, Cleaning
from rgmwm.outliers.correction import correct
from rgmwm.outliers.detection import detect
from rgmwm.outliers.screening import Flagged, spare_seasons
from rgmwm.outliers.tails import CORE, GROSS
from rgmwm.processes import RW
from rgmwm.processes.base import specify
from rgmwm.processes.specification import Specification
from rgmwm.streaming.runs import gap_runs, runs_of
from rgmwm.streaming.views import Values
from rgmwm.wavelets.signal import Signal
from rgmwm.whitening import regression
from rgmwm.whitening.regression import Blocks
from rgmwm.whitening.whitener import Whitener
from rgmwm.whitening.windows import MARGIN, Windows


def with_noise(spec: Specification, signal: Signal) -> Specification:
    """Return the process, with a faint random walk if a fit has left it no noise."""
    if spec.has_noise:
        return spec
    return Specification(spec.terms + specify(RW((1e-3 * signal.scale) ** 2)).terms)


def find_cleaning(
    signal: Signal,
    spec: Specification,
    fills_gaps: bool = False,
    sentinels: Array | None = None,
) -> Cleaning:
    """Return the outliers. What ``signal`` sets aside is presumed to be among them.

    The values at ``sentinels`` are outliers however regularly they come.
    """
    windows = Windows.over(signal, spec)
    whitener = Whitener(with_noise(spec, signal), windows.size, spec.differencing)
    detected = detect(windows, whitener)
    cleaning = correct(windows, whitener, detected, fills_gaps)
    # A robust fit overlooks a sharp season, whose peaks it then takes for outliers.
    found = cleaning.found[cleaning.kinds != STEP]
    sure = np.empty(0, np.intp) if sentinels is None else sentinels
    peaks = found[(np.abs(found.scores) > CORE) & ~np.isin(found.positions, sure)]
    rest = spare_seasons(Signal(signal.values, signal.has_missing), peaks, spec.periods)
    if len(rest) == len(peaks):
        return cleaning
    run = runs_of(found.positions)[0]
    spared = run[
        np.isin(found.positions, np.setdiff1d(peaks.positions, rest.positions))
    ]
    kept = np.union1d(found.positions[~np.isin(run, spared)], rest.positions)
    kept = np.union1d(kept, sure)
    return correct(windows, whitener, replace(detected, displaced=kept), fills_gaps)


def _without_outliers(values: Values, cleaning: Cleaning) -> Values:
    outages = np.union1d(cleaning.displaced, cleaning.gaps)
    return replace(cleaning, slope=0.0, outages=outages).applied(values)


def with_steps_across_gaps(
    signal: Signal, cleaning: Cleaning, spec: Specification
) -> Cleaning:
    """Add the gross steps that lie in gaps too long for a window to see across."""
    if spec.differencing or not (signal.has_missing or len(cleaning.outages)):
        return cleaning
    rest = _without_outliers(signal.values, cleaning)
    starts, stops = gap_runs(rest, MARGIN // 2 + 1).T
    ends = stops[(starts > 0) & (stops < len(rest))]
    edges, new = np.union1d([0, len(rest)], np.append(cleaning.steps, ends)), []
    for index in np.searchsorted(edges, np.setdiff1d(ends, cleaning.steps)):
        size, variance = regression.step(
            rest, spec, *edges[index - 1 : index + 2].tolist()
        )
        if abs(size) > GROSS * max(np.sqrt(variance), signal.scale):
            new.append((edges[index], size, size / np.sqrt(variance)))
    if not new:
        return cleaning
    at, sizes, scores = map(np.array, zip(*new, strict=True))
    return cleaning.with_steps(Flagged(at, signal.values[at] - sizes, scores), sizes)


def with_steps_sized(
    values: Values, cleaning: Cleaning, spec: Specification
) -> Cleaning:
    """Size each step from all the values between its neighbours.

    What a window leaves of a step would pass for a random walk in a long series.
    """
    if len(cleaning.steps) == 0 or spec.differencing:
        return cleaning
    rest, sizes = _without_outliers(values, cleaning), cleaning.step_sizes.copy()
    edges = [0, *cleaning.steps.tolist(), len(values)]
    for index in range(len(sizes)):
        sizes[index] += regression.step(rest, spec, *edges[index : index + 3]).estimate
    expected = cleaning.found.expected.copy()
    expected[cleaning.kinds == STEP] += cleaning.step_sizes - sizes
    return replace(
        cleaning, found=replace(cleaning.found, expected=expected), step_sizes=sizes
    )


def blocks_of(values: Values, cleaning: Cleaning) -> Blocks:
    """Return all that the regression on a drift needs of the cleaned series."""
    return Blocks.of(
        _without_outliers(values, cleaning), regression.even_edges(len(values))
    )

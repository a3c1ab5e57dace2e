"""Find the outliers of a series under a fitted process."""

from dataclasses import dataclass

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers.catalogue import SINGLE, STEP, Catalogue
from rgmwm.outliers.limits import Calibration, calibrate
from rgmwm.outliers.screening import Flagged
from rgmwm.outliers.search import Events, Search
from rgmwm.outliers.sieve import worth_searching
from rgmwm.outliers.tails import GROSS
from rgmwm.streaming.passes import in_order
from rgmwm.streaming.runs import gap_runs, members, runs_of
from rgmwm.streaming.views import Values
from rgmwm.whitening.whitener import Whitener
from rgmwm.whitening.windows import Windows

# The longest stretch that is taken on trust, and the score from which any is.
_BRIEF, _ENORMOUS = 4, 1e5


@dataclass(frozen=True)
class Detected:
    """The sorted positions of displaced values, and of the first after each step.

    ``together`` are those of the displaced that stand out only as a run or a pair.
    """

    displaced: Array
    together: Array
    steps: Array
    calibration: Calibration


def presumed(values: Values, found: Flagged) -> Array:
    """Return those of a first list of outliers that a search should start without.

    Many gross values would hide its scale, and a sentinel swamp its arithmetic. Longer
    stretches are better left to it, as a first list may be wrong about their inside.
    """
    (run, lengths), sizes = runs_of(found.positions), np.abs(found.scores)
    changes = (np.diff(values[found.positions]) != 0) & (np.diff(run) == 0)
    is_flat = ~np.isin(run, run[1:][changes])
    is_plain = (lengths <= _BRIEF) | is_flat | (sizes > _ENORMOUS)
    return found.positions[is_plain & (sizes > GROSS)]


def _next_observed(values: Values, positions: Array) -> Array:
    """Move each position that is in a gap to its end, or before it if it has none."""
    lost = np.flatnonzero(np.isnan(values[positions]))
    if len(lost) == 0:
        return positions
    gaps, moved = gap_runs(values), positions.copy()
    starts, stops = gaps[np.searchsorted(gaps[:, 1], positions[lost], "right")].T
    moved[lost] = np.where(stops < len(values), stops, starts - 1)
    return np.unique(moved)


def _search(
    windows: Windows, catalogue: Catalogue, rule: Calibration, rows: Array
) -> Events:
    """Return the events that belong to these windows, in the series' positions."""
    rows, values, gaps = windows.read_in_use(rows)
    if len(rows) == 0:
        return Events.joined([])
    catalogue.whitener.fill(values, gaps)
    suspect = catalogue.suspects(values, rule.limits)
    if not suspect.any():
        return Events.joined([])
    search = Search(catalogue, values[suspect], gaps[suspect])
    search.run(rule.limits)
    events = search.events
    rows = rows[suspect][events.rows]
    shift = windows.starts(rows)
    events = events._replace(starts=events.starts + shift, stops=events.stops + shift)
    return events.take(windows.owner(events.starts) == rows)


def detect(windows: Windows, whitener: Whitener) -> Detected:
    """Return the outliers, among which are the values that the signal has set aside."""
    signal, catalogue, sample = windows.signal, Catalogue(whitener), windows.sample
    trial = Search(catalogue, *windows.read(sample))
    rule = calibrate(trial, windows.own(sample), signal)

    rows = worth_searching(windows, catalogue, rule.limits)

    def search(batch: slice) -> Events:
        return _search(windows, catalogue, rule, rows[batch])

    tasks = windows.batches(len(rows))
    events = Events.joined(list(in_order(search, tasks, "Outliers")))
    # A step too small to be seen within a few values is the process.
    is_gross = np.abs(events.sizes) > GROSS * rule.sd * whitener.shock_sd
    steps = np.unique(events.starts[(events.families == STEP) & is_gross])
    steps = _next_observed(signal.values, steps)
    events = events.take(events.families >= SINGLE)
    displaced = members(events.starts, events.stops)
    displaced = displaced[~np.isnan(signal.values[displaced])]
    longer = events.take(events.families > SINGLE)
    together = members(longer.starts, longer.stops)
    return Detected(np.union1d(displaced, signal.set_aside), together, steps, rule)

"""A fit's events as its reader meets them: a table, a summary and shapes to draw."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.display import tables
from rgmwm.display.series_plots import Shape
from rgmwm.estimation.record import FitRecord
from rgmwm.models.report import z_cell
from rgmwm.outliers.cleaning import PAIR, RUN, SHOCK, STEP, Cleaning
from rgmwm.outliers.volatility import FACTOR, Volatility
from rgmwm.statespace.prediction import RECALLED
from rgmwm.streaming.views import is_first, look_up, members

# So many events are listed in a summary.
_LISTED = 8
# A shape is drawn over this share of the series, or until this share of it is left.
_DRAWN, _LEFT = 0.15, 0.02


class Events(NamedTuple):
    """Some events' labels and columns, which cost far less than a frame."""

    labels: pd.Index
    columns: dict[str, Array]

    def take(self, rows: Array) -> "Events":
        columns = {name: own[rows] for name, own in self.columns.items()}
        return Events(self.labels[rows], columns)


def _of_the_mean(record: FitRecord) -> Events:
    cleaning, listed = record.events, record.outliers
    flagged, kinds = cleaning.found, cleaning.kinds
    positions, rates = flagged.positions, np.zeros(len(flagged))
    rates[kinds == STEP] = cleaning.step_rates
    sizes = listed["value"].to_numpy() - listed["expected"].to_numpy()
    with np.errstate(all="ignore"):
        variances = (sizes / flagged.scores) ** 2
    # A run or a pair is one event.
    begins = is_first(positions) | ((kinds != PAIR) & (kinds != RUN))
    begins[1:] |= kinds[1:] != kinds[:-1]
    first, event = begins.nonzero()[0], begins.cumsum() - 1
    lengths, kinds = np.bincount(event), kinds[first]
    errors = np.sqrt(np.bincount(event, variances) / lengths)
    is_run, places = look_up(cleaning.run_errors[0], positions[first])
    errors[is_run] = cleaning.run_errors[1, places]
    lasting = np.where(rates[first] < 1, "TC", "LS")
    columns = {
        "type": np.where(kinds == STEP, lasting, np.where(kinds == SHOCK, "IO", "AO")),
        "size": np.where(
            kinds == RUN, np.bincount(event, sizes) / lengths, sizes[first]
        ),
        "std_err": errors,
        "position": positions[first],
        "length": lengths,
        "rate": rates[first],
    }
    return Events(listed.index[first], columns)


def _of_the_variance(record: FitRecord, volatility: Volatility) -> Events:
    ratios = np.sqrt(volatility.levels[1:] / volatility.levels[:-1])
    # The log of a standard deviation has the variance 1 / 2n.
    spreads = np.sqrt((1 / volatility.counts[1:] + 1 / volatility.counts[:-1]) / 2)
    columns = {
        "type": np.full(len(ratios), "VC"),
        "size": ratios,
        "std_err": ratios * spreads,
        "position": volatility.changes,
        "length": np.ones(len(ratios), np.intp),
        "rate": np.ones(len(ratios)),
    }
    return Events(record.change_labels, columns).take(volatility.is_event)


def _listed(record: FitRecord) -> Events:
    found, cleaning = _of_the_mean(record), record.cleaning
    if cleaning and cleaning.volatility and len(cleaning.volatility.changes):
        labels, columns = _of_the_variance(record, cleaning.volatility)
        found = Events(
            found.labels.append(labels) if len(found.labels) else labels,
            {
                name: np.append(own, columns[name])
                for name, own in found.columns.items()
            },
        )
    order = found.columns["position"].argsort(kind="stable")
    asked = np.array(record.source.interventions, str)
    return found.take(order[(found.columns["type"][order, None] == asked).any(axis=1)])


def table(record: FitRecord) -> pd.DataFrame:
    """Return the events, with their positions, lengths and rates too."""
    labels, columns = _listed(record)
    return pd.DataFrame(columns, labels)


def largest(record: FitRecord) -> tuple[str, tables.Body] | None:
    """Return the title and the cells of a summary's table of events, if any."""
    cleaning = record.cleaning
    if not (cleaning and record.step_one.is_reweighted):
        return None
    if len(cleaning.found) == 0 and not (
        cleaning.volatility and cleaning.volatility.is_event.any()
    ):
        return None
    labels, events = _listed(record)
    kinds, sizes, errors = events["type"], events["size"], events["std_err"]
    with np.errstate(all="ignore"):
        scores = np.where(kinds == "VC", np.log(sizes) * sizes, sizes) / errors
    # An outlier matters no more once it is found, whereas a change stays.
    shown = np.sort(np.lexsort([-np.abs(scores), kinds == "AO"])[:_LISTED])
    rows = zip(
        *(events[name][shown].tolist() for name in ("type", "rate", "length")),
        strict=True,
    )
    shapes = [
        {"TC": f"rate {rate:g}", "AO": f"{length:,} values" * (length > 1)}.get(
            kind, ""
        )
        for kind, rate, length in rows
    ]
    columns = {
        "type": kinds[shown].tolist(),
        "size": [tables.number(size) for size in sizes[shown]],
        "std err": [tables.number(error, 3) for error in errors[shown]],
        "z": list(map(z_cell, scores[shown])),
    }
    columns |= {"shape": shapes} if any(shapes) else {}
    title = "Interventions" + f": {_LISTED} of {len(kinds):,}" * (len(kinds) > _LISTED)
    names = list(map(tables.label, labels[shown]))
    return (title, tables.Body(names, columns.items())) if names else None


def _response(record: FitRecord, date: int, count: int) -> Array:
    """Return what a unit shock at a date adds to so many values."""
    solver, first = record.predictor.solver, max(date - RECALLED, 0)
    state = solver.gains(np.zeros(date - first, bool), solver.start())[1]
    gains = solver.gains(np.zeros(count, bool), state)[0]
    return solver.response(np.eye(1, count)[0], gains, solver.start().means)


def shapes(
    record: FitRecord,
) -> tuple[Array, list[Shape], list[tuple[int, int, float]]]:
    """Return the outliers' positions, the other events' shapes, and unusual spells.

    A spell is its start, its stop, and its standard deviation over the longest one's.
    """
    events, values, found = table(record), record.data.values, []
    added = events[events["type"] == "AO"]
    starts = added["position"].to_numpy()
    lasting = events[events["type"].isin(["TC", "LS", "IO"])]
    columns = (lasting[name] for name in ("type", "position", "size", "rate"))
    for kind, date, size, rate in zip(*columns, strict=True):
        count = min(len(values) - date, int(_DRAWN * len(values)) + 1)
        form = (
            _response(record, date, count) if kind == "IO" else rate ** np.arange(count)
        )
        form = form[: np.flatnonzero(np.abs(form) > _LEFT)[-1] + 1]
        found.append(Shape(kind, date, values[date : date + 1][0] - size, size * form))
    volatility, spells = (record.cleaning or Cleaning()).volatility, []
    if volatility and (events["type"] == "VC").any():
        edges = np.array([0, *volatility.changes, len(values)])
        ratios = np.sqrt(volatility.levels / volatility.levels[np.diff(edges).argmax()])
        is_shown = (volatility.weights < 1) | volatility.is_event.all()
        is_shown &= np.abs(np.log(ratios)) > np.log(FACTOR) / 2
        spells = list(
            zip(
                edges[:-1][is_shown], edges[1:][is_shown], ratios[is_shown], strict=True
            )
        )
    return members(starts, starts + added["length"].to_numpy()), found, spells

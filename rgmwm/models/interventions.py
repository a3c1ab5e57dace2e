"""A fit's events as its reader meets them: a table, a summary and shapes to draw."""

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.display import tables
from rgmwm.display.series_plots import Shape
from rgmwm.estimation.record import FitRecord
from rgmwm.models.report import z_cell
from rgmwm.outliers.cleaning import KINDS, PAIR, RUN, SHOCK, STEP, Cleaning
from rgmwm.outliers.volatility import FACTOR, Volatility
from rgmwm.statespace.prediction import RECALLED
from rgmwm.streaming.views import look_up, members

# So many events are listed in a summary.
_LISTED = 8
# A shape is drawn over this share of the series, or until this share of it is left.
_DRAWN, _LEFT = 0.15, 0.02


def _of_the_mean(record: FitRecord) -> pd.DataFrame:
    cleaning, is_own = record.step_one.cleaning or Cleaning(), record.is_outlier
    listed, positions = record.step_one.outliers[is_own], record.outlier_positions
    kinds = listed["kind"].map(KINDS.index).to_numpy(np.intp)
    rates = np.zeros(len(kinds))
    if record.step_one.is_reweighted:
        kinds = cleaning.kinds
        rates[kinds == STEP] = cleaning.step_rates
    sizes = (listed["value"] - listed["expected"]).to_numpy()
    with np.errstate(all="ignore"):
        variances = (sizes / listed["score"].to_numpy()) ** 2
    # A run or a pair is one event.
    goes_on = (np.diff(positions, prepend=-2) == 1) & (np.diff(kinds, prepend=-1) == 0)
    first = np.flatnonzero(~(goes_on & np.isin(kinds, (PAIR, RUN))))
    lengths, kinds = np.diff(first, append=len(kinds)), kinds[first]
    event = np.repeat(np.arange(len(first)), lengths)
    errors = np.sqrt(np.bincount(event, variances) / lengths)
    is_run, places = look_up(cleaning.run_errors[0], positions[first])
    errors[is_run] = cleaning.run_errors[1, places]
    lasting = np.where(rates[first] < 1, "TC", "LS")
    columns = {
        "type": np.select([kinds == STEP, kinds == SHOCK], [lasting, "IO"], "AO"),
        "size": np.where(
            kinds == RUN, np.bincount(event, sizes) / lengths, sizes[first]
        ),
        "std_err": errors,
        "position": positions[first],
        "length": lengths,
        "rate": rates[first],
    }
    return pd.DataFrame(columns, listed.index[first])


def _of_the_variance(record: FitRecord, volatility: Volatility) -> pd.DataFrame:
    ratios = np.sqrt(volatility.levels[1:] / volatility.levels[:-1])
    # The log of a standard deviation has the variance 1 / 2n.
    spreads = np.sqrt((1 / volatility.counts[1:] + 1 / volatility.counts[:-1]) / 2)
    columns = {"type": "VC", "size": ratios, "std_err": ratios * spreads}
    found = pd.DataFrame(columns, record.change_labels)
    return found.assign(position=volatility.changes, length=1, rate=1.0)[
        volatility.is_event
    ]


def table(record: FitRecord) -> pd.DataFrame:
    """Return the events, with their positions, lengths and rates too."""
    found, cleaning = _of_the_mean(record), record.step_one.cleaning
    if cleaning and cleaning.volatility and len(cleaning.volatility.changes):
        changes = _of_the_variance(record, cleaning.volatility)
        found = pd.concat([found, changes]) if len(found) else changes
    found = found[found["type"].isin(record.source.interventions).to_numpy()]
    return found.iloc[np.argsort(found["position"].to_numpy(), kind="stable")]


def largest(events: pd.DataFrame) -> tuple[str, tables.Body]:
    """Return the title and the cells of a summary's table of events."""
    sizes, errors = events["size"].to_numpy(), events["std_err"].to_numpy()
    with np.errstate(all="ignore"):
        scores = np.where(events["type"] == "VC", np.log(sizes) * sizes, sizes) / errors
    # An outlier matters no more once it is found, whereas a change stays.
    order = np.lexsort([-np.abs(scores), events["type"].to_numpy() == "AO"])
    shown = np.sort(order[:_LISTED])
    rows = events.iloc[shown]
    shapes = [
        {"TC": f"rate {rate:g}", "AO": f"{length:,} values" * (length > 1)}.get(
            kind, ""
        )
        for kind, rate, length in zip(
            rows["type"], rows["rate"], rows["length"], strict=True
        )
    ]
    columns = {
        "type": rows["type"].tolist(),
        "size": [tables.number(size) for size in sizes[shown]],
        "std err": [tables.number(error, 3) for error in errors[shown]],
        "z": list(map(z_cell, scores[shown])),
    }
    columns |= {"shape": shapes} if any(shapes) else {}
    title = "Interventions" + f": {_LISTED} of {len(events):,}" * (
        len(events) > _LISTED
    )
    return title, tables.Body(list(map(tables.label, rows.index)), columns.items())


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
    volatility, spells = (record.step_one.cleaning or Cleaning()).volatility, []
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

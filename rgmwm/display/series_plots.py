"""Plots against time, and of residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.display.canvas import COLOURS, cycle, finish, get_axes, get_figure
from rgmwm.streaming.passes import BLOCK, blocks
from rgmwm.streaming.views import Edited, Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_POINTS = 8000
# How many times the range of the other values an outlier may stretch a plot by.
_FAR = 3
_EVENT_NAMES = {
    "LS": "level shift (LS)",
    "TC": "temporary change (TC)",
    "IO": "innovation outlier (IO)",
    "rough": "rougher spell (VC)",
    "calm": "calmer spell (VC)",
}


def _times(index: pd.Index) -> tuple[Any, str]:
    """Return something that matplotlib can place, and a name for the axis."""
    if isinstance(index, pd.PeriodIndex):
        years = index[[0, -1]].year
        margin = (years[1] - years[0]) / 10 + 1
        if years[0] - margin < 1 or years[1] + margin > 9999:
            # matplotlib's dates, margins included, must lie within these years.
            return index.asfreq("D", how="start").asi8 / 365.2425 + 1970, "Year"
        # On pandas 2, to_timestamp reaches back only to 1677.
        starts = index.asfreq("us", how="start").asi8.astype("datetime64[us]")
        return pd.DatetimeIndex(starts), ""
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None), ""
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds(), "Time (seconds)"
    if index.dtype.kind in "iuf":
        return index, str(index.name or "Observation")
    return np.arange(len(index)), "Observation"


def _extremes(values: Values) -> Array:
    """Return the positions that draw the same picture as the whole of a long series."""
    width = 2 * len(values) // _MAX_POINTS
    if width < 3:
        return np.arange(len(values))
    found = [np.array([len(values) - 1])]
    for block in blocks(len(values), size=width * (BLOCK // width + 1)):
        starts, part = np.arange(block.start, block.stop, width), values[block]
        rows = np.pad(part, (0, -len(part) % width), "edge").reshape(-1, width)
        for extreme in np.fmin, np.fmax:
            is_extreme = rows == extreme.reduce(rows, axis=1)[:, None]
            found.append(starts + is_extreme.argmax(axis=1))
    return np.unique(np.concatenate(found))


def _line(ax: Axes, index: pd.Index, values: Values, colour: str) -> str:
    from matplotlib.dates import (
        AutoDateFormatter,
        AutoDateLocator,
        ConciseDateFormatter,
    )

    times, name = _times(index)
    shown = _extremes(values)
    ax.plot(times.take(shown), values[shown], color=colour, lw=0.9)
    # matplotlib's own choice of dates overlaps in a narrow panel. A user's stays.
    has_auto_ticks = isinstance(ax.xaxis.get_major_locator(), AutoDateLocator)
    if has_auto_ticks and isinstance(ax.xaxis.get_major_formatter(), AutoDateFormatter):
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(
            major_locator=locator, major_formatter=ConciseDateFormatter(locator)
        )
    return name


def _marked(ax: Axes, index: pd.Index, values: Array, marked: Array, word: str) -> str:
    """Draw a series with rings at the ``marked`` positions, and name the time axis.

    Marked values so far out that they would flatten the rest are drawn at the edge.
    """
    times = _times(index)[0].take(marked)
    rest = Edited(values, ((marked, np.nan),))
    extremes = rest[_extremes(rest)]
    low, high = np.nanmin(extremes), np.nanmax(extremes)
    span = high - low or np.inf
    far = np.maximum(low - values[marked], values[marked] - high) > _FAR * span
    xlabel = _line(ax, index, Edited(values, ((marked[far], np.nan),)), COLOURS[0])
    style: dict[str, Any] = {"mfc": "none", "mec": COLOURS[1], "mew": 1.5, "ms": 7}
    if not far.all():
        label = f"{np.count_nonzero(~far):,} {word}"
        ax.plot(times[~far], values[marked[~far]], "o", label=label, **style)
    drawn = np.append(values[marked[~far]], [low, high])
    for marker, side, edge, chosen in [
        ("^", "above", drawn.max() + span / 5, far & (values[marked] > high)),
        ("v", "below", drawn.min() - span / 5, far & (values[marked] < low)),
    ]:
        if chosen.any():
            label = f"{np.count_nonzero(chosen):,} {word}, far {side} the chart"
            ax.plot(
                times[chosen], np.full(chosen.sum(), edge), marker, label=label, **style
            )
    return xlabel


def plot_marked(
    ax: Axes | None, index: pd.Index, values: Array, marked: Array, name: str
) -> Axes:
    """Draw a series, with rings around the values at the ``marked`` positions."""
    ax = get_axes(ax, (8, 3.5))
    xlabel = _marked(ax, index, values, marked, "flagged")
    if len(marked) == 0:
        ax.plot([], [], "o", label="0 flagged", mfc="none", mec=COLOURS[1])
    return finish(ax, f"Outliers in {name}", xlabel, name)


class Shape(NamedTuple):
    """An event's type and position, the value without it, and what it then adds."""

    kind: str
    position: int
    base: float
    effects: Array


def plot_events(
    ax: Axes | None,
    index: pd.Index,
    values: Array,
    marked: Array,
    shapes: list[Shape],
    spells: list[tuple[int, int, float]],
    name: str,
) -> Axes:
    """Draw a series with its outliers, other events, and spells of another spread."""
    ax, times = get_axes(ax, (8, 3.5)), _times(index)[0]
    xlabel = _marked(ax, index, values, marked, f"value{'s' * (len(marked) > 1)} as AO")
    names = dict(_EVENT_NAMES)
    for kind, position, base, effects in shapes:
        shown = _extremes(effects)
        line = (
            times.take(position + np.append(0, shown)),
            base + np.append(0, effects[shown]),
        )
        colour = COLOURS[2 + list(_EVENT_NAMES).index(kind)]
        ax.plot(
            *line,
            color=colour,
            lw=2,
            label=names.pop(kind, None),
            marker="_",
            markevery=[0],
            ms=9,
            mew=2,
        )
    for start, stop, ratio in spells:
        colour, kind = (COLOURS[1], "rough") if ratio > 1 else (COLOURS[0], "calm")
        ends = times.take(np.array([start, stop - 1]))
        ax.axvspan(*ends, color=colour, alpha=0.12, lw=0, label=names.pop(kind, None))
    return finish(ax, f"Interventions in {name}", xlabel, name)


def plot_stacked(fig: Figure | None, frame: pd.DataFrame) -> Figure:
    """Draw each column in a panel of its own."""
    count = frame.shape[1]
    fig = get_figure(fig, (8, 0.6 + 1.6 * count))
    axes = fig.subplots(count, 1, sharex=True, squeeze=False)[:, 0]
    for index, ax in enumerate(axes):
        colour = cycle(COLOURS, index)
        xlabel = _line(ax, frame.index, frame.iloc[:, index].to_numpy(), colour)
        finish(ax, frame.columns[index], xlabel).label_outer()
    return fig


def plot_residuals(
    fig: Figure | None, index: pd.Index, values: Array, correlations: Array
) -> Figure:
    """Draw standardised residuals, their histogram, Q-Q plot and correlogram."""
    from scipy import stats

    fig = get_figure(fig, (9, 6.5))
    trace, histogram, quantiles, correlogram = fig.subplots(2, 2, squeeze=False).ravel()
    present = values[~np.isnan(values)]
    present.sort()
    finish(trace, "Standardised residuals", _line(trace, index, values, COLOURS[0]))

    histogram.hist(present, bins=40, density=True, color=COLOURS[0], alpha=0.5)
    grid = np.linspace(-4, 4, 200)
    histogram.plot(grid, stats.norm.pdf(grid), color="black", label="N(0, 1)")
    finish(histogram, "Histogram")

    count = len(present)
    even = stats.norm.isf(0.5 / count) * np.linspace(-1, 1, 500)
    shown = np.unique((count * stats.norm.cdf(even)).astype(np.intp))
    normal = stats.norm.ppf((shown + 0.5) / count)
    quantiles.plot(normal, present[shown], ".", color=COLOURS[0])
    quantiles.axline((0, 0), slope=1, color="black", lw=1)
    finish(quantiles, "Normal Q-Q", "Normal quantile", "Residual")

    steps, limit = np.arange(1, len(correlations) + 1), 1.96 / np.sqrt(count)
    correlogram.axhspan(-limit, limit, color="grey", alpha=0.2, lw=0)
    correlogram.vlines(steps, 0, correlations, color=COLOURS[0])
    correlogram.plot(steps, correlations, "o", color=COLOURS[0], ms=4)
    correlogram.locator_params(axis="x", integer=True)
    finish(correlogram, "Correlogram", "Lag")
    return fig


def plot_backtest(
    ax: Axes | None, series: pd.Series, table: pd.DataFrame, step: int, level: float
) -> Axes:
    """Draw a series, each origin's forecasts, and the intervals at one step."""
    ax = get_axes(ax, (8, 4))
    name = _line(ax, series.index, series.to_numpy(), COLOURS[-1])
    ax.lines[-1].set(label="actual", lw=1.4, zorder=3)
    times = _times(series.index)[0]
    starts, places = (
        series.index.get_indexer(table[key]) for key in ("origin", "date")
    )
    for count, start in enumerate(np.unique(starts)):
        rows = starts == start
        ax.plot(
            times.take([start, *places[rows]]),
            [series.iloc[start], *table["mean"][rows]],
            color=COLOURS[0],
            lw=0.8,
            alpha=0.7,
            label=None if count else "forecasts from each origin",
        )
    own = (table["step"] == step).to_numpy()
    dates, rows = times.take(places[own]), table[own]
    ahead = f"{100 * level:g} % interval, {step} step{'s' * (step > 1)} ahead"
    ax.vlines(
        dates, rows["lower"], rows["upper"], COLOURS[0], lw=4, alpha=0.2, label=ahead
    )
    missed = (
        (rows["actual"] < rows["lower"]) | (rows["actual"] > rows["upper"])
    ).to_numpy()
    if missed.any():
        style: dict[str, Any] = {
            "color": COLOURS[1],
            "zorder": 4,
            "label": "outside that interval",
        }
        ax.plot(dates[missed], rows["actual"][missed], "o", mfc="none", **style)
    return finish(ax, f"Backtest of {series.name}", name)

"""Plots of variances and correlations against scale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.display.canvas import (
    COLOURS,
    DASHES,
    MARKERS,
    cycle,
    finish,
    get_axes,
    get_figure,
    literal,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Curve:
    """Values by scale: estimates if they have a ``band``, and otherwise a model's.

    Faint ones are a backdrop, with one entry in the legend for all.
    """

    label: str
    scales: Array
    values: Array
    band: Array | None = None
    style: int = 0
    is_faint: bool = False


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def _draw(ax: Axes, curve: Curve, solid: bool) -> None:
    colour, values = cycle(COLOURS, curve.style), _positive(curve.values)
    name = literal(curve.label)
    if curve.is_faint:
        is_first = name not in ax.get_legend_handles_labels()[1]
        ax.plot(curve.scales, values, color="0.6", lw=0.8, label=name * is_first)
        return
    if curve.band is None:
        dash = "-" if solid else cycle(("-", *DASHES), curve.style)
        colour = "black" if solid else colour
        ax.plot(
            curve.scales, values, color=colour, ls=dash, lw=1.7, label=name, zorder=3
        )
        return
    low, high = _positive(curve.band).T
    ax.fill_between(curve.scales, low, high, color=colour, alpha=0.17, lw=0)
    # A colour that comes round again gets another marker.
    marker = cycle(MARKERS, curve.style + curve.style // len(COLOURS))
    ax.plot(
        curve.scales,
        values,
        color=colour,
        marker=marker,
        ms=5,
        lw=0.7,
        label=name,
        zorder=4,
    )


def plot_curves(
    ax: Axes | None,
    curves: Sequence[Curve],
    title: str,
    in_seconds: bool,
    parts: Mapping[str, Array] | None = None,
    labels: tuple[str, str] = ("Scale", "Wavelet variance"),
    left_out: int = 0,
) -> Axes:
    """Draw curves, and optionally the ``parts`` that add up to the last of them.

    The first ``left_out`` scales are shaded, as no part of a fit.
    """
    ax = get_axes(ax)
    ax.set_xscale("log", base=10 if in_seconds else 2)
    ax.set_yscale("log")
    # Drawing again on the same axes adds to them, in the next style.
    earlier, limits = len(ax.collections), ax.get_ylim() if ax.lines else (np.inf, 0)
    for curve in curves:
        _draw(ax, replace(curve, style=curve.style + earlier), solid=parts is not None)
    for index, (name, values) in enumerate((parts or {}).items()):
        colour, dash = cycle(COLOURS, index + 1), cycle(DASHES, index)
        ax.plot(
            curves[-1].scales,
            _positive(values),
            color=colour,
            ls=dash,
            lw=1.3,
            label=literal(name),
        )
    if left_out:
        edges = curves[-1].scales[[0, left_out - 1]] * [2**-0.5, 2**0.5]
        ax.axvspan(*edges, color="0.5", alpha=0.18, lw=0, label="Left out of the fit")
    # The last band and the smallest part span decades that would flatten the rest.
    shown = _positive(np.concatenate([curve.values for curve in curves]))
    if not np.isnan(shown).all():
        low, high = np.nanmin(shown) / (8 if parts else 3), np.nanmax(shown) * 4
        ax.set_ylim(min(low, limits[0]), max(high, limits[1]))
    unit = "seconds" if in_seconds else "samples"
    return finish(ax, title, f"{labels[0]} ({unit})", labels[1])


def plot_allan(
    ax: Axes | None,
    curves: Sequence[Curve],
    title: str,
    in_seconds: bool,
    parts: Mapping[str, Array] | None = None,
    left_out: int = 0,
) -> Axes:
    """Draw Haar wavelet variances as `plot_curves` does, but as Allan deviations."""

    def deviation(variances: Array) -> Array:
        return np.sqrt(2 * _positive(variances))

    curves = [
        replace(
            curve,
            scales=curve.scales / 2,
            values=deviation(curve.values),
            band=None if curve.band is None else deviation(curve.band),
        )
        for curve in curves
    ]
    parts = parts and {name: deviation(values) for name, values in parts.items()}
    labels = "Averaging time", "Allan deviation"
    return plot_curves(ax, curves, title, in_seconds, parts, labels, left_out)


def plot_two_by_two(
    fig: Figure | None,
    first: tuple[Curve, Curve],
    second: tuple[Curve, Curve],
    names: tuple[str, str],
    in_seconds: bool,
) -> Figure:
    """Draw two fits on the diagonal, and compare their estimates and models off it."""
    fig = get_figure(fig, (9, 7))
    axes = fig.subplots(2, 2, sharex=True, sharey=True, squeeze=False).ravel()
    (data_a, model_a), (data_b, model_b) = first, [replace(c, style=1) for c in second]
    panels = [
        (names[0], [data_a, model_a]),
        ("Estimated", [data_a, data_b]),
        ("Implied by the fits", [model_a, model_b]),
        (names[1], [data_b, model_b]),
    ]
    for ax, (title, curves) in zip(axes, panels, strict=True):
        own_fit: dict[str, Array] | None = {} if title in names else None
        plot_curves(ax, curves, title, in_seconds, own_fit).label_outer()
    shown = _positive(np.concatenate([curve.values for curve in (*first, *second)]))
    axes[0].set_ylim(np.nanmin(shown) / 3, np.nanmax(shown) * 4)
    return fig


class Matrices(NamedTuple):
    """Values by scale, series and series: variances, and else correlations."""

    names: Sequence[Any]
    scales: Array
    values: Array
    bands: Array
    fitted: Array | None = None


def _panel(ax: Axes, shown: Matrices, row: int, column: int, label: str) -> None:
    scales, values, colour = shown.scales, shown.values[:, row, column], COLOURS[0]
    ax.fill_between(
        scales, *shown.bands[:, row, column].T, color=colour, alpha=0.17, lw=0
    )
    ax.plot(scales, values, color=colour, marker="o", ms=3, lw=0.7, label=label)
    if shown.fitted is not None:
        ax.plot(
            scales, shown.fitted[:, row, column], "k", lw=1.4, label="Fitted process"
        )
    if row == column:
        ax.set(yscale="log", title=literal(shown.names[row]))
        drawn = np.concatenate([line.get_ydata() for line in ax.lines])
        # These margins span two decades, so that the axis has at least two labels.
        low, high = drawn[drawn > 0].min() / 3, drawn.max() * 4
        margin = np.sqrt(max(100 * low / high, 1))
        ax.set_ylim(low / margin, high * margin)
        ax.set_yticks([], minor=True)
        ax.yaxis.tick_right()
    else:
        ax.axhline(0, color="0.4", lw=0.6)
        ax.set(ylim=(-1.08, 1.08), yticks=[-1, 0, 1])
        ax.tick_params(labelleft=column == 0)
    if column == 0:
        ax.set_ylabel(
            f"Correlation with\n{literal(shown.names[row])}"
            if row
            else "Wavelet variance"
        )
    ax.grid(True, alpha=0.25)


def plot_matrices(
    fig: Figure | None, shown: Matrices, title: str, label: str, in_seconds: bool
) -> Figure:
    """Draw the lower triangle, with a column for each series."""
    size = len(shown.names)
    fig = get_figure(fig, (max(7, 2.0 * size + 0.8), max(5, 1.4 * size + 1)))
    grid = fig.add_gridspec(size, size)
    for row in range(size):
        for column in range(row + 1):
            ax = fig.add_subplot(grid[row, column])
            ax.set_xscale("log", base=10 if in_seconds else 2)
            ax.set_xticks([], minor=True)
            ax.tick_params(labelbottom=row == size - 1, labelsize="small")
            _panel(ax, shown, row, column, label)
    corner = (
        fig.add_subplot(grid[0, -1], frameon=False, xticks=[], yticks=[])
        if size > 1
        else ax
    )
    corner.legend(*ax.get_legend_handles_labels(), loc="upper right", fontsize="small")
    fig.suptitle(literal(title))
    fig.supxlabel(f"Scale ({'seconds' if in_seconds else 'samples'})", size="medium")
    return fig

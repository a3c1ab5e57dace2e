"""Plots of a field: its variances by pair of levels, and its image with outliers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.display.canvas import COLOURS, get_axes, get_figure, literal
from rgmwm.display.scale_plots import Curve, plot_curves
from rgmwm.display.tables import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A panel shows so many of the other axis's levels.
_CURVES = 3
_TICKS = 5


class LevelTable(NamedTuple):
    """The axes' names and scales, and values by row level and column level."""

    names: Sequence[Any]
    scales: tuple[Array, Array]
    values: Array
    bands: Array
    alpha: float
    fitted: Array | None = None


def _along(ax: Axes, table: LevelTable, axis: int) -> None:
    """Draw the variance against one axis's scale, at a few of the other's."""
    values, bands = (np.moveaxis(own, axis, 0) for own in (table.values, table.bands))
    scales, others, curves = table.scales[axis], table.scales[1 - axis], []
    last = max(len(others) - 3, min(len(others) - 1, _CURVES - 1))
    for style, k in enumerate(np.unique(np.linspace(0, last, _CURVES).astype(int))):
        name = f"{table.names[1 - axis]} scale {others[k]:.4g}"
        curves.append(Curve(name, scales, values[:, k], bands[:, k], style))
        if table.fitted is not None:
            curves.append(
                Curve("", scales, np.moveaxis(table.fitted, axis, 0)[:, k], None, style)
            )
    plot_curves(ax, curves, f"Against the {table.names[axis]} scale", False)
    ax.set(xlabel=literal(f"Scale ({table.names[axis]})"), ylabel="")


def plot_levels(
    fig: Figure | None,
    table: LevelTable,
    title: str,
    parts: Mapping[str, Array] | None = None,
) -> Figure:
    """Draw the equal levels with any ``parts`` of a fit, and then each axis."""
    fig = get_figure(fig, (13, 4.4))
    first, *others = fig.subplots(1, 3, squeeze=False)[0]
    equal = np.diag_indices(min(table.values.shape))
    scales = np.sqrt(table.scales[0][equal[0]] * table.scales[1][equal[1]])
    name = f"Estimate, {100 * (1 - table.alpha):g} % band"
    curves = [Curve(name, scales, table.values[equal], table.bands[equal])]
    if table.fitted is not None:
        curves.append(Curve("Fitted process", scales, table.fitted[equal]))
    shares = {key: own[equal] for key, own in (parts or {}).items()}
    plot_curves(first, curves, "At equal levels", False, shares).set_xlabel("Scale")
    for axis, ax in enumerate(others):
        _along(ax, table, axis)
    fig.suptitle(literal(title))
    return fig


def plot_marked(
    ax: Axes | None,
    values: Array,
    marked: tuple[Array, ...],
    labels: Sequence[tuple[Any, pd.Index]],
    cell: tuple[float, float],
    name: str,
) -> Axes:
    """Draw a grid in the colours of its sound cells, with rings on the ``marked``."""
    ax, sound = get_axes(ax, (6.5, 5.5)), values.copy()
    sound[marked] = np.nan
    low, high = np.nanmin(sound), np.nanmax(sound)
    image = ax.imshow(values, "viridis", vmin=low, vmax=high, aspect=cell[0] / cell[1])
    ax.figure.colorbar(image, ax=ax, shrink=0.85)
    count = len(marked[0])
    size = np.clip(3000 / max(count, 1), 2, 60)
    ax.scatter(
        marked[1], marked[0], s=size, facecolors="none", edgecolors=COLOURS[1], lw=1.2
    )
    for axis, (title, own) in zip((ax.yaxis, ax.xaxis), labels, strict=True):
        at = np.linspace(0, len(own) - 1, _TICKS).round().astype(int)
        shown = [f"{x:.7g}" if isinstance(x, float) else label(x) for x in own[at]]
        axis.set_ticks(at, [literal(text) for text in shown])
        axis.set_label_text(literal(title))
    ax.set_title(literal(f"{name}: {count:,} outlier{'s' * (count != 1)}"))
    return ax

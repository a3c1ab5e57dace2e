"""A triangle of panels against scale: variances, and correlations below them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.display.canvas import COLOURS, get_figure, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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

"""What all plots share: axes, text that stays text, and a legible set of styles."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Size = tuple[float, float]

# Okabe and Ito's colours. Markers and dashes differ too, for greyscale.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES: tuple[Any, ...] = (
    "--",
    "-.",
    ":",
    (0, (6, 2, 1, 2, 1, 2)),
    (0, (8, 3)),
    (0, (2, 2)),
)


def cycle(styles: tuple[Any, ...], index: int) -> Any:
    return styles[index % len(styles)]


def literal(text: object) -> str:
    """Return text that matplotlib will neither typeset nor leave out of a legend."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def get_figure(fig: Figure | None, size: Size) -> Figure:
    if fig is not None:
        return fig
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def sized(fig: Figure | None, figsize: Size | None) -> Figure | None:
    """Return the user's figure, or a new one if they have only said how large."""
    return fig if figsize is None else get_figure(fig, figsize)


def get_axes(ax: Axes | None, size: Size = (7, 4.5)) -> Axes:
    return get_figure(None, size).add_subplot() if ax is None else ax


def finish(ax: Axes, title: object, xlabel: str = "", ylabel: str = "") -> Axes:
    """Label the axes, and add a legend if anything has a name."""
    ax.set(title=literal(title), xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.grid(True, alpha=0.25)
    count = len(ax.get_legend_handles_labels()[0])
    if count:
        ax.legend(fontsize="small", ncols=1 + (count > 4), framealpha=0.85)
    return ax

"""Fit the US saving rate, beside maximum likelihood: ``rgmwm demo``."""

from __future__ import annotations

import argparse
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rgmwm import GMWM, SARIMA, WaveletVariance, plot_overlay
from rgmwm.datasets import load_saving_rate
from rgmwm.display.canvas import COLOURS, finish

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ABOUT = "Fit the US saving rate, beside maximum likelihood."
_ORDER = (0, 1, 1)
_FEW = 10  # how many of the largest outliers the text singles out
_INTRODUCTION = (
    "The US personal saving rate jumps for a month whenever a tax rebate or a special "
    "dividend is paid. Here is an ARIMA(0,1,1) fitted to it."
)
_CONCLUSION = (
    "Maximum likelihood is sure that {undone:.0%} of every surprise is undone a month "
    "later. But that rests on a few months: blank {few} of the {nobs}, and most of it "
    "is gone. rgmwm finds those months by itself. In the others, a change lasts."
)


def _in_a_folder(text: str) -> Path:
    path = Path(text)
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"the folder {path.parent} does not exist")
    return path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "figure", nargs="?", type=_in_a_folder, default="saving_rate.png"
    )


def _likelihood_fits(y: pd.Series, outliers: pd.Index) -> list[Any]:
    """Fit by maximum likelihood with the first 0, 1, 2, ... outliers missing."""
    from statsmodels.tsa.arima.model import ARIMA

    return [
        ARIMA(y.mask(y.index.isin(outliers[:count])), order=_ORDER).fit()
        for count in range(len(outliers) + 1)
    ]


def _comparison(fits: dict[str, Any]) -> str:
    """Return each fit's estimates and intervals, as the lines of a table."""
    lines = [f"{'':<30}{'MA coefficient':>24}{'variance':>22}"]
    for name, fit in fits.items():
        ma, variance = (
            "{:.2f} ({:.2f}, {:.2f})".format(estimate, *limits)
            for estimate, limits in zip(fit.params, fit.conf_int().values, strict=True)
        )
        lines.append(f"{name:<30}{ma:>24}{variance:>22}")
    return "\n".join(lines)


def _figure(y: pd.Series, ours: Any, theirs: list[Any]) -> Figure:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6.5), layout="constrained")
    grid = figure.add_gridspec(2, 2)
    ours.plot_outliers(figure.add_subplot(grid[0, :])).set(
        title="The US personal saving rate, and its outliers",
        ylabel="Per cent of disposable income",
    )

    curves = {
        "All months": WaveletVariance(y).fit(),
        "Without the outliers": ours.wv,
        "rgmwm's fit": ours,
    }
    ax = plot_overlay(curves, figure.add_subplot(grid[1, 0]))
    ax.set(title="They inflate the finest scales", xlabel="Scale (months)")

    ax = figure.add_subplot(grid[1, 1])
    counts = range(len(theirs))
    low, high = zip(*(fit.conf_int().iloc[0] for fit in theirs), strict=True)
    estimates = [fit.params.iloc[0] for fit in theirs]
    ax.plot(counts, estimates, "o-", color=COLOURS[0], ms=4, label="Maximum likelihood")
    ax.fill_between(counts, low, high, color=COLOURS[0], alpha=0.17, lw=0)
    ax.axhline(ours.params.iloc[0], color=COLOURS[2], ls="--", label="rgmwm")
    finish(
        ax,
        "Without them, the likelihood agrees",
        "Number of outliers blanked, largest first",
        "MA coefficient",
    )
    return figure


def run(path: Path) -> None:
    """Print the fit, its outliers and the comparison, and write the figure."""
    y = load_saving_rate()
    ours = GMWM(y, SARIMA(_ORDER)).fit()
    outliers = ours.outliers().sort_values("score", key=abs, ascending=False)
    theirs = _likelihood_fits(y, outliers.index)
    few = min(_FEW, len(outliers))
    fits = {
        "maximum likelihood": theirs[0],
        f"  with {few} outliers blanked": theirs[few],
        f"  with all {len(outliers)} blanked": theirs[-1],
        "rgmwm, on the data as they are": ours,
    }
    largest = outliers[["value", "expected", "score"]].head().to_period("M").round(1)
    undone = -theirs[0].params.iloc[0]
    _figure(y, ours, theirs).savefig(path, dpi=110)
    print(
        textwrap.fill(_INTRODUCTION, 78),
        ours.summary(),
        f"The largest outliers:\n\n{largest.rename_axis(None)}",
        "Beside statsmodels' ARIMA, with 95% intervals:",
        _comparison(fits),
        textwrap.fill(_CONCLUSION.format(undone=undone, few=few, nobs=len(y)), 78),
        f"Wrote {path}",
        "For a sensor's log, try: rgmwm calibrate imu.csv -o imu.yaml",
        sep="\n\n",
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m rgmwm.demo", description=ABOUT)
    add_arguments(parser)
    run(parser.parse_args(arguments).figure)


if __name__ == "__main__":
    main()

"""Fit the US saving rate classically and robustly: ``rgmwm demo``."""

import argparse
import warnings
from pathlib import Path
from typing import cast

from rgmwm import ARMA, GMWM, RW, IdentificationWarning, plot_comparison
from rgmwm.datasets import load_saving_rate

ABOUT = "Fit the US saving rate classically and robustly."


def _in_a_folder(text: str) -> Path:
    path = Path(text)
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"the folder {path.parent} does not exist")
    return path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "figure", nargs="?", type=_in_a_folder, default="saving_rate.png"
    )


def run(path: Path) -> None:
    """Print both summaries and the outliers, and write the figure."""
    from matplotlib.figure import Figure

    y, process = load_saving_rate(), ARMA(2, 1) + RW()
    with warnings.catch_warnings():
        # The summaries' notes say the same.
        warnings.simplefilter("ignore", IdentificationWarning)
        classical = GMWM(y, process, robust=False).fit()
        robust = GMWM(y, process).fit()
    print(classical.summary(), robust.summary(), sep="\n\n", end="\n\n")
    print("Outliers:", robust.outliers().round(2), sep="\n", end="\n\n")

    figure = Figure(figsize=(9, 10), layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=[3, 7])
    robust.plot_outliers(figure.add_subfigure(grid[0]).add_subplot())
    plot_comparison(classical, robust, cast(Figure, figure.add_subfigure(grid[1])))
    figure.savefig(path, dpi=110)
    print(f"Wrote {path}")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m rgmwm.demo", description=ABOUT)
    add_arguments(parser)
    run(parser.parse_args(arguments).figure)


if __name__ == "__main__":
    main()

"""The command line: ``rgmwm calibrate`` and ``rgmwm demo``."""

import argparse
import io
import os
import sys
from pathlib import Path
from typing import Any

from rgmwm import __version__, calibrate, demo
from rgmwm._storage import replacing
from rgmwm._warnings import held_warnings
from rgmwm.sensors.results import check_not_a_log, figure_size

_PLOT_FORMATS = ("png", "pdf", "svg")
_COLUMNS = "up to three columns, by name or by number from 0; none leaves it out"
_READING: dict[str, dict[str, Any]] = {
    "fs": {"type": float, "metavar": "HZ", "help": "the sampling rate"},
    "time": {"metavar": "COLUMN", "help": "the column of time stamps"},
    "time_unit": {"metavar": "UNIT", "help": "s, ms, us or ns"},
    "gyroscope": {"nargs": "*", "metavar": "COLUMN", "help": _COLUMNS},
    "gyroscope_unit": {"metavar": "UNIT", "help": "such as deg/s or rad/s"},
    "accelerometer": {"nargs": "*", "metavar": "COLUMN", "help": _COLUMNS},
    "accelerometer_unit": {"metavar": "UNIT", "help": "such as g or m/s^2"},
    "topic": {"help": "the bag's topic to read, and the rostopic to write"},
    "separator": {"help": "what stands between a text file's columns"},
    "decimal": {"help": "its decimal mark"},
    "encoding": {"help": "its encoding"},
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rgmwm",
        description="Fit latent time series models from the wavelet variance.",
    )
    parser.add_argument("--version", action="version", version=f"rgmwm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    about = "Estimate an inertial sensor's noise parameters from a log of it at rest."
    own = commands.add_parser("calibrate", help=about, description=about)
    own.add_argument(
        "log",
        nargs="+",
        type=Path,
        help="delimited text, Parquet, a bag or MCAP; several of one sensor are pooled",
    )
    own.add_argument(
        "-o", "--output", type=Path, metavar="YAML", help="write Kalibr's imu.yaml here"
    )
    own.add_argument(
        "--plot",
        type=Path,
        metavar="IMAGE",
        help="write the Allan plot here (default: beside the YAML, as a PNG)",
    )
    own.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    guesses = own.add_argument_group("to override a guess")
    for name, settings in _READING.items():
        guesses.add_argument(f"--{name.replace('_', '-')}", **settings)
    demo.add_arguments(
        commands.add_parser("demo", help=demo.ABOUT, description=demo.ABOUT)
    )
    return parser


def _check_outputs(logs: list[Path], output: Path | None, plot: Path | None) -> None:
    """Refuse a path that cannot be written, before the work and not after it."""
    for path in filter(None, (output, plot)):
        check_not_a_log(path, [log.resolve() for log in logs])
        if path.is_dir() or not os.access(path.resolve().parent, os.W_OK):
            raise OSError(
                f"Cannot write {path}: name a file in a folder that exists "
                "and that you can write to."
            )
    if plot and plot.suffix[1:].lower() not in _PLOT_FORMATS:
        raise ValueError(
            f"--plot takes a name that ends in {', '.join(_PLOT_FORMATS)}."
        )
    if plot and output and plot.resolve() == output.resolve():
        raise ValueError(f"The plot and the YAML would both be {plot}. Rename one.")


def _calibrate(given: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    output = given.output
    plot = given.plot or (output and output.parent / f"{output.stem}.png")
    _check_outputs(given.log, output, plot)
    options = {name: getattr(given, name) for name in _READING}
    # The summary's notes say the same.
    with held_warnings():
        results = calibrate(given.log, progress=not given.quiet, **options)
    image = io.BytesIO()
    if plot:
        figure = results.plot(Figure(figure_size(results.fits)))
        # Margins in inches. To measure them would take as long as the drawing.
        width, height = figure.get_size_inches()
        sides = 0.9 / width, 0.6 / height, 1 - 0.15 / width, 1 - 0.7 / height
        figure.subplots_adjust(*sides, wspace=0.24, hspace=0.3)
        figure.savefig(image, format=plot.suffix[1:].lower(), dpi=110)
    if output:
        results.to_kalibr(output)
    if plot:
        with replacing(plot) as file:
            file.write(image.getvalue())
    print(results.summary())
    for path in filter(None, (output, plot)):
        print(f"Wrote {path}")


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    given = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A column's name may hold what the terminal's encoding does not.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if given.command == "demo":
            demo.run(given.figure)
        else:
            _calibrate(given)
    except (ValueError, OSError, ImportError) as error:
        print(f"rgmwm: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0

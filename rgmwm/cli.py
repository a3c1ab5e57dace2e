"""The command line: ``rgmwm calibrate`` and ``rgmwm demo``."""

import argparse
import functools
import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rgmwm import __version__, calibrate, demo
from rgmwm._storage import check_writable, write_files
from rgmwm._warnings import held_warnings
from rgmwm.sensors import exports, figures
from rgmwm.sensors.findings import HORIZON
from rgmwm.sensors.results import check_not_a_log, findings_of

_PLOT_FORMATS = ("png", "pdf", "svg")
_COLUMNS = "up to three columns, by name or by number from 0; none leaves it out"
_READING: dict[str, dict[str, Any]] = {
    "fs": {"type": float, "metavar": "HZ", "help": "the sampling rate"},
    "time": {"metavar": "COLUMN", "help": "the column of time stamps"},
    "time_unit": {"metavar": "UNIT", "help": "s, ms, us or ns"},
    "gyroscope": {"nargs": "*", "metavar": "COLUMN", "help": _COLUMNS},
    "gyroscope_unit": {
        "metavar": "UNIT",
        "help": "such as deg/s, or for counts 0.0175deg/s",
    },
    "accelerometer": {"nargs": "*", "metavar": "COLUMN", "help": _COLUMNS},
    "accelerometer_unit": {
        "metavar": "UNIT",
        "help": "such as g, or for counts 16384LSB/g",
    },
    "temperature": {
        "nargs": "?",
        "const": [],
        "metavar": "COLUMN",
        "help": "its column; none leaves it out",
    },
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
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="write Kalibr's imu.yaml, or the whole model if FILE ends in .json; "
        "may be repeated",
    )
    own.add_argument(
        "--plot",
        type=Path,
        metavar="IMAGE",
        help="write the Allan plot here (default: beside the output, as a PNG)",
    )
    own.add_argument("--report", type=Path, metavar="HTML", help="write a report here")
    own.add_argument(
        "--horizon",
        type=float,
        default=HORIZON,
        metavar="SECONDS",
        help="how far the YAML covers the Allan curve (default: %(default)g)",
    )
    own.add_argument(
        "--compensate",
        action="store_true",
        help="export the noise at a constant temperature",
    )
    own.add_argument(
        "--no-cut",
        dest="cut",
        action="store_false",
        help="keep motion, dead stretches and warm-up",
    )
    own.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    guesses = own.add_argument_group("to override a guess")
    for name, settings in _READING.items():
        guesses.add_argument(f"--{name.replace('_', '-')}", **settings)
    demo.add_arguments(
        commands.add_parser("demo", help=demo.ABOUT, description=demo.ABOUT)
    )
    return parser


def _outputs(given: argparse.Namespace) -> dict[Path, Callable[[Any], str | bytes]]:
    """Return what makes each file. A bad path is refused before the work."""
    makers: list[tuple[Path, Callable[[Any], str | bytes]]] = [
        (
            path,
            exports.json_text
            if path.suffix.lower() == ".json"
            else exports.kalibr_text,
        )
        for path in given.output
    ]
    first = check_writable(given.output[0]) if given.output else None
    if plot := given.plot or (first and given.output[0].with_suffix(".png")):
        if (kind := plot.suffix[1:].lower()) not in _PLOT_FORMATS:
            raise ValueError(
                f"--plot takes a name that ends in {', '.join(_PLOT_FORMATS)}."
            )
        makers.append((plot, functools.partial(figures.allan_image, kind=kind)))
    makers += [(given.report, figures.page)] if given.report else []
    paths = []
    for path, _ in makers:
        check_not_a_log(path, [log.expanduser().resolve() for log in given.log])
        if (own := check_writable(path)) in paths:
            raise ValueError(f"Two outputs would both be {path}. Rename one.")
        paths.append(own)
    return dict(makers)


def _calibrate(given: argparse.Namespace) -> None:
    outputs = _outputs(given)
    names = *_READING, "horizon", "compensate", "cut"
    options = {name: getattr(given, name) for name in names}
    # The summary's notes say the same.
    with held_warnings():
        results = calibrate(given.log, progress=not given.quiet, **options)
    write_files({path: make(findings_of(results)) for path, make in outputs.items()})
    print(results.summary())
    for path in outputs:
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

"""The time of the default fit of the paper's SSM, beside its peers."""

import argparse
import compileall
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rgmwm
from benchmarks import common, peers
from benchmarks.common import SSM, blank, header, row
from rgmwm import AR1, ARMA, GMWM, RW, WN

_R_TIMER = """
suppressMessages(library(simts))
for (path in commandArgs(TRUE)) {
  y <- readBin(path, "double", file.size(path) / 8)
  fit <- function() gmwm(2 * AR1() + WN(), y, robust = TRUE, compute.v = "fast")
  cat(system.time(suppressWarnings(fit()))[["elapsed"]], "")
}
"""


def fit(y, process=None, **options):
    """Return the default fit, with its intervals, J-test and summary."""
    results = GMWM(y, process or blank(SSM), **options).fit()
    str(results.summary())
    return results


def seconds(function, inputs):
    times = []
    for item in inputs:
        start = time.perf_counter()
        function(item)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def has_simts():
    probe = ["Rscript", "-e", "library(simts)"]
    return (
        shutil.which("Rscript")
        and not subprocess.run(probe, capture_output=True).returncode
    )


def simts_seconds(series):
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "time.R")
        paths = [Path(folder, str(i)) for i in range(len(series))]
        script.write_text(_R_TIMER)
        for y, path in zip(series, paths, strict=True):
            y.tofile(path)
        output = subprocess.run(
            ["Rscript", script, *paths], capture_output=True, check=True
        )
    return float(np.median([float(word) for word in output.stdout.split()]))


def contenders(r_limit):
    """Return each contender's timer, its longest series, and whether it is slow."""
    found = {
        "rgmwm, with inference": (lambda s: seconds(fit, s), np.inf, False),
        "rgmwm, reweight=False": (
            lambda s: seconds(partial(fit, reweight=False), s),
            np.inf,
            False,
        ),
        "direct classical WV, no fit": (
            lambda s: seconds(peers.direct_haar_variance, s),
            1e7,
            False,
        ),
        "statsmodels, maximum likelihood": (
            lambda s: seconds(peers.ssm_likelihood, s),
            1e5,
            True,
        ),
    }
    if importlib.util.find_spec("allantools"):
        import allantools

        def oadev(y):
            return allantools.oadev(y, data_type="freq", taus="octave")

        found["allantools oadev, no fit"] = (lambda s: seconds(oadev, s), 1e7, False)
    if has_simts():
        found["R simts, robust, estimates only"] = (simts_seconds, r_limit, True)
    return found


def compare(r_limit):
    sizes, timers = [10**k for k in range(3, 8)], contenders(r_limit)
    times = {name: {} for name in timers}
    for size in sizes:
        series = [
            SSM.simulate(size, seed) for seed in range(21 if size <= 10**4 else 5)
        ]
        for name, (timer, limit, is_slow) in timers.items():
            if size <= limit:
                times[name][size] = timer(
                    series[:1] if is_slow and size > 10**4 else series
                )
    header(
        "Seconds (and as a multiple of ours)", "", *(f"T = {size:,}" for size in sizes)
    )
    ours = next(iter(times.values()))
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    ax = figure.add_subplot(xlabel="Observations", ylabel="Seconds")
    for index, (name, own) in enumerate(times.items()):
        cells = {s: f"{t:.2g}" if t < 10 else f"{t:.0f}" for s, t in own.items()}
        if index:
            cells = {s: f"{cell} ({own[s] / ours[s]:.3g})" for s, cell in cells.items()}
        row(name, *(cells.get(size, "") for size in sizes))
        style = {"color": common.COLOURS[index], "marker": common.MARKERS[index]}
        ax.loglog(
            list(own), list(own.values()), label=name, lw=1.2 if index else 2.5, **style
        )
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small")
    common.save(figure, "speed.png")


def second_models():
    y = SSM.simulate(10**7, 0)
    first = seconds(fit, [y] * 3)
    header(
        "A second model on step one's results",
        "process",
        "share of the first fit's time",
        "with reweight=False",
    )
    for process in (2 * AR1() + WN() + RW(), AR1() + RW() + WN(), ARMA(2, 2)):
        times = [
            seconds(partial(fit, fit(y).wv, reweight=reweight), [process])
            for reweight in (True, False)
        ]
        row(f"`{process}`", *(f"{own / first:.2f}" for own in times))


_SCRIPT = """
import pandas as pd
from {module} import {names}
y = pd.read_csv({path!r}, index_col=0, parse_dates=True).iloc[:, 0].asfreq("MS")
results = {model}.fit()
print(results.summary(), results.get_forecast(12).conf_int())
"""


def scripts(count=15):
    """Time whole scripts in new processes, with the installed source's bytecode."""
    folder = Path(rgmwm.__file__).parent
    compileall.compile_dir(folder, quiet=1)
    write = partial(_SCRIPT.format, path=str(folder / "datasets" / "saving_rate.csv"))
    ours = write(
        module="rgmwm", names="GMWM, SARIMA", model="GMWM(y, SARIMA((1, 1, 1)))"
    )
    theirs = write(
        module="statsmodels.tsa.statespace.sarimax",
        names="SARIMAX",
        model="SARIMAX(y, order=(1, 1, 1))",
    )
    with tempfile.TemporaryDirectory() as cache:

        def run(code):
            env = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(
                [sys.executable, "-c", code], env=env, capture_output=True, check=True
            )

        first = seconds(run, [ours])
        times = np.array(
            [[seconds(run, [code]) for code in (ours, theirs)] for _ in range(count)]
        )
    header("A whole script", "first run", "later runs", "SARIMAX", "median ratio")
    cells = first, *np.median(times, axis=0), np.median(times[:, 0] / times[:, 1])
    row(*(f"{cell:.2f}" for cell in cells))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="add R at 10^7")
    full = parser.parse_args().full
    warnings.simplefilter("ignore")
    compare(r_limit=1e7 if full else 1e5)
    second_models()
    scripts()

"""Calibration of simulated sensors: its errors, intervals, alarms and speed."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.common import header, percent, replicate, row, run
from benchmarks.stamps import KINDS
from rgmwm import GM, Flicker, calibrate

FS, ROWS, DENSITY, WALK = 200, 1_440_000, 1.7e-4, 2e-5


def low_pass(values, order, cutoff):
    return signal.sosfilt(signal.butter(order, cutoff, fs=FS, output="sos"), values)


def held(values, count):
    return np.repeat(values.reshape(-1, count).mean(axis=1), count)


OUTPUTS = {
    "unfiltered": np.asarray,
    "order 1 at 5 Hz": partial(low_pass, order=1, cutoff=5),
    "order 4 at 5 Hz": partial(low_pass, order=4, cutoff=5),
    "order 2 at 20 Hz": partial(low_pass, order=2, cutoff=20),
    "order 2 at 50 Hz": partial(low_pass, order=2, cutoff=50),
    "held for 4": partial(held, count=4),
    "held for 20": partial(held, count=20),
}
# The random walk, and what else moves the bias.
BIASES = {
    "a tenth of the walk": (WALK / 10, None),
    "faint flicker": (WALK / 4, Flicker(2e-5**2)),
    "strong flicker": (WALK / 6, Flicker(4e-5**2)),
    "Gauss-Markov of 30 s": (WALK / 6, GM(1 / 30, 5e-5**2, fs=FS)),
}


def axis(rng, output, walk=WALK, other=None, rows=ROWS):
    """Return a sensor's output, 0.1 % of it spikes of 5 to 1,000 times its noise."""
    values = rng.normal(0, DENSITY * FS**0.5, rows)
    values += rng.normal(0, walk / FS**0.5, rows).cumsum()
    values = OUTPUTS[output](values + (other.simulate(rows, rng) if other else 0))
    spikes = rng.choice(rows, rows // 1000)
    sizes = rng.choice([-1, 1], len(spikes)) * 10 ** rng.uniform(0.7, 3, len(spikes))
    values[spikes] += values[:2000].std() * sizes
    return values


def calibrated(rng, output, walk=WALK, other=None):
    """Return the kind of stamps, the two parameters over the truth, and any alarm."""
    kind = rng.integers(len(KINDS))
    seconds, kept = list(KINDS.values())[kind](ROWS, FS, rng)
    values = axis(rng, output, walk, other)[kept]
    try:
        result = calibrate(pd.DataFrame({"time (s)": seconds, "gx (rad/s)": values}))
    except ValueError:
        return kind, np.full((2, 3), np.nan), False
    table = result.table.loc["gyroscope", "x"].loc[["noise_density", "random_walk"]]
    text = str(result.summary())
    ratios = table.iloc[:, :3].to_numpy() / [[DENSITY], [walk]]
    return kind, ratios, "moved" in text or "warming" in text


COLUMNS = "Logs", "Refused", "Density: mean", "worst error, %", "covered, %"
COLUMNS += "Walk: median", "covered, %", "False alarms"


def summarise(name, ratios, alarms):
    done = ratios[~np.isnan(ratios[:, 1, 0])]
    covered = ((done[..., 1] <= 1) & (done[..., 2] >= 1)).mean(axis=0)
    density = f"{done[:, 0, 0].mean():.3f}", percent(np.abs(done[:, 0, 0] - 1).max())
    walk = f"{np.median(done[:, 1, 0]):.2f}", percent(covered[1])
    refused = len(ratios) - len(done)
    row(name, len(ratios), refused, *density, percent(covered[0]), *walk, alarms.sum())


def outputs(count):
    header("Two hours at 200 Hz, with spikes and noisy stamps", "Output", *COLUMNS)
    parts = []
    for output in OUTPUTS:
        parts.append(replicate(partial(calibrated, output=output), count, output))
        summarise(output, *parts[-1][1:])
    kinds, ratios, alarms = map(np.concatenate, zip(*parts, strict=True))
    summarise("all", ratios, alarms)
    header("The same, by stamps", "Stamps", *COLUMNS)
    for index, name in enumerate(KINDS):
        if not np.isnan(ratios[kinds == index]).all():
            summarise(name, ratios[kinds == index], alarms[kinds == index])


def biases(count):
    header("Other biases, filtered at 20 Hz", "Bias", *COLUMNS)
    for name, (walk, other) in BIASES.items():
        job = partial(calibrated, output="order 2 at 20 Hz", walk=walk, other=other)
        summarise(name, *replicate(job, count, name)[1:])


def write_log(path, rows):
    rng = np.random.default_rng(0)
    stamps = 1_700_000_000 * 10**9 + np.arange(rows) * (10**9 // FS)
    columns = {"#timestamp [ns]": stamps + rng.integers(0, 10**6, rows)}
    for name in ("w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]"):
        for letter, output in zip("xyz", list(OUTPUTS)[::3], strict=True):
            gravity = 9.81 * (name[0] + letter == "az")
            size = 10 if name[0] == "a" else 1
            columns[name.format(letter)] = size * axis(rng, output, rows=rows) + gravity
    pd.DataFrame(columns).to_csv(path, index=False)


def timed(*arguments):
    """Return the seconds and the peak megabytes of a fresh Python."""
    # Through a second process, since a child's peak starts at its parent's size.
    code = (
        "import resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, "-c", code, sys.executable, *arguments]
    )
    return time.perf_counter() - start, int(peak) / 1024


def speed(count):
    title = f"Six axes, from CSV to imu.yaml and the plot, on {os.cpu_count()} cores"
    header(
        title,
        "Rows",
        "File, MB",
        "Seconds",
        "Over read_csv",
        "Peak, MB",
        "The function alone",
    )
    with tempfile.TemporaryDirectory() as folder:
        log, output = Path(folder, "log.csv"), Path(folder, "imu.yaml")
        for rows in (470_000, 4_700_000):
            write_log(log, rows)
            command = "-m", "rgmwm", "calibrate", log, "-o", output, "--quiet"
            seconds, peak = min(timed(*command) for _ in range(count))
            plain = timed("-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", log)
            alone, read = (
                min(timeit.repeat(partial(function, log), number=1, repeat=count))
                for function in (calibrate, pd.read_csv)
            )
            size, ratio = log.stat().st_size / 1e6, seconds / plain[0]
            row(
                f"{rows:,}",
                f"{size:.0f}",
                f"{seconds:.1f}",
                f"{ratio:.1f}",
                f"{peak:.0f}",
                f"{alone:.1f} s, {alone / read:.1f} times",
            )


if __name__ == "__main__":
    run(
        __doc__,
        {
            "outputs": (outputs, 100),
            "biases": (biases, 100),
            "speed": (speed, 2),
        },
    )

"""Calibration of simulated sensors: its errors, intervals, alarms and speed."""

import itertools
import json
import os
import re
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
from rgmwm.processes.base import specify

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
    return (
        kind,
        ratios,
        "moved" in text or "upset" in text or "jumps" in text or "warming" in text,
    )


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


TAUS = np.array([1, 3, 10, 30, 100, 300])
SLOW = {
    "a walk alone": (WALK, None),
    **BIASES,
    "Gauss-Markov of 5 s": (WALK / 6, GM(1 / 5, 1e-4**2, fs=FS)),
    "Gauss-Markov of 200 s": (WALK / 20, GM(1 / 200, 1e-4**2, fs=FS)),
}


def markov_variance(terms):
    total = 0.0
    for term in terms:
        x = TAUS / term["time_constant"]
        total += (
            term["sigma"] ** 2 * (2 * x - 3 + 4 * np.exp(-x) - np.exp(-2 * x)) / x**2
        )
    return total


def exported(rng, walk, other):
    """Return the true Allan variance over that of imu.yaml and of the JSON."""
    values = axis(rng, "order 2 at 20 Hz", walk, other, 2 * ROWS)
    result = calibrate(pd.DataFrame({"gx (rad/s)": values}), fs=FS)
    with tempfile.TemporaryDirectory() as folder:
        result.to_kalibr(Path(folder, "yaml"))
        result.to_json(Path(folder, "json"))
        text = Path(folder, "yaml").read_text()
        whole = json.loads(Path(folder, "json").read_text())["gyroscope"]["x"]
    n, k = map(float, re.findall(r"^gyroscope_\w+: (\S+)", text, re.MULTILINE))
    true = DENSITY**2 / TAUS + walk**2 * TAUS / 3
    if isinstance(other, Flicker):
        true = true + 2 * np.log(2) / np.pi * specify(other).params[0]
    elif other:
        beta, sigma2 = specify(other).params
        true = true + markov_variance(
            [{"time_constant": 1 / beta, "sigma": sigma2**0.5}]
        )
    implied = whole["noise_density"] ** 2 / TAUS + whole["random_walk"] ** 2 * TAUS / 3
    implied += markov_variance(whole["gauss_markov"])
    return (
        true / (n**2 / TAUS + k**2 * TAUS / 3),
        true / implied,
        len(whole["gauss_markov"]),
    )


def exports(count):
    header(
        "Four hours: the true Allan variance over that of the exports, from 1 to 300 s",
        "Bias",
        "imu.yaml: the most in a log",
        "within 0.6 to 1.2, %",
        "JSON: least to most",
        "within 0.7 to 1.4, %",
        "Terms, at most",
    )
    for name, (walk, other) in SLOW.items():
        two, whole, terms = replicate(
            partial(exported, walk=walk, other=other), count, name
        )
        most = two.max(axis=1)
        row(
            name,
            f"{most.min():.2f} to {most.max():.2f}",
            percent(np.mean((most > 0.6) & (most < 1.2))),
            f"{whole.min():.2f} to {whole.max():.2f}",
            percent(np.mean((whole.min(axis=1) > 0.7) & (whole.max(axis=1) < 1.4))),
            terms.max(),
        )


SLOPE = 4e-4
COURSES = {
    "wandering": lambda rng, t: rng.normal(0, 3 / len(t) ** 0.5, len(t)).cumsum(),
    "a thermostat": lambda rng, t: np.sin(2 * np.pi * (t / 1500 + rng.random())),
    "warming by 8 K": lambda rng, t: -8 * np.exp(-t / 1200),
    "a ramp of 6 K": lambda rng, t: 6 * t / t[-1],
}
THERMOMETERS = {
    "exact": lambda rng, heat: heat,
    "1 Hz, noise of 0.2 K": lambda rng, heat: (
        held(heat, FS) + rng.normal(0, 0.2, len(heat) // FS).repeat(FS)
    ),
    "steps of 0.25 K": lambda rng, heat: np.round(4 * heat) / 4,
}


def with_temperature(rng, course, thermometer):
    """Return the coefficient and the walk at constant temperature, over the truth."""
    heat = 30 + COURSES[course](rng, np.arange(ROWS) / FS)
    values = axis(rng, "unfiltered", WALK / 10, Flicker(2e-5**2)) + SLOPE * heat
    log = {"gx (rad/s)": values, "temp (C)": THERMOMETERS[thermometer](rng, heat)}
    result = calibrate(pd.DataFrame(log), fs=FS)
    table = result.table.loc["gyroscope", "x"].iloc[:, :3]
    slope = table.loc["temperature_coefficient"].to_numpy() / SLOPE
    walk = table.loc["random_walk_at_constant_temperature", "estimate"] / (WALK / 10)
    return slope, walk, "from a drift" in " ".join(str(result.summary()).split())


def temperatures(count):
    columns = "Coefficient: median", "worst error, %", "covered, %", "Walk: median"
    header("Two hours, with flicker", "Temperature", *columns, "Like a drift, %")
    for course, thermometer in itertools.product(COURSES, THERMOMETERS):
        name = f"{course}; {thermometer}"
        job = partial(with_temperature, course=course, thermometer=thermometer)
        slopes, walks, drifts = replicate(job, count, name)
        row(
            name,
            f"{np.median(slopes[:, 0]):.3f}",
            percent(np.abs(slopes[:, 0] - 1).max()),
            percent(np.mean((slopes[:, 1] < 1) & (slopes[:, 2] > 1))),
            f"{np.median(walks):.2f}",
            percent(drifts.mean()),
        )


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
            "exports": (exports, 30),
            "temperatures": (temperatures, 20),
            "speed": (speed, 2),
        },
    )

"""Time, memory and coverage on long series."""

import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import signal

from benchmarks import common, peers
from benchmarks.common import (
    SSM,
    blank,
    covers,
    header,
    percent,
    replicate,
    row,
    values,
)
from benchmarks.speed import fit
from rgmwm import AR1, GMWM, QN, RW, WN, RobustWaveletVariance, WaveletVariance
from rgmwm.wavelets import bank

PIECE = 10**7


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def ratios(count):
    y, rng = SSM.simulate(10**7, 0), np.random.default_rng(1)
    spiked = np.where(rng.random(len(y)) < 0.001, -9999, y)
    holed = np.where(rng.random(len(y)) < 0.01, np.nan, y)
    work = {
        "direct classical WV": partial(peers.direct_haar_variance, y),
        "`WaveletVariance`": lambda: WaveletVariance(y).fit(),
        "`RobustWaveletVariance`": lambda: RobustWaveletVariance(y).fit(),
        "default fit, with its summary": partial(fit, y),
        'with `trend="ct"`': partial(fit, y, trend="ct"),
        "with 0.1 % of sentinels": partial(fit, spiked),
        "with 1 % of gaps": partial(fit, holed, missing="mask"),
        "with `la8`": partial(fit, y, wavelet="la8"),
    }
    # In turns, so that a slow spell of the machine falls on all alike.
    times = np.array([[timed(f)[0] for f in work.values()] for _ in range(count)])
    header(f"The SSM at T = 10⁷; medians of {count}", "", "seconds", "over the direct")
    for name, own in zip(work, times.T, strict=True):
        row(name, f"{np.median(own):.2f}", f"{np.median(own / times[:, 0]):.2f}")


def write_ssm(path, nobs):
    """Simulate the SSM into a file piece by piece, and return a map of it."""
    rng, (slow, slow_var, fast, fast_var, white) = np.random.default_rng(0), values(SSM)
    states = {slow: np.zeros(1), fast: np.zeros(1)}
    with open(path, "wb") as file:
        for _ in range(nobs // PIECE):
            piece = rng.normal(0, np.sqrt(white), PIECE)
            for phi, variance in (slow, slow_var), (fast, fast_var):
                shocks = rng.normal(0, np.sqrt(variance), PIECE)
                own, states[phi] = signal.lfilter(
                    [1], [1, -phi], shocks, zi=states[phi]
                )
                piece += own
            piece.tofile(file)
    return np.memmap(path, float, "r")


def _cost(name, y, unit=None, **options):
    seconds, results = timed(partial(fit, y, **options))
    error = np.abs(results.params[-5:] / values(SSM) - 1).max()
    peak = peak_megabytes(partial(fit, y, **options))
    relative = f"{seconds / (unit or seconds):.2f}"
    row(name, f"{seconds:.1f}", relative, f"{peak:.0f}", f"{100 * error:.2f}")
    return seconds


def memory(largest):
    """Here the count is the power of ten of the longest series."""
    import dask.array
    import h5py

    columns = "seconds", "over the first", "peak MB", "largest error (%)"
    header("The default fit of the SSM, with its summary", "input", *columns)
    with tempfile.TemporaryDirectory() as folder:
        y = write_ssm(Path(folder, "y"), 10**largest)
        usual = y[: 10**8]
        unit = _cost("10⁸, memory map", usual)
        _cost("10⁷, memory map", y[: 10**7], unit)
        _cost('10⁷ with `trend="ct"`', y[: 10**7], unit, trend="ct")
        if largest > 8:
            _cost(f"10^{largest}, memory map", y, unit)
        _cost("10⁸, Dask", dask.array.from_array(usual, 2**22, name=False), unit)
        with h5py.File(Path(folder, "y.h5"), "w") as file:
            stored = file.create_dataset("y", data=usual, chunks=(10**5,))
            _cost("10⁸, HDF5", stored, unit)
        dirty, rng = np.array(usual), np.random.default_rng(1)
        dirty[rng.choice(len(dirty), 10**5)] = -9999
        dirty[rng.choice(len(dirty), 10**6)] = np.nan
        _cost("10⁸ with the sentinels and the gaps", dirty, unit, missing="mask")


def _judge(truth, rng):
    """Return the verdicts on one series: with coefficients skipped, and with all."""
    y, verdicts = truth.simulate(10**6, rng), []
    for fewest in (bank._FEWEST, np.inf):
        with mock.patch.object(bank, "_FEWEST", fewest):
            results = GMWM(y, blank(truth)).fit()
        for own in (results, results.raw):
            hits = covers(own.conf_int(), values(truth))
            verdicts += [hits, own.j_test().pvalue < 0.05, np.asarray(own.bse)]
    return verdicts


def coverage(count):
    title = f"T = 1,000,000; {count} replications; skipping / with every coefficient"
    columns = "covered (%)", "J rejects (%)", "largest ratio of standard errors"
    header(title, "model", "fit", *columns)
    for name, truth in {
        "SSM": SSM,
        "AR1+RW+WN": AR1(0.9, 1.0) + RW(0.01) + WN(2.0),
        "QN": QN(1.0),
        "QN+WN": QN(1.0) + WN(1e-4),
    }.items():
        outcomes = replicate(partial(_judge, truth), count, f"long {name}")
        for kind, first in (("default", 0), ("robust", 3)):
            some, every = outcomes[first : first + 3], outcomes[first + 6 : first + 9]
            cells = [
                " / ".join(percent(own[k].mean(axis=0)) for own in (some, every))
                for k in (0, 1)
            ]
            row(name, kind, *cells, f"{np.nanmedian(some[2] / every[2], 0).max():.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {
        "ratios": (ratios, 7),
        "memory": (memory, 8),
        "coverage": (coverage, 300),
    }
    common.run(__doc__, studies)

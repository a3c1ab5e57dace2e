"""`fit_many` on short series: in one process, on joblib's workers, and on Dask's.

It needs Linux.
"""

import os
import sys
import tempfile
import time
import warnings

from distributed import Client
from joblib import Parallel, delayed, parallel_config
from numba.core.dispatcher import Dispatcher

from benchmarks import common
from benchmarks.common import header, row
from benchmarks.limits import megabytes
from rgmwm import AR1, fit_many

CORES = len(os.sched_getaffinity(0))


def seconds(count, n_jobs):
    frame = {seed: AR1(0.6, 1.0).simulate(150, seed) for seed in range(count)}
    start = time.perf_counter()
    assert len(fit_many(frame, AR1(), n_jobs=n_jobs).results) == count
    return time.perf_counter() - start


def compilations():
    """Return the functions that this process has compiled, and not loaded."""
    modules = [m for name, m in sys.modules.copy().items() if name.startswith("rgmwm.")]
    return {
        (function.py_func.__qualname__, str(signature))
        for module in modules
        for function in vars(module).values()
        if isinstance(function, Dispatcher) and function.stats.cache_path
        for signature in function.stats.cache_misses
    }


def workers_megabytes():
    return max(Parallel(CORES)(delayed(megabytes)("VmHWM") for _ in range(8 * CORES)))


def scaling(count):
    columns = "seconds", "speed-up", "a worker's peak MB after a tenth", "after all"
    header(f"{count:,} series of 150 values, on {CORES} cores", "workers", *columns)
    seconds(count // 10, 1)
    row("none", f"{(alone := seconds(count, 1)):.0f}", "", "", "")

    def on_workers(name, peak):
        seconds(count // 10, -1)
        early, taken = peak(), seconds(count, -1)
        row(name, f"{taken:.0f}", f"{alone / taken:.2f}", round(early), round(peak()))

    on_workers("joblib", workers_megabytes)
    with tempfile.TemporaryDirectory() as cache:
        # With nothing compiled, as on a new cluster.
        os.environ["NUMBA_CACHE_DIR"] = cache
        cluster = Client(n_workers=CORES, threads_per_worker=1, dashboard_address=None)
        with cluster, parallel_config(backend="dask"):
            on_workers("Dask", lambda: max(cluster.run(megabytes, "VmHWM").values()))
            done = list(cluster.run(compilations).values())
    total, distinct = sum(map(len, done)), len(set().union(*done))
    print(f"\nDask's workers compiled {total} times, for {distinct} functions.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    common.run(__doc__, {"scaling": (scaling, 5000)})

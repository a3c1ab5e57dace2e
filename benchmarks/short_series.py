"""Processor time of a default fit of a short series with its summary, over SARIMAX's.

Both start from no values. Each series is timed in turn by both, on one thread.
"""

import time
import warnings
from functools import partial

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX
from threadpoolctl import threadpool_limits

from benchmarks import common
from benchmarks.common import PAPER, blank, header, row
from rgmwm import GMWM, SARIMA, contamination

AIRLINE = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1)
DESIGNS = PAPER | {
    "airline": (AIRLINE, partial(contamination.isolated, share=0.02, variance=64))
}
ORDERS = {
    "AR(1)": [(1, 0, 0)],
    "AR(2)": [(2, 0, 0)],
    "ARMA(1,2)": [(1, 0, 2)],
    "ARMA(3,1)": [(3, 0, 1)],
    "airline": [(0, 1, 1), (0, 1, 1, 12)],
}
CASES = [(name, nobs) for nobs in (200, 1000) for name in ORDERS if name in PAPER]
CASES.append(("airline", 144))


def series(name, nobs, is_dirty, count):
    truth, contaminate = DESIGNS[name]
    for seed in range(count):
        rng = np.random.default_rng(seed)
        y = truth.simulate(nobs, rng)
        yield contaminate(y, rng=rng)[0] if is_dirty else y


def milliseconds(model, *arguments, **options):
    start = time.process_time()
    str(model(*arguments).fit(**options).summary())
    return 1e3 * (time.process_time() - start)


def both(name, y):
    return (
        milliseconds(GMWM, y, blank(DESIGNS[name][0])),
        milliseconds(SARIMAX, y, None, *ORDERS[name], disp=False),
    )


def cells(name, nobs, is_dirty, count):
    # The first fit pays for imports, and for tables that depend only on the length.
    ours, theirs = np.transpose(
        [both(name, y) for y in series(name, nobs, is_dirty, count + 1)][1:]
    )
    ratio = np.median(ours / theirs)
    return f"{np.median(ours):.0f} / {np.median(theirs):.0f}", f"{ratio:.2f}"


def speed(count):
    header(
        "Median milliseconds, ours / SARIMAX's, and the median ratio",
        *("model", "T", "clean", "ratio", "contaminated", "ratio"),
    )
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        for name, nobs in CASES:
            clean, dirty = (cells(name, nobs, d, count) for d in (False, True))
            row(name, f"{nobs:,}", *clean, *dirty)


if __name__ == "__main__":
    common.run(__doc__, {"speed": (speed, 21)})

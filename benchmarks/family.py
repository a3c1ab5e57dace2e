"""Every process through the default fit, and the choice among models."""

import time
from functools import partial

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

from benchmarks import common
from benchmarks.common import (
    MODELS,
    SSM,
    blank,
    covers,
    header,
    percent,
    replicate,
    row,
    values,
)
from rgmwm import (
    AR1,
    FGN,
    GM,
    GMWM,
    IRW,
    RW,
    SARIMA,
    SIN,
    WN,
    CustomProcess,
    Flicker,
    Matern,
    PowerLaw,
    Seasonal,
    contamination,
    select,
)
from rgmwm.estimation.ranking import ranked


class Cauchy(CustomProcess):
    bounds = {"length": (0, np.inf)}

    def autocovariance(self, lags, length):
        return 1 / (1 + (lags / length) ** 2)


SEASONAL = {
    "seasonal AR": SARIMA(
        (1, 0, 0), (1, 0, 0, 12), ar=[0.5], seasonal_ar=[0.7], sigma2=1.0
    ),
    "airline": SARIMA(
        (0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1.0
    ),
}
FAMILY = (
    {name: (truth, "haar") for name, truth in SEASONAL.items()}
    | {
        f"`{truth}`": (truth, "haar")
        for truth in (
            GM(0.05, 2.0) + WN(1.0),
            SIN(2.0, 0.031) + WN(1.0),
            FGN(0.8, 1.0),
            PowerLaw(0.9, 1.0) + WN(4.0),
            Flicker(1.0) + WN(2.0),
            Matern(10.0, 1.2, 1.0),
            Cauchy(5.0, 1.0),
            RW(0.1) + Seasonal(12, 0.05) + WN(1.0),
            IRW(0.001) + WN(1.0),
        )
    }
    | {f"SSM with `{wavelet}`": (SSM, wavelet) for wavelet in ("d4", "la8")}
)


def add_gross_outliers(y, rng):
    """Move 1 % of the values by 20 to 100 times the size of a typical change."""
    mask = contamination.isolated(y, 0.01, 1.0, rng).mask
    sizes = rng.choice([-1, 1], len(y)) * rng.uniform(20, 100, len(y))
    return y + mask * sizes * np.diff(y).std()


def _fit(name, dirty, rng):
    truth, wavelet = FAMILY[name]
    y = truth.simulate(20_000, rng)
    y = add_gross_outliers(y, rng) if dirty else y
    results = GMWM(y, blank(truth), wavelet=wavelet).fit()
    return results.params, covers(results.conf_int(), values(truth))


def processes(count):
    title = f"Worst parameter, T = 20,000, clean / dirty; {count} replications"
    header(title, "process", "median's error (%)", "covered", "seconds at T = 10⁶")
    for name, (truth, wavelet) in FAMILY.items():
        runs = [replicate(partial(_fit, name, dirty), count, name) for dirty in (0, 1)]
        errors = [
            np.abs(np.median(p, axis=0) / values(truth) - 1).max() for p, _ in runs
        ]
        coverage = [covered.mean(axis=0).min() for _, covered in runs]
        y, start = truth.simulate(10**6, 0), time.perf_counter()
        GMWM(y, blank(truth), wavelet=wavelet).fit().summary()
        seconds = f"{time.perf_counter() - start:.1f}"
        row(
            name,
            *(" / ".join(map(percent, pair)) for pair in (errors, coverage)),
            seconds,
        )


def _beside_sarimax(truth, rng):
    y = truth.simulate(2000, rng)
    ours = GMWM(y, blank(truth)).fit()
    theirs = SARIMAX(y, **truth._orders, simple_differencing=True)
    gap = ours.params - theirs.fit(disp=False, return_params=True)
    return (gap / ours.bse,)


def sarimax(count):
    title = f"Ours less SARIMAX's, in standard errors, T = 2,000; {count} replications"
    header(title, "process", "mean", "standard deviation")
    for name, truth in SEASONAL.items():
        (gaps,) = replicate(partial(_beside_sarimax, truth), count, name)
        row(
            name,
            *(" ".join(f"{v:.2f}" for v in f(gaps, axis=0)) for f in (np.mean, np.std)),
        )


_CANDIDATES = [WN(), AR1(), RW() + WN(), AR1() + WN(), AR1() + RW() + WN(), blank(SSM)]
_TRUTHS = [
    MODELS["AR(1)"],
    RW(0.01) + WN(1.0),
    AR1(0.9, 1.0) + WN(2.0),
    AR1(0.8, 1.0) + RW(0.02) + WN(2.0),
    SSM,
]
_CRITERIA = ["bic", "hqic", "aic", "wvic"]


def _choose(truth, dirty, rng):
    y = truth.simulate(10_000, rng)
    table = select(add_gross_outliers(y, rng) if dirty else y, _CANDIDATES).table
    return ([ranked(table, name).index[0] == repr(blank(truth)) for name in _CRITERIA],)


def selection(count):
    title = f"Per cent of true models chosen, clean / dirty; {count} replications"
    header(title, "truth", *_CRITERIA)
    for truth in _TRUTHS:
        wins = [
            replicate(partial(_choose, truth, d), count, repr(truth))[0].mean(0)
            for d in (0, 1)
        ]
        row(
            f"`{truth}`",
            *(f"{100 * a:.0f} / {100 * b:.0f}" for a, b in zip(*wins, strict=True)),
        )


if __name__ == "__main__":
    common.run(
        __doc__,
        {
            "processes": (processes, 30),
            "sarimax": (sarimax, 30),
            "selection": (selection, 20),
        },
    )

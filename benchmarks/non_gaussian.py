"""Heavy tails, changing volatility, a drift, a stepping bias, and idle warnings."""

import warnings
from functools import partial

import numpy as np
from scipy import signal

from benchmarks import common
from benchmarks.common import blank, covers, header, percent, replicate, row
from rgmwm import AR1, DR, GMWM, RW, SARIMA, WN


def garch(rng, size, alpha=0.15, beta=0.8):
    shocks, variance = rng.normal(size=size), 1.0
    for t in range(size):
        shocks[t] *= variance**0.5
        variance = 1 - alpha - beta + alpha * shocks[t] ** 2 + beta * variance
    return shocks


# Each has variance 1.
SHOCKS = {
    "t(4)": lambda rng, size: rng.standard_t(4, size) / 2**0.5,
    "Laplace": lambda rng, size: rng.laplace(size=size) / 2**0.5,
    "exponential": lambda rng, size: rng.exponential(size=size) - 1,
    "uniform": lambda rng, size: rng.uniform(-1, 1, size) * 3**0.5,
    "GARCH(1,1)": garch,
}


def _fit_tails(name, phi, rng):
    y = signal.lfilter([1], [1, -phi], SHOCKS[name](rng, 5200))[200:]
    results = GMWM(y, AR1()).fit()
    return (
        covers(results.conf_int(), [phi, 1]),
        covers(results.raw.conf_int(), [phi, 1])[0],
        results.params[1],
        results.j_test().pvalue < 0.05,
    )


def tails(count):
    header(
        f"AR1() at T = 5,000, for phi = 0 / 0.6; {count} replications; per cent",
        *("shocks", "phi covered", "by the robust fit", "sigma2 covered"),
        *("sigma2's bias", "J rejects"),
    )
    for name in SHOCKS:
        cells = []
        for phi in (0.0, 0.6):
            covered, raw, sigma2, rejected = replicate(
                partial(_fit_tails, name, phi), count, f"{name} {phi}"
            )
            (own, variance), bias = covered.mean(axis=0), sigma2.mean() - 1
            cells.append([own, raw.mean(), variance, bias, rejected.mean()])
        row(name, *(" / ".join(map(percent, pair)) for pair in np.transpose(cells)))


def _fit_drift(noise, nobs, rng):
    y = (noise + DR(0.1)).simulate(nobs, rng)
    results = GMWM(y, blank(noise) + DR()).fit()
    slopes = results.params[-1], results.raw.params[-1], np.diff(y).mean()
    return np.array(slopes) - 0.1, covers(results.conf_int()[-1:], 0.1)


def drift(count):
    header(
        f"The error of a drift of 0.1, over the mean change's; {count} replications",
        *("noise", "T", "default", "robust", "covered"),
    )
    for noise, nobs in [(RW(1.0), 30), (RW(1.0), 1000), (RW(0.05) + WN(1.0), 1000)]:
        errors, covered = replicate(partial(_fit_drift, noise, nobs), count, "drift")
        *ours, plain = np.sqrt(np.mean(errors**2, axis=0))
        ratios = (f"{error / plain:.2f}" for error in ours)
        row(f"`{noise}`", f"{nobs:,}", *ratios, percent(covered.mean()))


def _fit_stepping(size, rng):
    nobs = 500_000
    y = rng.normal(size=nobs) + np.cumsum(
        (rng.random(nobs) < 5e-5) * rng.normal(0, size, nobs)
    )
    clean = GMWM(y, WN() + RW(), robust=False).fit().params[1]
    y[rng.integers(nobs, size=500)] += rng.normal(0, 30, 500)
    results = GMWM(y, WN() + RW()).fit()
    return np.sqrt(results.params[1] / clean), np.sqrt(results.raw.params[1] / clean)


def stepping(count):
    header(
        "The random walk of a stepping bias with spikes, over the clean classical "
        f"one's; lowest to highest of {count}",
        *("the steps' spread, over the noise's", "default", "robust"),
    )
    for size in (0.15, 1.0, 2.0):
        ratios = replicate(partial(_fit_stepping, size), count, "stepping")
        row(size, *(f"{r.min():.2f} to {r.max():.2f}" for r in ratios))


def _warns(truth, rng):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        GMWM(truth.simulate(144, rng), blank(truth)).fit().forecast(12)
    return (bool(caught),)


def quiet(count):
    truth = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1.0)
    (warned,) = replicate(partial(_warns, truth), count, "airline")
    print(f"\nClean airline series of 144 that warn: {warned.sum()} of {count}")


if __name__ == "__main__":
    common.run(
        __doc__,
        {
            "tails": (tails, 200),
            "drift": (drift, 300),
            "stepping": (stepping, 20),
            "quiet": (quiet, 100),
        },
    )

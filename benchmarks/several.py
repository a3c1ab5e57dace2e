"""Replicates and simultaneous series: precision, level, power, coverage and time."""

from functools import partial

import numpy as np

from benchmarks.common import (
    blank,
    covers,
    header,
    percent,
    replicate,
    row,
    run,
    timings,
    values,
)
from rgmwm import (
    AR,
    AR1,
    DR,
    RW,
    WN,
    MultivariateGMWM,
    WaveletCovariance,
    WaveletVariance,
    fit_replicates,
)

SENSOR = AR1(0.9, 1.0) + WN(2.0)
WALK = RW(0.01) + WN(1.0)
EQUAL = {
    "AR1+WN, 4 x 10^4": (SENSOR, [10_000] * 4),
    "AR1+WN, 300 to 30,000": (SENSOR, [300, 3_000, 30_000]),
    "RW+WN, 2 x 10^5": (WALK, [100_000] * 2),
    "DR+RW+WN, 5 x 2,000": (DR(0.01) + WALK, [2_000] * 5),
    "AR(2), 20 of 30 to 210": (AR(ar=[0.5, -0.3], sigma2=1.0), [30, 60, 120, 210] * 5),
}


def _pooled(truth, lengths, rng):
    fit = fit_replicates([truth.simulate(n, rng) for n in lengths], blank(truth))
    hits = covers(fit.conf_int(), values(truth))
    return fit.params, fit.bse, hits, fit.homogeneity_test().pvalue, fit.j_test().pvalue


def precision(count):
    header(
        "AR1 + WN: errors of phi, times the root of the total length",
        *("recordings", "total", "median standard error", "spread of estimates"),
    )
    for lengths in ([5_000], [5_000] * 4, [5_000] * 16, [1_000, 9_000, 70_000]):
        task = partial(_pooled, SENSOR, lengths)
        params, bse, *_ = replicate(task, count, f"precision {lengths}")
        root = np.sqrt(sum(lengths))
        errors = np.median(bse[:, 0]), params[:, 0].std()
        row(len(lengths), f"{sum(lengths):,}", *(f"{root * e:.3f}" for e in errors))


def level(count):
    header("Equal replicates, %", "design", "homogeneity", "J", "coverage")
    for name, design in EQUAL.items():
        *_, hits, alike, j = replicate(partial(_pooled, *design), count, name)
        rates = (alike < 0.05).mean(), (j < 0.05).mean(), hits.mean(axis=0)
        row(name, *map(percent, rates))


def _changed(process, rng):
    runs = [process(factor).simulate(100_000, rng) for factor in (1.0, 1.1)]
    return (fit_replicates(runs, blank(process(1.0))).homogeneity_test().pvalue,)


def power(count):
    header("White noise 10 % up in one of two, at 10^5", "process", "found, %")
    for name, process in {
        "RW + WN": lambda factor: RW(0.01) + WN(factor),
        "AR1 + WN": lambda factor: AR1(0.9, 1.0) + WN(2 * factor),
    }.items():
        (pvalues,) = replicate(partial(_changed, process), count, f"power {name}")
        row(name, percent((pvalues < 0.05).mean()))


def _varied(lengths, rng):
    factors = rng.gamma(25, 1 / 25, (len(lengths), 2))
    pairs = zip(factors, lengths, strict=True)
    runs = [(RW(0.01 * a) + WN(b)).simulate(n, rng) for (a, b), n in pairs]
    return (covers(fit_replicates(runs, blank(WALK)).conf_int(), values(WALK)),)


def spread(count):
    header("RW + WN, each variance varying by 20 %", "lengths", "coverage, %")
    for lengths in ([20_000] * 2, [20_000] * 6, [2_000, 5_000, 20_000, 50_000]):
        (hits,) = replicate(partial(_varied, lengths), count, f"spread {lengths}")
        row(", ".join(f"{n:,}" for n in lengths), percent(hits.mean(axis=0)))


def _matrix(size, correlation, variance=1.0):
    sd = np.sqrt(variance * np.linspace(1, 2, size))
    return (correlation + (1 - correlation) * np.eye(size)) * np.outer(sd, sd)


def _draw(parts, nobs, rng):
    """Sum components, each a process at unit scale with its covariance matrix."""
    total = 0
    for unit, covariance in parts:
        sizes, axes = np.linalg.eigh(covariance)
        draws = np.transpose([unit.simulate(nobs, rng) for _ in sizes])
        total = total + draws @ (axes * np.sqrt(np.maximum(sizes, 0))).T
    return total


def _with_outliers(x, rng):
    sizes = 20 * np.diff(x, axis=0).std(axis=0) * rng.choice([-1, 1], x.shape)
    return x + sizes * (rng.random(x.shape) < 0.01)


def _with_gaps(x, rng):
    x = np.where(rng.random(x.shape) < 0.05, np.nan, x)
    x[len(x) // 3 : len(x) // 2, 0] = np.nan
    return x


def _heavy(x, rng):
    return x * np.sqrt(6 / rng.chisquare(8, (len(x), 1)))


def _clean(x, rng):
    return x


MIXED = [(AR1(0.9, 1.0), _matrix(3, 0.8)), (WN(1.0), _matrix(3, -0.3, 2.0))]
COMMON = [(RW(1.0), _matrix(3, 1.0, 0.01)), (WN(1.0), _matrix(3, 0.3))]
WHITE = [(WN(1.0), _matrix(3, 0.6))]
TOGETHER = {
    "AR1+WN, 500": (MIXED, 500, _clean),
    "AR1+WN, 10^4": (MIXED, 10_000, _clean),
    "AR1+WN, 10^4, 1 % outliers": (MIXED, 10_000, _with_outliers),
    "AR1+WN, 10^4, gaps": (MIXED, 10_000, _with_gaps),
    "common RW+WN, 10^4": (COMMON, 10_000, _clean),
    "common RW+WN, 10^4, 1 % outliers": (COMMON, 10_000, _with_outliers),
    "common RW+WN, 10^4, gaps": (COMMON, 10_000, _with_gaps),
    "t(8) WN, 10^4": (WHITE, 10_000, _heavy),
}


def _unit(matrices):
    sd = np.sqrt(np.einsum("...aa->...a", matrices))
    return matrices / sd[..., None] / sd[..., None, :]


def _within(limits, truth):
    return (limits[..., 0] <= truth + 1e-12) & (truth - 1e-12 <= limits[..., 1])


def _covariance(parts, nobs, spoil, robust, rng):
    x = spoil(_draw(parts, nobs, rng), rng)
    fit = WaveletCovariance(x, robust=robust, missing="mask").fit()
    levels = len(fit.scales)
    truth = sum(unit.wavelet_variance(levels)[:, None, None] * c for unit, c in parts)
    hits = [
        _within(fit.conf_int(), _unit(truth))[:, 0, 1],
        _within(fit.conf_int(kind="covariance"), truth)[:, 0, 1],
    ]
    errors = np.abs(fit.correlations - _unit(truth))[:3].max()
    return errors, np.pad(1.0 * np.array(hits), [(0, 0), (0, 20 - levels)], "edge")


def correlations(count):
    header(
        "WaveletCovariance of three series; coverage in % over the levels",
        *("design", "estimator", "largest error, levels 1 to 3"),
        *("correlation: mean, least", "covariance: mean, least"),
    )
    long = {"AR1+WN, 10^5, 1 % outliers": (MIXED, 100_000, _with_outliers)}
    for name, design in (TOGETHER | long).items():
        for robust in (True, False):
            task = partial(_covariance, *design, robust)
            errors, hits = replicate(task, count, name)
            rates = hits.mean(axis=0)[:, : int(np.log2(design[1]))]
            cells = [percent([own.mean(), own.min()]) for own in rates]
            kind = "robust" if robust else "classical"
            row(name, kind, f"{errors.mean():.3f}", *cells)


def _independent(process, nobs, size, spoil, rng):
    x = spoil(_draw([(process, np.eye(size))], nobs, rng), rng)
    fits = [WaveletCovariance(x, robust=r, missing="mask").fit() for r in (True, False)]
    return ([fit.independence_test().pvalue < 0.05 for fit in fits],)


def independence(count):
    header("Independent series rejected, %", "design", "robust, classical")
    cycle = AR(ar=[1.5, -0.9], sigma2=1.0)
    for name, design in {
        "WN, 200 x 3": (WN(1.0), 200, 3, _clean),
        "RW, 200 x 12": (RW(1.0), 200, 12, _clean),
        "cyclical AR(2), 2,000 x 6": (cycle, 2_000, 6, _clean),
        "AR1+WN, 10^4 x 3, 1 % outliers": (SENSOR, 10_000, 3, _with_outliers),
        "RW+WN, 10^4 x 3, gaps": (WALK, 10_000, 3, _with_gaps),
    }.items():
        (rejected,) = replicate(partial(_independent, *design), count, name)
        row(name, percent(rejected.mean(axis=0)))


def _fitted(parts, nobs, spoil, rng, robust=True):
    x = spoil(_draw(parts, nobs, rng), rng)
    process = blank(sum(unit for unit, _ in parts))
    fit = MultivariateGMWM(x, process, robust=robust, missing="mask").fit()
    pairs = np.triu_indices(x.shape[1], 1)
    truth = [[*values(u)[:-1], *c.diagonal(), *_unit(c)[pairs]] for u, c in parts]
    return _within(fit.conf_int(), np.hstack(truth)), fit.j_test().pvalue


def fits(count):
    header("MultivariateGMWM, %", "design", "coverage: mean, least", "J")
    many = [(RW(1.0), _matrix(8, 0.5, 0.001)), (WN(1.0), _matrix(8, 0.3))]
    eight = {"RW+WN, 5,000 x 8": (many, 5_000, _clean)}
    tasks = {name: partial(_fitted, *own) for name, own in (TOGETHER | eight).items()}
    tasks["t(8) WN, 10^4, robust=False"] = partial(tasks["t(8) WN, 10^4"], robust=False)
    for name, task in tasks.items():
        hits, pvalues = replicate(task, count, f"fit {name}")
        rates = hits.mean(axis=0)
        row(
            name, percent([rates.mean(), rates.min()]), percent((pvalues < 0.05).mean())
        )


def speed(count):
    parts = [(RW(1.0), _matrix(12, 1.0, 1e-4)), (WN(1.0), _matrix(12, 0.3))]
    x = _draw(
        [(AR1(0.9, 1.0), _matrix(12, 0.5)), *parts], 10**6, np.random.default_rng(0)
    )
    tasks = {
        "12 classical variances": lambda: [WaveletVariance(y).fit().bse for y in x.T],
        "classical covariance": WaveletCovariance(x, robust=False).fit,
        "robust covariance": WaveletCovariance(x).fit,
        "fit of AR1 + RW + WN": MultivariateGMWM(x, AR1() + RW() + WN()).fit,
    }
    timings("Twelve series of 10^6", tasks, count)


if __name__ == "__main__":
    run(
        __doc__,
        {
            "precision": (precision, 200),
            "level": (level, 1000),
            "power": (power, 100),
            "spread": (spread, 400),
            "correlations": (correlations, 400),
            "independence": (independence, 1000),
            "fits": (fits, 300),
            "speed": (speed, 2),
        },
    )

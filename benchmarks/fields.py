"""Fields: accuracy, coverage and time, and GSTools' variogram fits beside them."""

import time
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
from rgmwm import WN, fields
from rgmwm.fields import Exponential, Gaussian, Matern

USUAL = Exponential(8.0, 1.0) + WN(0.3)
MODELS = {
    "Exponential + WN": USUAL,
    "Gaussian + WN": Gaussian(5.0, 1.0) + WN(0.1),
    "Matern + WN": Matern(4.0, 1.5, 1.0) + WN(0.1),
    "anisotropic Exponential + WN": Exponential((3.0, 12.0), 1.0) + WN(0.3),
    "Gaussian + Exponential": Gaussian(12.0, 1.0) + Exponential(1.5, 0.5),
}


def _clean(grid, rng):
    return grid


def _outliers(grid, rng):
    sizes = 10 * grid.std() * rng.choice([-1, 1], grid.shape)
    return grid + sizes * (rng.random(grid.shape) < 0.01)


def _masked(grid, rng):
    grid = np.where(rng.random(grid.shape) < 0.2, np.nan, grid)
    grid[40:90, 100:170] = np.nan
    return grid


SPOILS = {
    "clean": _clean,
    "1 % outliers": _outliers,
    "a hole, and 20 % masked": _masked,
}


def _fitted(truth, spoil, size, rng):
    grid = spoil(truth.simulate((size, size), rng), rng)
    fit = fields.GMWM(grid, blank(truth)).fit()
    target = values(truth)
    return fit.params / target, covers(fit.conf_int(), target), fit.j_test().pvalue


def accuracy(count):
    header(
        "Fits to 256 x 256, %",
        *("process", "data", "largest error of a median", "coverage", "J"),
    )
    for name, truth in MODELS.items():
        for kind, spoil in SPOILS.items():
            task = partial(_fitted, truth, spoil, 256)
            ratios, hits, pvalues = replicate(task, count, name)
            bias = np.abs(np.median(ratios, axis=0) - 1).max()
            row(
                name,
                kind,
                *map(percent, (bias, hits.mean(axis=0), (pvalues < 0.05).mean())),
            )


def _step_one(truth, spoil, robust, rng):
    grid = spoil(USUAL.simulate((256, 256), rng), rng)
    fit = fields.WaveletVariance(grid, robust=robust).fit()
    frame = fit.summary_frame().reindex(truth.index)
    return (
        covers(frame[["lower", "upper"]], truth.to_numpy()) | frame["lower"].isna(),
    )


def step_one(count):
    held = dict(zip(USUAL.param_names, values(USUAL), strict=True))
    fit = fields.GMWM(USUAL.simulate((256, 256), 0), USUAL).fit(fixed=held)
    truth = fit.wv.summary_frame().assign(truth=fit.implied_wv.ravel())["truth"]
    header("Wavelet variance, 256 x 256", "data", "estimator", "coverage: mean, least")
    for kind, spoil in SPOILS.items():
        for robust in (True, False):
            (hits,) = replicate(partial(_step_one, truth, spoil, robust), count, kind)
            rates = hits.mean(axis=0)
            row(
                kind,
                "robust" if robust else "classical",
                percent([rates.mean(), rates.min()]),
            )


def _ours(grid):
    return fields.GMWM(grid, blank(USUAL)).fit().params


def _variogram(estimator, all_pairs, grid):
    import gstools

    size = len(grid)
    lags = np.arange(1.0, size // 4 + 1)
    if all_pairs:
        lags, gamma = gstools.vario_estimate(
            [np.arange(size)] * 2,
            grid,
            np.append(lags, lags[-1] + 1) - 0.5,
            estimator=estimator,
            mesh_type="structured",
        )
    else:
        both = [gstools.vario_estimate_axis(grid, axis, estimator) for axis in "xy"]
        gamma = np.mean(both, axis=0)[1 : len(lags) + 1]
    model = gstools.Exponential(dim=2)
    model.fit_variogram(lags, gamma, weights="inv")
    return np.array([model.len_scale, model.var, model.nugget])


def _peers(methods, spoil, size, rng):
    grid, ratios, seconds = spoil(USUAL.simulate((size, size), rng), rng), [], []
    for method in methods:
        start = time.perf_counter()
        ratios.append(method(grid) / values(USUAL))
        seconds.append(time.perf_counter() - start)
    return ratios, seconds


def gstools_fits(count):
    header(
        "Exponential + WN: root mean square error of length, sill and nugget, %",
        *("grid", "data", "method", "errors", "time over ours"),
    )
    for size, all_pairs, runs in (
        (256, False, count),
        (128, True, max(count // 10, 2)),
    ):
        pairs = "all pairs" if all_pairs else "along the axes"
        methods = {"rgmwm": _ours} | {
            f"{name}, {pairs}": partial(_variogram, estimator, all_pairs)
            for name, estimator in (("plain", "matheron"), ("Cressie", "cressie"))
        }
        for kind in ("clean", "1 % outliers"):
            task = partial(_peers, list(methods.values()), SPOILS[kind], size)
            ratios, seconds = replicate(task, runs, f"peers {size}")
            errors = np.sqrt(((ratios - 1) ** 2).mean(axis=0))
            times = np.median(seconds, axis=0)
            for name, own, taken in zip(methods, errors, times, strict=True):
                row(
                    f"{size} x {size}",
                    kind,
                    name,
                    percent(own),
                    f"{taken / times[0]:.2g}",
                )


def speed(count):
    rng = np.random.default_rng(0)
    grid = USUAL.simulate((2048, 2048), rng)
    dirty = _outliers(grid, rng)
    models = {
        "classical variance": fields.WaveletVariance(grid, robust=False),
        "robust variance": fields.WaveletVariance(grid),
        "fit": fields.GMWM(grid, blank(USUAL)),
        "fit, 1 % outliers": fields.GMWM(dirty, blank(USUAL)),
        "fit of anisotropic Matern + WN": fields.GMWM(
            grid, Matern(anisotropic=True) + WN()
        ),
    }
    tasks = {name: lambda m=m: m.fit().summary() for name, m in models.items()}
    timings("2048 x 2048", tasks, count)


if __name__ == "__main__":
    run(
        __doc__,
        {
            "accuracy": (accuracy, 200),
            "step_one": (step_one, 200),
            "gstools": (gstools_fits, 100),
            "speed": (speed, 2),
        },
    )

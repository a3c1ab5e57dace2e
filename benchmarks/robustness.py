"""Sentinels, breakdown, false alarms, gaps and heavy tails."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from benchmarks import common
from benchmarks.common import (
    MODELS,
    PAPER,
    SSM,
    blank,
    covers,
    geometric_mean,
    header,
    percent,
    replicate,
    rmse_star,
    row,
    values,
)
from rgmwm import (
    AR1,
    DR,
    GMWM,
    RW,
    SARIMA,
    SIN,
    WN,
    RobustWaveletVariance,
    contamination,
)


def _with_sentinels(truth, rng):
    y = truth.simulate(1000, rng)
    dirty, mask = contamination.replacement(
        y, 0.01, value=rng.choice([-9999, 32767]), rng=rng
    )
    clean, results = (GMWM(series, blank(truth)).fit() for series in (y, dirty))
    return (
        clean.params,
        results.params,
        mask[results.outliers().index].sum() / mask.sum(),
    )


def sentinels(count):
    header(
        f"1 % sentinels, T = 1,000; {count} replications",
        "model",
        "RMSE* over clean",
        "per cent flagged",
    )
    for name, (truth, _) in PAPER.items():
        *estimates, flagged = replicate(partial(_with_sentinels, truth), count, name)
        clean, dirty = (geometric_mean(rmse_star(e, values(truth))) for e in estimates)
        row(name, f"{dirty / clean:.2f}", percent(flagged.mean()))


_SETTINGS = {
    "default": {},
    "reweight=False": {"reweight": False},
    "screen=False": {"screen": False},
    "robust=False": {"robust": False},
}
_KINDS = {
    "Sentinels of -9999": partial(contamination.replacement, value=-9999),
    "Added errors of variance 100": partial(contamination.isolated, variance=100),
    "Added errors of variance 9": partial(contamination.isolated, variance=9),
}


def _at_share(kind, share, rng):
    y = _KINDS[kind](MODELS["AR(1)"].simulate(1000, rng), share, rng=rng).data
    return [GMWM(y, AR1(), **options).fit().params for options in _SETTINGS.values()]


def breakdown(count):
    shares = np.array([0, 1, 2, 5, 10, 15, 20, 30])
    title = (
        f"Median bias in per cent of AR1(0.9, 1)'s phi / sigma2; {count} replications"
    )
    header(title, "contamination", "fit", *(f"{share} %" for share in shares))
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplots(2, len(_KINDS), sharex=True, sharey="row")
    for kind, column in zip(_KINDS, axes.T, strict=True):
        fits = [
            replicate(partial(_at_share, kind, s / 100), count, kind) for s in shares
        ]
        bias = 100 * (np.median(fits, axis=2) / values(MODELS["AR(1)"]) - 1)
        for index, name in enumerate(("default", "robust")):
            pairs = bias[:, index].round() + 0
            row(kind, name, *(f"{phi:.0f} / {sigma2:.3g}" for phi, sigma2 in pairs))
        for index, name in enumerate(_SETTINGS):
            style = {"color": common.COLOURS[index], "marker": common.MARKERS[index]}
            for ax, curve in zip(column, bias[:, index].T, strict=True):
                ax.plot(shares, curve, label=name, **style)
                ax.grid(alpha=0.25)
        column[0].set(title=kind, ylim=(-60, 12))
        column[1].set(xlabel="Contaminated share (%)", ylim=(-25, 250))
    for ax, name in zip(axes[:, 0], ("phi", "sigma2"), strict=True):
        ax.set_ylabel(f"Median bias of {name} (%)")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4
    )
    common.save(figure, "breakdown.png")


_AIRLINE = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1.0)
_TIME = np.arange(1000)
CLEAN = {
    "white noise": lambda rng: rng.normal(size=1000),
    "SSM": lambda rng: SSM.simulate(1000, rng),
    "random walk with drift": lambda rng: (RW(1.0) + DR(3.0)).simulate(1000, rng),
    "exponential growth": lambda rng: np.exp(_TIME / 150) + rng.normal(size=1000),
    "a lasting step": lambda rng: 30.0 * (_TIME > 400) + rng.normal(size=1000),
    "sinusoid": lambda rng: (SIN(20.0, 1 / 12) + WN(1.0)).simulate(1000, rng),
    "a peak every 12th value": lambda rng: (
        15.0 * (_TIME % 12 == 11) + rng.normal(size=1000)
    ),
    "airline model": lambda rng: _AIRLINE.simulate(1000, rng),
    "rounded to 1 sd": lambda rng: np.round(rng.normal(size=1000)),
    "rounded to 4 sd": lambda rng: np.round(rng.normal(size=1000) / 4),
}


def _flagged(name, rng):
    return (len(RobustWaveletVariance(CLEAN[name](rng), levels=1).fit().outliers()),)


def false_alarms(count):
    header(
        f"Clean series, T = 1,000; {count} replications",
        "series",
        "mean number flagged",
    )
    for name in CLEAN:
        row(name, f"{replicate(partial(_flagged, name), count, name)[0].mean():.2f}")


def _fit_with_gaps(robust, rng):
    y = SSM.simulate(100_000, rng)
    y[rng.random(len(y)) < 0.05] = np.nan
    y[40_000:50_000] = np.nan
    results = GMWM(y, blank(SSM), robust=robust, missing="mask").fit()
    return (
        results.params,
        covers(results.conf_int(), values(SSM)),
        results.j_test().pvalue < 0.05,
    )


def gaps(count):
    title = (
        f"SSM, T = 100,000, 5 % missing and an outage of 10,000; {count} replications"
    )
    header(title, "fit", "mean bias (%)", "covered", "J rejects")
    for kind in ("default", "classical"):
        params, *shares = replicate(
            partial(_fit_with_gaps, kind == "default"), count, "gaps"
        )
        row(
            kind,
            percent(params.mean(0) / values(SSM) - 1),
            *(percent(s.mean(0)) for s in shares),
        )


def _student_level_one(rng):
    # The steps of a random walk are its level-1 coefficients, times two.
    y = np.cumsum(rng.standard_t(5, 100_000))
    laws = (None, stats.t(5))
    return [
        RobustWaveletVariance(y, levels=1, distribution=d).fit().params for d in laws
    ]


def student(count):
    gaussian, own = (
        e.mean() / (5 / 12) - 1 for e in replicate(_student_level_one, count, "t")
    )
    print(
        f"\nBias (%) under t(5): {percent(gaussian)} as Gaussian, {percent(own)} as t"
    )


if __name__ == "__main__":
    common.run(
        __doc__,
        {
            "sentinels": (sentinels, 50),
            "breakdown": (breakdown, 40),
            "false_alarms": (false_alarms, 300),
            "gaps": (gaps, 100),
            "student": (student, 100),
        },
    )

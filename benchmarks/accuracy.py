"""The paper's simulation study, and the accuracy of the search and of step one."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks import common, peers
from benchmarks.common import (
    PAPER,
    blank,
    geometric_mean,
    header,
    replicate,
    rmse_star,
    row,
    values,
)
from rgmwm import AR1, ARMA, GMWM, RW, WN, RobustWaveletVariance, WaveletVariance
from rgmwm.estimation.conditions import WaveletConditions
from rgmwm.estimation.estimators import optimal
from rgmwm.models.base import record_of
from rgmwm.processes.base import specify

NOBS = 1000
ESTIMATORS = (
    "default",
    "refined",
    "robust",
    "paper's",
    "classical",
    "max. likelihood",
    "paper's comparator",
)
ORDERS = {"AR(1)": (1, 0), "AR(2)": (2, 0), "ARMA(1,2)": (1, 2), "ARMA(3,1)": (3, 1)}


def _fit_all(name, dirty, rng):
    truth, contaminate = PAPER[name]
    y, process = truth.simulate(NOBS, rng), blank(truth)
    y = contaminate(y, rng=rng).data if dirty else y
    p, q = ORDERS.get(name, (None, None))
    default = GMWM(y, process).fit()
    if q == 0:
        comparator = peers.robust_yule_walker(y, p)
    else:
        comparator = (
            peers.arma_indirect(y, p, q, rng) if p else peers.ssm_indirect(y, rng)
        )
    return (
        default.params,
        default.refine().params,
        default.raw.params,
        GMWM(y, process, screen=False, lags=()).fit(weighting="diagonal").params,
        GMWM(y, process, robust=False).fit().params,
        peers.arma_likelihood(y, p, q) if p else peers.ssm_likelihood(y),
        comparator,
    )


def _spectrum_error(estimates, truth, p):
    """The median, over fits, of the root mean square error of the log spectrum."""
    lags = np.exp(
        -1j * np.outer(np.linspace(0, np.pi, 258)[1:-1], np.arange(1, len(truth)))
    )

    def log_spectrum(params):
        ar, ma = params[:p], params[p:-1]
        gain = (1 + lags[:, : len(ma)] @ ma) / (1 - lags[:, :p] @ ar)
        # Indirect inference can return a negative variance, which is as bad as none.
        return np.log(max(params[-1], 1e-300) * np.abs(gain) ** 2)

    errors = np.array([log_spectrum(params) for params in estimates]) - log_spectrum(
        truth
    )
    return np.median(np.sqrt(np.mean(errors**2, axis=1)))


def paper(count):
    header(f"RMSE*, clean / contaminated; {count} replications", "model", *ESTIMATORS)
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    axes = figure.subplots(2, len(PAPER), sharey=True, sharex="col")
    fits = {}
    for column, (name, (truth, _)) in enumerate(PAPER.items()):
        cells = [[] for _ in ESTIMATORS]
        for dirty, ax in enumerate(axes[:, column]):
            fits[name, dirty] = replicate(partial(_fit_all, name, dirty), count, name)
            for index, estimates in enumerate(fits[name, dirty]):
                errors = rmse_star(estimates, values(truth))
                cells[index].append(f"{geometric_mean(errors):.3f}")
                places = np.arange(len(errors)) + 0.11 * (index - 3)
                style = {"color": common.COLOURS[index], "label": ESTIMATORS[index]}
                ax.semilogy(places, errors, common.MARKERS[index], ms=5, **style)
            short = [n.removeprefix("arma.") for n in truth.param_names]
            ax.set_xticks(range(len(short)), short, rotation=45, ha="right")
            ax.grid(alpha=0.25)
        axes[0, column].set_title(name)
        row(name, *(" / ".join(cell) for cell in cells))
    for ax, setting in zip(axes[:, 0], ("clean", "contaminated"), strict=True):
        ax.set_ylabel(f"RMSE*, {setting}")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7
    )
    truth = values(PAPER["ARMA(3,1)"][0])
    errors = [
        " / ".join(
            f"{_spectrum_error(fits['ARMA(3,1)', d][i], truth, 3):.3f}" for d in (0, 1)
        )
        for i in range(len(ESTIMATORS))
    ]
    row("ARMA(3,1), log spectrum", *errors)
    common.save(figure, "accuracy.png")


def _fit_cancelling(root, rng):
    ar = -np.poly([0.5, 0.74, root - 0.04])[1:]
    y = ARMA(ar=ar, ma=[-root], sigma2=2.0).simulate(NOBS, rng)
    truth = np.append(ar, -root)
    ours, theirs = GMWM(y, ARMA(3, 1)).fit(), peers.arma_likelihood(y, 3, 1)
    covered = common.covers(ours.conf_int()[:4], truth)
    return ours.params[:4] - truth, theirs[:4] - truth, covered


def ties(count):
    """The paper's ARMA(3,1) has its cancelling pair at -0.5: move it elsewhere."""
    title = f"RMS error of ARMA(3,1) coefficients; {count} replications"
    header(title, "cancelling pair at", "default", "max. likelihood", "our coverage")
    for root in (-0.8, -0.5, 0.0, 0.5):
        *errors, covered = replicate(partial(_fit_cancelling, root), count, "ties")
        sizes = [f"{np.sqrt(np.mean(error**2)):.2f}" for error in errors]
        row(root, *sizes, common.percent(covered.mean()))


def _estimate_variances(name, dirty, rng):
    truth, contaminate = PAPER[name]
    y = truth.simulate(NOBS, rng)
    y = contaminate(y, rng=rng).data if dirty else y
    robust = [RobustWaveletVariance(y, psi=psi) for psi in ("tukey", "median")]
    return [model.fit().params for model in (WaveletVariance(y), *robust)]


def variances(count):
    title = f"RMSE* of the wavelet variance over its 9 levels; {count} replications"
    header(title, "model", "classical", "Tukey, 60 %", "median")
    for name, (truth, _) in PAPER.items():
        runs = [
            replicate(partial(_estimate_variances, name, d), count, name)
            for d in (0, 1)
        ]
        errors = [
            [geometric_mean(rmse_star(e, truth.wavelet_variance(9))) for e in r]
            for r in runs
        ]
        row(name, *(f"{a:.3f} / {b:.3f}" for a, b in zip(*errors, strict=True)))


def recover_from_exact_variances(rng, levels=18):
    """Fit a random sum to its own wavelet variance; return the worst error."""
    while True:
        octaves = np.sort(rng.uniform(0, levels - 5, rng.integers(1, 4)))[::-1]
        if np.all(-np.diff(octaves) > 1.5):
            break
    truth = WN(1.0) + RW(10 ** rng.uniform(-1, 1) * 4.0 ** (3 - levels))
    for time in 2**octaves:
        phi = np.exp(-1 / time)
        truth += AR1(phi, 10 ** rng.uniform(-1, 1) * (1 - phi**2) / np.sqrt(time))
    wv = WaveletVariance(WN(1.0).simulate(2**levels + 1, 0)).fit()
    template = record_of(wv).analysis.levels
    moments = type(template)(
        **vars(template) | {"values": truth.wavelet_variance(levels)}
    )
    spec = specify(blank(truth))
    conditions = WaveletConditions.unbiased(spec, spec.parameter_map({}), moments)
    found = optimal(conditions, np.empty((0, len(octaves)))).params
    # A coefficient near 1 is judged by its distance from 1.
    shift = np.array([name.endswith("phi") for name in truth.param_names])
    return (np.abs((found - shift) / (values(truth) - shift) - 1).max(),)


def search(count):
    (errors,) = replicate(recover_from_exact_variances, count, "search")
    print(
        f"\nRecovered to 1e-3 from exact variances: {np.sum(errors < 1e-3)} of {count}"
    )


if __name__ == "__main__":
    studies = {
        "paper": (paper, 300),
        "ties": (ties, 40),
        "variances": (variances, 500),
    }
    common.run(__doc__, studies | {"search": (search, 500)})

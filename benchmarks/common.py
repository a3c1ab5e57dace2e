"""What the studies share: the designs, the replication loop and the output."""

import argparse
import timeit
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from rgmwm import AR, AR1, ARMA, DR, QN, RW, WN, contamination
from rgmwm.processes.base import specify, without_params

FIGURES = Path(__file__).parent.parent / "docs" / "figures"
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555", "#E69F00", "#56B4E9")
MARKERS = "os^DvPX"

SSM = AR1(0.99, 0.1) + AR1(0.6, 2.0) + WN(3.0)
# The paper's five models, each with its contamination.
PAPER = {
    "AR(1)": (
        AR1(0.9, 1.0),
        partial(contamination.scale_based, share=0.01, variance=100),
    ),
    "AR(2)": (
        AR(ar=[0.5, -0.3], sigma2=1.0),
        partial(contamination.isolated, share=0.05, variance=9),
    ),
    "ARMA(1,2)": (
        ARMA(ar=[0.5], ma=[-0.1, 0.5], sigma2=1.0),
        partial(contamination.level_shifts, share=0.05, shifts=(5, -3)),
    ),
    "ARMA(3,1)": (
        ARMA(ar=[0.7, 0.3, -0.2], ma=[0.5], sigma2=2.0),
        partial(contamination.patchy, share=0.01, variance=100),
    ),
    "SSM": (SSM, partial(contamination.isolated, share=0.05, variance=9)),
}
MODELS = {name: truth for name, (truth, _) in PAPER.items()} | {
    "AR1+RW+WN": AR1(0.9, 1.0) + RW(0.01) + WN(2.0),
    "DR+QN+WN": DR(0.005) + QN(1.0) + WN(1.0),
}


def values(truth):
    return specify(truth).params


def blank(truth):
    """Return the process without its values, so that no fit starts at the truth."""
    return without_params(truth)


def covers(limits, target):
    limits = np.asarray(limits)
    return (limits[:, 0] <= target) & (target <= limits[:, 1])


def _quietly(function, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(np.random.default_rng(seed))


def replicate(function, count, label):
    """Stack the outputs of ``function(rng)``, on seeds set by ``label`` alone."""
    seeds = [[zlib.crc32(label.encode()), i] for i in range(count)]
    outcomes = Parallel(n_jobs=-1)(delayed(_quietly)(function, seed) for seed in seeds)
    return [np.array(part) for part in zip(*outcomes, strict=True)]


def rmse_star(estimates, truth):
    """The paper's robust relative error of each parameter (columns)."""
    ratios = estimates / truth
    centre = np.nanmedian(ratios, axis=0)
    return np.hypot(centre - 1, 1.4826 * np.nanmedian(np.abs(ratios - centre), axis=0))


def geometric_mean(errors):
    return float(np.exp(np.mean(np.log(errors))))


def percent(shares):
    return " ".join(f"{100 * share:.1f}" for share in np.atleast_1d(shares))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title, *cells):
    print(f"\n{title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def timings(title, tasks, count):
    """Print each task's least time in ``count`` runs, and that over the first's."""
    header(title, "task", "seconds", "over the first")
    times = [min(timeit.repeat(t, number=1, repeat=count)) for t in tasks.values()]
    for name, least in zip(tasks, times, strict=True):
        row(name, f"{least:.1f}", f"{least / times[0]:.1f}")


def run(description, studies):
    """Run the studies named on the command line; each is (function, replications)."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "studies", nargs="*", help=f"any of {', '.join(studies)}; default all"
    )
    parser.add_argument("-n", type=int, help="replications, in place of each default")
    arguments = parser.parse_args()
    if not set(arguments.studies) <= set(studies):
        parser.error(f"the studies are {', '.join(studies)}")
    for name in arguments.studies or studies:
        function, count = studies[name]
        function(arguments.n or count)


def save(figure, name):
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / name, dpi=100)
    print(f"\nWrote docs/figures/{name}")

"""Choose the sum of latent processes that a long series has, step by step."""

from collections.abc import Iterator

import pandas as pd

from rgmwm._parallel import attempt, single_blas_thread
from rgmwm.estimation import ranking
from rgmwm.estimation.contest import model_name
from rgmwm.estimation.decomposition import source_for
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimators import optimal
from rgmwm.estimation.loop import Estimation, estimate
from rgmwm.estimation.request import Request
from rgmwm.estimation.step_one import Source
from rgmwm.processes import AR, AR1, DR, QN, RW, SIN, WN, Flicker
from rgmwm.processes.base import Component, Process, at_rate, combine

# The terms, in the order in which a sum lists them. Only the first may repeat.
_TERMS = (AR1(), AR(2), SIN(), Flicker(), DR(), RW(), QN(), WN())
_FIRST = AR1() + RW() + WN()
# So many of a sum's neighbours, and of its simpler ones, get their own weights.
_TRIED = 3
# The events are found under a first sum, and then under the chosen one.
_ROUNDS = 2


def _neighbours(process: Process, fs: float | None) -> Iterator[Process]:
    """Yield the sums with a term more, a term less, or one in another's place."""
    terms = [at_rate(term, fs).components[0] for term in _TERMS]
    parts: list[Component] = list(process.components)
    for rest in (parts, *(parts[:i] + parts[i + 1 :] for i in range(len(parts)))):
        added = [[t] for t in terms if t not in rest or isinstance(t, AR1)]
        for more in ([], *added):
            own = sorted(rest + more, key=terms.index)
            if not all(isinstance(part, DR | SIN) for part in own):
                yield combine(own)


def _refitted(trial: Estimate) -> Estimate:
    return optimal(trial.conditions.uncorrected(), trial.minima.points[:1])


def _explored(
    process: Process, fit: Estimate, fs: float | None
) -> dict[Process, Estimate]:
    """Return the sums that were fitted, on the way to one with no better neighbour."""
    fits, seen = {process: fit}, set[Process]()
    price, count = ranking.prices(fit.conditions.nobs)[0], len(fit.conditions.rows)
    while (best := min(fits, key=lambda p: ranking.by_itself(fits[p]))) not in seen:
        seen.add(best)
        common, trials = ranking.lenient(fits[best]), {}
        for other in dict.fromkeys(_neighbours(best, fs)):
            if other not in fits and len(other.param_names) < count - ranking.SPARE:
                trial = attempt(ranking.rival, common, fits[best], other).value
                if trial and not ranking.has_slow_sinusoid(trial):
                    trials[other] = trial
        scores = {
            other: own.minima.costs[0] + price * len(own.params)
            for other, own in trials.items()
        }
        ordered = sorted(scores, key=scores.__getitem__)
        # A fit's own weights trust the chance dips that its extra parameters follow.
        size = len(best.param_names)
        simpler = [other for other in ordered if len(other.param_names) < size]
        for other in dict.fromkeys(ordered[:_TRIED] + simpler[:_TRIED]):
            own = attempt(_refitted, trials[other]).value
            if own and not ranking.has_slow_sinusoid(own):
                fits[other] = own
    return fits


@single_blas_thread()
def choose_sum(source: Source) -> tuple[Estimation, pd.DataFrame]:
    """Return the fit of the best sum, and the table of those that were compared."""

    def fitted(process: Process) -> Estimation:
        return estimate(Request(process, None), [source_for(process, source)])

    done = fitted(_FIRST)
    for _ in range(_ROUNDS):
        process = done.request.process
        fits = _explored(process, ranking.with_drift(done), source.fs)
        best = min(fits.values(), key=ranking.by_itself)
        named = {model_name(own, source.transform): own for own in fits}
        scores = {
            name: ranking.by_moments(fits[p], 0, best) for name, p in named.items()
        }
        tests = {name: fits[own].j_test() for name, own in named.items()}
        table = ranking.ranked(ranking.table_of(list(named), scores, tests), "bic")
        if (chosen := named[table.index[0]]) == process:
            break
        done = fitted(chosen)
    penalty = ranking.prices(best.conditions.nobs)[0] * table["n_params"].astype(int)
    table = table.assign(penalty=penalty, criterion=table["objective"] + penalty)
    return done, table[["n_params", "objective", "penalty", "criterion", "j_pvalue"]]

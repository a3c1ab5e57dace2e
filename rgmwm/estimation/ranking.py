"""Score candidate processes on the same moments, under the same weighting."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.estimation import Estimation
from rgmwm.estimation.estimators.fixed_weights import fixed_weights
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.moment_covariance import RARELY
from rgmwm.estimation.pipeline import conclude_last
from rgmwm.estimation.problem import solve
from rgmwm.estimation.refit import Job, pose_with_drift
from rgmwm.optimize.criterion import Criterion

CRITERIA = ("bic", "hqic", "aic", "wvic")
COLUMNS = ["n_params", "objective", *CRITERIA, "j_statistic", "j_df", "j_pvalue"]


def leader(candidates: dict[Any, Estimation]) -> Any:
    """Return the key of the candidate that does best by itself.

    Where a regression takes drifts out of the moments, it is one that has a drift.
    """

    def score(name: Any) -> float:
        best = candidates[name].best
        penalty = math.log(best.conditions.moments.nobs) * len(best.params)
        return best.j_test().statistic + penalty

    drifting = [n for n, done in candidates.items() if done.regressed and done.drift]
    with single_blas_thread():
        return min(drifting or candidates, key=score)


def drift_evidence(done: Estimation) -> float:
    """Return what leaving out a drift that the moments do not show adds to the cost."""
    drift = done.drift if done.regressed else None
    return drift.estimate**2 / drift.variance if drift and drift.variance > 0 else 0.0


@single_blas_thread()
def common_weighting(done: Estimation, job: Job | None) -> tuple[Criterion, Array]:
    """Return the leader's criterion and covariance, on the series as it cleans that.

    Any drift stays in the moments, since other candidates may have none.
    """
    best = done.best
    if job and done.refit and done.drift:
        cleaning = replace(done.refit.cleaning, slope=0.0)
        best = solve(pose_with_drift(job, cleaning, best))
    return best.criterion, best.moment_covariance().for_weights


def _criteria(fit: Estimate, covariance: Array, extra: float) -> list[float]:
    moments, weights = fit.conditions.moments, fit.criterion.weights
    n_params, objective = len(fit.params), float(fit.minima.costs[0]) + extra
    spare, log_n = len(weights) - n_params, math.log(moments.nobs)
    # Efron's penalty: twice the covariance of the fitted with the estimated moments.
    whitened = weights @ covariance @ weights.T
    basis = fit.sensitivity.whitened_basis
    # A direction that is lost at this estimate still cost a parameter to search.
    penalty = 2 * (np.trace(basis.T @ whitened @ basis) + n_params - basis.shape[1])
    rewards = [log_n, 2.01 * math.log(log_n), 2]
    criteria = [objective - spare * reward for reward in rewards]
    return [n_params, objective, *criteria, objective + penalty]


@single_blas_thread()
def assess(
    done: Estimation, common: Criterion, covariance: Array, for_drift: float
) -> tuple[Fit, list[float]]:
    """Return a candidate's own fit, and its `COLUMNS` under the common weighting."""
    moments, conditions = common.conditions.moments, done.first.criterion.conditions
    if not moments.psi.is_robust:
        conditions = conditions.on(moments)
    elif done.regressed:
        conditions = replace(conditions, moments=moments)
    conditions = replace(conditions, bias=common.conditions.bias)
    shared = fixed_weights(
        Criterion(conditions, common.weights), done.best.minima.points
    )
    fit = conclude_last(done)
    scores = _criteria(shared, covariance, 0.0 if done.drift else for_drift)
    return fit, [*scores, fit.test.statistic, fit.test.df, fit.test.pvalue]


def ranked(table: pd.DataFrame, criterion: str) -> pd.DataFrame:
    """Sort by the criterion, with plainly wrong candidates after any that pass.

    The common weights charge little for leaving out a slow component altogether,
    which a candidate's own J-test does see.
    """
    passes = table["j_pvalue"] >= RARELY
    behind = (table["j_pvalue"] < RARELY) & passes.any() | table["error"].ne("")
    return table.iloc[np.lexsort([table[criterion], behind])]

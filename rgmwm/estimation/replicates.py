"""The pipeline for several recordings of one process. For one, it is `run_fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rgmwm._parallel import single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation.estimation import Estimation, attempt_refit
from rgmwm.estimation.fit import Fit, conclude
from rgmwm.estimation.homogeneity import Comparison, pooled_drift
from rgmwm.estimation.pipeline import conclude_last, matched_step_one
from rgmwm.estimation.plan import plan
from rgmwm.estimation.problem import check_length, pooled, pose_part, solve
from rgmwm.estimation.record import FitRecord
from rgmwm.estimation.refit import plan_refit, refit
from rgmwm.estimation.regressors import refuse_hidden_drift
from rgmwm.estimation.request import Request
from rgmwm.estimation.source import Source
from rgmwm.inference.j_test import ChiSquareTest
from rgmwm.inference.solution import DEFAULT_ALPHA
from rgmwm.series.collections import speaking_of
from rgmwm.variance.moments import Moments
from rgmwm.variance.pooled import PooledMoments, parts_of


@dataclass(frozen=True, eq=False)
class ReplicateRecord:
    """Each recording's record by its name. All hold the same, pooled fit."""

    parts: dict[Any, FitRecord]
    homogeneity: ChiSquareTest

    @property
    def longest(self) -> FitRecord:
        return max(self.parts.values(), key=lambda part: part.sample.nobs)

    @property
    def fit(self) -> Fit:
        return self.longest.fit

    @property
    def fs(self) -> float | None:
        return self.longest.source.fs

    @property
    def outlier_positions(self) -> Array:
        return np.concatenate([p.outlier_positions for p in self.parts.values()])

    def without_data(self) -> "ReplicateRecord":
        parts = {name: part.without_data() for name, part in self.parts.items()}
        return replace(self, parts=parts)


def recording(name: Any) -> str:
    """Name a recording in a message."""
    return f"recording {name!r}"


def _estimations(request: Request, sources: Mapping[Any, Source]) -> list[Estimation]:
    """Fit the pooled moments, clean each recording under that fit, and fit again."""
    if len(sources) == 1:
        return [plan(request, source).run() for source in sources.values()]
    refuse_hidden_drift(request.process, "fit_replicates")
    with speaking_of("the set of recordings"):
        check_length(request, list(sources.values()))
    parts, jobs = [], []
    for name, source in sources.items():
        with speaking_of(recording(name)):
            parts.append(pose_part(request, source))
            jobs.append(plan_refit(request, source, parts[-1]))
    problem = pooled(request, parts)
    first, wanted = solve(problem), [job for job in jobs if job]
    refits = attempt_refit(refit, wanted, first) if len(wanted) == len(jobs) else None
    if refits is None:
        return [Estimation(problem, first, None)] * len(parts)
    return [Estimation(problem, first, own) for own in refits]


def _concluded(done: list[Estimation], moments: Moments) -> tuple[Fit, ChiSquareTest]:
    if not isinstance(moments, PooledMoments):
        return conclude_last(done[0]), ChiSquareTest(0.0, np.nan, 0)
    problem, best = done[0].problem, done[0].best
    drifts = [own.drift for own in done if own.drift]
    comparison = Comparison(best, moments)
    test = comparison.test(drifts)
    differ = test.pvalue < DEFAULT_ALPHA
    spread = comparison.between() if differ else None
    covariance = None if spread is None else comparison.within + spread.covariance
    drift = pooled_drift(drifts, differ)
    return conclude(problem, best, covariance, drift, spread=spread), test


@single_blas_thread()
def run_replicates(request: Request, sources: Mapping[Any, Source]) -> ReplicateRecord:
    """Fit one process to some recordings, and test whether they share it."""
    done = _estimations(request, sources)
    moments = done[0].best.conditions.moments
    fit, test = _concluded(done, moments)
    parts = {
        name: FitRecord(
            source, matched_step_one(source, own, part), fit, known_bulk=True
        )
        for (name, source), own, part in zip(
            sources.items(), done, parts_of(moments), strict=True
        )
    }
    return ReplicateRecord(parts, test)

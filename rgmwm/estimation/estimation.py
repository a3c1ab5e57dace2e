"""Both fits of one series: the first, and the refit that it may call for."""

from dataclasses import dataclass

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.estimation.drift import Drift
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.outcome import attempt
from rgmwm.estimation.problem import Problem, solve
from rgmwm.estimation.refit import Job, Refit, refit


@dataclass(frozen=True, eq=False)
class Estimation:
    """The first problem and its estimate, and the refit, if there was one."""

    first_problem: Problem
    first: Estimate
    refit: Refit | None

    @property
    def problem(self) -> Problem:
        return self.refit.problem if self.refit else self.first_problem

    @property
    def best(self) -> Estimate:
        return self.refit.best if self.refit else self.first

    @property
    def drift(self) -> Drift | None:
        return self.refit.drift if self.refit else None

    @property
    def params(self) -> Array:
        params = self.problem.params(self.best)
        if self.drift:
            params[self.drift.position] = self.drift.estimate
        return params


def estimate(problem: Problem, job: Job | None) -> Estimation:
    """Solve a problem, and then run its refit."""
    first = solve(problem)
    if job is None:
        return Estimation(problem, first, None)
    outcome = attempt(refit, job, first)
    if outcome.error:
        warn(
            "The series could not be fitted without its outliers and drift, so this is "
            f"the first fit alone. {outcome.error}",
            DataWarning,
        )
    return Estimation(problem, first, outcome.value)

"""Both fits of one series: the first, and the refit that it may call for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, warn
from rgmwm.estimation.coefficients import Coefficients
from rgmwm.estimation.drift import Drift
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.outcome import Value, attempt
from rgmwm.estimation.problem import Problem, solve
from rgmwm.estimation.refit import Job, Refit, refit
from rgmwm.estimation.source import Source


class Regressed(NamedTuple):
    """A regression's residuals, to which the noise was fitted, and its coefficients."""

    residuals: Source
    coefficients: Coefficients


@dataclass(frozen=True, eq=False)
class Estimation:
    """The first problem and its estimate, and the refit, if there was one.

    With regressors there is the regression behind the first, and behind the last.
    """

    first_problem: Problem
    first: Estimate
    refit: Refit | None
    first_regressed: Regressed | None = None
    regressed: Regressed | None = None

    @property
    def problem(self) -> Problem:
        return self.refit.problem if self.refit else self.first_problem

    @property
    def best(self) -> Estimate:
        return self.refit.best if self.refit else self.first

    @property
    def coefficients(self) -> Coefficients | None:
        return self.regressed.coefficients if self.regressed else None

    @property
    def drift(self) -> Drift | None:
        if self.regressed:
            return self.regressed.coefficients.drift
        return self.refit.drift if self.refit else None

    @property
    def params(self) -> Array:
        """All the parameters, of which any coefficients are the first."""
        params = self.problem.params(self.best)
        if self.regressed:
            return self.regressed.coefficients.before(params)
        if self.drift:
            params[self.drift.position] = self.drift.estimate
        return params


def attempt_refit(job: Callable[..., Value], *arguments: Any) -> Value | None:
    """Return what a refit gives, or warn that it has failed."""
    outcome = attempt(job, *arguments)
    if outcome.error:
        warn(
            "The series could not be fitted without its outliers and drift, so this is "
            f"the first fit alone. {outcome.error}",
            DataWarning,
        )
    return outcome.value


def estimate(problem: Problem, job: Job | None) -> Estimation:
    """Solve a problem, and then run its refit."""
    first = solve(problem)
    refits = attempt_refit(refit, [job], first) if job else None
    return Estimation(problem, first, refits[0] if refits else None)

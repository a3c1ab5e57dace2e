"""Prepare the estimation that a request calls for, so that any worker can run it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from rgmwm._typing import Array
from rgmwm.estimation.alternation import regress
from rgmwm.estimation.estimation import Estimation, estimate
from rgmwm.estimation.problem import pose
from rgmwm.estimation.refit import Job, plan_refit
from rgmwm.estimation.regressors import has_regression
from rgmwm.estimation.request import Request
from rgmwm.estimation.source import Source


class Plan(NamedTuple):
    """What gives the estimation, and the refit's job if it is known beforehand."""

    run: Callable[[], Estimation]
    job: Job | None = None


def plan(request: Request, source: Source, starts: Array | None = None) -> Plan:
    """Run what fits to one source can share: step one, unless it is of residuals."""
    if has_regression(request.process, source):
        return Plan(functools.partial(regress, request, source, starts))
    problem = pose(request, source, starts)
    job = plan_refit(request, source, problem)
    return Plan(functools.partial(estimate, problem, job), job)

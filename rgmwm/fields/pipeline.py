"""From a grid to a fit: screen it, and fit the classical moments of the rest."""

from dataclasses import dataclass

from rgmwm._parallel import single_blas_thread
from rgmwm.estimation.estimators import optimal
from rgmwm.estimation.fit import Fit, infer
from rgmwm.estimation.request import Request
from rgmwm.estimation.starts import extra_starts
from rgmwm.fields.analysis import GridRecord, analyse, banks_for
from rgmwm.fields.conditions import GridConditions
from rgmwm.fields.kernels import on_cells
from rgmwm.fields.setup import Setup
from rgmwm.processes.base import Process, specify
from rgmwm.variance.psi import Classical


@dataclass(frozen=True, eq=False)
class FieldRecord:
    """A fit with its step one."""

    step_one: GridRecord
    fit: Fit[GridConditions]


def conditions_of(
    process: Process, fixed: dict[int, float], wv: GridRecord
) -> GridConditions:
    spec = on_cells(specify(process), wv.grid.cell)
    return GridConditions(spec, spec.parameter_map(fixed), wv.moments)


@single_blas_thread()
def run_field_fit(setup: Setup, request: Request) -> FieldRecord:
    """Fit a process to the grid of a setup."""
    banks = banks_for(setup.levels, setup.grid, may_thin=True)
    wv = analyse(setup.grid, banks, Classical(), setup.screening)
    conditions = conditions_of(request.process, dict(request.fixed), wv)
    is_free = conditions.parameter_map.is_free
    if len(wv.moments.values) < is_free.sum():
        raise ValueError(
            f"{request.process} has {is_free.sum()} free parameters, but only "
            f"{len(wv.moments.values)} pair(s) of levels to fit: levels is too low, or "
            "the grid is too small. Raise it, fix some parameters, or fit a smaller "
            "model."
        )
    starts = extra_starts(conditions, request.start)
    best = optimal(conditions, starts)
    if best.is_approximate:
        gaussian = wv.moments.reference_covariance
    else:
        gaussian = best.distribution.relative_covariance
    params = best.params.copy()
    params[list(request.fixed)] = list(request.fixed.values())
    return FieldRecord(
        wv, infer(request.process, best, params, wv.moments.widened(gaussian))
    )

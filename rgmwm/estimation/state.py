"""A fit as plain state. The keys are part of the saved format."""

from rgmwm._storage import State
from rgmwm.estimation.criterion import Criterion
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.j_test import JTest
from rgmwm.estimation.space import Space
from rgmwm.processes.state import process_state, read_process
from rgmwm.variance.analysis import Analysis
from rgmwm.variance.state import pick

_FIELDS = (
    "params",
    "rivals",
    "converged",
    "tie_broken",
    "moment_covariance",
    "data_covariance",
    "guarded",
    "misfit",
    "is_approximate",
)
# Saved as they were reported, whatever a later release would compute.
_REPORTED = ("objective", "covariance", "default_trace", "status")


def fit_state(fit: Fit) -> State:
    criterion = fit.criterion
    return {
        "process": process_state(criterion.space.process),
        "fixed": criterion.space.fixed,
        "differences": criterion.moments.bank.differences,
        "criterion": pick(criterion, ("weights", "bias", "gains")),
        "fields": pick(fit, _FIELDS),
        "reported": pick(fit, _REPORTED),
        "j_test": pick(fit.test, ("statistic", "pvalue", "df")),
    }


def read_fit(state: State, analysis: Analysis) -> Fit:
    space = Space(read_process(state["process"]), state["fixed"])
    moments = analysis.moments(state["differences"])
    fit = Fit(Criterion(space, moments, **state["criterion"]), **state["fields"])
    fit.__dict__.update(state["reported"], test=JTest(**state["j_test"]))
    return fit

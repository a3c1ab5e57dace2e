"""Step one as plain state. The keys are part of the saved format."""

from rgmwm._storage import State
from rgmwm.series.state import observations_state, read_observations_state
from rgmwm.variance.analysis import Analysis
from rgmwm.variance.description import Description
from rgmwm.variance.moments import Moments
from rgmwm.variance.options import Options
from rgmwm.variance.psi import PSI_TYPES
from rgmwm.variance.screening import Flagged
from rgmwm.wavelets.bank import FilterBank

_ABOUT = ("name", "first", "last", "fs", "n_missing", "missing_option", "is_pandas")
_MOMENTS = ("nobs", "gap_share", "values", "counts", "leaks", "fallback")
_FLAGGED = ("positions", "expected", "scores")


def pick(source: object, names: tuple[str, ...]) -> State:
    return {name: getattr(source, name) for name in names}


def analysis_state(analysis: Analysis, about: Description) -> State:
    options, known = analysis.options, analysis.known
    return {
        "about": pick(about, _ABOUT),
        "psi": pick(options.psi, ("name", "c", "correction")),
        "options": pick(options, ("wavelet", "levels", "screen", "periods")),
        "bank": pick(known.bank, ("wavelet", "levels", "differences")),
        "moments": pick(known, _MOMENTS),
        "flagged": pick(analysis.flagged, _FLAGGED),
        "data": None if analysis.data is None else observations_state(analysis.data),
    }


def read_analysis(state: State) -> tuple[Analysis, Description]:
    saved = state["psi"]
    psi = PSI_TYPES[saved["name"]](saved["c"], saved["correction"])
    analysis = Analysis(
        Options(psi, **state["options"]),
        Moments(FilterBank(**state["bank"]), psi, **state["moments"]),
        None if state["data"] is None else read_observations_state(state["data"]),
        Flagged(**state["flagged"]),
    )
    return analysis, Description(**state["about"])

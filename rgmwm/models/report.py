"""The words of a fit: its warnings and its summary."""

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from rgmwm._warnings import DataWarning, IdentificationWarning, Notice
from rgmwm.display import tables
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.step_one import StepOneRecord
from rgmwm.inference.solution import BOUNDARY, UNIDENTIFIED, WEAK
from rgmwm.variance.options import Options
from rgmwm.variance.psi import Median

_DIAGNOSES = {
    UNIDENTIFIED: (
        "Not identified: {}. Other values fit equally well. Drop a component, or fix "
        "a parameter."
    ),
    BOUNDARY: (
        "On the boundary: {}. A variance of zero suggests dropping the component, and "
        "a unit root or endless correlation time replacing it with RW() or QN()."
    ),
    WEAK: (
        "Weakly identified: {}. Trust the intervals, which follow the objective, and "
        "not the standard errors or z tests."
    ),
}


def _misfit(fit: Fit) -> str:
    text = (
        "The model does not fit to within sampling error, so this is its closest "
        "approach to the moments: judge it by plot()."
    )
    if fit.misfit:
        error = tables.number(100 * fit.misfit, 2)
        text += f" The intervals allow for an error of {error} % in each moment."
    return text


def _has_idle_repeat(fit: Fit) -> bool:
    """Whether one of several like components may be absent."""
    mapping = fit.conditions.parameter_map
    lower = fit.inference.limits[mapping.scale_positions, 0]
    return any(np.any(lower[group] == 0) for group in mapping.repeats)


def problems(fit: Fit, options: Options) -> list[Notice]:
    """Return what the user must be warned of, each with its category."""
    found: list[Notice] = []
    if not fit.converged:
        advice = (
            "The search did not converge. Give start_params, or simplify the model."
        )
        found.append((advice, ConvergenceWarning))
    pairs = list(zip(fit.process.param_names, fit.inference.status, strict=True))
    for fault, text in _DIAGNOSES.items():
        names = [name for name, status in pairs if status == fault]
        if names:
            found.append((text.format(", ".join(names)), IdentificationWarning))
    is_wrong = fit.misfit > 0 or fit.is_approximate
    if is_wrong:
        found.append((_misfit(fit), SpecificationWarning))
    if (
        options.psi.is_robust
        and not options.screen
        and (is_wrong or fit.discounted.any())
    ):
        advice = (
            "Step one did not screen, so a few gross outliers can break its coarse "
            "levels. If the series has any, give it screen=True."
        )
        found.append((advice, DataWarning))
    return found


def notes(fit: Fit, options: Options) -> list[str]:
    """Return the warnings, and what else was done that a reader should know."""
    found = [message for message, _ in problems(fit, options)]
    if fit.solution.tie_broken:
        found.append(
            "Quite different coefficients fit about as well, as when AR and MA roots "
            "nearly cancel. These are the smallest of them."
        )
    if _has_idle_repeat(fit):
        found.append(
            "One of the repeated components may be absent. They are numbered by "
            "persistence, so that widens the others' intervals too: try one fewer."
        )
    levels = np.flatnonzero(fit.discounted[: fit.conditions.moments.bank.levels]) + 1
    if len(levels):
        found.append(
            f"The estimate at level {', '.join(map(str, levels))} is far above the "
            "model's, through outliers or a missing slow component, and was discounted."
        )
    if fit.spec.differencing:
        lags = ", ".join(map(str, fit.spec.differencing))
        found.append(
            f"The wavelet variances are of the series differenced at lag {lags}."
        )
    return found


def _probability(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.3f}"


def _z(value: float) -> str:
    return (
        "-"
        if np.isnan(value)
        else f"{value:.2f}"
        if abs(value) < 1e4
        else f"{value:.1e}"
    )


def parameter_cells(frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Format a results' summary frame."""
    lower, upper = tables.interval_columns(alpha)
    # Enough digits to tell an estimate from the ends of its interval.
    width = (frame["upper"] - frame["lower"]).to_numpy()
    ratio = np.divide(
        frame["estimate"].abs().to_numpy(),
        width,
        out=np.ones(len(width)),
        where=width > 0,
    )
    digits = np.clip(np.log10(np.maximum(ratio, 1)) + 2.5, 4, 9).astype(int).tolist()

    def precise(column: str) -> list[str]:
        return list(map(tables.number, frame[column], digits))

    cells = {
        "coef": precise("estimate"),
        "std err": [tables.number(value, 3) for value in frame["std_err"]],
        "z": frame["z"].map(_z),
        "P>|z|": frame["pvalue"].map(_probability),
        lower: precise("lower"),
        upper: precise("upper"),
    }
    if frame["status"].ne("").any():
        cells["note"] = frame["status"].replace(UNIDENTIFIED, "not ident.")
    return pd.DataFrame(cells, frame.index)


def step_one_facts(record: StepOneRecord, n_outliers: int) -> list[tuple[str, str]]:
    """Return the rows of a summary that describe the sample and step one."""
    analysis, about = record.analysis, record.about
    moments, psi = analysis.known, analysis.options.psi
    facts = [("Estimator", psi.title)]
    if psi.is_robust:
        tuning = "" if isinstance(psi, Median) else f"c = {tables.number(psi.c)}, "
        facts.append(("Tuning", f"{tuning}{psi.efficiency:.0%} efficient"))
    facts.append(("Wavelet", f"{moments.bank.wavelet}, {moments.bank.levels} levels"))
    facts.append(("No. observations", f"{record.nobs:,}"))
    if about.n_missing:
        facts.append(("No. missing", f"{about.n_missing:,}"))
    fate = "set aside" if analysis.options.screen else "flagged"
    return [*facts, ("Outliers", f"{n_outliers:,} {fate}")]


def fit_facts(fit: Fit, weighting: str, cov_type: str) -> tables.Facts:
    """Return the rows of a summary that describe step two."""
    test = fit.test
    return [
        ("Weighting", weighting),
        ("Covariance", cov_type),
        ("Lag moments", str(len(fit.conditions.moments.bank.differences))),
        (f"J-test ({test.df} df)", tables.number(test.statistic) if test.df else "-"),
        ("Prob (J)", _probability(test.pvalue)),
    ]

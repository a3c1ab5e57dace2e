"""The words of a fit: its warnings and its summary."""

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from rgmwm._typing import Array
from rgmwm._warnings import DataWarning, IdentificationWarning, Notice
from rgmwm.display import tables
from rgmwm.estimation.conditions import only_screens
from rgmwm.estimation.decomposition import has_mean
from rgmwm.estimation.fit import Fit
from rgmwm.estimation.record import FitRecord
from rgmwm.estimation.step_one import StepOneRecord
from rgmwm.inference.j_test import ChiSquareTest
from rgmwm.inference.solution import BOUNDARY, UNIDENTIFIED, WEAK
from rgmwm.models.misfit import is_noiseless, lacks_drift, misses, scale_beyond_filter
from rgmwm.outliers.cleaning import KINDS, PAIR, RUN, SHOCK, SINGLE, STEP, Cleaning
from rgmwm.processes.specification import Specification
from rgmwm.processes.structural import seasons_of
from rgmwm.regression.design import no_design
from rgmwm.series.seasons import clock_change
from rgmwm.series.transform import less_origin
from rgmwm.streaming.views import runs_of
from rgmwm.variance.psi import Median


def _absorbed(record: FitRecord) -> list[str]:
    coefficients, names = record.fit.coefficients, record.fit.all_names
    if coefficients is None:
        return []
    places = np.compress(coefficients.unidentified, coefficients.places)
    return [names[place] for place in places]


def _is_expected(record: FitRecord, absorbed: list[str]) -> bool:
    """Whether just a constant is absorbed, which came along with something else."""
    design = record.source.design
    if design is None or absorbed not in (["const"], ["Intercept"]):
        return False
    is_asked_for = design.trend == "c" and design.constant == "const"
    return not is_asked_for or has_mean(record.fit.given)


def regression_problems(record: FitRecord) -> list[Notice]:
    """Return what the user should act on."""
    found: list[Notice] = []
    # The calendar's columns are not the user's to drop or to change.
    ours = (record.source.design or no_design()).calendar.names
    absorbed = [name for name in _absorbed(record) if name not in ours]
    coefficients = record.fit.coefficients
    if absorbed and not _is_expected(record, absorbed):
        drift = " For a drift, use DR() or trend='ct'." * (absorbed == ["const"])
        text = (
            f"Not identified: {', '.join(absorbed)}. An integrated process absorbs a "
            "constant, a twice integrated one a line, and a seasonal one a fixed "
            "season; and a regressor cannot be told from an outlier if it moves only "
            "there. The value is least squares', with no standard error: drop it."
            + drift
        )
        found.append((text, IdentificationWarning))
    if coefficients and (
        weak := [n for n in coefficients.weakened if n not in (*absorbed, *ours)]
    ):
        text = (
            f"An event or a gap has taken values that identify {', '.join(weak)}, so "
            "the estimate rests on others, further off. See interventions(). If an "
            "event there is part of the effect, give the regressor that shape."
        )
        found.append((text, IdentificationWarning))
    if coefficients and coefficients.lacks_constant:
        text = (
            "The residuals plainly have a mean, which the model sets to zero. That "
            "biases the coefficients: add a constant, with trend='c'."
        )
        found.append((text, SpecificationWarning))
    return found


def regression_notes(record: FitRecord) -> list[str]:
    """Return what a reader should know besides."""
    if record.source.design is None:
        return []
    found = [
        "The coefficients are generalised least squares estimates under the fitted "
        "process, with Student's intervals."
    ]
    if _is_expected(record, absorbed := _absorbed(record)):
        found.append(
            f"The constant ({absorbed[0]}) is absorbed by the integrated process, "
            "which has no level to return to. Its value is the residuals' mean level, "
            "and nothing else depends on it."
        )
    return found


NOT_CONVERGED: Notice = (
    "The search did not converge. Give start_params, or simplify the model.",
    ConvergenceWarning,
)
SLIGHT_MISFIT = (
    "The J-test sees a misfit, but no scale is plainly off by over a tenth. This is "
    "the model's closest approach."
)
# For each fault, its words where it is mild and where it is serious.
DIAGNOSES = {
    UNIDENTIFIED: {
        True: "Not identified: {}. Other values fit equally well. Drop a component, or "
        "fix a parameter."
    },
    BOUNDARY: {
        False: "On the boundary: {}. A variance of zero suggests dropping the "
        "component, unless it is a season or a slope, which is then fixed. A moving "
        "average's unit root suggests a difference too many.",
        True: "On the boundary: {}. A unit root or an endless correlation time "
        "suggests RW() or a difference in its place.",
    },
    WEAK: {
        False: "Weakly identified: {}. Trust the intervals, which follow the "
        "objective, and not the standard errors or z tests."
    },
}


def _has_idle_repeat(fit: Fit) -> bool:
    """Whether one of several like components may be absent."""
    mapping = fit.conditions.parameter_map
    lower = fit.inference.limits[mapping.scale_positions, 0]
    return any(np.any(lower[group] == 0) for group in mapping.repeats)


def diagnoses(
    fit: Fit, serious: bool, words: dict[str, dict[bool, str]] = DIAGNOSES
) -> list[str]:
    """Name the doubtful parameters: those that call for another model, or the rest.

    A wide interval, or a limit that is itself a valid value, is an answer as it stands.
    """
    parameters = fit.conditions.parameter_map.parameters
    found, status = [], list(fit.inference.status)
    if fit.drift:
        # The regression's own report speaks for it.
        status[fit.drift.position] = ""
    for fault, text in words.items():
        names = [
            name
            for name, own, parameter in zip(
                fit.process.param_names, status, parameters, strict=True
            )
            if own == fault
            and serious
            == (fault == UNIDENTIFIED or (fault == BOUNDARY and not parameter.closed))
        ]
        if names:
            found.append(text[serious].format(", ".join(names)))
    return found


def widened_for(misfit: float) -> str:
    """Return the sentence, with a space before it, on the error that is allowed for."""
    if not misfit:
        return ""
    error = tables.number(100 * misfit, 2)
    return f" The intervals allow for an error of {error} % in each moment."


def _misfit(fit: Fit, missed: str, min_scale: float | None) -> str:
    if not missed and min_scale is None:
        return ""
    parts = ["The model does not fit to within sampling error."]
    parts += [f"Its variance is {missed}."] * bool(missed)
    if min_scale is None:
        parts += ["See plot(), and add or change a component."]
    else:
        parts += [
            "The finest scales are weaker than white noise, as in a filtered or held "
            f"output. If that is the cause, leave them out: min_scale={min_scale:.3g}. "
            "If not, see plot(), and add or change a component."
        ]
    return " ".join(parts) + widened_for(fit.misfit * (not fit.by_likelihood))


def _data_problems(record: FitRecord) -> list[Notice]:
    data, origin, found = record.source.data, record.step_one.about.origin, []
    if data and (
        text := clock_change(data.index, data.step, seasons_of(record.fit.spec))
    ):
        found.append(text)
    if origin and record.source.design:
        found.append(less_origin("The coefficients", origin))
    return [(text, DataWarning) for text in found]


def problems(record: FitRecord, forecasts: bool = True) -> list[Notice]:
    """Return what the user should act on. A hidden drift harms only ``forecasts``."""
    fit, options = record.fit, record.step_one.analysis.options
    found = [] if fit.converged else [NOT_CONVERGED]
    found += [(text, IdentificationWarning) for text in diagnoses(fit, serious=True)]
    found += regression_problems(record) + _data_problems(record)
    if fit.prior and is_noiseless(fit):
        return found
    if forecasts and not fit.prior and lacks_drift(record):
        advice = (
            "The series plainly drifts, which differencing has hidden from the fit and "
            "which its forecasts lack. Add DR()."
        )
        found.append((advice, SpecificationWarning))
    missed = misses(fit, record.source.fs)
    if text := _misfit(fit, missed, scale_beyond_filter(fit, record.source.fs)):
        found.append((text, SpecificationWarning))
    if (
        options.psi.is_robust
        and not options.screen
        and (missed or fit.discounted.any())
    ):
        advice = (
            "Step one did not screen, so a few gross outliers can break its coarse "
            "levels. If the series has any, give it screen=True."
        )
        found.append((advice, DataWarning))
    return found


def _counted(cleaning: Cleaning) -> str:
    """Say how many outliers there are of each kind."""
    counts = np.bincount(cleaning.kinds, minlength=len(KINDS))
    in_runs = cleaning.found.positions[cleaning.kinds == RUN]
    runs = len(np.unique(runs_of(in_runs)[0]))
    fading = int(np.count_nonzero(cleaning.step_rates < 1))
    parts = [
        f"{count:,} {name}{'s' * (count > 1)}{rest}"
        for count, name, rest in [
            (int(counts[SINGLE]), "single value", ""),
            (int(counts[PAIR]) // 2, "pair", ""),
            (runs, "run", f" of {len(in_runs):,} values{' in all' * (runs > 1)}"),
            (int(counts[STEP]) - fading, "lasting step", ""),
            (fading, "temporary change", ""),
            (int(counts[SHOCK]), "innovation outlier", ""),
        ]
        if count
    ]
    return tables.listed(parts)


def _what_was_done(record: FitRecord) -> list[str]:
    fit, cleaning, found = record.fit, record.step_one.cleaning, []
    if cleaning and record.step_one.is_reweighted and not fit.prior:
        is_phase = record.sample.about.n_phase_gaps is not None
        screens = only_screens(
            is_phase, fit.conditions.moments.bank, fit.conditions.min_scale
        )
        finder = "screening" if screens else "the robust fit (.raw)"
        found.append(
            f"Outliers under {finder}: {_counted(cleaning)}. These are the classical "
            "estimates for the rest."
            if len(cleaning.found)
            else f"{finder.capitalize()} shows no outlier, so these are the classical "
            "estimates."
        )
    if not record.has_gaussian_bulk:
        effect = (
            ", and not this one."
            if cleaning
            else ", so it differs from that of reweight=True."
        )
        found.append(
            "Even without its outliers the series is not Gaussian. That biases the "
            f"robust fit{effect}"
        )
    if record.source.transform:
        found.append(
            "The model is of the logs. Forecasts are medians, in the data's units."
        )
    if record.choice and (count := record.choice.n_masked):
        found.append(
            f"{count:,} value(s) are taken as missing: zeros before the series starts, "
            "outliers that have no log, or errors in a tiny or constant series."
        )
    if record.appended:
        found.append(
            f"The estimates and the J-test are of the first {record.n_fitted:,} "
            "values. The rest were appended."
        )
    if fit.drift and fit.drift.variance > 0:
        found.append("The drift is a regression coefficient, under the fitted noise.")
    return found + regression_notes(record)


def _wanders(spec: Specification) -> bool:
    return any(own.absorbs_level for own in spec.systems(2, True) if len(own.design))


def chosen(record: FitRecord) -> tables.Facts:
    """Return the row of a summary that says what `auto` chose, if it did."""
    if record.choice is None:
        return []
    spec, count = record.fit.spec, len(record.choice.table)
    periods = seasons_of(spec)
    seasons = tables.listed([f"{period:g}" for period in periods])
    parts = [
        "logs" if record.source.transform else "no transform",
        f"season{'s' * (len(periods) > 1)} {seasons}" if periods else "no season",
        "a wandering level" if _wanders(spec) else "a steady level",
        "a drift" if any(term.is_drift for term in spec.terms) else "no fixed drift",
    ]
    return [("Chosen", f"{', '.join(parts)}; the best of {count} candidates")]


def notes(record: FitRecord) -> list[str]:
    """Return the warnings, and what else was done that a reader should know."""
    found = [message for message, _ in problems(record)] + _what_was_done(record)
    return found + notes_on_fit(record.fit, record.source.fs)


def notes_on_fit(fit: Fit, fs: float | None) -> list[str]:
    """Return what a reader should know of a fit, whichever series it is of."""
    found = diagnoses(fit, serious=False)
    is_told = misses(fit, None) or scale_beyond_filter(fit, fs)
    if fit.is_rejected and not is_told:
        found.append(SLIGHT_MISFIT + widened_for(fit.misfit * (not fit.by_likelihood)))
    if fit.prior:
        found.append(
            "The estimates are the likelihood's, drawn towards the values that are "
            "usual in economic series. The moments only test them."
        )
    elif fit.by_likelihood:
        found.append(
            "The moments leave the parameters open, so the estimates and their "
            "intervals are the likelihood's."
        )
    elif fit.solution.tie_broken:
        found.append(
            "Quite different coefficients match the moments about as well. The "
            "likelihood, or else their size, chose among them."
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
    if left_out := len(fit.conditions.left_out):
        scale = fit.conditions.finest_scale
        found.append(
            f"The fit starts at scale {scale / (fs or 1):.4g}{' s' * bool(fs)}: "
            f"min_scale leaves out {left_out} finer moment{'s' * (left_out > 1)}."
        )
    if fit.spec.differencing:
        lags = ", ".join(map(str, fit.spec.differencing))
        found.append(
            f"The wavelet variances are of the series differenced at lag {lags}."
        )
    return found


def probability(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.3f}"


def z_cell(value: float) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:.2f}" if abs(value) < 1e4 else f"{value:.1e}"


def parameter_cells(columns: dict[str, Array], alpha: float) -> dict[str, list[str]]:
    """Format the columns of a results' summary frame."""
    lower, upper = tables.interval_columns(alpha)
    # Enough digits to tell an estimate from the ends of its interval.
    with np.errstate(invalid="ignore"):
        width = columns["upper"] - columns["lower"]
    sizes = np.abs(columns["estimate"])
    ratio = np.divide(
        sizes, width, out=np.ones(len(width)), where=(width > 0) & (sizes > 0)
    )
    digits = np.clip(np.log10(np.maximum(ratio, 1)) + 2.5, 4, 9).astype(int).tolist()

    def precise(column: str) -> list[str]:
        return list(map(tables.number, columns[column], digits))

    cells = {
        "coef": precise("estimate"),
        "std err": [tables.number(value, 3) for value in columns["std_err"]],
        "z": list(map(z_cell, columns["z"])),
        "P>|z|": list(map(probability, columns["pvalue"])),
        lower: precise("lower"),
        upper: precise("upper"),
    }
    if any(status := columns["status"].tolist()):
        cells["note"] = [own.replace(UNIDENTIFIED, "not ident.") for own in status]
    return cells


def step_one_facts(
    record: StepOneRecord, n_outliers: int, counts: tuple[int, int] | None = None
) -> list[tuple[str, str]]:
    """Return the rows of a summary that describe the sample and step one.

    ``counts`` are the values missing and observed, where they are not the record's.
    """
    n_missing, nobs = counts or (record.about.n_missing, record.nobs)
    moments, psi = record.analysis.known, record.options.psi
    facts = [("Estimator", psi.title + ", reweighted" * record.is_reweighted)]
    if psi.is_robust:
        tuning = "" if isinstance(psi, Median) else f"c = {tables.number(psi.c)}, "
        facts.append(("Tuning", f"{tuning}{psi.efficiency:.0%} efficient"))
    facts.append(("Wavelet", f"{moments.bank.wavelet}, {moments.bank.levels} levels"))
    facts.append(("No. observations", f"{nobs:,}"))
    if n_missing:
        facts.append(("No. missing", f"{n_missing:,}"))
    fate = "set aside" if record.options.screen or record.is_reweighted else "flagged"
    return [*facts, ("Outliers", f"{n_outliers:,} {fate}")]


def test_facts(name: str, short: str, test: ChiSquareTest) -> tables.Facts:
    """Return the two rows of a summary that give a test."""
    return [
        (f"{name} ({test.df} df)", tables.number(test.statistic) if test.df else "-"),
        (f"Prob ({short})", probability(test.pvalue)),
    ]


def fit_facts(fit: Fit, weighting: str, cov_type: str) -> tables.Facts:
    """Return the rows of a summary that describe step two."""
    test, conditions = fit.test, fit.conditions
    n_lags = np.count_nonzero(conditions.rows >= conditions.moments.bank.levels)
    return [
        ("Weighting", weighting),
        ("Covariance", cov_type),
        ("Lag moments", str(n_lags)),
        *test_facts("J-test", "J", test),
    ]

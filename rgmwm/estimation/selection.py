"""Rank candidate processes on the same moments, under the same weighting."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rgmwm._checks import check_choice
from rgmwm._parallel import check_execution, run_tasks, single_blas_thread
from rgmwm._typing import Array
from rgmwm.estimation import lags as lag_moments
from rgmwm.estimation.allowance import RARELY
from rgmwm.estimation.criterion import Criterion
from rgmwm.estimation.estimator import Estimate, estimate, minimise
from rgmwm.estimation.fit import Fit, conclude, efficient_test
from rgmwm.estimation.model import GMWM
from rgmwm.estimation.space import Space
from rgmwm.estimation.starts import extra_starts, with_signs
from rgmwm.estimation.step_one import OPTIONS, prepare
from rgmwm.processes.base import Process, check_process, combine
from rgmwm.variance.moments import Moments

MAX_CANDIDATES = 256
_CRITERIA = ("bic", "hqic", "aic", "wvic")
_COLUMNS = ["n_params", "objective", *_CRITERIA, "j_statistic", "j_df", "j_pvalue"]
_FAILURES = (ValueError, ArithmeticError, np.linalg.LinAlgError)


class Selection(NamedTuple):
    """The ranking of candidates, and their fits.

    Attributes
    ----------
    table : DataFrame
        One row per candidate, the best first.
    fits : dict
        The `GMWMResults` of each that could be fitted, under the table's labels and
        in its order. Each has its own optimal weighting, not the table's common one.
    """

    table: pd.DataFrame
    fits: dict[Any, Any]

    @property
    def best(self) -> Any:
        """The results of the first candidate in the table."""
        return next(iter(self.fits.values()))

    def _repr_html_(self) -> str:
        return str(self.table._repr_html_())


def _sub_models(process: Process) -> list[Process]:
    choices = [[None, *c._nested()] for c in process._without_params().components]
    if math.prod(map(len, choices)) > 64 * MAX_CANDIDATES:
        raise ValueError(f"{process} has too many sub-models: list the candidates.")
    found: dict[tuple[str, ...], Process] = {}
    for picked in itertools.product(*choices):
        components = [component for component in picked if component is not None]
        if components:
            found.setdefault(tuple(sorted(map(repr, components))), combine(components))
    return sorted(found.values(), key=lambda candidate: len(candidate.param_names))


def _named(candidates: Any) -> dict[Any, Process]:
    if isinstance(candidates, Mapping):
        named = {k: check_process(p, "Each candidate") for k, p in candidates.items()}
    else:
        if not isinstance(candidates, Iterable) or isinstance(candidates, str):
            candidates = _sub_models(check_process(candidates, "candidates"))
        named = {repr(p): check_process(p, "Each candidate") for p in candidates}
    if not 1 <= len(named) <= MAX_CANDIDATES:
        raise ValueError(
            f"Give from 1 to {MAX_CANDIDATES} candidates, not {len(named)}."
        )
    return named


@single_blas_thread()
def _fit_alone(space: Space, moments: Moments, starts: Array) -> Estimate | str:
    try:
        return estimate(space, moments, None, starts)
    except _FAILURES as error:
        return str(error)


@single_blas_thread()
def _common_weighting(estimates: list[Estimate]) -> tuple[Criterion, Array]:
    """Return the weighting of the best candidate by itself, and its covariance."""
    cost = math.log(estimates[0].criterion.moments.nobs)
    best = min(
        estimates, key=lambda e: efficient_test(e).statistic + cost * len(e.params)
    )
    return best.criterion, conclude(best, best.params).moment_covariance


@single_blas_thread()
def _assess(
    own: Estimate, signs: Array, pilot: Criterion, covariance: Array
) -> tuple[Fit, list[float]] | str:
    """Return a candidate's own fit, and its row under the common weighting."""
    try:
        criterion = Criterion(
            own.criterion.space,
            pilot.moments,
            pilot.weights,
            pilot.bias,
            own.criterion.gains,
        )
        criteria = _criteria(minimise(criterion, own.minima.points), covariance)
        fit = conclude(own, own.params * signs)
        fit.status  # noqa: B018  (traced here, while on a worker)
    except _FAILURES as error:
        return str(error)
    return fit, [*criteria, fit.test.statistic, fit.test.df, fit.test.pvalue]


def _criteria(fit: Estimate, covariance: Array) -> list[float]:
    moments, weights = fit.criterion.moments, fit.criterion.weights
    n_params, objective = len(fit.params), float(fit.minima.costs[0])
    spare, log_n = len(moments.bank) - n_params, math.log(moments.nobs)
    # Efron's penalty: twice the covariance of the fitted with the estimated moments.
    whitened = weights @ covariance @ weights.T
    basis = fit.sensitivity.whitened_basis
    # A direction that is lost at this estimate still cost a parameter to search.
    penalty = 2 * (np.trace(basis.T @ whitened @ basis) + n_params - basis.shape[1])
    rewards = [log_n, 2.01 * math.log(log_n), 2]
    criteria = [objective - spare * reward for reward in rewards]
    return [n_params, objective, *criteria, objective + penalty]


def _ranked(table: pd.DataFrame, criterion: str) -> pd.DataFrame:
    """Sort by the criterion, with plainly wrong candidates after any that pass.

    The common weights charge little for leaving out a slow component altogether,
    which a candidate's own J-test does see.
    """
    passes = table["j_pvalue"] >= RARELY
    behind = (table["j_pvalue"] < RARELY) & passes.any() | table["error"].ne("")
    return table.iloc[np.lexsort([table[criterion], behind])]


def select(
    endog: Any,
    candidates: Process | Iterable[Process] | Mapping[Any, Process],
    *,
    criterion: str = "bic",
    lags: Any = "auto",
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **options: Any,
) -> Selection:
    r"""Fit several processes to one series, and rank them.

    Step one is computed once. Every candidate is fitted to the same moments under
    one weighting: the optimal one of the candidate that does best by itself.

    Parameters
    ----------
    endog : array_like or WaveletVarianceResults
    candidates : list or dict of Process, or one Process
        One process stands for all its sub-models: every subset of its components,
        with every lower order of an ARMA.
    criterion : {"bic", "hqic", "aic", "wvic"}
        What to rank by. Lower is better. Candidates that the J-test rejects at 0.1 %
        come after those that it does not.
    lags : "auto" or sequence of int
        By default, all that any candidate wants.
    n_jobs, progress : optional
        As in `GMWM.fit`.
    **options
        The other options of `GMWM`.

    Returns
    -------
    Selection
        A pair of ``table`` and ``fits``. The table has the criteria, the J-test, the
        names of any ``weak`` parameters, and the ``error`` of a failed candidate.

    Notes
    -----
    With objective :math:`Q`, :math:`m` moments and :math:`p` parameters, Andrews and
    Lu's criteria are :math:`Q - (m - p)\kappa`, where :math:`\kappa` is
    :math:`\ln T` (BIC), :math:`2.01 \ln\ln T` (HQIC) or 2 (AIC). The wavelet variance
    information criterion is :math:`Q + 2\operatorname{tr}(\Omega
    \operatorname{Cov}(\nu(\hat\theta), \hat\nu))`.

    Examples
    --------
    >>> from rgmwm import AR1, RW, WN
    >>> y = (RW(0.01) + WN(1.0)).simulate(10_000, rng=0)
    >>> select(y, AR1() + RW() + WN()).table.index[0]
    'RW() + WN()'
    """
    check_choice(criterion, "criterion", _CRITERIA)
    check_execution(n_jobs, progress)
    unknown = sorted(options.keys() - set(OPTIONS))
    if unknown:
        raise TypeError(
            f"select has no option {unknown[0]!r}. It takes {', '.join(OPTIONS)}."
        )
    named, given = _named(candidates), lag_moments.check_lags(lags)
    step_one = prepare(endog, options, named.values())
    differencing = Counter(p._differencing for p in named.values()).most_common(1)[0][0]
    wv = step_one.results(differencing)
    analysis = wv._analysis
    with single_blas_thread():
        wanted = lag_moments.choose_differences(
            list(named.values()), given, analysis.options, analysis.known.nobs
        )
        moments = analysis.moments(wanted)
    lag_moments.check_noisy(moments)

    errors, models, tasks = {}, {}, []
    for name, process in named.items():
        try:
            if process._differencing != differencing:
                raise ValueError(
                    "It differences the data otherwise than most candidates, so their "
                    "objectives do not compare."
                )
            model = GMWM._from_parts(step_one, process, wanted)
            size = len(process.param_names)
            lag_moments.check_length(
                process, size, wanted, analysis.options, step_one.nobs
            )
            lag_moments.check_enough(process, size, moments.bank)
            space = Space(model.process, {})
            tasks.append(
                (space, moments, extra_starts(space, {}, analysis, moments.bank.levels))
            )
            models[name] = model
        except ValueError as error:
            errors[name] = str(error)

    def succeeded(names: Iterable[Any], outcomes: list[Any]) -> dict[Any, Any]:
        pairs = list(zip(names, outcomes, strict=True))
        errors.update({name: got for name, got in pairs if isinstance(got, str)})
        done = {name: got for name, got in pairs if not isinstance(got, str)}
        if not done:
            reasons = " ".join(
                f"[{name}] {why}" for name, why in list(errors.items())[:3]
            )
            raise ValueError(f"No candidate could be fitted. {reasons}")
        return done

    alone = succeeded(
        models, run_tasks(_fit_alone, tasks, n_jobs, progress, "Candidates")
    )
    common, covariance = _common_weighting(list(alone.values()))
    again = [
        (
            own,
            with_signs(own.criterion.space, np.ones(len(own.params)), analysis),
            common,
            covariance,
        )
        for own in alone.values()
    ]
    done = succeeded(alone, run_tasks(_assess, again, n_jobs, progress, "Ranking"))
    fits = {name: fit for name, (fit, _) in done.items()}

    rows = [done[n][1] if n in done else [np.nan] * len(_COLUMNS) for n in named]
    table = pd.DataFrame(
        rows, pd.Index(list(named), name="candidate", tupleize_cols=False), _COLUMNS
    )
    table = table.astype({"n_params": "Int64", "j_df": "Int64"})
    table["weak"] = [
        ", ".join(fits[name].doubtful) if name in fits else "" for name in named
    ]
    table["error"] = [errors.get(name, "") for name in named]
    table = _ranked(table, criterion)
    ranked = [name for name in table.index if name in fits]
    return Selection(
        table, {n: models[n]._wrap(wv, fits[n], "optimal", "model") for n in ranked}
    )

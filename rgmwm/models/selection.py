"""Fit several processes to one series, and rank them."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, NoReturn

import pandas as pd

from rgmwm import _storage
from rgmwm._checks import check_choice
from rgmwm._parallel import (
    Outcome,
    Value,
    attempt,
    check_execution,
    run_tasks,
    single_blas_thread,
    with_progress,
)
from rgmwm.estimation import ranking
from rgmwm.estimation.conditions import check_lags, moments_for
from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.fit import Fit, finish
from rgmwm.estimation.loop import Estimation, estimate
from rgmwm.estimation.record import FitRecord
from rgmwm.estimation.request import Request
from rgmwm.models.base import lags_of, source_of
from rgmwm.models.gmwm import GMWM, fit_results, model_on
from rgmwm.models.options import OF_ONE_SERIES, OPTIONS, prepare
from rgmwm.processes.base import (
    Process,
    check_process,
    combine,
    special_cases,
    specify,
    without_params,
)

MAX_CANDIDATES = 256


class Selection(NamedTuple):
    """The ranking of candidates, and their fits.

    Attributes
    ----------
    table : DataFrame
        One row per candidate, the best first.
    fits : dict
        The `GMWMResults` of each that could be fitted, under the table's labels and
        in its order. Each has its own outliers and weighting, not the table's.
    """

    table: pd.DataFrame
    fits: dict[Any, Any]

    @property
    def best(self) -> Any:
        """The results of the first candidate in the table."""
        return next(iter(self.fits.values()))

    def _repr_html_(self) -> str:
        return str(self.table._repr_html_())

    def __reduce__(self) -> Any:
        return _storage.reduce(self)


def _sub_models(process: Process) -> list[Process]:
    # Equal sums are merged at each term, as twenty AR1() have only twenty sub-models.
    found: dict[tuple[str, ...], tuple[Any, ...]] = {(): ()}
    for component in without_params(process).components:
        choices = [(), *((case,) for case in special_cases(component))]
        sums, found = itertools.product(found.values(), choices), {}
        for picked in (start + choice for start, choice in sums):
            found.setdefault(tuple(sorted(map(repr, picked))), picked)
            if len(found) > MAX_CANDIDATES + 1:
                raise ValueError(
                    f"{process} has too many sub-models: list up to {MAX_CANDIDATES} "
                    "candidates."
                )
    models = [combine(picked) for picked in found.values() if picked]
    return sorted(models, key=lambda candidate: len(candidate.param_names))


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


def _estimate(model: GMWM) -> tuple[Estimation, Fit]:
    return finish(estimate(Request(model.process, lags_of(model)), [source_of(model)]))


def _by_itself(done: Estimation) -> float:
    return ranking.by_itself(done.noise, ranking.patches(done))


def _by_moments(done: Estimation, best: Estimate) -> list[float]:
    # A candidate that passes only with shifts of its own pays for them.
    return ranking.by_moments(done.noise, ranking.patches(done), best)


def _refuse(*_: Any) -> NoReturn:
    raise ValueError(
        "It differences the data otherwise than most candidates, so their moments do "
        "not compare. Their likelihoods would, given the data and no min_scale or "
        "phase."
    )


def _survivors(
    outcomes: dict[Any, Outcome[Value]], errors: dict[Any, str]
) -> dict[Any, Value]:
    """Return what a stage gave for each candidate, and note why others failed."""
    errors.update({name: got.error for name, got in outcomes.items() if got.error})
    done = {name: got.value for name, got in outcomes.items() if got.value is not None}
    if not done:
        reasons = " ".join(f"[{name}] {why}" for name, why in list(errors.items())[:3])
        raise ValueError(f"No candidate could be fitted. {reasons}")
    return done


def _table(
    names: list[Any],
    fits: dict[Any, Fit],
    scores: dict[Any, list[float]],
    errors: dict[Any, str],
) -> pd.DataFrame:
    table = ranking.table_of(names, scores, {k: fit.test for k, fit in fits.items()})
    table["weak"] = [
        ", ".join(fits[name].doubtful) if name in fits else "" for name in names
    ]
    table["error"] = [errors.get(name, "") for name in names]
    return table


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

    Each candidate is fitted as `GMWM` would fit it. For the ranking, all are then
    fitted to the same moments under one weighting: those of the candidate that does
    best by itself, with its outliers set aside and its regression taken out.

    Candidates that difference the data in different ways have no moments in common,
    nor do those with different harmonics. They are ranked by their likelihoods, of the
    same last 32,768 values at most, and with the same outliers.

    Parameters
    ----------
    endog : array_like or WaveletVarianceResults
    candidates : list or dict of Process, or one Process
        One process stands for all its sub-models: every subset of its components,
        with every lower order of an ARMA.
    criterion : {"bic", "hqic", "aic", "wvic"}
        What to rank by. Lower is better. Among those that share their moments,
        candidates that the J-test rejects at 0.1 % come after those that it does not.
    lags : "auto" or sequence of int
        By default, all that any candidate wants, if they share their moments.
    n_jobs, progress : optional
        As in `GMWM.fit`.
    **options
        The other options of `GMWM`. All candidates share ``exog`` and ``trend``.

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

    By likelihood, :math:`Q` is twice the log likelihood's distance from the highest,
    and the criteria are :math:`Q + p\kappa`, in which :math:`p` counts the mean's
    coefficients too. ``"wvic"`` is then ``"aic"``.

    Examples
    --------
    >>> from rgmwm import AR1, RW, WN
    >>> y = (RW(0.01) + WN(1.0)).simulate(10_000, rng=0)
    >>> select(y, AR1() + RW() + WN()).table.index[0]
    'RW() + WN()'
    """
    check_choice(criterion, "criterion", ranking.CRITERIA)
    check_execution(n_jobs, progress)
    known = (*OF_ONE_SERIES, *OPTIONS)
    unknown = sorted(options.keys() - set(known))
    if unknown:
        raise TypeError(
            f"select has no option {unknown[0]!r}. It takes {', '.join(known)}."
        )
    named, given = _named(candidates), check_lags(lags)
    processes = list(named.values())
    kinds = {
        name: ranking.moments_of(specify(process)) for name, process in named.items()
    }
    errors: dict[Any, str] = {}

    def on_workers(function: Any, items: dict, label: str, *shared: Any) -> dict:
        tasks = [(function, item, *shared) for item in items.values()]
        outcomes = run_tasks(attempt, tasks, n_jobs, progress, label)
        return _survivors(dict(zip(items, outcomes, strict=True)), errors)

    with with_progress(progress):
        source = prepare(endog, options, processes)
        data = source.data
        has_values = data and data.phase_gaps is None and not source.min_scale
        of_moments = len(set(kinds.values())) == 1 or not has_values
        usual = Counter(lags for lags, *_ in kinds.values()).most_common(1)[0][0]
        if of_moments:
            with single_blas_thread():
                analysis = source.step_one(usual).analysis
                given = moments_for(processes, given, analysis).bank.differences
        outcomes = {}
        for name, process in named.items():
            compares = not of_moments or kinds[name][0] == usual
            build = model_on if compares else _refuse
            outcomes[name] = attempt(build, source, process, given)
        models = _survivors(outcomes, errors)
        both = on_workers(_estimate, models, "Candidates")
        done = {name: pair[0] for name, pair in both.items()}
        if of_moments:
            best = ranking.with_drift(min(done.values(), key=_by_itself))
            scores = on_workers(_by_moments, done, "Ranking", best)
        else:
            scores = ranking.by_likelihood(done)
        fits = {name: both[name][1] for name in scores}
        table = _table(list(named), fits, scores, errors)
        table = ranking.ranked(table, criterion, of_moments)
        results = {
            name: fit_results(models[name], FitRecord.of(done[name], fits[name]))
            for name in table.index
            if name in fits
        }
    return Selection(table, results)

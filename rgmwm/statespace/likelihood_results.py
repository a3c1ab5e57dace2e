"""statsmodels' state space results, told about time, formulas and units."""

import contextlib
import copy
import functools
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.deterministic import DeterministicProcess
from statsmodels.tsa.statespace.mlemodel import MLEResults, MLEResultsWrapper

from rgmwm import _storage
from rgmwm._checks import check_memory
from rgmwm._typing import Array
from rgmwm.clocks.indexes import as_range, as_time
from rgmwm.display.tables import Report, label, listed, number
from rgmwm.outliers.screening import GROSS
from rgmwm.regression.design import no_design
from rgmwm.regression.formulas import by_terms
from rgmwm.regression.mean import Mean, Regression, Residuals
from rgmwm.series.shifts import Shifts
from rgmwm.wavelets.signal import Signal

# The step of a central difference, as a share of a large change in a parameter.
_STEP = 1e-5
_METHOD = "Covariance matrix calculated using the outer product of gradients."
# What the results of a large model work out only on demand.
_ON_DEMAND = ("predicted_state_cov", "filtered_state_cov", "smoothing_error", "_states")
_SMOOTHED = ("smoothed_", "scaled_smoothed_")
# The date of a step that a series has ended before.
_NEVER = np.iinfo(np.intp).max
# In typical changes. Its date is known, so it needs half the size that finds one.
_STILL_A_STEP = GROSS / 2


def whole_bytes(nobs: int, states: int) -> int:
    """Return about what statsmodels' results hold: 15 covariances for each value."""
    return 8 * nobs * (15 * states**2 + 20 * states + 40)


class LatentResults(MLEResults):
    """The results of a `LatentModel`. Its methods are statsmodels' own."""

    def __init__(self, model: Any, *args: Any, **kwargs: Any) -> None:
        super().__init__(model, *args, **kwargs)
        if self.cov_type == "opg":
            self.cov_kwds["description"] = _METHOD
        self.df_model += model.mean is not None
        if model.is_exact:
            self.nobs_effective = self.nobs - len(model.settling)
            self._cache["llf_obs"] = model.loglikeobs(self.params, includes_fixed=True)
            self._cache["llf"] = self._cache["llf_obs"].sum()
        self.df_resid = self.nobs_effective - self.df_model
        if vars(self)["forecasts"] is not None:
            self.forecasts = np.asarray(self.fittedvalues)[None]
            self.forecasts_error = np.asarray(self.resid)[None]
        for name in list(vars(self)) if self._is_lazy else ():
            if name in _ON_DEMAND or name.startswith(_SMOOTHED):
                delattr(self, name)

    @property
    def _is_lazy(self) -> bool:
        kept = self.filter_results
        return bool(
            kept.memory_no_predicted_cov
            and not kept.memory_no_forecast_mean
            and self.model.ssm.conserve_memory
        )

    @property
    def _whole(self) -> "LatentResults":
        """The same results with every covariance, which a large model's leave out."""
        return self._smoothed if self._is_lazy else self

    @functools.cached_property
    def _smoothed(self) -> "LatentResults":
        check_memory(
            whole_bytes(self.nobs, self.model.k_states),
            f"Keeping the covariances of {self.model.k_states} state(s) at each of "
            f"{self.nobs:,} observations",
            "Use the GMWM fit, which predicts and smooths in little memory.",
        )
        model = self.model.twin(conserve_memory=0)
        return model.smooth(self.params, cov_type="none")._results

    def __getattr__(self, name: str) -> Any:
        is_left_out = name in _ON_DEMAND or name.startswith(_SMOOTHED)
        if is_left_out and "filter_results" in vars(self) and self._is_lazy:
            return getattr(self._whole, name)
        return object.__getattribute__(self, name)

    def _at_end(self) -> "LatentResults":
        """Return results that know the last state's covariance, at no cost."""
        if not self._is_lazy:
            return self
        own, last = copy.copy(self), self.filter_results.predicted_state_cov[..., -1:]
        own.model = self.model.twin(conserve_memory=0)
        own.predicted_state_cov = np.broadcast_to(
            last, (*last.shape[:2], self.nobs + 1)
        )
        return own

    def _unforeseen(self, positions: Array, blind: int) -> Array:
        """Return what the steps add to predictions that were made before them."""
        mean, offset = self.model.fitted_mean(self.params), self.model.trend_offset
        return mean.shifts.unforeseen(offset + positions, offset + blind)

    @property
    def fittedvalues(self) -> Array | None:
        """The one-step predictions, which foresee no step."""
        if self.forecasts is None:
            return None
        unforeseen = self._unforeseen(np.arange(self.nobs), self.nobs)
        return self.filter_results.forecasts[0] - unforeseen

    @property
    def resid(self) -> Array | None:
        """The one-step prediction errors, in which each step shows."""
        if self.forecasts is None:
            return None
        return self.model.endog[:, 0] - self.fittedvalues

    def summary(self, *args: Any, **kwargs: Any) -> Any:
        """Summarise the fit, with the steps that it takes as known."""
        summary, model = super().summary(*args, **kwargs), self.model
        labels = model.data.row_labels
        labels = pd.RangeIndex(self.nobs) if labels is None else labels
        shifts = model.fitted_mean(self.params).shifts
        steps = [
            f"{number(size)} at {label(labels[place])}{' (fading)' * int(rate < 1)}"
            for place, rate, size in zip(
                shifts.dates - model.trend_offset,
                shifts.rates,
                shifts.sizes,
                strict=True,
            )
            if 0 <= place < self.nobs
        ]
        if steps:
            text = f"Steps, whose sizes are taken as known: {listed(steps)}."
            summary.add_extra_txt([summary.extra_txt or "", textwrap.fill(text, 78)])
        return Report.of(summary)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _storage.by_attributes(self, {"kind": "likelihood", "of": "results"})

    @property
    def cov_params_opg(self) -> Array:
        """The inverse of the scores' outer product, taken in the parameters' units."""
        model, params = self.model, np.asarray(self.params)
        free = [
            i for i, n in enumerate(model.param_names) if n not in self.fixed_params
        ]
        rows = [
            model.loglikeobs(params + move, includes_fixed=True)
            - model.loglikeobs(params - move, includes_fixed=True)
            for move in _STEP * np.diag(model.units)[free]
        ]
        scores = np.reshape(rows, (len(free), model.nobs)) / (2 * _STEP)
        model.update(params, includes_fixed=True)
        information, units = scores @ scores.T, model.units[free]
        self._rank = np.linalg.matrix_rank(information) if free else 0
        covariance = np.full((len(params), len(params)), np.nan)
        inverse = np.linalg.pinv(information, hermitian=True)
        covariance[np.ix_(free, free)] = inverse * np.outer(units, units)
        return covariance

    def cov_params(self, r_matrix: Any = None, *args: Any, **kwargs: Any) -> Any:
        # statsmodels lets a fixed parameter's NaN into tests that do not involve it.
        if r_matrix is not None and not args and kwargs.get("cov_p") is None:
            whole = self.cov_params_default
            if not np.any(np.atleast_2d(r_matrix)[:, np.isnan(np.diag(whole))]):
                kwargs["cov_p"] = np.nan_to_num(whole)
        return super().cov_params(r_matrix, *args, **kwargs)

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
        """Test each term of a formula, and each other parameter, against zero."""
        test, model = super().wald_test_terms, self.model
        return by_terms(
            test, model.param_names, self.bse, model.design.is_formula, *args, **kwargs
        )

    def _read(self, endog: Any, exog: Any, first: int) -> tuple[Any, Any]:
        """Return new data under the fit's names, with the terms that it makes."""
        design, own = self.model.design, self.model.data.orig_endog
        if isinstance(endog, pd.Series):
            endog = endog.rename(getattr(own, "name", self.model.endog_names))
            endog = endog.set_axis(as_range(as_time(endog.index)))
        design.check_wanted(exog)
        if design.calendar.names:
            labels = getattr(endog, "index", None)
            if not isinstance(labels, pd.Index):
                span = first - self.model.trend_offset + np.array([0, len(endog) - 1])
                labels = self.model._get_prediction_index(*span.tolist())[3]
            labels = pd.RangeIndex(len(endog)) if labels is None else labels
            return endog, design.future(exog, labels, True, first).T
        if exog is None:
            terms = design.terms(first, len(endog))
            return endog, None if terms is None else terms.T
        given = design.further(exog, first)
        if given.index is None:
            return endog, given.values.T
        return endog, pd.DataFrame(
            given.values.T, as_range(as_time(given.index)), given.names
        )

    def get_prediction(
        self,
        start: Any = None,
        end: Any = None,
        dynamic: Any = False,
        information_set: str = "predicted",
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        """Predict as statsmodels does, but with no step before its date."""
        # statsmodels cannot tell from a single observation that a trend moves.
        kwargs.setdefault("extend_model", True)
        is_plain = dynamic is False and information_set == "predicted"
        results = self if is_plain else self._whole
        found = MLEResults.get_prediction(
            results, start, end, dynamic, information_set, *args, **kwargs
        )
        span = found.prediction_results
        if information_set == "predicted" and not found.signal_only:
            blind = min(span.end, self.nobs) - span.ndynamic
            own = found._results
            own._predicted_mean = own._predicted_mean - self._unforeseen(
                np.arange(span.start, span.end), blind
            )
        return found

    def simulate(self, nsimulations: int, *args: Any, **kwargs: Any) -> Any:
        kwargs.setdefault("extend_model", True)
        results = self._at_end() if str(kwargs.get("anchor")) == "end" else self._whole
        return MLEResults.simulate(results, nsimulations, *args, **kwargs)

    def _apply(self, mod: Any, *args: Any, **kwargs: Any) -> Any:
        if mod.ssm.conserve_memory and self.smoother_results is not None:
            # These results will smooth the new data too, which takes every covariance.
            mod.ssm.set_conserve_memory(0)
        return super()._apply(mod, *args, **kwargs)

    def news(self, comparison: Any, *args: Any, **kwargs: Any) -> Any:
        if self._is_lazy:
            return self._whole.news(comparison, *args, **kwargs)
        return super().news(comparison, *args, **kwargs)

    def append(self, endog: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        data = self._read(endog, exog, self.model.trend_offset + self.nobs)
        return super().append(*data, *args, **kwargs)

    def extend(self, endog: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        first = kwargs.setdefault("trend_offset", self.model.trend_offset + self.nobs)
        kwargs.setdefault("loglikelihood_burn", 0)
        data = self._read(endog, exog, first)
        return MLEResults.extend(self._at_end(), *data, *args, **kwargs)

    def _offset_of(self, endog: Any) -> int:
        """Return where a series starts in this one's time, by labels if possible."""
        model, index = self.model, getattr(endog, "index", None)
        own = model.data.row_labels
        if own is None or not isinstance(index, pd.Index) or not index.is_unique:
            return 0
        with contextlib.suppress(KeyError, TypeError, ValueError):
            if own[0] in index:
                return model.trend_offset - index.get_loc(own[0])
            place = model._get_index_loc(index[0])[0]
            if model._index_dates or 0 <= place <= self.nobs:
                return model.trend_offset + int(place)
        return 0

    def _without_outliers(self, endog: Any, offset: int) -> Any:
        """Return a series with NaN where it has the very outliers of this one."""
        values = np.array(endog, float).ravel()
        places, wrong = (np.asarray(part) for part in self.model.outliers)
        inside = (places >= offset) & (places < offset + len(values))
        places = (places[inside] - offset).astype(np.intp)
        if not (is_same := values[places] == wrong[inside]).any():
            return endog
        values[places[is_same]] = np.nan
        shaped = values.reshape(np.shape(endog))
        return endog.mask(np.isnan(shaped)) if hasattr(endog, "mask") else shaped

    def _steps_in(
        self, values: Array, rows: Array, offset: int, refit: bool
    ) -> tuple[Shifts, float]:
        """Return the steps that a series shares with this one, and its noise's size.

        For a refit the series may have other units, and so steps of other sizes.
        """
        model, stop = self.model, offset + len(values)
        mean, design = model.fitted_mean(self.params), model.design
        steps, rates, sizes = mean.steps, mean.rates, mean.shifts.sizes.copy()
        is_later, inside = steps >= stop, (steps > offset) & (steps < stop)
        if refit:
            design = replace(design, exog=replace(design.exog, values=rows))
        else:
            known = mean.only(slice(mean.first_step)).at(slice(offset, stop), rows)
            values, design = values - known, no_design()
        held = np.full(len(design.names) + 1, np.nan)
        held[-1] = np.nan if refit and mean.slope else 0.0
        start = Mean.of(design, held, not design.has_constant)
        start = start.with_shifts(Shifts(steps - offset, rates, sizes)[inside])
        found = Regression(values, start, model.noise(self.params), model.span).mean
        if refit:
            spread = Signal(Residuals(values, found), True).scale
            sizes[inside] = found.shifts.sizes
            kept = inside & (np.abs(sizes) > _STILL_A_STEP * spread)
            return Shifts(steps, rates, sizes)[kept], spread
        # A step is shared if these data have it at its size, to within a half.
        errors = np.zeros(len(steps))
        errors[inside] = found.shifts.sizes / sizes[inside] - 1
        errors[is_later] = (
            found.constant / (sizes[is_later & (rates == 1)].sum() or 1) + 1
        )
        kept = np.abs(errors) < 1 / 2
        return Shifts(np.where(is_later, _NEVER, steps), rates, sizes)[
            kept
        ], model.spread

    def apply(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        """Apply the fit to other data, with the outliers and steps that they share."""
        model = self.model
        offset = kwargs.setdefault("trend_offset", self._offset_of(endog))
        exog = exog.in_sample() if isinstance(exog, DeterministicProcess) else exog
        endog, exog = self._read(endog, exog, offset)
        if exog is None and model.k_exog:
            raise ValueError(
                f"apply needs the values of {listed(model.design.exog.names)}: pass "
                "exog= with a row for each observation."
            )
        endog = self._without_outliers(endog, offset)
        if not np.array_equal(np.ravel(endog), model.endog[:, 0], equal_nan=True):
            kwargs.setdefault("discounts", None)
        if refit or len(model.steps[0]):
            values = np.asarray(endog, float).ravel()
            rows = np.empty(0) if exog is None else np.asarray(exog, float)
            rows = rows.reshape(len(values), model.k_exog).T
            own, spread = self._steps_in(values, rows, offset, refit)
            kwargs = {"steps": (own.dates, own.sizes), "rates": own.rates} | kwargs
        if refit:
            factors = (spread / model.spread) ** model.unit_powers()
            start, units = self.params * factors, model.units * factors
            kwargs = {"spread": spread, "centre": start, "units": units} | kwargs
            fit_kwargs = {"start_params": start} | (fit_kwargs or {})
        return super().apply(endog, exog, refit, fit_kwargs, *args, **kwargs)


class LatentResultsWrapper(MLEResultsWrapper):
    """statsmodels' wrapper, which replaces a file only once the new one is whole."""

    def save(self, fname: Any, remove_data: bool = False) -> None:
        if remove_data:
            self.remove_data()
        _storage.save_pickle(self, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        return _storage.load(fname, (MLEResultsWrapper,))

    def __reduce__(self) -> Any:
        return _storage.by_attributes(self, {"kind": "likelihood", "of": "wrapper"})

"""statsmodels' state space results, told about time, formulas and units."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEResults

from rgmwm import _storage
from rgmwm._typing import Array
from rgmwm.wavelets.signal import Signal

# The step of a central difference, as a share of a large change in a parameter.
_STEP = 1e-5
_METHOD = "Covariance matrix calculated using the outer product of gradients."


class LatentResults(MLEResults):
    """The results of a `LatentModel`. Its methods are statsmodels' own."""

    def __init__(self, model: Any, *args: Any, **kwargs: Any) -> None:
        super().__init__(model, *args, **kwargs)
        if self.cov_type == "opg":
            self.cov_kwds["description"] = _METHOD
        self.df_model += model.mean is not None
        self.df_resid -= model.mean is not None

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

    def _read(self, endog: Any, exog: Any, follows: bool) -> tuple[Any, Any]:
        """Return new data under the fit's names, with the terms that it makes."""
        model, design = self.model, self.model.design
        if isinstance(endog, pd.Series) and follows:
            endog = endog.rename(model.endog_names)
        design.check_wanted(exog)
        if exog is None:
            first = model.trend_offset + self.nobs
            terms = design.terms(first, len(endog)) if follows else None
            return endog, None if terms is None else terms.T
        given = design.further(exog)
        if given.index is None:
            return endog, given.values.T
        return endog, pd.DataFrame(given.values.T, given.index, given.names)

    def get_prediction(self, *args: Any, **kwargs: Any) -> Any:
        # statsmodels cannot tell from a single observation that a trend moves.
        kwargs.setdefault("extend_model", True)
        return super().get_prediction(*args, **kwargs)

    def append(self, endog: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        return super().append(*self._read(endog, exog, True), *args, **kwargs)

    def extend(self, endog: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        kwargs.setdefault("trend_offset", self.model.trend_offset + self.nobs)
        kwargs.setdefault("loglikelihood_burn", 0)
        return super().extend(*self._read(endog, exog, True), *args, **kwargs)

    def apply(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        # Another series has not made this one's steps, and may have other units.
        model, kwargs = self.model, {"steps": ((), ())} | kwargs
        if refit:
            spread = Signal(np.ravel(np.asarray(endog, float)), True).scale
            factors = (spread / model.spread) ** model.unit_powers()
            start, units = self.params * factors, model.units * factors
            kwargs = {"spread": spread, "centre": start, "units": units} | kwargs
            fit_kwargs = {"start_params": start} | (fit_kwargs or {})
        data = self._read(endog, exog, False)
        return super().apply(*data, refit, fit_kwargs, *args, **kwargs)

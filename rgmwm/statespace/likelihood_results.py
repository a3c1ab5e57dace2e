"""statsmodels' state space results, told about time, formulas and units."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEResults

from rgmwm import _storage
from rgmwm._typing import Array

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

    def _columns(self, exog: Any) -> Any:
        """Return new regressors in the fit's order, made by its formula if any."""
        if exog is None:
            return None
        if not self.model.k_exog:
            raise ValueError("The model has no exog, so leave that argument out.")
        given = self.model.design.further(exog)
        if given.index is None:
            return given.values.T
        return pd.DataFrame(given.values.T, given.index, given.names)

    def get_prediction(self, *args: Any, exog: Any = None, **kwargs: Any) -> Any:
        # statsmodels cannot tell from a single observation that a trend moves.
        kwargs.setdefault("extend_model", True)
        return super().get_prediction(*args, exog=self._columns(exog), **kwargs)

    def append(self, endog: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        return super().append(endog, self._columns(exog), *args, **kwargs)

    def extend(self, endog: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        kwargs.setdefault("trend_offset", self.model.trend_offset + self.nobs)
        kwargs.setdefault("loglikelihood_burn", 0)
        return super().extend(endog, self._columns(exog), *args, **kwargs)

    def apply(self, endog: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        # Another series has not made this one's steps.
        kwargs.setdefault("steps", ((), ()))
        return super().apply(endog, self._columns(exog), *args, **kwargs)

"""The bridge to statsmodels' base classes, for estimators that have no likelihood."""

import copy
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import (
    LikelihoodModelResults,
    LikelihoodResultsWrapper,
    Model,
)

from rgmwm import _storage
from rgmwm._typing import Array
from rgmwm.series.observations import Observations, require_data


class SeriesModel(Model):
    """A statsmodels model of one series, with no regressors."""

    _observations: Observations | None

    def _attach(self, series: Any, name: str, param_names: Any) -> None:
        super().__init__(series)
        self.data.ynames = name
        self.data.xnames = self.data.param_names = param_names

    def _without_data(self) -> "SeriesModel":
        """Return a copy that keeps only the names, since the caller may reuse this."""
        clone, data = copy.copy(self), self.data
        is_pandas = isinstance(data.orig_endog, pd.Series)
        clone._attach(no_data(is_pandas), data.ynames, data.xnames)
        clone._observations = clone.endog = None
        return clone

    @property
    def _checked(self) -> Observations:
        return require_data(self._observations)

    @classmethod
    def from_formula(cls, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the model has one series and no regressors."""
        raise NotImplementedError(
            f"{cls.__name__} takes one series and no formula: pass data['column']."
        )

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available on the model: use the results of a GMWM fit."""
        raise NotImplementedError("Call predict on the results of GMWM(...).fit().")


def no_data(is_pandas: bool) -> Any:
    """Return an empty series, which keeps statsmodels' labelling of results."""
    return pd.Series([], dtype=float) if is_pandas else np.empty(0)


class MomentResults(LikelihoodModelResults):
    """Estimates with a covariance, in which NaN marks an entry that has none."""

    df_resid = np.inf
    model: Any

    def __init__(self, model: SeriesModel, params: Array) -> None:
        # The base class would overwrite the lazy `normalized_cov_params`.
        super(LikelihoodModelResults, self).__init__(model, params)
        self.scale, self._use_t = 1.0, False

    @property
    def normalized_cov_params(self) -> Array:
        """The covariance of `params`."""
        return self._covariance()

    def _covariance(self) -> Array:
        raise NotImplementedError

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the estimates, or of linear combinations.

        Parameters
        ----------
        r_matrix, column, scale, cov_p, other : optional
            As in statsmodels' ``LikelihoodModelResults.cov_params``.

        Returns
        -------
        ndarray or DataFrame
            NaN wherever a fixed or unidentified parameter is involved.
        """
        if r_matrix is None or cov_p is not None:
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        covariance = super().cov_params(scale=scale)
        known = super().cov_params(
            r_matrix, column, None, np.nan_to_num(covariance), other
        )
        unknown = np.isnan(np.diag(covariance))
        left = (np.asarray(r_matrix) != 0) @ unknown
        right = left if other is None else (np.asarray(other) != 0) @ unknown
        return np.where(np.logical_or.outer(left, right), np.nan, known)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear restrictions jointly, against chi-square.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The restrictions, as in ``"ar1.phi = 0.9, wn.sigma2 = 1"``.
        cov_p, invcov, use_f, df_constraints, scalar : optional
            As in statsmodels' ``LikelihoodModelResults.wald_test``.

        Returns
        -------
        ContrastResults
        """
        if use_f:
            raise NotImplementedError(
                "The estimates have no residual degrees of freedom for an F test. "
                "Use wald_test, which is chi-square."
            )
        if cov_p is None and invcov is None:
            # Standardising keeps a variance of 1e-12 from reading as a lost rank.
            single = self.t_test(r_matrix)
            if np.isnan(single.sd).any():
                raise ValueError(
                    "The restrictions involve a fixed or unidentified parameter, "
                    "which has no standard error. Leave it out."
                )
            rows = self._restrictions(r_matrix) / np.reshape(single.sd, (-1, 1))
            r_matrix = rows, rows @ self.params - np.ravel(single.statistic)
        return super().wald_test(r_matrix, cov_p, invcov, False, df_constraints, scalar)

    def _restrictions(self, r_matrix: Any) -> Array:
        from patsy import DesignInfo

        names = [str(name) for name in self.model.data.cov_names]
        return DesignInfo(names).linear_constraint(r_matrix).coefs

    @property
    def llf(self) -> NoReturn:
        """Not available: the method has no likelihood."""
        raise NoLikelihoodError(
            "A method of moments has no likelihood. Use j_test() to check a model, "
            "and select() to compare several."
        )

    aic = bic = llf

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: there are no categorical regressors."""
        raise NotImplementedError("There are no factor levels to compare: use t_test.")

    def _state(self) -> dict[str, Any]:
        raise NotImplementedError

    def __reduce__(self) -> Any:
        return _storage.restore, (_storage.stamped(self._state(), wrapped=False),)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results to a file that later releases can open.

        Parameters
        ----------
        fname : str, path or binary file
            An existing file is replaced only once the new one is complete.
        remove_data : bool, default False
            Leave the series out of the file. These results keep it.
        """
        state = self._state()
        _storage.save(_storage.stamped(state, True, remove_data), fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Read results that `save` wrote.

        The file is a pickle, which can run any code: open only files you trust.

        Parameters
        ----------
        fname : str, path or binary file
        """
        return _storage.load(fname)

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())


def unwrapped(item: Any) -> Any:
    """Return the results inside a wrapper, and anything else as it is."""
    return item._results if isinstance(item, MomentResultsWrapper) else item


class NoLikelihoodError(NotImplementedError, AttributeError):
    """Also an AttributeError, so that ``hasattr(results, "llf")`` is False."""


class MomentResultsWrapper(LikelihoodResultsWrapper):
    """Labels the output of results when the data were pandas."""

    _wrap_attrs: ClassVar[dict[str, str]] = dict.fromkeys(
        ("params", "bse", "pvalues", "tvalues"), "columns"
    ) | {"normalized_cov_params": "cov"}
    _wrap_methods: ClassVar[dict[str, str]] = {"conf_int": "columns"}

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        covariance = self._results.cov_params(*args, **kwargs)
        selects = any(kwargs.get(name) is not None for name in ("r_matrix", "column"))
        if selects or any(argument is not None for argument in args[:2]):
            return covariance
        return self._results.model.data.wrap_output(covariance.copy(), "cov")

    cov_params.__doc__ = MomentResults.cov_params.__doc__

    def save(self, fname: Any, remove_data: bool = False) -> None:
        self._results.save(fname, remove_data)

    save.__doc__ = MomentResults.save.__doc__

    @classmethod
    def load(cls, fname: Any) -> Any:
        return _storage.load(fname)

    def __reduce__(self) -> Any:
        return _storage.restore, (_storage.stamped(self._results._state(), True),)

    def __repr__(self) -> str:
        return repr(self._results)

    def _repr_html_(self) -> str:
        return str(self._results._repr_html_())

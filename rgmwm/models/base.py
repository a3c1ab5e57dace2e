"""The bridge to statsmodels' base classes, for estimators that have no likelihood.

Models and results keep their substance in one private record each, since any plain
name on them would be public. The functions here are how the package reaches it.
"""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn, SupportsIndex

import numpy as np
import pandas as pd
from statsmodels.base.model import (
    LikelihoodModelResults,
    LikelihoodResultsWrapper,
    Model,
)

from rgmwm import _storage
from rgmwm._errors import NoLikelihoodError
from rgmwm._typing import Array
from rgmwm.estimation.step_one import Source
from rgmwm.wavelets.bank import Difference

# A user's subclass is pickled by its attributes, so this name is a saved format.
SOURCE = "_rgmwm_source"


class SeriesModel(_storage.Storable, Model):
    """A statsmodels model of one series."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # A model from an old pickle must not pass its old attributes on.
        source_of(self)
        return super().__reduce_ex__(protocol)

    @classmethod
    def from_formula(cls, *args: Any, **kwargs: Any) -> Any:
        """Not available: step one has one series and no regressors."""
        raise NotImplementedError(
            f"{cls.__name__} takes one series and no formula: pass data['column']."
        )

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available on the model: use the results of a GMWM fit."""
        raise NotImplementedError("Call predict on the results of GMWM(...).fit().")


class JointModel(_storage.Storable, Model):
    """A statsmodels model of several series, or of a field.

    Its setup has the checked data and options: ``endog``, ``is_pandas``, any
    ``process`` and ``without_data()``.
    """

    _setup: Any

    def _set_up(self, setup: Any) -> None:
        self._setup, names = setup, None
        if setup.process is not None:
            self.process = setup.process
            names = self.param_names
        label_model(self, setup.endog, setup.is_pandas, names)

    @classmethod
    def from_formula(cls, *args: Any, **kwargs: Any) -> Any:
        """Not available: the model has no regressors."""
        raise NotImplementedError(
            f"{cls.__name__} takes no formula: pass the data, or their residuals."
        )

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: only a GMWM fit to one series predicts."""
        raise NotImplementedError("Only the results of GMWM(y, ...).fit() predict.")


class _ResultsType(type):
    """Makes results in their wrapper, as ``fit`` returns them, an instance too."""

    def __instancecheck__(cls, item: object) -> bool:
        return super().__instancecheck__(unwrapped(item))


class Saved(_storage.Storable, metaclass=_ResultsType):
    """Results that save themselves, and show their summary in a notebook."""

    _record: Any
    remove_data: Callable[[], None]
    summary: Callable[..., Any]

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results to a file that later releases can open.

        Parameters
        ----------
        fname : str, path or binary file
            An existing file is replaced only once the new one is complete.
        remove_data : bool, default False
            Leave the series out of the file. These results keep it.
        """
        kept = copy.copy(self)
        if remove_data:
            kept.remove_data()
        _storage.save(_storage.state_of(kept) | {"wrapped": True}, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Read results that `save` wrote.

        The file is a pickle, which can run any code: open only files you trust.

        Parameters
        ----------
        fname : str, path or binary file
        """
        return _storage.load(fname, (Saved, MomentResultsWrapper))

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())


class PlainResults(Saved):
    """Estimates that are arrays by level, and no vector of parameters."""

    def __init__(self, model: JointModel, record: Any) -> None:
        self.model, self._record = model, record


class MomentResults(Saved, LikelihoodModelResults):
    """Estimates with a covariance, in which NaN marks an entry that has none."""

    df_resid = np.inf
    model: Any

    def __init__(self, model: Model, params: Array, record: Any) -> None:
        # The base class would overwrite the lazy `normalized_cov_params`.
        super(LikelihoodModelResults, self).__init__(model, params)
        self.scale, self._use_t, self._record = 1.0, False, record

    def __copy__(self) -> Any:
        clone = super().__copy__()
        clone.params, clone._cache = self.params.copy(), {}
        return clone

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
    def llf(self) -> float:
        """Not available: these results have no likelihood."""
        raise NoLikelihoodError(
            "These estimates have no likelihood: only a GMWM fit to one series has "
            "llf, aic and bic. Use j_test() to check a model."
        )

    @property
    def aic(self) -> float:
        """Not available, like `llf`."""
        return self.llf

    bic = aic

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: name the coefficients to compare in ``t_test``."""
        raise NotImplementedError("Name the levels to compare in t_test: 'a = b'.")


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
        return MomentResults.load(fname)

    __reduce__ = _storage.reduce

    def __copy__(self) -> "MomentResultsWrapper":
        return type(self)(copy.copy(self._results))

    def __repr__(self) -> str:
        return repr(self._results)

    def _repr_html_(self) -> str:
        return str(self._results._repr_html_())


def label_model(model: Model, endog: Any, is_pandas: bool, param_names: Any) -> Any:
    """Give statsmodels what it labels results by, with no data for it to check."""
    Model.__init__(model, pd.Series([], dtype=float) if is_pandas else np.empty(0))
    model.endog = endog
    model.data.xnames = model.data.param_names = param_names
    return model


def attach(model: SeriesModel, source: Source, param_names: Any) -> None:
    """Give a model its series, and statsmodels what it labels results by."""
    if source.data is None or source.data.base:
        values = source.data and source.data.values
        label_model(model, values, source.is_pandas, param_names)
    else:
        Model.__init__(model, source.data.as_given())
    if source.design and source.data is not None and source.design.exog.names:
        model.exog = source.design.exog.values.T
        model.exog.flags.writeable = False
    setattr(model, SOURCE, source)
    model.data.ynames = source.name
    model.data.xnames = model.data.param_names = param_names


def source_of(model: SeriesModel) -> Source:
    if not hasattr(model, SOURCE):
        _storage.migrate(model)
    return getattr(model, SOURCE)


def lags_of(model: Any) -> tuple[Difference, ...] | None:
    return model._lags


def unwrapped(item: Any) -> Any:
    """Return the results inside a wrapper, and anything else as it is."""
    return item._results if isinstance(item, MomentResultsWrapper) else item


def record_of(item: Any) -> Any:
    """Return the record behind results, and None for anything else."""
    inner = unwrapped(item)
    return inner._record if isinstance(inner, Saved) else None


def moved_to(model: SeriesModel, source: Source) -> SeriesModel:
    """Return a copy of a model on another source, since its owner may reuse it."""
    clone = copy.copy(model)
    attach(clone, source, model.data.xnames)
    return clone


def model_with(kind: type[JointModel], setup: Any) -> Any:
    """Return a new model of a setup that has been checked."""
    model = object.__new__(kind)
    model._set_up(setup)
    return model


def setup_of(model: JointModel) -> Any:
    return model._setup


def without_data(model: JointModel) -> Any:
    """Return a copy of a model that has no data, since its owner may reuse it."""
    clone = copy.copy(model)
    clone._set_up(model._setup.without_data())
    return clone

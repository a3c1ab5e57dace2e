"""What the results of every fitted process offer: intervals, a table and a J-test."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from rgmwm._checks import check_alpha, check_choice
from rgmwm._typing import Array
from rgmwm.display import tables
from rgmwm.inference.j_test import JTest
from rgmwm.models.base import MomentResults, record_of
from rgmwm.models.report import parameter_cells


class Fitted(Protocol):
    """A finished fit's parameters, in the order in which its results show them."""

    @property
    def all_names(self) -> list[str]: ...

    @property
    def all_status(self) -> list[str]: ...

    @property
    def all_covariance(self) -> Array: ...

    @property
    def all_domains(self) -> Array: ...

    @property
    def test(self) -> JTest: ...

    def all_limits(self, alpha: float) -> Array: ...


class FitResults(MomentResults):
    """Results whose record has a ``fit`` that is `Fitted`."""

    @property
    def _fit(self) -> Fitted:
        fit: Fitted = self._record.fit
        return fit

    def _covariance(self) -> Array:
        return self._fit.all_covariance

    def conf_int(self, alpha: float = 0.05, method: str = "profile") -> Any:
        """Return confidence intervals, within the parameter space.

        Parameters
        ----------
        alpha : float, default 0.05
        method : {"profile", "wald"}
            The default allows for the skew of the estimates. Wald's interval is the
            estimate plus or minus a multiple of its standard error.

        Returns
        -------
        ndarray or DataFrame
            The lower and upper limit of each parameter.
        """
        alpha = check_alpha(alpha)
        if check_choice(method, "method", ("profile", "wald")) == "profile":
            return self._fit.all_limits(alpha)
        domains, z = self._fit.all_domains, special.ndtri([alpha / 2, 1 - alpha / 2])
        limits = self.params[:, None] + self.bse[:, None] * z
        return np.clip(limits, domains[:, :1], domains[:, 1:])

    def j_test(self) -> JTest:
        """Test that the process explains the moments.

        Returns
        -------
        JTest
            With ``statistic``, ``pvalue`` and ``df``.
        """
        return self._fit.test

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates as a table.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
            By parameter: ``estimate``, ``std_err``, ``z``, ``pvalue``, ``lower``,
            ``upper`` and ``status``, which is empty or one of ``"weak"``,
            ``"boundary"``, ``"unidentified"`` and ``"fixed"``.
        """
        return pd.DataFrame(summary_columns(self, alpha), self._fit.all_names)

    def _body(self, alpha: float) -> tables.Body:
        cells = parameter_cells(summary_columns(self, alpha), alpha)
        return tables.Body(self._fit.all_names, cells.items())


def summary_columns(results: FitResults, alpha: float) -> dict[str, Array]:
    """Return the columns of `FitResults.summary_frame`, without a frame's cost."""
    lower, upper = results.conf_int(alpha).T
    return {
        "estimate": results.params,
        "std_err": results.bse,
        "z": results.tvalues,
        "pvalue": results.pvalues,
        "lower": lower,
        "upper": upper,
        "status": np.array(record_of(results).fit.all_status, object),
    }

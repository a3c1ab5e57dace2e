"""Tests and plots of a fit's one-step errors, in the shapes that statsmodels gives."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import fft, special

from rgmwm._checks import check_choice, check_flag, check_integer
from rgmwm._typing import Array
from rgmwm.display import series_plots
from rgmwm.display.canvas import Size, sized
from rgmwm.models.forecasting import Forecasting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The values that one Fourier transform takes, which bounds its memory.
_PIECE = 2**16


def _lagged_sums(values: Array, lags: int) -> Array:
    """Return the sum of the products of values at each lag, from zero on."""
    size, sums = max(min(_PIECE, len(values)), lags), np.zeros(lags + 1)
    length = fft.next_fast_len(size + lags, real=True)
    for start in range(0, len(values), size):
        own, onward = (
            fft.rfft(values[start : start + count], length)
            for count in (size, size + lags)
        )
        sums += fft.irfft(own.conj() * onward, length)[: lags + 1]
    return sums


def _correlations(scores: Array, lags: int) -> Array:
    """Return the autocorrelations from lag 1 on, to which gaps add nothing."""
    sums = _lagged_sums(np.nan_to_num(scores - np.nanmean(scores), copy=False), lags)
    # The residuals of a series with no noise do not vary, and have no correlation.
    with np.errstate(invalid="ignore"):
        return sums[1:] / sums[0]


class Diagnostics(Forecasting):
    """Checks of the standardised residuals, less gaps, outliers and steps."""

    def _scores(self) -> Array:
        """Return them from the first that is known to the last."""
        scores = self._checked()[1].scores()
        known = ~np.isnan(scores)
        return scores[np.argmax(known) : len(known) - np.argmax(known[::-1])]

    def test_serial_correlation(
        self,
        method: str | None = None,
        df_adjust: bool = False,
        lags: int | None = None,
    ) -> Array:
        """Test that the standardised residuals are uncorrelated.

        Parameters
        ----------
        method : {"ljungbox", "boxpierce"}, optional
            By default Ljung and Box's test.
        df_adjust : bool, default False
            Whether to take a degree of freedom for each of the process's free
            parameters but one.
        lags : int, optional
            By default 10, or two seasons, and at most a fifth of the residuals.

        Returns
        -------
        ndarray
            Of shape ``(1, 2, lags)``: the statistic and its p-value, up to each lag.
        """
        check_choice(method or "ljungbox", "method", ("ljungbox", "boxpierce"))
        scores, fit = self._scores(), self._record.fit
        seen = ~np.isnan(scores)
        count = int(seen.sum())
        usual = max(min(2 * max(fit.spec.periods, default=5), count // 5), 1)
        lags = check_integer(usual if lags is None else lags, "lags", 1, count - 1)
        pairs = _lagged_sums(seen, lags)
        # Each correlation varies with the number of pairs that the gaps leave it.
        sizes = count * (count + 2) / np.maximum(pairs[1:], 1)
        if method == "boxpierce":
            sizes[:] = count
        statistics = np.cumsum(sizes * _correlations(scores, lags) ** 2)
        spent = max(int(fit.conditions.parameter_map.is_free.sum()) - 1, 0)
        df = np.arange(1, lags + 1) - spent * check_flag(df_adjust, "df_adjust")
        pvalues = np.where(
            df > 0, special.chdtrc(np.maximum(df, 1), statistics), np.nan
        )
        return np.array([[statistics, pvalues]])

    def test_normality(self, method: str | None = None) -> Array:
        """Test that the standardised residuals, outliers aside, are Gaussian.

        Parameters
        ----------
        method : {"jarquebera"}, optional

        Returns
        -------
        ndarray
            Of shape ``(1, 4)``: the statistic, its p-value, the skew and the kurtosis.
        """
        from statsmodels.stats.stattools import jarque_bera

        check_choice(method or "jarquebera", "method", ("jarquebera",))
        scores = self._scores()
        return np.array([tuple(jarque_bera(scores[~np.isnan(scores)]))])

    def test_heteroskedasticity(
        self,
        method: str | None = None,
        alternative: str = "two-sided",
        use_f: bool = True,
    ) -> Array:
        """Test that the residuals' last third varies as their first does.

        Parameters
        ----------
        method : {"breakvar"}, optional
        alternative : {"two-sided", "increasing", "decreasing"}
        use_f : bool, default True
            Whether to compare with the F distribution, and not chi-square.

        Returns
        -------
        ndarray
            Of shape ``(1, 2)``: the ratio of the variances, and its p-value.
        """
        from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

        check_choice(method or "breakvar", "method", ("breakvar",))
        scores = self._scores()
        scores = scores[~np.isnan(scores)]
        third = round(len(scores) / 3)
        # A third with no noise makes the ratio infinite, and two make it NaN.
        with np.errstate(divide="ignore", invalid="ignore"):
            test = breakvar_heteroskedasticity_test(scores, third, alternative, use_f)
        return np.array([tuple(test)], float)

    def plot_diagnostics(
        self, fig: Figure | None = None, *, lags: int = 20, figsize: Size | None = None
    ) -> Figure:
        """Plot the standardised residuals, without those treated as missing.

        Parameters
        ----------
        fig : matplotlib.figure.Figure, optional
        lags : int, default 20
            The length of the correlogram.
        figsize : (float, float), optional
            The size of a new figure, in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """
        lags = check_integer(lags, "lags", 1, 10_000)
        data, predictor = self._checked()
        scores = predictor.scores()
        lags = min(lags, int(np.count_nonzero(~np.isnan(scores))) - 1)
        return series_plots.plot_residuals(
            sized(fig, figsize), data.labels, scores, _correlations(scores, lags)
        )

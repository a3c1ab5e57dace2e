"""A sentinel must count as a gap, though it is not one value in the residuals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rgmwm import AR1, GMWM, RW, SARIMA, WN

N = 400
X = np.column_stack([np.random.default_rng(0).normal(size=N), np.sin(np.arange(N) / 9)])
AIRLINE = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1)
PLACES = {
    "a long run": np.r_[150:250],
    "two runs": np.r_[50:120, 200:290],
    "the start": np.r_[:30],
    "the end": np.r_[N - 30 : N],
    "every week": np.r_[3:N:7],
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("errors", [AR1(0.7, 1), RW(0.1) + WN(1), AIRLINE], ids=str)
def test_sentinels_give_the_fit_with_gaps(errors, place):
    y, lost = X @ [3, 2] + errors.simulate(N, 1), PLACES[place]
    y[lost] = np.nan
    expected = GMWM(y, errors, exog=X, missing="mask").fit()
    found = GMWM(np.nan_to_num(y, nan=-9999), errors, exog=X).fit()
    assert (np.abs(found.params - expected.params) < expected.bse).all()
    assert np.isin(lost, found.outliers().index).all()


@pytest.mark.parametrize(
    "options", [{"reweight": False}, {"robust": False, "screen": True}], ids=str
)
@pytest.mark.parametrize("errors", [AR1(0.7, 1), AIRLINE], ids=str)
def test_a_fit_that_only_screens_finds_them_too(errors, options):
    y = X @ [3, 2] + errors.simulate(N, 1)
    y[-30:] = -9999
    found = GMWM(y, errors, exog=X, **options).fit()
    assert_allclose(found.params[-len(errors.param_names) - 2 :][:2], [3, 2], atol=0.5)


def test_a_dummy_explains_the_zeros_of_a_closed_shop():
    closed = np.isin(np.arange(N), PLACES["a long run"])
    sales = np.where(closed, 0, 200 + AR1(0.5, 1).simulate(N, 1))
    found = GMWM(sales, AR1(), exog=closed * 1.0).fit()
    assert_allclose(found.params[:2], [200, -200], atol=1)
    assert not np.isin(np.flatnonzero(closed), found.outliers().index).any()

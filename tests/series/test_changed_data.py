"""A long array is not copied, so a change that its owner makes must be noticed."""

import copy
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rgmwm import AR, AR1, DR, GMWM, SARIMA, WN, RobustWaveletVariance
from rgmwm.series import observations
from rgmwm.streaming.survey import checksum

Y = (AR1(0.8, 1) + WN(1)).simulate(600, 0)


@pytest.fixture
def _short_is_long(monkeypatch):
    monkeypatch.setattr(observations, "_COPY_LIMIT", 100)


def test_at_the_real_limit():
    y = np.random.default_rng(0).standard_normal(2**22 + 1, np.float32)
    wv = RobustWaveletVariance(y, levels=2).fit()
    y[3_000_001] = 0
    with pytest.raises(ValueError, match="changed.*pass a copy"):
        GMWM(wv, AR(2)).fit()


@pytest.mark.usefixtures("_short_is_long")
@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.forecast(),
        lambda fit: fit.resid,
        lambda fit: fit.smoothed_components(),
        lambda fit: fit.plot_outliers(),
        lambda fit: fit.save(io.BytesIO()),
        lambda fit: fit.wv.weights,
        lambda fit: fit.wv.conf_int(),
        lambda fit: fit.wv.model.fit(),
        lambda fit: fit.model.fit(cov_type="long-run"),
        lambda fit: GMWM(fit.wv, AR(2)).fit(),
        lambda fit: GMWM(fit.wv, DR() + WN()).fit(),
        lambda fit: GMWM(fit.wv, SARIMA((0, 2, 0))).fit(),
        lambda fit: copy.copy(fit).forecast(),
    ],
)
def test_whatever_reads_the_data_again_notices(use):
    y = Y.copy()
    fit = GMWM(pd.Series(y, copy=False), AR1() + WN()).fit()
    fit.forecast()
    y *= -1
    with pytest.raises(ValueError, match="have changed"):
        use(fit)
    y *= -1
    use(fit)


@pytest.mark.usefixtures("_short_is_long")
def test_what_needs_no_data_still_works():
    y = Y.copy()
    fit = GMWM(y, AR1() + WN()).fit()
    y *= 2
    again = GMWM(fit.wv, AR1() + WN(), reweight=False).fit()
    assert_array_equal(again.params, fit.raw.params)
    with pytest.raises(ValueError, match="have changed"):
        GMWM(fit.wv, AR1() + WN()).fit()
    assert str(fit.summary()) == str(GMWM(Y, AR1() + WN()).fit().summary())


def test_a_short_series_is_copied():
    y = Y.copy()
    model = GMWM(y, AR(2))
    y *= 2
    assert_array_equal(model.fit().params, GMWM(Y, AR(2)).fit().params)


@given(st.integers(0, 139_999), st.integers(1, 139_999), st.booleans())
def test_the_checksum_sees_a_swap_or_two_signs(first, apart, swap):
    column = np.arange(1.0, 280_001).reshape(-1, 2)[:, 0]
    before, pair = checksum(column), [first, (first + apart) % len(column)]
    assert checksum(column.copy()) == before
    column[pair] = column[pair[::-1]] if swap else -column[pair]
    assert checksum(column) != before

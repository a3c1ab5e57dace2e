"""The coefficients that a regression starts from."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rgmwm import AR1
from rgmwm.regression import start
from rgmwm.regression.start import robust_start


@pytest.mark.parametrize("seed", range(3))
def test_the_start_is_not_held_at_zero_by_ties_in_rounded_data(seed):
    x, noise = np.random.default_rng(seed).normal(size=(2, 2000))
    y = np.round(0.3 * x + 0.6 * noise)
    assert robust_start(x[None], y) == pytest.approx(0.3, abs=0.05)


def test_the_start_resists_outliers_in_the_series_and_in_a_regressor(monkeypatch):
    rng = np.random.default_rng(0)
    rows = np.vstack([rng.normal(size=2000), np.arange(2000) > 700])
    y = [2, 5] @ rows + AR1(0.5, 1.0).simulate(2000, rng)
    y[::20], rows[0, 7::100] = -9999, 500
    assert_allclose(robust_start(rows, y), [2, 5], atol=0.3)
    monkeypatch.setattr(start, "_LEVERAGE", 1e9)
    assert robust_start(rows, y)[0] < 1


def test_the_start_finds_slow_regressors_under_loud_ones(monkeypatch):
    rng = np.random.default_rng(0)
    rows = np.vstack([1e3 * rng.normal(size=10**5), np.linspace(0, 1, 10**5)])
    y = rows.sum(axis=0) + rng.normal(size=10**5)
    assert_allclose(robust_start(rows, y), 1, atol=0.05)
    monkeypatch.setattr(start, "_PASSES", 1)
    assert abs(robust_start(rows, y)[1] - 1) > 0.05

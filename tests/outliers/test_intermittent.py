"""Series that are mostly one value: sparse sales, rain, coarse or stuck sensors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rgmwm import GMWM, WN, RobustWaveletVariance, WaveletVariance
from rgmwm.outliers.screening import find_outliers
from rgmwm.wavelets.signal import Signal

pytestmark = pytest.mark.filterwarnings("ignore:The robust equation has no root")

SIZES = {
    "Poisson": lambda rng, n: 1.0 + rng.poisson(6, n),
    "mostly one": lambda rng, n: 1.0 + rng.poisson(0.3, n),
    "lognormal": lambda rng, n: rng.lognormal(2, 1, n),
    "constant": lambda rng, n: np.full(n, 12.0),
    "rain": lambda rng, n: np.round(0.1 + rng.gamma(0.7, 8, n), 1),
}
SHAPES = [(50, 0.5), (50, 0.8), (200, 0.5), (1000, 0.98), (100_000, 0.9)]


def sales(kind, nobs, zeros, seed):
    rng = np.random.default_rng(seed)
    spell = 4 if kind == "rain" else 1
    count = -(-nobs // spell)
    wet = np.repeat(rng.permutation(count) >= zeros * count, spell)[:nobs]
    return wet * SIZES[kind](rng, nobs)


def flagged(y):
    return find_outliers(Signal(y)).positions.tolist()


@pytest.mark.parametrize(("nobs", "zeros"), SHAPES)
@pytest.mark.parametrize("kind", SIZES)
def test_sales_stay_and_count_in_the_variance(kind, nobs, zeros):
    lost, ratios = [], []
    for seed in range(1 if nobs > 1000 else 10):
        y = sales(kind, nobs, zeros, seed)
        lost.append(y[flagged(y)].sum() / y.sum())
        robust = RobustWaveletVariance(y, levels=4, screen=True).fit().params
        ratios.append(robust / WaveletVariance(y, levels=4).fit().params)
    assert np.mean(lost) < 0.04
    assert_allclose(np.median(ratios, axis=0), 1, atol=0.15)


@pytest.mark.parametrize(("nobs", "zeros"), SHAPES)
@pytest.mark.parametrize("kind", SIZES)
def test_errors_among_sales_are_found(kind, nobs, zeros):
    clean = sales(kind, nobs, zeros, 0)
    for error in (-9999, 100 * np.median(clean[clean > 0])):
        for position in (0, 6, nobs // 2, nobs - 7):
            y = clean.copy()
            y[position] = error
            assert set(flagged(y)) - set(flagged(clean)) == {position}


def test_the_forecast_is_near_the_mean():
    for seed in range(10):
        y = sales("Poisson", 200, 0.7, seed)
        assert GMWM(y, WN()).fit().forecast(1)[0] == pytest.approx(y.mean(), rel=0.02)


@pytest.mark.parametrize("sentinel", [-9999, 1e20])
def test_sentinels_may_outnumber_the_sales(sentinel):
    y = sales("Poisson", 2000, 0.98, 0)
    positions = np.sort(np.random.default_rng(1).choice(2000, 80, replace=False))
    y[positions] = sentinel
    assert flagged(y) == positions.tolist()


def test_a_long_run_of_sentinels_is_found_and_long_runs_of_zeros_are_not():
    y = sales("Poisson", 400, 0.97, 0)
    y[20:120] = -9999
    assert flagged(y) == list(range(20, 120))


def test_a_few_equal_sales_do_not_make_the_size_constant():
    y = np.zeros(100)
    y[[10, 30, 70]] = 2, 2, 9
    assert flagged(y) == []


@pytest.mark.parametrize("psi", ["tukey", "huber", "median"])
def test_without_screening_a_sentinel_is_trimmed_and_large_sales_are_not(psi):
    y = sales("lognormal", 5000, 0.8, 0)
    expected = WaveletVariance(y, levels=3).fit().params
    y[1000] = -9999
    got = RobustWaveletVariance(y, levels=3, psi=psi).fit().params
    assert_allclose(got, expected, rtol=0.05)


@pytest.mark.parametrize("centre", [0, 0.45])
@pytest.mark.parametrize("step", [2, 4, 6])
def test_small_spikes_in_a_coarse_sensor_are_found(step, centre):
    y = np.round(np.random.default_rng(0).normal(centre, 1 / step, 5000))
    y[[100, 2000, 3001]] = 6, -6, 9
    assert flagged(y) == [100, 2000, 3001]


def test_small_spikes_in_a_coarse_sensor_that_drifts_are_found():
    noise = np.random.default_rng(0).normal(0, 0.3, 5000)
    y = np.round(noise + 8 * np.linspace(0, 1, 5000) ** 6)
    y[[100, 4000]] += 6
    assert flagged(y) == [100, 4000]


@pytest.mark.parametrize("size", [10, -9999])
@pytest.mark.parametrize(("start", "stop"), [(0, 300), (200, 500), (200, 800)])
def test_spikes_beside_a_stuck_stretch_are_found(start, stop, size):
    y = np.random.default_rng(0).normal(size=1000)
    y[start:stop] = 0.5
    y[[stop, 900]] = size
    assert {stop, 900} <= set(flagged(y))
    assert not set(flagged(y)) & set(range(start, stop))


def test_runs_of_one_sentinel_are_found_with_one_value_between_them():
    y = np.random.default_rng(0).normal(size=1000)
    y[300:450] = y[451:600] = -9999
    assert flagged(y) == np.flatnonzero(y == -9999).tolist()


def test_frequent_sentinels_are_no_rest_value():
    rng = np.random.default_rng(0)
    y = rng.normal(size=3000)
    y[rng.random(3000) < 0.35] = -9999
    assert not Signal(y).is_intermittent


def test_a_rare_double_sale_leaves_the_size_constant():
    y = sales("constant", 2000, 0.8, 0)
    y[[500, 1500]] = 24, 60
    assert flagged(y) == [1500]

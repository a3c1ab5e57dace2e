import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rgmwm import AR1, GMWM, QN, SARIMA, WN, WaveletVariance
from rgmwm.variance.moments import leak_ratios
from rgmwm.wavelets.signal import Signal

SIZE = 50_000


def bursts(length):
    starts = np.random.default_rng(1).integers(0, SIZE - length, SIZE // (20 * length))
    return (starts[:, None] + np.arange(length)).ravel()


@pytest.mark.parametrize(
    ("truth", "gaps"),
    [
        (QN(1) + WN(0.1), bursts(3)),
        (QN(1) + WN(0.1), bursts(20)),
        (AR1(0.9, 1), np.arange(SIZE) % 7 > 4),
    ],
    ids=["short bursts", "long bursts", "weekends"],
)
def test_patterned_gaps_leave_the_complete_series_variance(truth, gaps):
    y = truth.simulate(SIZE, 0)
    complete = WaveletVariance(y, levels=7).fit().params
    y[gaps] = np.nan
    gappy = WaveletVariance(y, levels=7, missing="mask").fit().params
    assert_allclose(gappy, complete, rtol=0.1)


def test_gaps_echoed_by_differencing_leave_no_bias():
    truth = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1)
    y = truth.simulate(200_000, 0)
    y[np.random.default_rng(1).random(len(y)) < 0.01] = np.nan
    results = GMWM(y, truth, missing="mask").fit()
    assert np.all(np.abs(results.params - [-0.4, -0.6, 1]) < 3 * results.bse)


def test_random_gaps_need_no_rescaling():
    y = AR1(0.9, 1).simulate(SIZE, 0)
    y[bursts(1)] = np.nan
    assert np.all(leak_ratios(Signal(y, True), 12) == 1)


@given(st.lists(st.tuples(st.integers(1, 40), st.integers(1, 40)), min_size=2))
def test_any_pattern_gives_usable_ratios(runs):
    lengths = np.ravel(runs)
    y = np.random.default_rng(0).normal(size=lengths.sum())
    y[np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)] = np.nan
    ratios = leak_ratios(Signal(y, True), 8)
    assert np.all((ratios >= 0) & np.isfinite(ratios))

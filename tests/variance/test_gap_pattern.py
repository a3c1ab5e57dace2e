import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rgmwm import AR1, GMWM, QN, RW, SARIMA, WN, Flicker, WaveletVariance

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


@pytest.mark.parametrize("truth", [WN(1), RW(1), Flicker(1), AR1(0.9, 1)], ids=str)
@pytest.mark.parametrize(("seen", "period"), [(500, 1200), (100, 300), (5, 7)])
def test_repeated_outages_leave_the_mean_and_the_coverage(truth, seen, period):
    true, ratios, covered = truth.wavelet_variance(11), [], []
    for seed in range(10):
        y = truth.simulate(SIZE, seed)
        y[np.arange(SIZE) % period >= seen] = np.nan
        table = WaveletVariance(y, levels=11, missing="mask").fit().summary_frame()
        ratios.append(table["variance"] / true)
        covered.append((table["lower"] < true) & (true < table["upper"]))
    assert_allclose(np.mean(ratios, axis=0), 1, atol=0.25)
    assert np.mean(covered) > 0.88 and np.mean(covered, axis=0).min() >= 0.7
    assert table["upper"].iloc[5] < 4 * table["lower"].iloc[5]


@given(st.lists(st.tuples(st.integers(2, 40), st.integers(1, 40)), min_size=2))
def test_any_pattern_gives_positive_variances(runs):
    lengths = np.ravel(runs)
    y = np.random.default_rng(0).normal(size=lengths.sum())
    y[np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)] = np.nan
    variances = WaveletVariance(y, missing="mask").fit().params
    assert np.all((variances > 0) & np.isfinite(variances))

"""Sums that share one differencing, against their state space forms and statsmodels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal
from statsmodels.datasets import elec_equip
from statsmodels.tools.sm_exceptions import SpecificationWarning
from statsmodels.tsa.statespace.structural import UnobservedComponents

from benchmarks.common import blank, values
from rgmwm import AR1, DR, GMWM, IRW, QN, RW, SARIMA, SIN, WN, Seasonal
from rgmwm.processes.base import specify
from rgmwm.processes.differenced import common_differencing
from rgmwm.processes.polynomials import differencing
from rgmwm.wavelets.bank import FilterBank
from tests.oracles import coefficients, filter_of

# Each is its moving average over its autoregressive polynomial, times a unit shock.
PARTS = [
    (WN(1.0), [1], [1]),
    (QN(1.0), [1, -1], [1]),
    (RW(1.0), [1], [1, -1]),
    (AR1(0.8, 1.0), [1], [1, -0.8]),
    (IRW(1.0), [1], [1, -2, 1]),
    (Seasonal(4, 1.0), [1], [1] * 4),
    (Seasonal(6, 1.0), [1], [1] * 6),
    (SARIMA((0, 2, 1), ma=[-0.5], sigma2=1.0), [1, -0.5], [1, -2, 1]),
    (SARIMA((0, 1, 0), (0, 1, 0, 12), sigma2=1.0), [1], differencing((1, 12))),
]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sets(st.integers(0, len(PARTS) - 1), min_size=2, max_size=4),
    st.sampled_from(["haar", "db2"]),
)
def test_each_components_variance_is_its_squared_impulse_response(chosen, wavelet):
    parts = [PARTS[i] for i in sorted(chosen)]
    spec = specify(sum((p[0] for p in parts[1:]), parts[0][0]))
    implied = spec.variances(FilterBank(wavelet, 6))
    taps = differencing(spec.differencing)
    for level in range(1, 7):
        pulse = np.pad(np.convolve(filter_of(level, wavelet), taps), (0, 300))
        sums = [np.sum(signal.lfilter(ma, ar, pulse) ** 2) for _, ma, ar in parts]
        assert_allclose(implied[:, level - 1], sums, rtol=1e-6)


def test_a_sinusoid_and_a_drift_pass_through_the_differencing():
    spec = specify(SIN(2.0, 0.07) + DR(0.3) + Seasonal(4, 0.0))
    y = 2 * np.sin(0.14 * np.pi * np.arange(20_000)) + 0.3 * np.arange(20_000)
    direct = [np.mean(coefficients(y[4:] - y[:-4], j) ** 2) for j in range(1, 6)]
    assert_allclose(
        spec.variances(FilterBank("haar", 5)).sum(axis=0), direct, rtol=1e-3
    )


def test_no_more_is_differenced_than_is_needed():
    assert common_differencing([(1,), (12,), (4,)]) == (12,)
    assert common_differencing([(1, 1), (12,)]) == (1, 12)
    assert common_differencing([(7,), (12,), ()]) == (7, 12)


@pytest.mark.parametrize(
    "truth",
    [
        RW(0.2) + Seasonal(7, 0.05) + WN(1.0),
        RW(0.5) + IRW(0.001) + WN(1.0),
        SARIMA((0, 0, 0), (0, 1, 1, 4), seasonal_ma=[-0.5], sigma2=1.0) + DR(0.1),
        SARIMA((1, 2, 0), ar=[0.5], sigma2=0.1) + WN(1.0),
    ],
    ids=repr,
)
def test_a_long_dirty_simulation_gives_the_parameters_back(truth):
    y = truth.simulate(20_000, 0)
    y[50::400] += 100
    fit = GMWM(y, blank(truth)).fit()
    assert_allclose((fit.params - values(truth)) / fit.bse, 0, atol=3)
    assert (fit.bse < 0.3 * np.abs(values(truth))).all()


def test_a_real_series_with_an_intervention_is_unobserved_components():
    orders = elec_equip.load().data.iloc[:, 0]
    y, slump = np.log(orders.to_numpy()), np.asarray(orders.index >= "2009")
    ours = GMWM(y, RW() + Seasonal(12) + WN(), exog=slump).fit()
    model = UnobservedComponents(y, "llevel", seasonal=12, exog=slump.astype(float))
    theirs, order = model.fit(disp=False, method="nm", maxiter=5000), [3, 1, 2, 0]
    assert_allclose((ours.params - theirs.params[order]) / ours.bse, 0, atol=2)
    assert ours.bse[0] == pytest.approx(theirs.bse[3], rel=0.2)
    seasons = ours.smoothed_components()["seasonal"]
    assert_allclose(seasons, theirs.seasonal.smoothed, atol=0.01)


@pytest.mark.parametrize("period", [1, 1.5, 401])
def test_a_bad_period(period):
    with pytest.raises((ValueError, TypeError), match="period"):
        Seasonal(period)


@pytest.mark.parametrize(("period", "lost"), [(7, [6]), (7, [5, 6]), (12, [2])])
def test_a_season_that_is_never_observed(period, lost):
    truth = RW(0.2) + Seasonal(period, 0.02) + WN(1.0)
    y = truth.simulate(2000, 0)
    y[np.isin(np.arange(2000) % period, lost)] = np.nan
    fit = GMWM(y, blank(truth), missing="mask").fit()
    assert_allclose((fit.params - values(truth)) / fit.bse, 0, atol=3)
    assert fit.bse[2] < 0.15
    seasons = np.arange(2000, 2024) % period
    assert (np.isnan(fit.forecast(24)) == np.isin(seasons, lost)).all()


def test_a_drift_that_differencing_hides_is_pointed_out():
    truth = RW(0.05) + Seasonal(12, 0.02) + WN(1.0)
    with pytest.warns(SpecificationWarning, match=r"Add DR\(\)"):
        GMWM((truth + DR(0.15)).simulate(200, 0), blank(truth)).fit()
    fits = [GMWM(truth.simulate(200, seed), blank(truth)).fit() for seed in range(8)]
    assert not any("DR()" in str(fit.summary()) for fit in fits)


@pytest.mark.parametrize(
    "draw",
    [lambda rng: rng.normal(size=10**6), lambda rng: rng.exponential(size=2000) - 1],
    ids=["long", "skewed"],
)
def test_no_drift_is_seen_where_there_is_none(draw):
    for seed in range(3):
        y = draw(np.random.default_rng(seed)).reshape(-1, 4).cumsum(axis=0).ravel()
        fit = GMWM(y, SARIMA((0, 0, 1), (0, 1, 0, 4)), robust=False).fit()
        assert "DR()" not in str(fit.summary())

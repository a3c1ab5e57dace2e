"""Forecasts through events: where they start, and how wide they are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from rgmwm import AR1, GMWM, RW, SARIMA, WN
from rgmwm.statespace.regimes import latest_regime

pytestmark = pytest.mark.filterwarnings("ignore::rgmwm.DataWarning")


def ahead(y, process, steps=1, **options):
    forecast = GMWM(y, process, **options).fit().get_forecast(steps)
    return forecast.predicted_mean, forecast.conf_int()


def walk(*events):
    y = RW(1).simulate(300, 0)
    for date, size, rate in events:
        y[date:] += size * rate ** np.arange(300 - date)
    return y


def test_a_quiet_series_keeps_the_forecasts_of_its_process():
    y = AR1(0.5, 1).simulate(400, 0)
    assert_allclose(ahead(y, AR1(), 5)[1], ahead(y, AR1(), 5, interventions=[])[1])


def test_a_crash_that_goes_on_is_followed_and_not_extrapolated():
    process = SARIMA((1, 1, 0), ar=[0.7], sigma2=1)
    y = process.simulate(300, 1)
    y[10:250:20] += 15
    y[-2:] -= 15, 40
    assert ahead(y, SARIMA((1, 1, 0)))[0][0] == pytest.approx(y[-1], abs=5)


@pytest.mark.parametrize("rate", [0, 1])
def test_the_last_jump_is_read_as_the_earlier_ones_were(rate):
    y = walk((50, 20, rate), (120, -20, rate), (200, 20, rate), (299, -20, 0))
    assert ahead(y, RW())[0][0] == pytest.approx(y[-1 if rate else -2], abs=1.5)


def test_with_no_earlier_jump_the_interval_holds_both_readings():
    y = walk((299, -20, 0))
    ((lower, upper),) = ahead(y, RW())[1]
    assert y[-1] - 25 < lower < y[-1] and y[-2] < upper < y[-2] + 25


def test_an_impossible_last_value_is_still_an_error():
    y = walk((50, 20, 1), (120, -20, 1))
    y[-1] = -9999
    mean, limits = ahead(y, RW())
    assert mean[0] == pytest.approx(y[-2], abs=0.1) and np.ptp(limits) < 8


def test_a_temporary_change_goes_on_fading():
    y = AR1(0.2, 1).simulate(300, 2)
    y[-5:] += 60 * 0.7 ** np.arange(5)
    assert_allclose(ahead(y, AR1(), 3)[0], 60 * 0.7 ** np.arange(5, 8), atol=1)


def test_events_to_come_are_allowed_for_at_the_rate_seen():
    y = WN(1).simulate(2000, 3)
    spiky = y + 12.0 * (np.arange(2000) % 50 == 20)
    stuck = np.where(np.arange(2000) % 50 == 20, -9999, y)
    widths = [np.ptp(ahead(each, WN())[1]) for each in (y, spiky, stuck)]
    # To hold 95 % in all, the interval must hold 96.9 % of the other values.
    assert_allclose(np.divide(widths, widths[0]), [1, 2.16 / 1.96, 1], atol=0.03)


@pytest.mark.parametrize("spread", [1 / 4, 4])
def test_intervals_follow_the_recent_variance(spread):
    shocks = WN(1).simulate(600, 4)
    shocks[-40:] *= spread
    limits = ahead(signal.lfilter([1], [1, -0.5], shocks), AR1(), 3)[1]
    exact = 2 * 1.96 * spread * np.sqrt(np.cumsum(0.25 ** np.arange(3)))
    assert_allclose(np.ptp(limits, axis=1), exact, rtol=0.35)


def test_intervals_follow_the_season():
    rng, hours = np.random.default_rng(5), np.arange(12 * 60) % 12
    spread = np.array([0, 0, 0, 1, 1, 2, 8, 8, 2, 1, 1, 1])
    y = spread[hours] * (10 + rng.normal(size=len(hours)))
    limits = ahead(y, SARIMA((0, 0, 0), (0, 1, 1, 12)), 12)[1]
    assert_allclose(np.ptp(limits, axis=1), 2 * 1.96 * spread, rtol=0.3, atol=0.3)


def test_a_regime_is_seldom_seen_in_steady_errors_and_soon_in_rough_ones():
    squares = np.random.default_rng(6).normal(size=(100, 200)) ** 2
    assert np.mean([latest_regime(own).variance != 1 for own in squares]) <= 0.03
    squares[:, -10:] *= 9
    assert 6 < np.median([latest_regime(own).variance for own in squares]) < 16

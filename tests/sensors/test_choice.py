"""The choice of scales and process, on variances that have no sampling error."""

import numpy as np
import pytest
from scipy import signal

from rgmwm import GM, MA1, QN, RW, SIN, WN, Flicker, WaveletVariance
from rgmwm.processes.base import specify
from rgmwm.sensors.axis import _ceilings, choose
from rgmwm.sensors.vibration import Line
from rgmwm.variance.moments import Moments
from rgmwm.variance.plateau import measured_plateau
from rgmwm.variance.psi import Classical
from rgmwm.wavelets.bank import FilterBank
from tests.sensors.simulated import DENSITY, FS, low_pass, noise


def moments(variances, nobs):
    bank, none = FilterBank("haar", len(variances)), np.zeros(len(variances))
    counts = nobs - bank.lengths + 1
    return Moments(bank, Classical(), nobs, 0.0, variances, counts, none, none > 0)


def kinds(choice):
    return [type(part).__name__ for part in choice.process.components]


def filtered(order, cutoff, fs, levels):
    """Return the Haar variances of unit white noise after a Butterworth filter."""
    sos = signal.butter(order, cutoff, fs=fs, output="sos")
    response = signal.sosfilt(sos, signal.unit_impulse(2000))
    covariance, lags = np.correlate(response, response, "full"), np.arange(-1999, 2000)

    def of_sum(count):
        return np.maximum(count - np.abs(lags), 0) @ covariance

    halves = 2.0 ** np.arange(levels)
    return np.array([(4 * of_sum(m) - of_sum(2 * m)) / (2 * m) ** 2 for m in halves])


@pytest.mark.parametrize(("order", "cutoff"), [(1, 5), (2, 5), (4, 5), (8, 5), (4, 20)])
def test_no_filter_biases_the_density(order, cutoff):
    variances = filtered(order, cutoff, 200, 20) + RW(3e-7).wavelet_variance(20)
    choice = choose(moments(variances, 1_440_000), 200)
    assert kinds(choice) == ["GM", "RW"]
    white = choice.process.components[0].wavelet_variance(20)[-1] * 2**20
    assert np.sqrt(white) == pytest.approx(1, abs=0.004)


def test_a_faint_filter_is_allowed_for_without_a_test():
    variances = (MA1(0.08, 1) + RW(1e-5)).wavelet_variance(10)
    assert kinds(choose(moments(variances, 1100), 100)) == ["GM", "RW"]


def test_quantisation_is_fitted_from_where_it_is_most_of_the_variance():
    choice = choose(
        moments((WN(1) + QN(20) + RW(1e-9)).wavelet_variance(20), 2**20 + 9), 100
    )
    assert kinds(choice) == ["WN", "QN", "RW"]
    level = int(np.log2(choice.min_scale))
    assert QN(20).wavelet_variance(level)[-1] > WN(1).wavelet_variance(level)[-1]


def test_no_component_is_added_for_a_negligible_detail():
    variances = (WN(1) + SIN(0.025, 2, fs=100) + RW(1e-9)).wavelet_variance(26)
    assert kinds(choose(moments(variances, 10**8), 100, lambda: [Line(2, 0.025)])) == [
        "WN",
        "RW",
    ]


def with_bias(beta, sigma2):
    process = WN(1) + GM(beta, sigma2, fs=100) + RW(1e-9)
    return choose(moments(process.wavelet_variance(19), 10**6), 100)


def test_a_quick_bias_must_be_plain_to_take_from_the_density():
    assert kinds(with_bias(3, 8e-4)) == ["WN", "RW"]
    assert kinds(with_bias(3, 2e-3)) == ["WN", "GM", "RW"]


@pytest.mark.parametrize(("sigma2", "is_close"), [(3e-4, True), (3e-3, False)])
def test_flicker_stays_a_rival_to_a_bias_that_barely_beats_it(sigma2, is_close):
    choice = with_bias(1 / 20, sigma2)
    assert kinds(choice) == ["WN", "GM", "RW"]
    assert (WN() + Flicker() + RW() in choice.rivals) == is_close


def test_vibration_is_found_behind_a_misfit():
    white = GM(150, 1, fs=100) + SIN(0.25, 0.57, fs=100)
    slow = Flicker(0.06**2) + GM(1 / 200, 0.2**2, fs=100)
    own = moments((white + slow).wavelet_variance(19), 10**6)
    assert "SIN" in kinds(choose(own, 100, lambda: [Line(0.57, 0.25)]))
    # The spectrum must show it, and about as strong.
    assert "SIN" not in kinds(choose(own, 100))
    assert "SIN" not in kinds(choose(own, 100, lambda: [Line(0.57, 0.05)]))


def test_some_levels_are_left_to_test_the_fit():
    variances = np.array([1, 0.5, 0.4, 0.13, 0.1])
    choice = choose(moments(variances, 10**5), 100)
    assert len(specify(choice.process).params) <= 3


def test_the_last_levels_show_no_plateau():
    variances = np.append(RW(1).wavelet_variance(8), 21.3 / 2.0 ** np.arange(1, 5))
    assert measured_plateau(moments(variances, 5000), 100) is None


def test_the_upper_limit_of_a_density_is_not_read_inside_the_filter():
    wv = WaveletVariance(low_pass(noise(0, 0), 2), fs=FS).fit()
    assert DENSITY < _ceilings(wv)[0] < 1.1 * DENSITY

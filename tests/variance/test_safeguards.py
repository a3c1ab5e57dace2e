"""Inputs on which step one would mislead without a rule against it."""

import numpy as np
import pytest

import rgmwm


def test_coarse_intervals_cover_although_some_estimates_are_tiny_by_chance():
    noise = rgmwm.WN(1)
    covered = []
    for seed in range(400):
        results = rgmwm.WaveletVariance(noise.simulate(130, seed)).fit()
        lower, upper = results.conf_int().T
        truth = noise.wavelet_variance(len(lower))
        covered.append(((lower < truth) & (truth < upper))[-3:])
    assert np.mean(covered) > 0.95


@pytest.mark.filterwarnings("ignore:The robust equation has no root")
def test_a_smooth_swell_is_not_taken_for_outliers_but_a_sudden_one_is():
    def flagged(y):
        return len(rgmwm.RobustWaveletVariance(y, screen=True).fit().outliers())

    # Its flanks are so steep that the noise makes some of their steps look like jumps.
    swell = 280 * np.exp(-(((np.arange(1000) - 500) / 80) ** 2))
    sudden = np.repeat([0, 280, 0], [495, 10, 495])
    noises = [rgmwm.WN(1).simulate(1000, seed) for seed in range(30)]
    assert sum(flagged(swell + noise) for noise in noises) < len(noises)
    assert min(flagged(sudden + noise) for noise in noises) >= 10

import numpy as np
import pytest

from rgmwm import RW, WN, RobustWaveletVariance, WaveletVariance
from rgmwm.streaming import passes
from rgmwm.wavelets import coefficients as engine
from rgmwm.wavelets.bank import FilterBank
from rgmwm.wavelets.signal import Signal
from tests.oracles import coefficients


class Keep(engine.Accumulator):
    def __init__(self, index, unit):
        self.blocks, self.unit = [], unit

    def reduce(self, start, block):
        return block * self.unit

    def add(self, part):
        self.blocks.append(part)


def levels_of(signal, bank):
    outputs = engine.scan(signal, bank, Keep)
    return [np.concatenate(out.accumulator.blocks) for _, out in outputs]


@pytest.mark.parametrize("wavelet", ["haar", "db2", "sym4"])
def test_blocks_and_chunks_join_into_the_convolution(wavelet, monkeypatch):
    monkeypatch.setattr(passes, "BLOCK", 32)
    y = RW(1).simulate(700, 0)
    for level, got in enumerate(levels_of(Signal(y), FilterBank(wavelet, 6)), 1):
        expected = coefficients(y, level, wavelet)
        np.testing.assert_allclose(got * np.sign(got @ expected), expected, atol=1e-9)


def test_a_gap_leaves_the_mean_of_what_was_observed():
    y = WN(1).simulate(64, 0)
    y[20] = np.nan
    first, _, third = levels_of(Signal(y, has_missing=True), FilterBank("haar", 3))
    assert np.flatnonzero(np.isnan(first)).tolist() == [19, 20]
    assert third[18] == pytest.approx((y[22:26].mean() - np.nanmean(y[18:22])) / 2)


def test_long_filters_lose_the_coefficients_that_cover_an_outlier():
    signal = Signal(WN(1).simulate(200, 0), set_aside=np.array([50]))
    (level,) = levels_of(signal, FilterBank("db2", 1))
    assert np.flatnonzero(np.isnan(level)).tolist() == [47, 48, 49, 50]


@pytest.mark.parametrize("model", [WaveletVariance, RobustWaveletVariance])
def test_results_do_not_depend_on_the_thread_count(model, monkeypatch):
    y, results = RW(1).simulate(600_000, 0), []
    for threads in (1, 3):
        monkeypatch.setattr(passes, "thread_count", lambda n=threads: n)
        results.append(model(y).fit().params)
    np.testing.assert_array_equal(*results)

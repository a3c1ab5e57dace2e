import numpy as np
import pytest

from rgmwm.wavelets.bank import FilterBank, difference_taps
from rgmwm.wavelets.families import canonical_name, max_level
from tests.oracles import filter_of


@pytest.mark.parametrize("wavelet", ["haar", "db2", "sym4"])
def test_gains_and_lengths_match_the_filters(wavelet):
    bank = FilterBank(wavelet, 5, ((3,), (1, 2)))
    filters = [filter_of(j, wavelet) for j in range(1, 6)]
    filters += [np.array([1, 0, 0, -1]) / 2, np.array([1, -1, -1, 1]) / 4]
    gains = [abs(np.polyval(taps, np.exp(2j * np.pi * 0.137))) ** 2 for taps in filters]
    np.testing.assert_allclose(bank.squared_gains(np.array(0.137)), gains, atol=1e-12)
    assert bank.lengths.tolist() == [len(taps) for taps in filters]


def test_difference_taps():
    assert difference_taps((1, 1)).tolist() == [0.25, -0.5, 0.25]


@pytest.mark.parametrize(
    ("wavelet", "nobs", "levels"),
    [("haar", 1000, 9), ("haar", 1024, 9), ("haar", 1025, 10), ("sym4", 100, 3)],
)
def test_levels_are_below_log2_and_have_coefficients(wavelet, nobs, levels):
    assert max_level(wavelet, nobs) == levels


def test_names():
    assert [canonical_name(n) for n in ("d4", "LA8", "db1")] == ["db2", "sym4", "haar"]
    with pytest.raises(ValueError, match=r"Unknown wavelet 'morlet'.*'haar'.*'la8'"):
        canonical_name("morlet")

import allantools
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.base.model import Model, Results

from rgmwm import AR1, RW, WN, RobustWaveletVariance, WaveletVariance
from rgmwm.datasets import load_saving_rate
from tests.oracles import coefficients

COV_TYPES = ["long-run", "progressive", "block-bootstrap"]


def test_pandas_in_gives_labels_and_arrays_give_arrays():
    y = load_saving_rate()
    labelled, plain = (RobustWaveletVariance(data).fit() for data in (y, y.to_numpy()))
    assert isinstance(plain.model, Model)
    assert isinstance(plain._results, Results)
    assert labelled.params.index[0] == labelled.conf_int().index[0] == "level_1"
    assert labelled.cov_params().shape == (9, 9)
    assert labelled.weights.index.equals(y.index)
    for name in ("params", "bse", "weights"):
        assert type(getattr(plain, name)) is np.ndarray
        assert_array_equal(getattr(plain, name), getattr(labelled, name))
    assert pd.Timestamp("1975-05-01") in labelled.outliers().index
    assert plain.scales.tolist() == [2**j for j in range(1, 10)]


def test_the_summary_lists_each_level():
    results = RobustWaveletVariance(load_saving_rate(), fs=4).fit()
    row = next(
        r for r in str(results.summary()).splitlines() if r.startswith("level 3")
    )
    expected = results.summary_frame().iloc[2, :5]
    assert_allclose([float(cell) for cell in row.split()[2:]], expected, rtol=1e-3)


def test_weights_are_tukeys():
    y = RW(1).simulate(300, 0)
    results = RobustWaveletVariance(y).fit()
    r = coefficients(y, 3) / np.sqrt(results.params[2]) / results.tuning_constant
    assert_allclose(results.weights[7:, 2], np.maximum(1 - r**2, 0) ** 2)
    assert np.isnan(results.weights[:7, 2]).all()


@pytest.mark.parametrize("cov_type", COV_TYPES)
def test_the_covariance_sees_heavy_tails(cov_type):
    # Level 1 of a Laplace walk has independent coefficients of kurtosis 6, not 3.
    y = np.cumsum(np.random.default_rng(0).laplace(size=200_000))
    results = WaveletVariance(y, levels=3).fit(cov_type)
    assert results.bse[0] == pytest.approx(0.5 * np.sqrt(5 / len(y)), rel=0.1)
    assert np.linalg.eigvalsh(results.cov_params()).min() > 0


@pytest.mark.parametrize("cov_type", COV_TYPES)
def test_intervals_cover_and_stay_positive(cov_type):
    truth, rng = AR1(0.9, 1) + WN(1), np.random.default_rng(0)
    fits = [
        RobustWaveletVariance(truth.simulate(1000, rng)).fit(cov_type, n_boot=99)
        for _ in range(80)
    ]
    low, high = np.transpose([fit.conf_int() for fit in fits], (2, 0, 1))
    covered = (low <= truth.wavelet_variance(9)) & (truth.wavelet_variance(9) <= high)
    assert low.min() > 0
    assert 0.91 < covered.mean() < 0.99
    assert covered.mean(axis=0).min() > 0.84


def test_the_bootstrap_keeps_its_draws():
    model = RobustWaveletVariance(WN(1).simulate(20_000, 0))
    results = model.fit("block-bootstrap", rng=1, n_boot=400)
    assert results.draws.shape == (400, 14)
    assert_array_equal(
        results.draws, model.fit("block-bootstrap", rng=1, n_boot=400).draws
    )
    assert_allclose(
        results.conf_int(method="percentile")[:4], results.conf_int()[:4], rtol=0.02
    )
    with pytest.raises(ValueError, match="block-bootstrap"):
        model.fit().conf_int(method="percentile")
    with pytest.raises(ValueError, match="only GMWM"):
        model.fit("model")


def test_allan_deviation_matches_allantools():
    y = (WN(1) + RW(1e-3)).simulate(5000, 0)
    table = WaveletVariance(y, fs=50).fit().allan_deviation()
    taus, deviations, *_ = allantools.oadev(y, rate=50, data_type="freq", taus="octave")
    assert_allclose(table.index, taus)
    assert_allclose(table["deviation"], deviations, rtol=1e-9)
    assert (table["lower"] < table["deviation"]).all()
    with pytest.raises(ValueError, match="haar"):
        WaveletVariance(y, wavelet="d4").fit().allan_variance()


def test_allan_deviation_of_the_nbs_series():
    table = (
        WaveletVariance([892, 809, 823, 798, 671, 644, 883, 903, 677])
        .fit()
        .allan_deviation()
    )
    assert_allclose(table["deviation"][:2], [91.22945, 85.95287], atol=5e-6)

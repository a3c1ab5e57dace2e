import copy
import pickle

import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_array_equal

from benchmarks.family import SEASONAL
from rgmwm import (
    AR,
    AR1,
    ARMA,
    DR,
    GM,
    GMWM,
    RW,
    WN,
    GMWMResults,
    RobustWaveletVariance,
    _storage,
)
from rgmwm.datasets import load_saving_rate
from tests.own_processes import Cauchy

Y = load_saving_rate()
FITS = {
    "dated": lambda: GMWM(Y, ARMA(2, 1) + RW()).fit(),
    "array": lambda: GMWM(Y.to_numpy(), GM() + DR(), fs=4, robust=False).fit(
        weighting="diagonal"
    ),
    "bootstrap": lambda: GMWM(Y, AR1()).fit(
        cov_type="bootstrap", n_boot=10, fixed={"ar1.phi": 0.9}
    ),
    "differenced": lambda: GMWM(Y, SEASONAL["airline"]).fit(),
    "custom": lambda: GMWM(Y, Cauchy() + RW(), psi="huber", wavelet="d4").fit(),
    "step one": lambda: RobustWaveletVariance(Y).fit("block-bootstrap"),
}


def assert_same(restored, original):
    assert type(restored) is type(original)
    assert str(restored.summary()) == str(original.summary())
    assert type(restored.params) is type(original.params)
    assert_array_equal(restored.cov_params(), original.cov_params())
    assert_array_equal(restored.conf_int(0.2), original.conf_int(0.2))
    assert_array_equal(restored.draws, original.draws)
    pd.testing.assert_frame_equal(restored.outliers(), original.outliers())


@pytest.mark.parametrize("kind", FITS)
def test_every_way_of_keeping_results(kind, tmp_path):
    results, path = FITS[kind](), tmp_path / "fit.pickle"
    results.save(path)
    for restored in (
        GMWMResults.load(path),
        sm.load(path),
        pickle.loads(pickle.dumps(results)),
        copy.deepcopy(results),
    ):
        assert_same(restored, results)
        assert_array_equal(restored.model.endog, results.model.endog)
        if kind not in ("custom", "step one"):
            assert_array_equal(restored.forecast(3), results.forecast(3))
    whole = path.stat().st_size
    results.save(path, remove_data=True)
    assert path.stat().st_size < whole - 8 * len(Y)
    assert_same(type(results).load(path), results)
    stripped = FITS[kind]()
    stripped.remove_data()
    assert_same(stripped, results)
    assert_same(pickle.loads(pickle.dumps(stripped)), results)
    assert stripped.model.endog is None
    assert stripped.plot().has_data()
    with pytest.raises(ValueError, match="remove_data"):
        stripped.plot_outliers()


def test_removing_data_from_one_fit_spares_the_others():
    wv = RobustWaveletVariance(Y).fit()
    model = GMWM(wv, RW() + WN())
    first, second = model.fit(), model.fit()
    first.remove_data()
    assert_array_equal(second.forecast(), model.fit().forecast())
    assert wv.weights.shape == (len(Y), 9)
    assert_array_equal(GMWM(first.wv, RW() + WN()).fit().params, first.params)
    with pytest.raises(ValueError, match="remove_data"):
        GMWM(first.wv, AR(2)).fit()


def test_bad_files(tmp_path, monkeypatch):
    results, path = FITS["step one"](), tmp_path / "fit.pickle"
    content = pickle.dumps(results)
    for broken in (b"", content[:40], content[:-9], b"date,value\n", pickle.dumps([1])):
        path.write_bytes(broken)
        with pytest.raises(ValueError, match="holds no rgmwm results"):
            results.load(path)
    with monkeypatch.context() as patch:
        patch.setattr(_storage, "FORMAT_VERSION", _storage.FORMAT_VERSION + 1)
        results.save(path)
    with pytest.raises(ValueError, match="newer.*Upgrade"):
        results.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    class Local(Cauchy):
        pass

    path = tmp_path / "fit.pickle"
    path.write_bytes(b"old")
    with pytest.raises((AttributeError, pickle.PicklingError), match="local"):
        GMWM(Y, Local()).fit().save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]

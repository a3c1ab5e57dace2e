"""Arrays that live elsewhere are read once, by slices."""

import dask.array as da
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from rgmwm import AR1, GMWM, WN, WaveletVariance, select
from rgmwm.series import observations
from rgmwm.streaming import scratch

Y = (AR1(0.8, 1) + WN(1)).simulate(1000, 0)


class Store:
    """Gives nothing but slices, and notes them."""

    def __init__(self, values, **attributes):
        self.values, self.reads = values, []
        vars(self).update(attributes)

    def __len__(self):
        return len(self.values)

    def __getitem__(self, key):
        self.reads.append(range(len(self))[key])
        return self.values[key]


@pytest.fixture(autouse=True)
def _short_is_long(monkeypatch):
    monkeypatch.setattr("rgmwm.series.values._READ", 128)
    monkeypatch.setattr("rgmwm.series.values._LONGEST_READ", 400)
    monkeypatch.setattr(scratch, "IN_MEMORY", 1000)
    monkeypatch.setattr(observations, "_COPY_LIMIT", 100)


@pytest.mark.parametrize(
    ("chunks", "size"), [(None, 128), ((50,), 100), (((300, 700),), 300), ((999,), 400)]
)
def test_each_value_is_read_once_in_whole_chunks(chunks, size):
    store = Store(Y, chunks=chunks)
    fit = GMWM(store, AR1() + WN()).fit()
    assert_array_equal(fit.forecast(), GMWM(Y, AR1() + WN()).fit().forecast())
    assert [i for read in store.reads for i in read] == list(range(len(Y)))
    assert max(map(len, store.reads)) == size


@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1)])
@pytest.mark.parametrize("dtype", ["f8", "f4", ">f8", "i2"])
def test_results_outlive_an_hdf5_file(shape, dtype, tmp_path):
    h5py = pytest.importorskip("h5py")
    y = (100 * Y).astype(dtype)
    with h5py.File(tmp_path / "log.h5", "w") as file:
        stored = file.create_dataset("rate", data=y.reshape(shape), compression="gzip")
        model = WaveletVariance(stored)
    assert_array_equal(model.fit().conf_int(), WaveletVariance(y).fit().conf_int())


@pytest.mark.parametrize(
    "wrap",
    [
        lambda y: da.from_array(y, chunks=170),
        lambda y: da.ma.masked_invalid(da.from_array(y, chunks=170)),
        lambda y: (x := da.from_array(y, chunks=170))[x != 9e9],
        lambda y: pl.Series(y, nan_to_null=True),
        lambda y: Store([None if np.isnan(v) else v for v in y]),
    ],
)
def test_other_containers_with_gaps(wrap):
    y = Y.copy()
    y[[5, 700]] = np.nan
    assert_array_equal(WaveletVariance(wrap(y), missing="mask").endog, y)


def test_workers_are_sent_a_series_that_a_file_holds():
    y = np.tile(Y, 140)
    choices = (
        select(each, [WN(), AR1()], n_jobs=n) for each, n in ((Store(y), 2), (y, 1))
    )
    assert_array_equal(*(choice.best.params for choice in choices))


def test_bad_stores_are_refused():
    table = Store(np.ones((1000, 3)), shape=(1000, 3))
    with pytest.raises(ValueError, match=r"several columns \(shape \(1000, 3\)\)"):
        WaveletVariance(table)
    assert not any(table.reads)
    with pytest.raises(TypeError, match="'n/a' at 700"):
        WaveletVariance(Store([*Y[:700], "n/a", *Y[701:]]))
    with pytest.raises(ValueError, match="1 infinite value.* at 300"):
        WaveletVariance(Store(np.insert(Y, 300, np.inf)))
    with pytest.raises(ValueError, match=r"endog\[896:1024\] gave 104 values"):
        WaveletVariance(Store(Y, shape=(2000,)))

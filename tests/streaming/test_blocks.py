"""A series that is read in many blocks gives what it gives in one."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joblib.externals.loky import ProcessPoolExecutor
from numpy.testing import assert_allclose, assert_array_equal

from rgmwm import AR1, DR, GMWM, QN, SARIMA, WN, RobustWaveletVariance, WaveletVariance
from rgmwm.series import observations
from rgmwm.series.shifts import Shifts
from rgmwm.streaming import passes, scratch
from rgmwm.streaming.views import Differenced, Edited, gap_runs
from tests.memory import peak

pytestmark = pytest.mark.filterwarnings("ignore::rgmwm.DataWarning")
NOBS = 6000


def dirty(process):
    y, rng = process.simulate(NOBS, 1), np.random.default_rng(2)
    # At the edges of blocks, and elsewhere.
    y[[511, 1024, 3333]] += 60
    y[1530:1541] = -9999
    y[4100:] += 80
    y[rng.choice(NOBS, 40)] = y[2040:2300] = y[510] = np.nan
    return y


Y = dirty(AR1(0.9, 1) + WN(1))
FITS = {
    "default": (Y, AR1() + WN(), {}),
    "drift": (Y + 0.01 * np.arange(NOBS), AR1() + WN() + DR(), {}),
    "la8": (Y, AR1() + WN(), {"wavelet": "la8", "levels": 6}),
    "differenced": (
        dirty(SARIMA((1, 2, 0), ar=[0.5], sigma2=1)),
        SARIMA((1, 2, 0)),
        {},
    ),
    "coarse": (Y, AR1() + WN(), {"min_scale": 4}),
    "classical": (Y, AR1() + WN(), {"robust": False, "screen": True}),
    "anti-persistent": (dirty(QN(1) + WN(1e-4)), QN() + WN(), {"reweight": False}),
    "phase": (dirty(AR1(0.99, 1) + WN(1)), QN() + WN(), {"data_type": "phase"}),
    "dropped": (Y, AR1() + WN(), {"missing": "drop"}),
}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_in_blocks_is_the_fit_in_one(name, as_if_long):
    y, process, options = FITS[name]

    def run():
        fit = GMWM(y, process, **{"missing": "mask"} | options).fit()
        return fit.outliers(), [fit.params, fit.wv.params, fit.wv.bse]

    outliers, numbers = run()
    with as_if_long():
        in_blocks, others = run()
    assert len(outliers) > 10
    pd.testing.assert_frame_equal(in_blocks, outliers, rtol=1e-4)
    assert_allclose(np.hstack(others), np.hstack(numbers), rtol=1e-4)


@pytest.mark.parametrize("psi", ["tukey", "median"])
def test_binned_levels_and_weights_in_blocks(psi, as_if_long):
    y = np.tile(Y, 2) + WN(0.01).simulate(2 * NOBS, 0)
    whole = RobustWaveletVariance(y, psi=psi, missing="mask").fit()
    weights = whole.weights
    with as_if_long():
        wv = RobustWaveletVariance(y, psi=psi, missing="mask").fit()
        assert_allclose(wv.params, whole.params, rtol=1e-10)
        assert_allclose(wv.weights, weights, atol=1e-8)


@given(st.lists(st.booleans(), min_size=1, max_size=40), st.integers(1, 6))
def test_runs_of_gaps_across_blocks(as_if_long, is_missing, shortest):
    expected, start = [], None
    for at, missing in enumerate([*is_missing, False]):
        if missing and start is None:
            start = at
        elif not missing and start is not None:
            expected += [[start, at]] * (at - start >= shortest)
            start = None
    with as_if_long(4):
        assert gap_runs(np.where(is_missing, np.nan, 0), shortest).tolist() == expected


@given(st.integers(0, 60), st.integers(0, 60), st.integers(1, 7))
def test_a_view_reads_as_the_array_that_it_stands_for(start, stop, lag):
    y = WN(1).simulate(50, 0)
    edits = (np.array([0, 7, 49]), np.array([5.0, 6, 7])), (np.array([7, 8]), np.nan)
    shifts = Shifts(
        np.array([10, 20, 30]), np.array([1, 0.5, 1]), np.array([5.0, 4, -2])
    )
    view = Edited(y, edits, (shifts.at,))
    whole = y.copy()
    whole[[0, 49, 7, 8]] = 5, 7, np.nan, np.nan
    whole -= np.repeat([-3, 2, 0], [10, 20, 20])
    whole[20:] -= 4 * 0.5 ** np.arange(30)
    for got, expected in (
        (view, whole),
        (Differenced(view, lag), whole[lag:] - whole[:-lag]),
    ):
        assert_allclose(got[start:stop], expected[start:stop])
        positions = np.arange(len(expected))[start:stop][::-1]
        assert_allclose(got[positions], expected[positions])


def forecast_and_draw(y):
    fit = GMWM(y, WN(), missing="mask", levels=10).fit()
    assert "step" in fit.outliers()["kind"].tolist()
    fit.forecast(), fit.plot_outliers()


def growth_of_peak(use, nobs):
    """Run this in a process of its own: it changes the package's settings."""
    matplotlib.use("agg")
    passes.thread_count, observations._COPY_LIMIT = lambda: 1, 0
    passes.BLOCK, scratch.IN_MEMORY = 2**15, 2**18
    y = np.random.default_rng(0).standard_normal(nobs, np.float32)
    y[::50_021], y[7::30_011], y[10**5 : 2 * 10**5] = -9999, np.nan, np.nan
    y[300_000:] += 100
    # A first use fills the caches of the filters.
    use(y), use(y[: nobs // 4])
    return peak(use, y) - peak(use, y[: nobs // 4])


@pytest.mark.parametrize(
    "use",
    [
        forecast_and_draw,
        lambda y: GMWM(y, WN() + DR(), missing="mask", levels=13).fit().params,
        lambda y: WaveletVariance(y, missing="mask", levels=16).fit().params,
        lambda y: RobustWaveletVariance(y, missing="mask", levels=12).fit().params,
    ],
)
def test_memory_does_not_grow_with_the_series(use):
    # Late in a long run of tests, the peak in this process varies by megabytes.
    with ProcessPoolExecutor(1) as fresh:
        growth = fresh.submit(growth_of_peak, use, 2**22).result()
    # Not even a mask of the values.
    assert growth < 2**22 / 2


def test_a_full_disk_costs_memory_and_no_result(as_if_long, monkeypatch, tmp_path):
    y = WN(1).simulate(3000, 0)
    expected = WaveletVariance(y).fit().params
    monkeypatch.setattr(scratch.tempfile, "tempdir", str(tmp_path / "absent"))
    with as_if_long(), pytest.warns(UserWarning, match="TMPDIR"):
        assert_allclose(WaveletVariance(y).fit().params, expected)


def test_an_error_in_a_block_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(passes, "thread_count", lambda: 3)
    assert list(passes.in_order(lambda i: i * i, range(50))) == [
        i * i for i in range(50)
    ]
    with pytest.raises(ZeroDivisionError):
        list(passes.in_order(lambda i: 1 / (i - 20), range(50)))


@pytest.mark.parametrize(
    ("block", "progress", "is_shown"),
    [(128, True, True), (128, False, False), (128, None, False), (1024, True, False)],
)
def test_a_long_pass_shows_progress(block, progress, is_shown, as_if_long, capsys):
    with as_if_long(block):
        GMWM(WN(1).simulate(NOBS, 0), WN(), reweight=False).fit(progress=progress)
    assert ("Wavelet variance" in capsys.readouterr().err) == is_shown


def test_a_fit_on_a_temporary_file_is_saved_with_its_data(as_if_long):
    y, file = WN(100).simulate(500, 0).astype("i2"), io.BytesIO()
    with as_if_long(16):
        fit = GMWM(np.tile(y, 2), AR1() + WN()).fit()
        fit.save(file)
    file.seek(0)
    assert_array_equal(type(fit).load(file).model.endog, np.tile(y, 2))

import pickle
from functools import partial

import allantools
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rgmwm import (
    DR,
    GMWM,
    QN,
    RW,
    SARIMA,
    WN,
    MissingDataError,
    RobustWaveletVariance,
    WaveletVariance,
    fit_many,
)

SIZE, PHASE = 20_000, {"data_type": "phase", "missing": "mask", "fs": 10}


def clock(integrations, seed=0):
    """White phase noise, or its sums, on a clock that runs fast."""
    phase = np.random.default_rng(seed).normal(size=SIZE)
    for _ in range(integrations):
        phase = phase.cumsum()
    return 1e-9 * (phase + 1000 * np.arange(SIZE))


def lossy(phase, share):
    return np.where(np.random.default_rng(1).random(len(phase)) < share, np.nan, phase)


def deviations(wv):
    return wv.allan_deviation()["deviation"].iloc[:11]


@pytest.mark.parametrize("integrations", [0, 1, 2])
@pytest.mark.parametrize("share", [0, 0.1, 0.5])
def test_gaps_give_allantools_gradev(integrations, share):
    phase = lossy(clock(integrations), share)
    phase[3000:4000] = phase[3000:4000] if not share else np.nan
    ours = deviations(WaveletVariance(phase, **PHASE).fit())
    theirs = allantools.gradev(phase, 10, "phase", ours.index.to_numpy())[1]
    assert_allclose(ours, theirs, rtol=1e-7)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.sets(st.integers(0, 99), max_size=20))
def test_any_gaps_give_the_second_differences_that_exist(gaps):
    phase = np.random.default_rng(0).normal(size=100)
    phase[list(gaps)] = np.nan
    wv = WaveletVariance(phase, data_type="phase", missing="mask", levels=4).fit()
    for m, value in zip([1, 2, 4, 8], wv.params, strict=True):
        second = phase[2 * m :] - 2 * phase[m:-m] + phase[: -2 * m]
        assert value == pytest.approx(np.nanmean(second**2) / (2 * m) ** 2)


@pytest.mark.parametrize(("integrations", "process"), [(0, QN()), (1, WN()), (2, RW())])
@pytest.mark.parametrize("share", [0.05, 0.4])
def test_glitches_and_jumps_leave_the_long_times_right(integrations, process, share):
    sound = lossy(clock(integrations), share)
    sound[5000:5040] = np.nan
    sound[[4999, 5040, 9000, 9001, 9002]] = clock(integrations)[
        [4999, 5040, 9000, 9001, 9002]
    ]
    phase = sound.copy()
    phase[50::200] += 1e-6
    phase[4999] -= 3e-6
    phase[5040:] += 2e-5
    phase[9001:] -= 1e-6
    truth = deviations(WaveletVariance(sound, **PHASE).fit())
    fit = GMWM(phase, process, **PHASE).fit()
    assert_allclose(deviations(fit.wv), truth, rtol=0.08)
    robust = RobustWaveletVariance(phase, screen=True, **PHASE).fit()
    assert_allclose(deviations(robust), truth, rtol=0.25)
    assert fit.params[0] == pytest.approx(1e-16, rel=0.06)
    assert {4999, 5020, 9001} <= set(fit.outliers().index)
    assert len(fit.outliers()) < 0.03 * SIZE


def test_a_wandering_frequency_is_no_glitch():
    assert len(GMWM(lossy(clock(2), 0.1), RW(), **PHASE).fit().outliers()) < 15


def test_intervals_allow_for_the_gaps():
    fits = [
        GMWM(lossy(clock(0, s)[:3000], 0.3), QN(), **PHASE).fit() for s in range(40)
    ]
    spread = np.std([fit.params[0] for fit in fits])
    # They count the lost coefficients as independent, which errs on the wide side.
    assert 1 < np.mean([fit.bse[0] for fit in fits]) / spread < 2


def test_every_way_in_gives_one_answer():
    phase = lossy(clock(0) + clock(1, 1) / 30, 0.1)
    phase[50::500] += 1e-6
    before, fit = phase.copy(), GMWM(phase, QN() + WN(), **PHASE).fit()
    wv = RobustWaveletVariance(phase, screen=True, **PHASE).fit()
    index = pd.date_range("2026", periods=SIZE, freq="100ms")
    series, loaded = pd.Series(phase, index).dropna(), pickle.loads(pickle.dumps(fit))
    others = [
        GMWM(wv, QN() + WN(), data_type="phase").fit(),
        GMWM(series, QN() + WN(), data_type="phase", missing="mask").fit(),
        fit_many({"a": phase}, QN() + WN(), **PHASE).results["a"],
        loaded.model.fit(),
    ]
    for other in others:
        assert_allclose(other.params, fit.params, rtol=1e-5)
    assert_allclose(loaded.wv.bse, fit.wv.bse)
    assert index[550] in others[1].outliers().index or np.isnan(phase[550])
    assert f"a phase taken as frequency; {np.isnan(phase).sum():,}" in str(
        loaded.summary()
    )
    assert np.array_equal(phase, before, equal_nan=True)


@pytest.mark.parametrize("options", [{}, {"robust": False}, {"wavelet": "db2"}])
def test_a_drift_or_a_longer_wavelet(options):
    phase = lossy(clock(1) + 1e-12 * np.arange(SIZE) ** 2 / 2, 0.02)
    process = WN() if "wavelet" in options else WN() + DR()
    params = GMWM(phase, process, **PHASE, **options).fit().params
    assert params == pytest.approx([1e-16, 1e-11][: len(params)], rel=0.05)


def test_differencing_takes_the_bridges_as_gaps():
    fit = GMWM(lossy(clock(2), 0.1), SARIMA((0, 1, 0)), **PHASE).fit()
    assert fit.params[0] == pytest.approx(1e-16, rel=0.05)


def test_bad_input():
    with pytest.raises(ValueError, match="data_type must be one of"):
        WaveletVariance(clock(0), data_type="time")
    for model in WaveletVariance, partial(GMWM, process=QN()):
        with pytest.raises(MissingDataError, match=r"'mask' to keep [^']*$"):
            model(lossy(clock(0), 0.1), data_type="phase")
    with pytest.raises(ValueError, match="into a jump"):
        WaveletVariance(clock(0), data_type="phase", missing="drop")
    with pytest.raises(ValueError, match="straight line"):
        WaveletVariance(np.arange(100.0), data_type="phase")
    with pytest.raises(ValueError, match="conflicts"):
        GMWM(WaveletVariance(clock(0)).fit(), QN(), data_type="phase")
    with pytest.raises(ValueError, match="regression on a phase"):
        GMWM(clock(0), QN(), trend="c", data_type="phase")

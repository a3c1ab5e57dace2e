import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from benchmarks.robustness import CLEAN
from rgmwm import AR1, GMWM, RW, SARIMA, WN, RobustWaveletVariance
from rgmwm.datasets import load_saving_rate
from rgmwm.outliers.screening import _stretches, find_outliers
from rgmwm.wavelets.signal import Signal


def flagged(y, **options):
    return RobustWaveletVariance(y, levels=3, **options).fit().outliers()


@pytest.mark.filterwarnings("ignore::rgmwm.DataWarning")
@pytest.mark.parametrize("name", CLEAN)
def test_clean_series_are_left_alone(name):
    rng = np.random.default_rng(0)
    assert np.mean([len(flagged(CLEAN[name](rng))) for _ in range(20)]) < 1


@given(
    st.sets(st.integers(0, 999), min_size=1, max_size=30),
    st.sampled_from([AR1(0.9, 1), RW(1), WN(1)]),
)
@example({7}, RW(1))
def test_spikes_are_named_and_their_neighbours_are_not(positions, process):
    y = process.simulate(1000, 3)
    already = set(flagged(y).index)
    y[list(positions)] = -9999
    # The shock at 9 is of 3.3 sd, so without 7 the value at 8 stands out by itself.
    already |= {8} if 7 in positions and 8 not in positions else set()
    assert set(flagged(y).index) - already == positions - already


@pytest.mark.parametrize("length", [2, 10, 50, 300, 1500])
@pytest.mark.filterwarnings("ignore:The robust equation has no root")
def test_a_run_is_named_whole(length):
    y = AR1(0.5, 1).simulate(5000, 0)
    y[700 : 700 + length] = 32767
    table = flagged(y)
    assert table.index.tolist() == list(range(700, 700 + length))
    assert (table["weight"] == 0).all()
    assert (table["level"] > 1).all()


@pytest.mark.parametrize("size", [280, -12])
@pytest.mark.parametrize(
    ("nobs", "length"), [(200, 12), (1000, 20), (1000, 40), (1000, 64), (5000, 400)]
)
def test_a_displaced_run_is_not_taken_for_a_short_season(nobs, length, size):
    y = WN(1).simulate(nobs, 0)
    already = set(flagged(y).index)
    run = range(nobs // 2 - 10, nobs // 2 - 10 + length)
    y[run] += size
    assert set(flagged(y).index) - already == set(run)


@pytest.mark.filterwarnings("ignore:The robust equation has no root")
def test_a_displaced_run_is_found_among_seasonal_peaks():
    y = 15.0 * (np.arange(2000) % 12 == 11) + WN(1).simulate(2000, 0)
    y[1000:1050] += 280
    assert flagged(y).index.tolist() == list(range(1000, 1050))


@pytest.mark.parametrize("length", [5, 50, 400])
def test_a_step_near_the_end_is_no_outlier(length):
    y = RW(1).simulate(5000, 2)
    y[-length:] += 60
    assert len(flagged(y)) == 0
    y[-length:] = -9999
    assert len(flagged(y)) == length


@pytest.mark.parametrize("period", [96, 30])
@pytest.mark.filterwarnings("ignore:The robust equation has no root")
def test_a_calendar_season_or_the_models_own_is_spared(period):
    y = 10.0 * (np.arange(2000) % period < 4) + WN(1).simulate(2000, 1)
    assert (len(flagged(y)) < 3) == (period == 96)
    # The first peak has no earlier one to announce it.
    assert (
        GMWM(y, SARIMA((0, 0, 0), (1, 0, 0, period))).fit().outliers().index < 4
    ).all()


@pytest.mark.filterwarnings("ignore:The robust equation has no root")
def test_regular_sentinels_are_not_taken_for_a_season():
    y = WN(1).simulate(1200, 0)
    y[::12] = -9999
    assert flagged(y).index.tolist() == list(range(0, 1200, 12))


def test_a_spike_between_gaps_is_found():
    y = np.random.default_rng(0).uniform(-1, 1, 500)
    y[99:102] = np.nan, 30, np.nan
    assert flagged(y, missing="mask").index.tolist() == [100]


@pytest.mark.parametrize("width", [1, 3])
def test_a_displaced_run_is_found_across_brief_gaps(width):
    y = WN(1).simulate(20_000, 0)
    y[9000:9300] += 50
    y[np.arange(len(y)) % 40 < width] = np.nan
    run = 9000 + np.flatnonzero(~np.isnan(y[9000:9300]))
    assert find_outliers(Signal(y, True)).positions.tolist() == run.tolist()


def test_brief_gaps_do_not_cut_a_series_into_stretches_to_judge():
    y = WN(1).simulate(20_000, 0)
    y[np.arange(len(y)) % 40 == 9] = y[5000:5020] = np.nan
    first, last = _stretches(Signal(y, True), 0.0, 10.0)
    assert (first.tolist(), last.tolist()) == ([0, 5020], [4999, 19_999])


@pytest.mark.filterwarnings("ignore:The robust equation has no root")
def test_screening_protects_the_coarse_levels():
    clean = WN(1).simulate(4000, 0)
    dirty = np.where(np.arange(4000) % 97 == 5, -9999, clean)
    expected = RobustWaveletVariance(clean, levels=8).fit().params
    np.testing.assert_allclose(
        RobustWaveletVariance(dirty, levels=8, screen=True).fit().params,
        expected,
        rtol=0.15,
    )
    assert RobustWaveletVariance(dirty, levels=8).fit().params[-1] > 1000 * expected[-1]


def test_saving_rate_outliers_fall_where_the_paper_discusses_them():
    years = set(flagged(load_saving_rate()).index.year)
    assert {1975, 1987, 1993, 2004, 2008, 2012} <= years
    assert len(years) < 10


def test_wide_surroundings_add_no_false_alarms():
    noises = (WN(1).simulate(1000, seed) for seed in range(300))
    assert sum(len(find_outliers(Signal(y))) > 0 for y in noises) <= 10


def test_a_regular_sentinel_is_no_season_for_one_other_outlier():
    y = np.random.default_rng(0).standard_normal(1200)
    y[::12], y[605] = -9999, 30
    found = RobustWaveletVariance(y, screen=True).fit().outliers().index
    assert set(found) >= {*range(0, 1200, 12), 605}

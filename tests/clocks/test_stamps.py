"""The rate and the lost rows behind noisy stamps, against a simulation's truth."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from benchmarks.stamps import CLOCKS, KINDS, jitter, logged, lost_rows, rounded
from rgmwm.clocks.grid import IrregularError
from rgmwm.clocks.stamps import read_stamps

N = 20_000
ROWS = np.arange(N)
# Rounding to whole steps makes one lost row look just like drift.
FINE = [name for name in CLOCKS if not re.match("rounded to (2|100) ", name)]
QUIET = ["exact", "jitter of 0.1 steps", "drift", "stalls", "late arrivals"]
repeatable = settings(deadline=None, derandomize=True, max_examples=40)


def rng(seed=0):
    return np.random.default_rng(seed)


def refusal(ticks):
    """Return the message, and the row that it names."""
    with pytest.raises(IrregularError) as caught:
        read_stamps(ticks)
    message = str(caught.value)
    assert "endog" not in message
    return message, int(re.search(r"[Rr]ow ([\d,]*\d)", message)[1].replace(",", ""))


@pytest.mark.parametrize("loss", ["none lost", "one lost", "3 outages"])
@pytest.mark.parametrize("clock", FINE)
def test_rate_and_count(clock, loss):
    seconds, kept = logged(N, 200, rng(), clock, loss)
    stamps = read_stamps(seconds)
    assert stamps.step == pytest.approx(1 / 200, rel=3e-4)
    assert lost_rows(stamps.positions) == pytest.approx(lost_rows(kept), rel=2e-3)
    assert (stamps.positions is None) == (loss == "none lost")


@pytest.mark.parametrize(
    ("clock", "loss"),
    [(clock, "20 % lost") for clock in [*QUIET, "batches of 4", "rounded to 2 steps"]]
    + [(clock, "2 % lost") for clock in ("jitter of 0.2 steps", "bursts of 4", "mixed")]
    + [("polled", "0.1 % lost"), ("rounded to 0.833 steps", "0.1 % lost")],
)
def test_random_loss(clock, loss):
    seconds, kept = logged(N, 1, rng(), clock, loss)
    stamps = read_stamps(seconds)
    assert stamps.step == pytest.approx(1, rel=1e-3)
    assert lost_rows(stamps.positions) == pytest.approx(lost_rows(kept), 0.02, 1)


@pytest.mark.parametrize("loss", ["0.1 % lost", "2 % lost", "20 % lost"])
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_rate_is_right_or_refused(clock, loss):
    seconds, _ = logged(N, 1, rng(1), clock, loss)
    try:
        assert read_stamps(seconds).step == pytest.approx(1, rel=2e-3)
    except IrregularError as error:
        assert clock not in QUIET
        assert "Lost rows cannot be told from delays" in str(error)


@pytest.mark.parametrize("unit", [0.512, 0.9, 1.1, 1.5, 8.33, 100, 833])
@pytest.mark.parametrize("share", [0, 0.02, 0.2])
def test_the_unit_of_rounding_is_not_taken_for_the_step(unit, share):
    ticks = rounded(N, 1, rng(), unit)[rng(1).random(N) >= share]
    try:
        assert read_stamps(ticks).step == pytest.approx(1, rel=2e-3)
    except IrregularError:
        assert share > 0


@pytest.mark.parametrize("drift", [-3e-4, 3e-4, 1e-3])
@pytest.mark.parametrize("unit", [2, 100])
def test_a_rounded_clock_that_drifts_loses_no_rows(unit, drift):
    ticks = np.floor(ROWS * (1 + drift) / unit) * unit
    assert read_stamps(ticks).positions is None


@pytest.mark.parametrize("drift", [-3e-4, 3e-4])
@pytest.mark.parametrize("unit", [2, 100])
def test_slips_are_no_part_of_an_outage(unit, drift):
    ticks = np.floor(ROWS * (1 + drift) / unit) * unit
    stamps = read_stamps(np.delete(ticks, np.s_[9000:9500]))
    assert lost_rows(stamps.positions) == pytest.approx(500, abs=2)


def test_one_lost_row_counts_on_a_rounded_clock_that_never_slips():
    assert lost_rows(read_stamps(np.delete(ROWS // 2, 7001)).positions) == 1


@repeatable
@given(
    size=st.integers(40, 3000),
    step=st.integers(1, 10**9),
    start=st.integers(-(10**18), 2 * 10**18),
    gaps=st.dictionaries(st.floats(0, 1), st.integers(1, 30), max_size=5),
)
def test_an_exact_clock_is_read_exactly(size, step, start, gaps):
    steps = np.ones(size, np.int64)
    for place, length in gaps.items():
        steps[int(place * (size - 1))] += length
    positions = np.append(0, np.cumsum(steps))
    stamps = read_stamps(start + step * positions)
    assert stamps.step == pytest.approx(step, rel=1e-12)
    assert_array_equal(stamps.positions, positions if gaps else None)
    assert stamps.jitter < 1e-6


@settings(repeatable, max_examples=15)
@given(st.sampled_from(sorted(KINDS)), st.integers(0, 2**32), st.integers(-30, 30))
def test_positions_are_a_grid_whatever_the_unit(kind, seed, power):
    seconds, _ = KINDS[kind](N, 1, rng(seed))
    before = seconds.copy()
    stamps, scaled = read_stamps(seconds), read_stamps(seconds * 2.0**power)
    assert_array_equal(seconds, before)
    assert stamps.step == pytest.approx(1, rel=2e-3)
    assert scaled.step == pytest.approx(stamps.step * 2.0**power)
    assert_array_equal(scaled.positions, stamps.positions)
    if stamps.positions is not None:
        assert stamps.positions.dtype == np.int64 and stamps.positions[0] == 0
        assert len(stamps.positions) == len(seconds)
        assert np.diff(stamps.positions).min() >= 1


@pytest.mark.filterwarnings("error")
@settings(repeatable, max_examples=200)
@given(st.lists(st.integers(-2, 5) | st.integers(-(10**9), 10**9), max_size=80))
def test_any_stamps_are_read_or_refused(gaps):
    try:
        stamps = read_stamps(np.cumsum(gaps, dtype=np.int64))
    except IrregularError as error:
        assert re.search("stamp|rate|row", str(error))
    else:
        assert 0 < stamps.step < np.inf and 0 <= stamps.jitter < np.inf


@pytest.mark.parametrize("sd", [0.01, 0.1, 1])
def test_jitter_is_in_steps(sd):
    assert read_stamps(jitter(N, 50, rng(), sd)).jitter == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize("loss", ["one lost", "3 outages", "2 % lost"])
def test_quiet_stamps_give_each_row_its_place(loss):
    seconds, kept = logged(N, 1, rng(), "drift", loss)
    ticks = seconds + rng().normal(0, 0.05, len(kept))
    assert_array_equal(read_stamps(ticks).positions, kept - kept[0])


def test_an_outage_far_longer_than_the_record_is_measured():
    kept = np.flatnonzero(rng().random(N) > 0.05)
    kept[N // 2 :] += 10 * N
    stamps = read_stamps(kept + rng().normal(0, 0.1, len(kept)))
    assert lost_rows(stamps.positions) == pytest.approx(lost_rows(kept), abs=1)


def test_two_short_recordings_are_no_pattern():
    stamps = read_stamps(ROWS[:400] + 1000.4 * (ROWS[:400] >= 200))
    assert lost_rows(stamps.positions) == 1000


def test_single_losses_count_in_batches_that_are_not_rounded():
    ticks = np.delete(CLOCKS["polled"](N, 1, rng()), [4000, 9000, 17_000])
    assert lost_rows(read_stamps(ticks).positions) == 3


def test_a_slight_change_of_rate_shows_in_a_short_record():
    kept = np.flatnonzero(rng().random(1000) > 0.1)
    assert "rate changes" in refusal(np.maximum(kept, 1.02 * kept - 10))[0]


def test_a_delay_that_is_never_made_up_by_a_rush_is_refused():
    ticks = ROWS + 300 * ((ROWS > 5000) & (ROWS < 15_000))
    assert "reset" in refusal(ticks)[0]


@pytest.mark.parametrize("unit", [833, 2000])
def test_few_coarse_stamps_do_not_agree_by_chance(unit):
    for seed in range(10):
        ticks = rounded(3 * N, 1, rng(seed), unit)
        refusal(ticks[rng(seed).random(3 * N) > 0.2])


def test_a_restart_may_change_the_phase():
    ticks = jitter(N, 1, rng(), 0.1) + 100.5 * (ROWS // 2000)
    assert lost_rows(read_stamps(ticks).positions) == pytest.approx(904.5, abs=4.5)


def test_a_spell_of_heavy_loss_is_no_change_of_rate():
    kept = np.flatnonzero(rng().random(N) > 0.3 * (ROWS // 2000 == 4))
    assert lost_rows(
        read_stamps(kept + rng().normal(0, 0.05, len(kept))).positions
    ) == (lost_rows(kept))


@pytest.mark.parametrize("sd", [0, 0.03])
def test_a_quiet_clock_may_be_mostly_gaps(sd):
    kept = np.flatnonzero(rng().random(N) < 0.35)
    stamps = read_stamps(kept + rng().normal(0, sd, len(kept)))
    assert_array_equal(stamps.positions, kept - kept[0])


def test_recordings_are_not_bursts():
    kept = ROWS // 1000 * 3000 + ROWS % 1000
    stamps = read_stamps(kept + rng().normal(0, 0.02, N))
    assert_array_equal(stamps.positions, kept)


def test_long_bursts_are_not_recordings():
    ticks = ROWS // 1000 * 1000 + ROWS % 1000 / 100
    assert read_stamps(ticks).step == pytest.approx(1)


def test_a_backlog_at_the_start_is_a_delay():
    stamps = read_stamps(np.maximum(ROWS, 1000 + 0.01 * ROWS))
    assert (stamps.step, stamps.positions) == (pytest.approx(1), None)


def test_a_delay_at_the_end_is_no_loss_if_others_were_as_long():
    ticks = CLOCKS["late arrivals"](N, 1, rng())
    ticks[-1] += 10
    assert read_stamps(ticks).positions is None


@pytest.mark.parametrize("sd", [0.02, 0.05, 0.08])
@pytest.mark.parametrize("size", [300, N])
def test_a_loop_that_sleeps_has_its_mean_rate(sd, size):
    for seed in range(10):
        stamps = read_stamps(np.cumsum(rng(seed).normal(1, sd, size)))
        assert stamps.step == pytest.approx(1, abs=4 * sd / size**0.5)
        assert stamps.positions is None


def test_oversleeping_is_not_lost_rows():
    message, _ = refusal(np.cumsum(0.8 + rng().exponential(0.2, N)))
    assert "cannot be told" in message


@pytest.mark.parametrize("clock", ["exact", "jitter of 0.1 steps", "batches of 4"])
@pytest.mark.parametrize("ratio", [0.5, 0.8, 0.98, 1.02, 1.25, 2])
@pytest.mark.parametrize("row", [1000, 6000, 18_000])
def test_a_change_of_rate_is_refused(clock, ratio, row):
    ticks = CLOCKS[clock](N, 1, rng())
    message, place = refusal(
        np.minimum(ticks, row) + np.maximum(ticks - row, 0) * ratio
    )
    assert "rate changes" in message
    assert place == pytest.approx(row, abs=N / 10)


@pytest.mark.parametrize("clock", ["exact", "jitter of 1 step", "batches of 4"])
@pytest.mark.parametrize("row", [8000, N - 40])
@pytest.mark.parametrize("back", [200, 8000, 1e9])
def test_a_reset_is_refused(clock, row, back):
    message, place = refusal(CLOCKS[clock](N, 1, rng()) - back * (row <= ROWS))
    assert re.search("reset|set back", message)
    assert place == pytest.approx(row, abs=4)


def test_a_reset_does_not_hide_behind_lost_rows():
    kept = np.flatnonzero(rng().random(N) > 0.1)
    assert "reset" in refusal(kept - 500 * (kept > 15_000))[0]


@pytest.mark.parametrize("stamp", [-1e9, 1e9])
def test_a_wild_stamp_is_refused(stamp):
    message, place = refusal(np.where(ROWS == 777, stamp, jitter(N, 1, rng(), 0.2)))
    assert "it is wrong" in message
    assert place == pytest.approx(777, abs=64)


@pytest.mark.parametrize("size", [30, 300, 3000])
def test_events_are_refused(size):
    messages = [
        refusal(np.cumsum(rng(seed).exponential(size=size)))[0] for seed in range(20)
    ]
    assert size < 3000 or sum("at random" in each for each in messages) > 15


@pytest.mark.parametrize(
    ("ticks", "message"),
    [
        ([5], "two stamps"),
        ([0, 1, np.nan, 3], "Row 2 has no stamp"),
        ([7] * 100, "too coarse"),
        (rng().permutation(1000), "not in order"),
        (np.arange(100)[::-1], "not in order"),
    ],
)
def test_what_is_no_clock(ticks, message):
    with pytest.raises(IrregularError, match=message):
        read_stamps(np.array(ticks))


def test_unsigned_stamps_may_go_back():
    ticks = 1000 * np.arange(1, 1001, dtype=np.uint64)
    ticks[0] += 1500
    assert read_stamps(ticks).step == pytest.approx(1000)


def test_wide_blocks_that_are_whole_by_chance_give_no_wrong_rate():
    # A draw in which a few wide blocks are level at a step that is not the clock's.
    seconds, _ = logged(50_000, 1.0, rng([2114227130, 12]), "mixed", "2 % lost")
    assert read_stamps(seconds).step == pytest.approx(1, rel=2e-3)


def test_random_losses_never_pass_for_a_pattern():
    for seed in range(500):
        kept = np.flatnonzero(rng(seed).random(2000) > 0.2)
        assert_array_equal(read_stamps(10 * kept).positions, kept - kept[0])

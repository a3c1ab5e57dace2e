import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.sensors.logs.samples import (
    NAMES,
    ROWS,
    STAMPS,
    assert_is_sample,
    rows,
    text,
)

STEPS = np.arange(ROWS)


@pytest.fixture(scope="session")
def clocked(read):
    """Read a log that has these columns and one axis."""

    def with_columns(columns, **options):
        body = [[*map(str, row), "0.5"] for row in zip(*columns.values(), strict=True)]
        return read(text([*columns, "gx (dps)"], body, ";"), **options)

    return with_columns


@given(
    start=st.integers(10**18, 3 * 10**18),
    step=st.integers(10**6, 10**8),
    decimals=st.sampled_from([0, 3, 6, 9]),
    mark=st.sampled_from(".,"),
)
def test_an_epoch_keeps_its_nanoseconds_in_any_unit(
    clocked, start, step, decimals, mark
):
    stamps = start + step * STEPS
    parts = [divmod(int(stamp), 10**decimals) for stamp in stamps]
    cells = [f"{a}{mark}{b:0{decimals}}".rstrip("0").rstrip(mark) for a, b in parts]
    np.testing.assert_array_equal(clocked({"time": cells}).stamps, stamps)


@pytest.mark.parametrize(
    ("name", "cells", "nanoseconds"),
    [
        ("time", STEPS * 0.005, 5e6),
        ("time", STEPS * 10, 1e7),
        ("time", STEPS * 100, 1e8),
        ("time", STEPS * 5000, 5e6),
        ("time", STEPS * 2_500_000, 2.5e6),
        ("time", [f"{step / 200:.6e}" for step in STEPS], 5e6),
        # As large as an epoch's seconds.
        ("timestamp", 1_700_000_000 + STEPS * 5000, 5e6),
        ("time", 46_000 + STEPS / 8_640_000, 1e7),
        ("t_ms", STEPS, 1e6),
        ("time_2_ms", STEPS, 1e6),
        ("time_100us", STEPS, 1e5),
        ("TimeUS", STEPS * 1000, 1e6),
        ("millis", STEPS, 1e6),
        ("Time [100us]", STEPS, 1e5),
    ],
)
def test_the_unit_of_time_is_found(clocked, name, cells, nanoseconds):
    steps = np.diff(clocked({name: cells}).stamps)
    np.testing.assert_allclose(steps, nanoseconds, rtol=1e-4)


def test_batches_do_not_hide_the_unit(clocked):
    cells = np.arange(2000) // 200 * 1000
    np.testing.assert_array_equal(clocked({"time": cells}).stamps, cells * 10**6)


@pytest.mark.parametrize(
    ("name", "step", "message"),
    [
        ("time", 1, "1 Hz in s or 1000 Hz in ms"),
        ("time", 125, "8 Hz in ms or 8000 Hz in µs"),
        ("time", 10**11, "no usual rate"),
        ("time (ticks)", 100, "says 'ticks'"),
        ("time (s)", 10**12, "centuries"),
    ],
)
def test_a_doubtful_unit_of_time_is_asked_for(clocked, name, step, message):
    with pytest.raises(ValueError, match=rf"{message}.*time_unit= \(--time-unit\)"):
        clocked({name: STEPS * step})
    assert clocked({name: STEPS * step}, time_unit="us").stamps[1] == step * 1000


SPELLINGS = [
    "%Y-%m-%d %H:%M:%S.%f",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%dT%H:%M:%S,%f+02:00",
    "%Y-%m-%dT%H.%M.%S.%f",
    "%Y%m%dT%H%M%S.%f",
    "%Y/%m/%d %H:%M:%S:%f",
    "%d.%m.%Y %H:%M:%S,%f",
    "%d.%m.%y %H:%M:%S.%f",
    "%d/%m/%Y %H:%M:%S.%f",
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%d-%b-%Y %H:%M:%S.%f",
    "%a, %B %d, %Y %H:%M:%S.%f",
    "%d. März %Y %H:%M:%S.%f",
    "%Y-%m-%d %H:%M:%S.%f CEST",
    "%H:%M:%S.%f",
    "%M:%S.%f",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    "start", ["2026-03-04 23:59:55", "2026-12-31 23:59:55", "2026-01-12 11:59:55"]
)
def test_any_spelling_of_dates_gives_the_same_steps(clocked, spelling, start):
    dates = pd.date_range(start, periods=ROWS, freq="250001us")
    stamps = clocked({"When": dates.strftime(spelling)}).stamps
    np.testing.assert_array_equal(stamps - stamps[0], STEPS * 250_001_000)


def test_iso_dates_keep_their_zone_and_their_nanoseconds(clocked):
    dates = pd.to_datetime(STAMPS, utc=True).tz_convert("Europe/Zurich")
    np.testing.assert_array_equal(clocked({"time": dates}).stamps, STAMPS)


def test_durations_are_read(clocked):
    spans = pd.to_timedelta(STEPS * 3600.5, "s")
    np.testing.assert_array_equal(clocked({"t": spans}).stamps, STEPS * 3600.5e9)


def test_the_headers_stamp_is_preferred_if_the_driver_set_it(clocked):
    late = STAMPS + 999
    log = clocked(
        {"%time": late, "field.header.seq": STEPS, "field.header.stamp": STAMPS}
    )
    np.testing.assert_array_equal(log.stamps, STAMPS)
    log = clocked({"%time": late, "field.header.stamp": 0 * STAMPS})
    np.testing.assert_array_equal(log.stamps, late)
    log = clocked({"%time": late, "field.header.stamp": STAMPS}, time="%time")
    np.testing.assert_array_equal(log.stamps, late)


def test_seconds_and_nanoseconds_are_joined(clocked):
    seconds, nanoseconds = np.divmod(STAMPS, 10**9)
    log = clocked({"header.stamp.sec": seconds, "header.stamp.nanosec": nanoseconds})
    np.testing.assert_array_equal(log.stamps, STAMPS)


def test_a_stamp_that_a_spreadsheet_rounded_gives_way(clocked):
    log = clocked({"time": ["1.76057E+18"] * ROWS, "seconds_elapsed": STEPS / 100})
    np.testing.assert_array_equal(log.stamps, STEPS * 10**7)
    log = clocked({"time": ["1.76057E+18"] * ROWS, "dt": STEPS})
    assert log.stamps is None and "never changes" in log.notes[0]


def test_the_seconds_of_a_date_in_many_columns_are_no_clock(clocked):
    log = clocked({"Minutes": STEPS // 20, "Seconds": STEPS % 20 * 3})
    assert log.stamps is None
    assert "--time" in dict(log.readings)["Time"]
    assert "not found" in dict(log.readings)["Accelerometer"]


def test_stamps_stay_in_the_order_of_their_rows(clocked):
    stamps = STAMPS[[0, 2, 1, 1, *range(4, ROWS)]]
    np.testing.assert_array_equal(clocked({"time": stamps}).stamps, stamps)


def test_a_row_without_its_time_is_dropped(read):
    body = rows()
    body[4][0] = ""
    log = read(text(NAMES, body))
    assert_is_sample(log, STEPS != 4)
    assert log.notes == ("Dropped 1 row with no readable time.",)


@pytest.mark.parametrize("lowest", [0, -(2**31)])
def test_a_clock_that_overflows_is_continued(clocked, lowest):
    ticks = lowest + 2**32 + 5000 * (STEPS - 20)
    log = clocked({"micros": (ticks - lowest) % 2**32 + lowest})
    np.testing.assert_array_equal(log.stamps, ticks * 1000)
    assert "overflowed 1 time" in log.notes[0]


def test_a_clock_that_starts_again_is_left_as_it_is(clocked):
    ticks = STEPS % 20 * 2500
    np.testing.assert_array_equal(clocked({"micros": ticks}).stamps, ticks * 1000)


@pytest.mark.parametrize("modulus", [100, 250, 256, 60_000, 2**16])
def test_a_counter_is_unwrapped_with_its_gaps(clocked, modulus):
    count = np.delete(
        np.arange(modulus - 150, modulus + 150) + 2 * modulus, [7, 8, 200]
    )
    log = clocked({"Counter": count % modulus})
    np.testing.assert_array_equal(np.diff(log.counter), np.diff(count))


def test_rows_lost_at_a_registers_wrap_are_counted(clocked):
    count = np.delete(np.arange(65_500, 65_600), [35, 36])
    np.testing.assert_array_equal(clocked({"Counter": count % 2**16}).counter, count)


@pytest.mark.parametrize("cells", [STEPS // 10, [""] * ROWS, STEPS * 0])
def test_a_count_of_something_else_is_no_counter(clocked, cells):
    assert clocked({"count": cells}).counter is None


@given(
    start=st.integers(0, 1439),
    spelling=st.sampled_from(["{:09.2f}", "{:.3f}", "20261224{:09.2f}", "cs", "ms"]),
)
def test_the_digits_of_a_time_of_day_are_read(clocked, start, spelling):
    seconds = (60 * start + 55 + STEPS / 4) % 86_400
    digits = seconds // 3600 * 10**4 + seconds // 60 % 60 * 100 + seconds % 60
    scale = {"cs": 100, "ms": 1000}.get(spelling)
    cells = [round(d * scale) if scale else spelling.format(d) for d in digits]
    stamps = clocked({"UTC time": cells}).stamps
    np.testing.assert_array_equal(np.diff(stamps), 250_000_000)


@given(start=st.integers(0, 10**6), step=st.integers(1, 10**5), lost=st.integers(0, 50))
def test_a_plain_clock_is_not_taken_for_anything_else(clocked, start, step, lost):
    ticks = start + step * (STEPS + lost * (STEPS > 20))
    np.testing.assert_array_equal(clocked({"micros": ticks}).stamps, 1000 * ticks)


@pytest.mark.parametrize(
    ("name", "period", "step", "tick"),
    [
        ("time (100us)", 864_000_000, 100, 1e5),
        ("time (s)", 604_800, 0.25, 1e9),
        ("time (ms)", 60_000, 10, 1e6),
        ("time (us)", 10**9, 5000, 1e3),
    ],
)
def test_a_clock_that_wraps_at_a_round_time_is_continued(
    clocked, name, period, step, tick
):
    ticks = period + step * (STEPS - 30)
    np.testing.assert_array_equal(clocked({name: ticks % period}).stamps, ticks * tick)


@pytest.mark.parametrize("start", [1_700_000_000_000, 50_000])
@pytest.mark.parametrize("rows", [[0], [0, 1, 2, 3, 4], [17, 30], [ROWS - 1]])
def test_stamps_that_are_zero_are_dropped(clocked, start, rows):
    ticks = start + 10 * STEPS
    log = clocked({"time (ms)": np.where(np.isin(STEPS, rows), 0, ticks)})
    np.testing.assert_array_equal(log.stamps, np.delete(ticks, rows) * 10**6)
    assert f"unset, or far off, in {len(rows)} row" in log.notes[0]


def test_stamps_from_before_the_clock_was_set_are_dropped(clocked):
    ticks = 3000 + 10 * np.arange(400) + 1_700_000_000_000 * (np.arange(400) >= 9)
    np.testing.assert_array_equal(clocked({"time": ticks}).stamps, ticks[9:] * 10**6)


@pytest.mark.parametrize("name", ["T", "T (°C)", "t_degC"])
@pytest.mark.parametrize("heat", [40 + STEPS / 100, 40 + STEPS % 3 / 100])
def test_a_temperature_is_not_the_clock(clocked, name, heat):
    log = clocked({name: heat, "millis": 10 * STEPS})
    np.testing.assert_array_equal(log.stamps, STEPS * 10**7)
    np.testing.assert_allclose(log.temperature, heat)


def test_a_lone_t_is_the_clock_only_if_it_runs(clocked):
    assert clocked({"T": 40 + STEPS % 3 / 100}).stamps is None
    log = clocked({"T": STEPS / 100})
    assert log.stamps[1] == 10**7 and log.temperature is None

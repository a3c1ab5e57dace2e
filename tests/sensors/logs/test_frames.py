import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

from rgmwm.sensors.logs import read_log
from tests.sensors.logs.samples import (
    NAMES,
    ROWS,
    STAMPS,
    VALUES,
    assert_is_sample,
    matrix,
)

SENSORS = pd.DataFrame(VALUES, columns=NAMES[1:])
DATES = pd.to_datetime(STAMPS)
FRAMES = {
    "column": SENSORS.assign(time=STAMPS),
    "dates": SENSORS.assign(when=DATES),
    "date index": SENSORS.set_axis(DATES),
    "zoned index": SENSORS.set_axis(DATES.tz_localize("UTC").tz_convert("Asia/Tokyo")),
    "duration index": SENSORS.set_axis(pd.to_timedelta(STAMPS)),
    "epoch index": SENSORS.set_axis(STAMPS),
    "named index": SENSORS.assign(t_ns=STAMPS).set_index("t_ns"),
    "nullable": SENSORS.assign(time=STAMPS).convert_dtypes(),
    "arrow": SENSORS.assign(time=DATES).convert_dtypes(dtype_backend="pyarrow"),
    "text": SENSORS.assign(time=DATES).astype(str),
    "commas": SENSORS.map(lambda v: str(v).replace(".", ",")).assign(time=STAMPS),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_a_frame_and_its_parquet_file_give_the_same_log(frame, tmp_path):
    assert_is_sample(read_log(frame))
    frame.to_parquet(tmp_path / "log.csv")
    assert_is_sample(read_log(tmp_path / "log.csv"))


def test_a_frame_is_neither_changed_nor_shared():
    frame = SENSORS.assign(time=DATES)
    frame.iloc[3, 0] = np.inf
    before = frame.copy(deep=True)
    log = read_log(frame, gyroscope_unit="deg/s")
    assert log.name == "DataFrame" and np.isnan(matrix(log)[3, 0])
    for array in (log.stamps, *log.axes.values()):
        array[:] = 0
    pd.testing.assert_frame_equal(frame, before)


def test_row_numbers_are_no_clock_but_seconds_are(tmp_path):
    assert_is_sample(read_log(SENSORS), stamps=None)
    SENSORS.iloc[[0, 5, 7, 30]].to_parquet(tmp_path / "some")
    assert_is_sample(read_log(tmp_path / "some"), [0, 5, 7, 30], None)
    seconds = SENSORS.set_axis(np.arange(ROWS) / 200)
    assert_is_sample(read_log(seconds), stamps=np.arange(ROWS) * 5_000_000)


def test_a_gap_in_whole_stamps_does_not_round_the_others(tmp_path):
    stamps = [None, *STAMPS[1:].tolist()]
    frame = pl.DataFrame({"time": stamps} | {n: SENSORS[n].to_numpy() for n in SENSORS})
    frame.write_parquet(tmp_path / "log")
    nullable = SENSORS.assign(time=pd.array(stamps, "Int64"))
    for source in (frame, tmp_path / "log", nullable):
        assert_is_sample(read_log(source), slice(1, None))


def test_levels_and_structures_make_names(tmp_path):
    levels = pd.MultiIndex.from_product([["gyro", "acc"], list("xyz")])
    frame = pd.DataFrame(VALUES, DATES, levels)
    assert_is_sample(read_log(frame, gyroscope_unit="rad/s"))
    nested = {name: frame[name].to_dict("records") for name in ("gyro", "acc")}
    pd.DataFrame(nested, DATES).to_parquet(tmp_path / "log")
    assert_is_sample(read_log(tmp_path / "log", gyroscope_unit="rad/s"))


def test_a_frame_without_rows_is_explained():
    with pytest.raises(ValueError, match="hold no numbers"):
        read_log(FRAMES["column"].iloc[:0])


def test_parquet_that_cannot_be_read_is_explained(read, monkeypatch):
    content = FRAMES["column"].to_parquet()
    with pytest.raises(ValueError, match="damaged or unfinished"):
        read(content[:-100])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match=r'pip install "rgmwm\[parquet\]"'):
        read(content)

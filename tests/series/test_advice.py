"""Swapped days and months, and the advice about gaps."""

import numpy as np
import pandas as pd
import pytest

from rgmwm import WN, DataWarning, WaveletVariance


def noise(index):
    return pd.Series(WN(1).simulate(len(index), 0), index)


def misread(index):
    text = index.strftime("%d/%m/%Y %H:%M")
    return pd.to_datetime(text, format="mixed", dayfirst=False)


SWAPPED = {
    "months": misread(pd.date_range("1990", periods=120, freq="MS")),
    "the 5th": misread(pd.date_range("1990", periods=30, freq="MS").shift(4, "D")),
    "months with gaps": misread(
        pd.date_range("1990", periods=60, freq="MS").delete([7, 8, 30])
    ),
    "quarters": misread(pd.date_range("1990", periods=40, freq="QS")),
    "weeks": misread(pd.date_range("1990", periods=100, freq="W")),
    "business days": misread(pd.date_range("1990", periods=300, freq="B")),
    "days": misread(pd.date_range("1990-03-20", periods=500)),
    "whole years of days": misread(pd.date_range("1990", "1991-12-31")),
    "days, then sorted": misread(pd.date_range("1990", periods=500)).sort_values(),
    "hours": misread(pd.date_range("1990-03-01", periods=500, freq="h")),
}
SWAPPED["zoned"] = SWAPPED["whole years of days"].tz_localize("Europe/Zurich")
SWAPPED["newest first"] = SWAPPED["whole years of days"][::-1]
SWAPPED["periods"] = SWAPPED["months"].to_period("D")


@pytest.mark.parametrize("missing", ["raise", "mask", "drop"])
@pytest.mark.parametrize("kind", SWAPPED)
def test_swapped_days_and_months_are_refused(kind, missing):
    with pytest.raises(ValueError, match="dayfirst=True") as caught:
        WaveletVariance(noise(SWAPPED[kind]), missing=missing)
    assert "mask" not in str(caught.value)


@pytest.mark.parametrize(
    "freq", ["MS", "ME", "QS", "YS-JUL", "SMS", "W", "D", "B", "h"]
)
@pytest.mark.parametrize("size", [12, 100])
def test_good_dates_are_not_called_swapped(freq, size):
    whole = noise(pd.date_range("1990", periods=size, freq=freq))
    for series in (whole, whole.drop(whole.index[[4, 5]])):
        for mixed in (series, series[::-1], series.sample(frac=1, random_state=0)):
            assert len(WaveletVariance(mixed, missing="mask").endog) == size


def test_recordings_a_month_apart_are_not_called_swapped():
    first, second = (
        pd.date_range(f"2021-{month}-03 02:00", periods=20, freq="h")
        for month in (4, 5)
    )
    WaveletVariance(noise(first.append(second)), missing="mask")


DAYS = pd.date_range("2021-03-20", periods=400)
SPARSE = {
    "absent rows": noise(DAYS[np.arange(400) % 100 < 20]),
    "NaN": noise(DAYS).where(np.arange(400) < 100),
    "both": noise(DAYS).where(np.arange(400) < 280).drop(DAYS[50:170]),
    "numbers": noise(np.flatnonzero(np.arange(400) % 100 < 20)),
    "infinite": noise(DAYS).where(np.arange(400) < 100, np.inf),
    "irregular": noise(DAYS[:50].append(DAYS[[50, 399]]).insert(1, "2021-03-20 12:00")),
}


@pytest.mark.filterwarnings("error::rgmwm.DataWarning")
@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize("kind", SPARSE)
def test_no_mask_is_advised_for_what_is_mostly_gaps(kind, missing):
    with pytest.raises((ValueError, DataWarning), match="resample") as caught:
        WaveletVariance(SPARSE[kind], missing=missing)
    assert "mask" not in str(caught.value)


def test_a_mask_is_advised_for_up_to_half():
    with pytest.raises(ValueError, match="missing='mask'"):
        WaveletVariance(noise(DAYS).where(np.arange(400) < 200))


def test_a_year_with_absent_months_is_not_called_swapped():
    # 3, 4, 10 and 11 January 1998 were weekends.
    index = pd.date_range("1998", periods=12, freq="MS").delete([2, 3, 9, 10])
    assert len(WaveletVariance(noise(index), missing="mask").endog) == 12

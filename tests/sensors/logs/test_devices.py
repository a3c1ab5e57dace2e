import numpy as np
import pandas as pd
import pytest

from rgmwm.sensors.logs import read_log

ROWS = np.arange(2000)
RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=2000)
AT_RANDOM = RNG.integers(2, size=2000)


def read(values, fs=None, **columns):
    return read_log(pd.DataFrame({"gx (dps)": values, **columns}), fs=fs)


@pytest.mark.parametrize("fs", [None, 100])
@pytest.mark.parametrize(
    "labels", [ROWS % 2, AT_RANDOM, ROWS % 3 // 2 + 104, ROWS // 10 % 6]
)
def test_a_label_that_explains_the_values_is_refused(labels, fs):
    with pytest.raises(ValueError, match="several sensors: its column 'addr'"):
        read(NOISE + labels, fs, addr=labels)


@pytest.mark.parametrize(
    "labels", [ROWS % 2, ROWS // 8 % 3, np.array([*"ab"])[ROWS % 2]]
)
def test_a_label_that_only_takes_turns_is_overruled_by_a_rate(labels):
    with pytest.raises(ValueError, match=r"column 'unit'.*\(--fs\)"):
        read(NOISE, unit=labels)
    assert read(NOISE, 100, unit=labels).problems == ()


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_values_alone_may_show_it(count):
    values = NOISE + 4 * np.array([0, 1, 2.5, -1])[ROWS % count]
    with pytest.raises(ValueError, match="take turns"):
        read(values)
    assert "take turns" in read(values, 100).problems[0]


@pytest.mark.parametrize(
    "other",
    [
        AT_RANDOM,
        np.array(["3D", "DGPS"])[AT_RANDOM],
        ROWS % 2 == 0,
        ROWS % 10 == 0,
        ROWS % 4 == 0,
        ROWS % 16,
        ROWS // 200,
        NOISE[::-1].round(),
    ],
    ids=[
        "flicker",
        "a fix",
        "a toggle",
        "new data",
        "often new",
        "rolling",
        "mode",
        "coarse reading",
    ],
)
def test_other_columns_and_a_faint_tone_are_no_devices(other):
    assert (
        read(NOISE + 0.5 * (ROWS % 2) * (other is AT_RANDOM), status=other).problems
        == ()
    )

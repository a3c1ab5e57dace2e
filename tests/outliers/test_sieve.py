"""The sieve loses nothing that a search of every window finds."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rgmwm import AR1, DR, QN, RW, WN
from rgmwm.outliers import detection
from rgmwm.outliers.search import Events
from rgmwm.processes.base import specify
from rgmwm.streaming import passes
from rgmwm.wavelets.signal import Signal
from rgmwm.whitening.whitener import Whitener
from rgmwm.whitening.windows import Windows

NOBS = 60_000


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize(
    "process",
    [AR1(0.99, 0.1) + WN(1), RW(1), QN(1) + WN(0.01), DR(1e3) + WN(1)],
    ids=str,
)
def test_few_windows_are_searched_and_nothing_is_lost(process, has_gaps, monkeypatch):
    y, rng = process.simulate(NOBS, 0), np.random.default_rng(1)
    starts = np.append(rng.choice(NOBS - 100, 40, replace=False), [3, NOBS - 2])
    # About as large as can just be seen, in every length.
    for start, length in zip(starts, [1, 1, 1, 3, 11, 45] * 7, strict=True):
        y[start : start + length] += rng.uniform(4, 9) * length**-0.15
    if has_gaps:
        y[rng.choice(NOBS, 600)] = y[starts[:12] - 1] = y[20_000:21_000] = np.nan
    windows = Windows.over(Signal(y, has_gaps), specify(process))
    whitener, kept = Whitener(specify(process), windows.size), []
    every = detection.detect(windows, whitener)

    def noted(*arguments, sift=detection.worth_searching):
        kept.extend(rows := sift(*arguments))
        return rows

    monkeypatch.setattr(detection, "worth_searching", noted)
    monkeypatch.setattr(passes, "BLOCK", 2**14)
    sifted = detection.detect(windows, whitener)
    assert len(every.displaced) > 15
    assert_array_equal(sifted.displaced, every.displaced)
    assert len(kept) < len(windows) / 2


def test_a_clean_series_leaves_next_to_nothing_to_search(monkeypatch):
    process, kept = AR1(0.99, 0.1) + AR1(0.6, 2) + WN(3), []
    windows = Windows.over(Signal(process.simulate(300_000, 0)), specify(process))
    monkeypatch.setattr(
        detection, "_search", lambda *given: kept.extend(given[-1]) or Events.joined([])
    )
    detection.detect(windows, Whitener(specify(process), windows.size))
    assert 2 <= len(kept) < 0.02 * len(windows)

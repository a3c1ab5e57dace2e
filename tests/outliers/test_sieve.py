"""The sieve loses nothing that a search of every window finds."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rgmwm import AR1, DR, QN, RW, WN
from rgmwm.outliers import sieve
from rgmwm.outliers.detection import Detector
from rgmwm.outliers.scoring import Scorer
from rgmwm.processes.base import specify
from rgmwm.streaming import passes
from rgmwm.wavelets.signal import Signal

NOBS = 60_000


def share_searched(detector):
    return len(detector.sifted[0]) / len(detector.scorer.windows)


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
    scorer = Scorer(Signal(y, has_gaps), specify(process), "DR" in str(process))
    with monkeypatch.context() as patch:
        patch.setattr(sieve, "STRETCH", NOBS)
        every = Detector(scorer).detect()
    detector = Detector(scorer)
    monkeypatch.setattr(passes, "BLOCK", 2**14)
    assert len(every) > 15
    assert_array_equal(detector.detect(), every)
    # Under rounding noise an outlier's scores fade only slowly.
    assert share_searched(detector) < (3 / 4 if "QN" in str(process) else 1 / 2)


def test_a_clean_series_leaves_next_to_nothing_to_search():
    process = AR1(0.99, 0.1) + AR1(0.6, 2) + WN(3)
    signal = Signal(process.simulate(300_000, 0))
    assert share_searched(Detector(Scorer(signal, specify(process), False))) < 0.02

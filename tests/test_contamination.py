from functools import partial

import numpy as np
import pandas as pd
import pytest

from rgmwm import contamination as dirt

ZEROS = np.zeros(1000)


@pytest.mark.parametrize(
    ("spoil", "changed"),
    [
        (partial(dirt.isolated, share=0.05, variance=9), 50),
        (partial(dirt.patchy, share=0.02, variance=9), 20),
        (partial(dirt.replacement, share=0.01, variance=9), 10),
        (partial(dirt.replacement, share=0.01, value=-9999), 10),
        (partial(dirt.level_shifts, share=0.05, shifts=(5, -3)), 50),
        (partial(dirt.scale_based, share=0.01, variance=100), 80),
        (partial(dirt.level_shifts, share=0, shifts=(5,)), 0),
    ],
)
def test_the_mask_marks_what_changed_in_a_copy(spoil, changed):
    series = pd.Series(ZEROS, pd.date_range("2000", periods=1000), name="x")
    data, mask = spoil(series, rng=0)
    assert mask.sum() == changed
    assert ((data != 0) == mask).all()
    assert data.index.equals(series.index)
    assert not series.any()
    np.testing.assert_array_equal(spoil(ZEROS, rng=0).data, data)


def test_shapes_and_sizes():
    assert np.ptp(np.flatnonzero(dirt.patchy(ZEROS, 0.01, 9, 0).mask)) == 9
    shifted = dirt.level_shifts(ZEROS, 0.05, (5, -3), 0).data
    assert (
        np.ptp(np.flatnonzero(shifted == 5))
        == np.ptp(np.flatnonzero(shifted == -3))
        == 24
    )
    data, mask = dirt.scale_based(np.zeros(100_000), 0.02, 100, 0)
    shapes = data[mask].reshape(-1, 8)
    np.testing.assert_allclose(shapes, shapes[:, :1] * np.repeat([1, -1], 4))
    assert (shapes**2).sum(axis=1).mean() == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dirt.isolated(ZEROS, 5, 9), "share"),
        (lambda: dirt.isolated(ZEROS, 0.1, -9), "variance"),
        (lambda: dirt.replacement(ZEROS, 0.1), "variance or value"),
        (lambda: dirt.scale_based(ZEROS, 0.5, 9), "do not fit"),
        (lambda: dirt.level_shifts(ZEROS, 0.1, ()), "empty"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()

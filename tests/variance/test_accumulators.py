"""The histogram, on more values than its packed integers can hold at once."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from rgmwm.variance.m_estimator import Histogram


def test_a_bin_takes_any_number_of_values():
    histogram, block = Histogram(), np.full(2**20, -3.001)
    histogram.reduce(0, np.array([0.5, np.nan]))
    for _ in range(40):
        histogram.reduce(0, block)
    histogram.reduce(0, np.array([0.5, 7.0]))
    sample = histogram.sample()
    assert_array_equal(sample.counts, [2, 40 * 2**20, 1])
    assert_allclose(sample.squares, [0.25, 3.001**2, 49], rtol=1e-7)

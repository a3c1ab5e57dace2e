import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from rgmwm.optimize.projection import nonnegative_least_squares


@pytest.mark.parametrize("shape", [(3, 6), (4, 6), (5, 5), (9, 4)])
def test_the_answer_meets_the_conditions_of_a_minimum(shape):
    rng = np.random.default_rng(0)
    for _ in range(300):
        design, target = rng.lognormal(size=shape), rng.lognormal(size=shape[0])
        x = nonnegative_least_squares(design.T, target, np.eye(len(target)))
        descent = design.T @ (target - design @ x)
        assert x.min() >= 0 and descent.max() < 1e-8 and abs(descent @ x) < 1e-8


@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([1, 1e-3, 1e-6, 0]))
def test_nearly_equal_columns_fit_as_closely_as_scipys(seed, count, spread):
    rng = np.random.default_rng(seed)
    rows = np.exp(rng.normal(size=15) + spread * rng.normal(size=(count, 15)))
    weights, target = np.tril(rng.normal(size=(15, 15))), rng.lognormal(size=15)
    least = optimize.nnls(weights @ rows.T, weights @ target, maxiter=999)[1]
    x = nonnegative_least_squares(rows, target, weights)
    assert x.min() >= 0
    assert np.linalg.norm(weights @ (x @ rows - target)) == pytest.approx(least, 1e-8)

import numpy as np
import pytest

from rgmwm.optimize.criterion import nonnegative_least_squares


@pytest.mark.parametrize("shape", [(3, 6), (4, 6), (5, 5), (9, 4)])
def test_the_answer_meets_the_conditions_of_a_minimum(shape):
    rng = np.random.default_rng(0)
    for _ in range(300):
        design, target = rng.lognormal(size=shape), rng.lognormal(size=shape[0])
        x = nonnegative_least_squares(design, target, 500)
        descent = design.T @ (target - design @ x)
        assert x.min() >= 0 and descent.max() < 1e-8 and abs(descent @ x) < 1e-8

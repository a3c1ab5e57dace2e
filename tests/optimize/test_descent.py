"""The descent on Rosenbrock's valley, whose minimum is known."""

import numpy as np
from numpy.testing import assert_allclose

from rgmwm.optimize.descent import descend, difference_points, jacobian

STARTS = np.array([[-1.2, 7, 1], [3, 8, -2], [0, 9, 0], [np.nan, 5, 0]])
ACTIVE = np.array([True, False, True])


def valley(points, _):
    x, _, y = np.moveaxis(difference_points(points, ACTIVE), -1, 0)
    residuals = np.stack([10 * (y - x * x), 1 - x], axis=-1)
    return residuals[:, 0], jacobian(residuals)


def test_each_valid_start_reaches_the_minimum_and_keeps_what_is_held():
    found = descend(valley, STARTS, ACTIVE, (-5, 5), 1e-12, 200, 1e-20)
    assert_allclose(found.points[:3], [[1, 7, 1], [1, 8, 1], [1, 9, 1]], atol=1e-6)
    assert found.converged.tolist() == [True, True, True, False]
    assert found.costs[3] == np.inf


def test_a_wall_holds_one_coordinate_and_the_other_goes_on():
    found = descend(valley, STARTS[[0, 2]], ACTIVE, (-5, [0.5, 5]), 1e-12, 200)
    assert_allclose(found.points[:, ACTIVE], [[0.5, 0.25]] * 2, atol=1e-5)
    assert_allclose(found.costs, 0.25)


def test_too_few_steps_are_no_convergence():
    assert not descend(valley, STARTS[:1], ACTIVE, (-5, 5), 1e-12, 2).converged[0]

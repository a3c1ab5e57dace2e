"""The optimiser and the inference, on a problem with no wavelets and no time in it."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from rgmwm.inference.j_test import j_test
from rgmwm.inference.solution import Solution
from rgmwm.optimize.criterion import Criterion, whitener
from rgmwm.optimize.parameters import Domain, Parameter, ParameterMap, variance
from rgmwm.optimize.search import refine, search

DISTANCES = np.geomspace(0.1, 300, 30)
TRUTH = np.array([40.0, 2.0, 1.5, 1.0, 0.5])
RISE, NUGGET = Domain((Parameter("length", 0), variance())), Domain((variance(),))


def variogram(distances, long, long_sill, short, short_sill, nugget):
    rises = -np.expm1(-distances / long), -np.expm1(-distances / short)
    return long_sill * rises[0] + short_sill * rises[1] + nugget


@dataclass
class Variogram:
    observed: np.ndarray
    parameter_map = ParameterMap([RISE, RISE, NUGGET], ["rise", "rise", "nugget"], {})
    order = np.arange(len(DISTANCES))
    tested = np.ones(len(DISTANCES), bool)

    def columns(self, free):
        lengths = [self.parameter_map.shape(index, free) for index in (0, 1)]
        rises = [-np.expm1(-DISTANCES / length) for length in lengths]
        return np.stack([*rises, np.ones_like(rises[0])], axis=1)

    def start_shapes(self):
        return [DISTANCES[::4, None], DISTANCES[::4, None], np.empty((1, 0))]


@pytest.mark.parametrize("seed", range(3))
def test_a_variogram_is_fitted_as_scipy_fits_it(seed):
    exact = variogram(DISTANCES, *TRUTH)
    sd = 0.002 * exact
    observed = np.random.default_rng(seed).normal(exact, sd)
    params, covariance = optimize.curve_fit(
        variogram, DISTANCES, observed, TRUTH, sd, absolute_sigma=True
    )

    conditions = Variogram(observed)
    criterion = Criterion(conditions, whitener(np.diag(sd**2), conditions.order))
    best = refine(criterion, search(criterion, np.empty((0, 2))).points[:1]).points
    found = conditions.parameter_map.params(best, criterion.concentrate(best)[0])
    solution = Solution(criterion, found[0], found[:0], False, np.diag(sd**2))
    inference = solution.infer(10_000, np.zeros(2, bool))

    assert_allclose(found[0], params, rtol=1e-5)
    assert_allclose(inference.covariance, covariance, rtol=1e-2)
    reach = stats.norm.ppf(0.975) * np.sqrt(np.diag(covariance))
    assert_allclose(
        (inference.limits.T - params) / reach, [[-1] * 5, [1] * 5], atol=0.05
    )
    assert inference.status == [""] * 5
    test = j_test(solution.sensitivity, np.diag(sd**2))
    distance = np.sum(((observed - variogram(DISTANCES, *params)) / sd) ** 2)
    assert (test.statistic, test.df) == (pytest.approx(distance, rel=1e-3), 25)

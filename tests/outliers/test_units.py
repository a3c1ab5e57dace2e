"""Rounded data are full of exact ties, which a change of units must not break."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from rgmwm import RobustWaveletVariance
from rgmwm.datasets import load_saving_rate

pytestmark = pytest.mark.filterwarnings("ignore:The robust equation has no root")

UNITS = [(10, 0), (1e3, 0), (1e6, 0), (1e-6, 0), (0.1, 0), (1 / 3, 1000.1)]


def assert_same_in_all_units(y, order):
    def step_one(values):
        model = RobustWaveletVariance(np.diff(values, order), levels=4, screen=True)
        results = model.fit()
        return results.outliers().index, results.params

    positions, variances = step_one(y)
    for factor, offset in UNITS:
        got = step_one(factor * y + offset)
        assert_array_equal(got[0], positions)
        assert_allclose(got[1] / factor**2, variances, rtol=1e-6)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_real_series(order):
    macro = sm.datasets.macrodata.load_pandas().data
    for series in (
        sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"],
        sm.datasets.nile.load_pandas().data["volume"],
        load_saving_rate(),
        *(macro[name] for name in ("cpi", "m1", "tbilrate", "unemp")),
    ):
        assert_same_in_all_units(series.to_numpy(), order)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("spread", [0.3, 1, 3])
def test_rounded_walks_with_heavy_tails(spread, order):
    for seed in range(6):
        steps = np.round(spread * np.random.default_rng(seed).standard_t(2, 150))
        assert_same_in_all_units(np.round(0.1 * (steps + seed).cumsum(), 1), order)

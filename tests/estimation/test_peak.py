"""Where the likelihood says far more than the moments, it gives the interval."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

from rgmwm import ARMA, GMWM, SARIMA

AIRLINE = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1)
CASES = {
    "airline": (AIRLINE, 144, {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}),
    "arma": (
        ARMA(ar=[0.9], ma=[-0.6], sigma2=1),
        200,
        {"order": (1, 0, 1), "trend": "c"},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_no_interval_is_several_times_the_likelihoods(name):
    (truth, nobs, orders), ratios, covered = CASES[name], [], []
    for seed in range(25):
        y = truth.simulate(nobs, seed)
        limits = GMWM(y, truth).fit().conf_int()[:2]
        theirs = SARIMAX(y, **orders, simple_differencing=True)
        theirs = theirs.fit(disp=False, cov_type="oim").conf_int()[-3:-1]
        ratios.append(np.ptp(limits, axis=1) / np.ptp(theirs, axis=1))
        true = [-0.4, -0.6] if name == "airline" else [0.9, -0.6]
        covered.append((limits[:, 0] < true) & (true < limits[:, 1]))
    assert np.quantile(ratios, 0.9) < 2
    assert_allclose(np.median(ratios, axis=0), 1.1, atol=0.25)
    assert np.mean(covered) > 0.85

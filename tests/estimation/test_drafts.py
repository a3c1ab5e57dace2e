"""What a fit leaves for later is the same as if it had been done at once."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rgmwm import AR1, ARMA, DR, GMWM, RW, SARIMA, WN, contamination, fit_many

pytestmark = pytest.mark.filterwarnings("ignore::rgmwm.IdentificationWarning")

TRUTH = ARMA(ar=[0.6], ma=[0.3], sigma2=1)
FRAME = {
    "clean": TRUTH.simulate(300, 0),
    "dirty": contamination.isolated(TRUTH.simulate(300, 1), 0.03, 100, 1).data,
}


@pytest.mark.parametrize("process", [AR1() + WN(), ARMA(1, 1), SARIMA((0, 1, 2))])
@pytest.mark.parametrize("name", FRAME)
def test_the_raw_fit_is_the_robust_fit_in_full(name, process):
    raw = GMWM(FRAME[name], process).fit().raw
    alone = GMWM(FRAME[name], process, reweight=False).fit()
    assert_array_equal(raw.params, alone.params)
    assert_array_equal(raw.conf_int(), alone.conf_int())


@pytest.mark.parametrize(
    ("process", "options"),
    [
        (ARMA(1, 1), {"fixed": {"arma.ma.L1": 0.3}}),
        (RW() + DR() + WN(), {}),
        (SARIMA((0, 1, 1), (0, 1, 1, 4)), {}),
        (AR1(), {"exog": np.cos(np.arange(300))}),
        (AR1(), {"trend": "ct"}),
    ],
)
def test_a_workers_results_are_whole(process, options):
    here, there = (fit_many(FRAME, process, n_jobs=n, **options) for n in (1, 2))
    assert here.table.equals(there.table)
    for name, own in here.results.items():
        saved = pickle.loads(pickle.dumps(there.results[name]))
        saved.remove_data()
        for other in (there.results[name], saved):
            assert str(other.summary()) == str(own.summary())
            assert str(other.raw.summary()) == str(own.raw.summary())
            assert_allclose(other.wv.bse, own.wv.bse, rtol=1e-12)
            assert other.outliers().equals(own.outliers())
            assert other.raw.outliers().equals(own.raw.outliers())

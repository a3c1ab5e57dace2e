import pickle

import numpy as np
import pytest

import rgmwm
from rgmwm import (
    AR,
    AR1,
    ARMA,
    DR,
    FGN,
    GM,
    MA,
    MA1,
    QN,
    RW,
    SARIMA,
    SIN,
    WN,
    CustomProcess,
    Flicker,
    Matern,
    PowerLaw,
)

EXAMPLES = [
    WN(),
    QN(0.5),
    RW(1e-11),
    DR(-0.1),
    AR1(phi=0.9),
    MA1(0.3, 2),
    AR(2),
    MA(ma=[0.5]),
    ARMA(2, 1),
    ARMA(2, 1, ar=[0.5, 0.1]),
    ARMA(ar=[0.5], ma=[0.2], sigma2=1),
    ARMA(0, 2),
    SARIMA((1, 1, 0)),
    SARIMA((0, 1, 1), (1, 0, 0, 4), ma=[0.2], seasonal_ar=[0.5]),
    GM(2.0, 1.0, fs=100),
    SIN(1, 0.1),
    FGN(0.7, 1),
    PowerLaw(0.4),
    Flicker(),
    Matern(3, 1.5, 1),
    2 * AR1() + WN(3),
]


@pytest.mark.parametrize("process", EXAMPLES, ids=repr)
def test_a_process_is_a_value(process):
    for twin in (eval(repr(process), vars(rgmwm)), pickle.loads(pickle.dumps(process))):
        assert twin == process
        assert hash(twin) == hash(process)
        assert twin.param_names == process.param_names
    assert process != AR1(0.123)
    with pytest.raises(AttributeError, match="immutable|cannot assign"):
        process.sigma2 = 1


def test_names_follow_the_order_written():
    assert (RW() + 2 * AR1() + MA(1) + QN() + DR()).param_names == [
        "rw.gamma2", "ar1_1.phi", "ar1_1.sigma2", "ar1_2.phi", "ar1_2.sigma2",
        "arma.ma.L1", "arma.sigma2", "qn.q2", "dr.omega",
    ]  # fmt: skip


def test_sarima_names_are_statsmodels():
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    orders = {"order": (2, 0, 1), "seasonal_order": (2, 0, 1, 4)}
    theirs = SARIMAX(np.zeros(50), **orders).param_names
    assert SARIMA(**orders).param_names == [f"sarima.{name}" for name in theirs]


def test_arithmetic():
    assert np.int64(2) * AR1() == AR1() * 2 == AR1() + AR1() == sum([AR1(), AR1()])


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: AR1 + WN(), TypeError, r"AR1 is a class.*parentheses"),
        (lambda: WN() + AR1, TypeError, "AR1 is a class"),
        (lambda: 2 * AR1, TypeError, "AR1 is a class"),
        (lambda: WN() + 1, TypeError, "must be a process"),
        (lambda: WN() + WN(), ValueError, "WN appears 2 times.*Keep one"),
        (lambda: 0 * AR1(), ValueError, "repeats"),
        (lambda: 10**9 * AR1(), ValueError, "from 1 to 20"),
        (lambda: WN(-1), ValueError, "sigma2 of WN must be at least 0"),
        (lambda: WN(np.nan), ValueError, "finite"),
        (lambda: WN("1"), TypeError, "must be a number"),
        (lambda: AR1(1.0), ValueError, "strictly between -1 and 1"),
        (lambda: MA1(1.5), ValueError, "between -1 and 1"),
        (lambda: AR(ar=[0.9, 0.5]), ValueError, "not stationary"),
        (lambda: MA(ma=[-0.9, -0.5]), ValueError, "not invertible"),
        (lambda: ARMA(2, 0, ar=[0.5]), ValueError, "order is 2"),
        (lambda: ARMA(0, 0), ValueError, r"WN\(\)"),
        (lambda: AR([0.5]), TypeError, "by keyword"),
        (lambda: ARMA(10**9, 0), ValueError, "from 0 to 30"),
        (lambda: SARIMA((1, 0)), ValueError, r"\(p, d, q\)"),
        (lambda: SARIMA((0, 0, 0), (1, 0, 0, 1)), ValueError, "period"),
        (lambda: SARIMA((0, 0, 0), (5, 0, 0, 100)), ValueError, "limit is 400"),
        (lambda: FGN(1.0), ValueError, "hurst"),
        (lambda: PowerLaw(1.5), ValueError, "d of PowerLaw"),
        (lambda: GM(0.0), ValueError, "beta"),
        (lambda: GM(fs=0), ValueError, "fs"),
        (lambda: Matern(1, -1), ValueError, "smoothness"),
        (lambda: SIN(1, 0.7).simulate(9), ValueError, "between 0 and 0.5"),
        (
            lambda: GM(1, 1, fs=10).simulate(9, fs=20),
            ValueError,
            "another sampling rate",
        ),
        (lambda: AR1(0.5).simulate(9), ValueError, "needs values for ar1.sigma2"),
        (lambda: WN(1).simulate(0), ValueError, "nobs"),
        (lambda: WN(1).simulate(9, rng="a"), ValueError, "rng"),
        (lambda: WN(1).wavelet_variance(10**9), ValueError, "from 1 to 40"),
        (
            lambda: SARIMA((0, 2, 0), sigma2=1).wavelet_variance(3),
            ValueError,
            "d and D set to 0",
        ),
        (CustomProcess, TypeError, "autocovariance or spectrum"),
    ],
)
def test_bad_input(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize(
    ("kind", "keyword", "advice"),
    [
        (AR, "phi", "AR takes .*, and no phi. Write ar= for phi="),
        (ARMA, "theta", "Write ma= for theta="),
        (AR1, "ar", "Write phi= for ar="),
        (WN, "variance", "WN takes sigma2, and no variance.$"),
    ],
)
def test_a_keyword_from_elsewhere_is_answered_with_ours(kind, keyword, advice):
    with pytest.raises(TypeError, match=advice):
        kind(**{keyword: 0.5})

"""What a fit of any process says of its series, against dense algebra."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rgmwm import (
    AR1,
    ARMA,
    DR,
    FGN,
    GMWM,
    IRW,
    QN,
    RW,
    SARIMA,
    WN,
    Flicker,
    Matern,
    PowerLaw,
    Seasonal,
)
from rgmwm.processes.base import specify
from tests import dense
from tests.dense import arma, integrated, power_law
from tests.own_processes import Cauchy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NOBS, AHEAD = 200, 30
N = NOBS + AHEAD
# The first season has gaps too.
GAPS = [1, 2, 50, 51, 52, 120, 198]
EXACT, CLOSE = 1e-6, 0.01


def airline(ma, seasonal_ma, sigma2):
    season = np.array([1, 0, 0, 0, 0]), np.array([0, 0, 0, 0, 1])
    taps = np.convolve([1, ma], season[0] + seasonal_ma * season[1])
    differences = np.convolve([1, -1], season[0] - season[1])
    return integrated(arma(N, ma=taps[1:], sigma2=sigma2), differences)


def white(sigma2):
    return arma(N, sigma2=sigma2)


# Each truth, its terms' noises from the parameters, and the error allowed, in sds.
CASES = {
    "arma": (
        ARMA(ar=[0.6], ma=[0.3], sigma2=2),
        lambda ar, ma, s: [arma(N, [ar], [ma], s)],
        EXACT,
    ),
    "sum": (
        AR1(0.8, 1) + QN(1),
        lambda phi, s, q: [arma(N, [phi], [], s), arma(N, [], [-1], q)],
        EXACT,
    ),
    "level": (RW(0.3) + WN(1), lambda g, s: [integrated(white(g)), white(s)], EXACT),
    "smooth": (
        IRW(0.01) + WN(1),
        lambda g, s: [integrated(white(g), [1, -2, 1]), white(s)],
        EXACT,
    ),
    "season": (
        RW(0.3) + Seasonal(4, 0.2) + WN(1),
        lambda g, v, s: [integrated(white(g)), integrated(white(v), [1] * 4), white(s)],
        EXACT,
    ),
    "airline": (
        SARIMA((0, 1, 1), (0, 1, 1, 4), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1),
        lambda *params: [airline(*params)],
        EXACT,
    ),
    "flicker": (
        Flicker(1) + WN(1),
        lambda f, s: [power_law(N, 0.5, f), white(s)],
        CLOSE,
    ),
    "memory": (PowerLaw(0.3, 1), lambda d, s: [power_law(N, d, s)], CLOSE),
    "anti-persistent": (PowerLaw(-0.4, 1), lambda d, s: [power_law(N, d, s)], CLOSE),
    "integrated": (PowerLaw(1.2, 1), lambda d, s: [power_law(N, d, s)], CLOSE),
    "fgn": (FGN(0.8, 1), lambda h, s: [dense.fgn(N, h, s)], CLOSE),
    "matern": (Matern(4, 0.9, 1), lambda *params: [dense.matern(N, *params)], CLOSE),
    "custom": (
        Cauchy(3, 1) + WN(0.3),
        lambda length, c, s: [
            dense.stationary(c / (1 + (np.arange(N) / length) ** 2)),
            white(s),
        ],
        CLOSE,
    ),
    "custom, differenced": (
        Cauchy(3, 1) + IRW(0.01) + WN(0.3),
        lambda length, c, v, s: [
            dense.stationary(c / (1 + (np.arange(N) / length) ** 2)),
            integrated(white(v), [1, -2, 1]),
            white(s),
        ],
        CLOSE,
    ),
}


class Case:
    """A fit with every parameter fixed at the truth, and the same in matrices."""

    def __init__(self, name, **options):
        self.truth, self.build, self.slack = CASES[name]
        self.y = np.append(5 + self.truth.simulate(NOBS, 0), np.full(AHEAD, np.nan))
        self.y[GAPS] = np.nan
        self.model = GMWM(
            self.y[:NOBS], self.truth, missing="mask", robust=False, **options
        )
        values = specify(self.truth).params
        self.fit = self.model.fit(
            fixed=dict(zip(self.truth.param_names, values, strict=True))
        )
        self.terms = self.build(*values)
        self.noise = sum(self.terms[1:], self.terms[0])
        self.has_mean = not len(self.noise.unknown)
        self.constant = np.ones((int(self.has_mean), N))


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return Case(request.param)


def test_the_mean_is_generalised_least_squares(case):
    estimates, covariance = dense.gls(case.noise, case.y, case.constant)
    expected, sd = estimates[0] * case.has_mean, np.sqrt(covariance[0, 0])
    assert case.fit.mean == pytest.approx(expected, abs=case.slack * sd)


def test_forecasts_and_their_errors(case):
    means, variances = np.array(dense.predicted(case.noise, case.y, case.constant))[
        :, NOBS:
    ]
    ours = case.fit.get_forecast(AHEAD)
    assert np.all(np.abs(ours.predicted_mean - means) < case.slack * variances**0.5)
    assert_allclose(ours.se_mean, variances**0.5, case.slack)


@pytest.mark.parametrize("at", [12, 53, 199])
def test_a_prediction_is_from_the_values_before_it(case, at):
    past = np.where(np.arange(N) < at, case.y - case.fit.mean, np.nan)
    means, variances = dense.predicted(case.noise, past, case.constant[:0])
    expected = case.y[at] - case.fit.mean - means[at]
    slack = case.slack * variances[at] ** 0.5
    assert case.fit.resid[at] == pytest.approx(expected, abs=slack)


def test_the_likelihood_and_its_criteria(case):
    fit = case.model.fit()
    terms = case.build(*fit.params)
    noise = sum(terms[1:], terms[0])
    llf = dense.log_likelihood(noise, case.y - fit.mean)
    assert fit.llf == pytest.approx(llf, abs=10 * case.slack)
    count = len(fit.params) + case.has_mean
    assert fit.aic == pytest.approx(2 * count - 2 * fit.llf)
    nobs = NOBS - len(GAPS) - len(noise.unknown)
    assert fit.bic == pytest.approx(np.log(nobs) * count - 2 * fit.llf)


def test_components_with_their_errors_and_filtered_values(case):
    noise, y, none = case.noise, case.y - case.fit.mean, case.constant[:0]
    means, errors, filtered = (
        case.fit.smoothed_components(kind).to_numpy()
        for kind in ("mean", "std_err", "filtered")
    )
    # Each term owns its part of the start.
    noise = noise._replace(unknown=np.vstack([term.unknown for term in case.terms]))
    owners = np.repeat(range(len(case.terms)), [len(t.unknown) for t in case.terms])
    for index, term in enumerate(case.terms):
        loads = noise.unknown * (owners == index)[:, None]
        mean, variance = dense.kriged(noise, y, none, term.cov, loads)
        slack = 2 * case.slack + 1e-5
        assert_allclose(means[:, index], mean[:NOBS], atol=slack)
        assert_allclose(errors[:, index] ** 2, variance[:NOBS], 2 * slack, slack)
        for at in (30, 52, 150):
            past = np.where(np.arange(N) <= at, y, np.nan)
            mean = dense.kriged(noise, past, none, term.cov, loads)[0]
            assert filtered[at, index] == pytest.approx(mean[at], abs=slack)


@pytest.mark.parametrize("name", ["arma", "level", "airline", "flicker", "custom"])
def test_coefficients_and_their_share_of_a_forecasts_error(name):
    x = np.array([np.sin(np.arange(N) / 3), np.arange(N) ** 2 / 1e4])
    case = Case(name, exog=x.T[:NOBS], trend="n" if name != "arma" else "c")
    rows = np.vstack([np.ones((int(name == "arma"), N)), x])
    estimates, covariance = dense.gls(case.noise, case.y, rows)
    own, sd = slice(len(rows)), np.sqrt(np.diag(covariance))[: len(rows)]
    assert np.all(np.abs(case.fit.params[own] - estimates[own]) < case.slack * sd)
    assert_allclose(case.fit.bse[own], sd, case.slack)
    means, variances = np.array(dense.predicted(case.noise, case.y, rows))[:, NOBS:]
    ours = case.fit.get_forecast(AHEAD, x.T[NOBS:])
    assert np.all(np.abs(ours.predicted_mean - means) < case.slack * variances**0.5)
    assert_allclose(ours.se_mean, variances**0.5, case.slack)


def test_the_errors_of_components_allow_for_a_drift():
    truth, time = RW(0.3) + DR(0.2) + WN(1), np.arange(1.0, N + 1)
    y, fixed = truth.simulate(N, 0), {"rw.gamma2": 0.3, "wn.sigma2": 1}
    errors = GMWM(y, truth).fit(fixed=fixed).smoothed_components("std_err")
    walk = integrated(white(0.3))
    parts = {"rw": (walk.cov, [0, 1]), "dr": (0 * walk.cov, [1, 0])}
    noise = (walk + white(1))._replace(unknown=walk.unknown)
    for name, (cov, own) in parts.items():
        loads = np.vstack([time, walk.unknown]) * np.array(own)[:, None]
        variances = dense.kriged(noise, y, time[None], cov, loads)[1]
        assert_allclose(errors[name], variances**0.5, 1e-6)


def test_refine_finds_the_peak_of_the_dense_likelihood(case):
    refined = pickle.loads(pickle.dumps(case.model.fit().refine()))

    def at(params):
        terms = case.build(*params)
        noise = sum(terms[1:], terms[0])
        mean = dense.gls(noise, case.y, case.constant)[0][0] * case.has_mean
        return noise, dense.log_likelihood(noise, case.y - mean)

    noise, llf = at(refined.params)
    assert refined.llf == pytest.approx(llf, abs=10 * case.slack + 1e-4)
    for move in np.diag(np.minimum(refined.bse, np.abs(refined.params)) / 4):
        assert max(at(refined.params + way * move)[1] for way in (1, -1)) < llf + 0.01
    means, variances = np.array(dense.predicted(noise, case.y, case.constant))[:, NOBS:]
    slack = max(case.slack, 1e-3) * variances**0.5
    assert np.all(np.abs(refined.forecast(AHEAD) - means) < slack)

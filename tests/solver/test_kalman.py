"""The filter and the smoother, against statsmodels and long arithmetic."""

import decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg
from scipy.signal import lfilter
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from statsmodels.tsa.statespace.sarimax import SARIMAX

from rgmwm import (
    AR,
    AR1,
    ARMA,
    FGN,
    IRW,
    QN,
    RW,
    SARIMA,
    SIN,
    WN,
    Matern,
    PowerLaw,
    Seasonal,
)
from rgmwm.estimation.likelihood import Likelihood
from rgmwm.processes.base import specify
from rgmwm.regression.design import no_design
from rgmwm.regression.mean import Mean
from rgmwm.statespace.matrices import joined
from rgmwm.statespace.prediction import Predictor
from rgmwm.streaming import passes
from rgmwm.wavelets.signal import Signal
from tests import dense
from tests.memory import peak

SSM = AR1(0.99, 0.1) + AR1(0.6, 2.0) + WN(3.0)


def airline(season, d=1):
    orders = (0, d, 1), (0, d, 1, season)
    return SARIMA(*orders, ma=[-0.4], seasonal_ma=[-0.6], sigma2=1)


def predictor(process, values, has_mean=False):
    mean = Mean.of(no_design(), np.zeros(1), has_mean)
    return Predictor(values, mean, specify(process))


def one_step(own, ahead=0):
    return own.predict(0, len(own) + ahead, len(own))


def matrices(own):
    return joined(own.spec.systems(own.span), own.spec.labels, 0.0)


def statsmodels(own, ahead=0):
    """Return statsmodels' exact diffuse filter of the whole series, and its origin."""
    form, origin = matrices(own), own._origin
    values = np.append(own.values, np.full(ahead, np.nan)) - origin
    size = len(form.diffuse)
    theirs = KalmanSmoother(1, size, size, tolerance=0)
    theirs.bind(values[:, None].copy())
    for name in [
        "design",
        "transition",
        "selection",
        "state_intercept",
        "obs_cov",
        "state_cov",
    ]:
        theirs[name] = getattr(form, name)
    parts = form.initial_state, form.initial_state_cov, np.diag(1.0 * form.diffuse)
    theirs.initialize(Initialization.from_components(size, *parts))
    return theirs, origin


def in_decimals(own):
    """Return one-step means and variances to 100 digits, from a very vague start."""
    exact, form = np.vectorize(decimal.Decimal, [object]), matrices(own)
    design, transition, added = map(
        exact, (form.design[0], form.transition, form.state_cov)
    )
    state = exact(form.initial_state)
    cov, rows = exact(form.initial_state_cov + np.diag(1e40 * form.diffuse)), []
    with decimal.localcontext(decimal.Context(100)):
        for value in own.values - own._origin:
            shared = cov @ design
            rows.append([design @ state, design @ shared + exact(form.obs_cov).item()])
            if not np.isnan(value):
                gain = shared / rows[-1][1]
                state = state + gain * (decimal.Decimal(value) - rows[-1][0])
                cov = cov - np.outer(gain, shared)
            state, cov = transition @ state, transition @ cov @ transition.T + added
    means, variances = np.array(rows, float).T
    return np.where(variances > 1e25, np.nan, [means + own._origin, variances])


TERMS = [AR1(0.99, 0.1), AR1(-0.5, 2), RW(0.1), IRW(1e-3), QN(1), SIN(2, 0.07)]
TERMS += [Seasonal(5, 0.01), ARMA(ar=[0.7, 0.3, -0.2], ma=[0.5], sigma2=2), airline(4)]


@given(
    terms=st.lists(st.sampled_from(TERMS), max_size=3, unique_by=repr),
    nobs=st.integers(200, 700),
    share=st.sampled_from([0, 0.02, 0.3]),
    outage=st.tuples(st.floats(0, 1), st.integers(0, 80)),
)
def test_any_sum_with_any_gaps_matches_statsmodels(terms, nobs, share, outage):
    process, rng = sum(terms, WN(1)), np.random.default_rng(nobs)
    y = 10 + process.simulate(nobs, rng)
    y[rng.random(nobs) < share] = y[int(outage[0] * nobs) :][: outage[1]] = np.nan
    own = predictor(process, y)
    theirs, origin = statsmodels(own, 90)
    theirs, form, ours = theirs.smooth(), matrices(own), one_step(own, 90)
    known, design, count = ~np.isnan(ours[0]), form.design[0], theirs.nobs_diffuse
    assert known[count:].all()
    if count:
        unknown = design @ theirs.predicted_diffuse_state_cov.T[:count] @ design
        assert_array_equal(known[:count], unknown < 1e-10)
    assert_allclose(ours[0, known], theirs.forecasts[0, known] + origin, 1e-6, 1e-5)
    assert_allclose(ours[1, known], theirs.forecasts_error_cov[0, 0, known], 1e-6)
    parts, seen = own.components("mean"), ~np.isnan(y)
    owners = np.array([name.split(".")[0] for name in form.state_names])
    for part, label in list(zip(parts.T, own.spec.labels, strict=False))[1:]:
        expected = (design * (owners == label)) @ theirs.smoothed_state[:, :nobs]
        # Each keeps its own constant.
        assert_allclose(np.diff(part), np.diff(expected), atol=1e-4)
    expected = np.where(seen, y, design @ theirs.smoothed_state[:, :nobs] + origin)
    assert_allclose(parts.sum(axis=1), expected, atol=1e-4)


@pytest.mark.parametrize("gaps", [[], [7, 8, 9, 50, 119]])
def test_likelihood_ratios_are_statsmodels(gaps):
    y = SARIMA((1, 1, 1), ar=[0.5], ma=[0.3], sigma2=2).simulate(120, 0)
    y[gaps] = np.nan
    theirs = SARIMAX(y, order=(1, 1, 1), use_exact_diffuse=True)
    points = [(0.5, 0.3, 2.0), (-0.2, 0.9, 3.0), (0.9, -0.6, 0.5)]
    specs = [specify(SARIMA((1, 1, 1), ar=[a], ma=[m], sigma2=s)) for a, m, s in points]
    ours = Likelihood.of([Signal(y, bool(gaps))], False)
    expected = np.diff([theirs.loglike(point) for point in points])
    assert_allclose(np.diff([ours.at(spec) for spec in specs]), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("process", "noise"),
    [
        *((PowerLaw(d, 1), (dense.power_law, d)) for d in (-0.9, -0.3, 0.2, 0.49)),
        *((FGN(hurst, 1), (dense.fgn, hurst)) for hurst in (0.1, 0.6, 0.97)),
        *((Matern(30, nu, 1), (dense.matern, 30, nu)) for nu in (0.2, 0.9, 1.5, 2.2)),
    ],
)
def test_long_memory_forecasts_are_within_a_hundredth_of_an_sd(process, noise):
    y, cov = process.simulate(1500, 0), noise[0](2000, *noise[1:], 1).cov
    weights = linalg.solve(cov[:1500, :1500], cov[:1500, 1500:], assume_a="pos")
    sd = np.sqrt(cov[0, 0] - np.sum(weights * cov[:1500, 1500:], axis=0))
    means, variances, _ = predictor(process, y).forecast(500, None, [])
    assert np.abs((means - y @ weights) / sd).max() < 0.01
    assert_allclose(np.sqrt(variances), sd, 0.01)


@pytest.mark.parametrize(
    ("process", "gap"),
    [
        (airline(2, 2), slice(0)),
        (airline(2, 2), slice(400)),
        (airline(2, 2), slice(1, None, 2)),
        (AR1(1 - 1e-11, 1) + IRW(1) + WN(1), slice(100, 700)),
        (SIN(2, 0.03) + WN(1e-20), slice(100, 700)),
    ],
)
def test_integrated_noise_and_long_gaps_keep_their_digits(process, gap):
    y = process.simulate(900, 0)
    y[gap] = np.nan
    own = predictor(process, y)
    (means, variances), expected = one_step(own), in_decimals(own)
    assert_allclose(variances, expected[1], 1e-5)
    assert np.nanmax(np.abs(means - expected[0]) / np.sqrt(variances)) < 2e-3


@pytest.mark.parametrize("roots", [[0.9999] * 2, [0.99] * 3, [0.95] * 5, [0.9] * 6])
def test_repeated_roots_follow_their_own_recursion(roots):
    taps = np.poly(roots)
    y = lfilter([1], taps, WN(1).simulate(5000, 0))
    own = predictor(AR(ar=list(-taps[1:]), sigma2=1), y)
    assert_allclose(own.scores()[20:], lfilter(taps, [1], y)[20:], atol=1e-5)
    responses = lfilter([1], taps, np.eye(1, 10**5)[0])
    ratios = own.forecast(10**5, None, [])[1] / np.cumsum(responses**2)
    # From five roots on, rounding shows once the variance is 10**10 times a shock's.
    assert_allclose(ratios[:50], 1, 1e-6)
    assert_allclose(ratios, 1, 1e-6 if len(roots) < 5 else 1e-3)


def test_a_process_without_noise_is_known_after_its_start():
    y = SIN(2, 0.03).simulate(300, 0)
    means, variances = one_step(predictor(SIN(2, 0.03), y))
    assert_allclose(means, [np.nan, np.nan, *y[2:]], atol=1e-9)
    assert variances[2:].max() < 1e-8


@pytest.mark.parametrize("level", [RW(0.1), AR1(0.5, 1)])
def test_a_season_that_was_never_seen_is_not_forecast(level):
    process = level + Seasonal(4, 0.1) + WN(1)
    y = process.simulate(402, 0)
    y[1::4] = np.nan
    forecasts = np.array(predictor(process, y, True).forecast(102, None, [])[:2])[:, 2:]
    assert_array_equal(np.isnan(forecasts), [np.arange(404, 504) % 4 == 1] * 2)


@pytest.mark.parametrize(
    ("process", "gap"),
    [
        (RW(0.1) + IRW(1e-3) + WN(1), 0),
        (SSM, 0),
        (airline(4), 0),
        (RW(1) + WN(1), 3000),
        (AR1(0.99999, 1) + WN(1), 9000),
        (AR1(0.99999, 1e-8) + WN(1), 0),
        (RW(1e-10) + WN(1), 0),
        (RW(1) + SIN(1, 0.01), 0),
    ],
)
def test_a_filter_that_has_settled_still_gives_exact_forecasts(process, gap):
    nobs = 70_000
    y = process.simulate(nobs, 0)
    y[nobs - gap :] = y[-5] = np.nan
    own = predictor(process, y)
    means, variances, _ = own.forecast(50, None, [])
    theirs, origin = statsmodels(own, 50)
    theirs = theirs.filter()
    assert_allclose(means, theirs.forecasts[0, nobs:] + origin, 1e-11, 1e-7)
    assert_allclose(variances, theirs.forecasts_error_cov[0, 0, nobs:], 1e-7)
    for first, stop in [(9001, 9050), (17_000, 51_000)]:
        expected = theirs.forecasts[0, first:stop] + origin
        assert_allclose(own.predict(first, stop, nobs)[0], expected, 1e-11, 1e-6)


@pytest.mark.parametrize("kind", ["mean", "std_err", "filtered"])
def test_smoothing_holds_little_beside_its_output(kind, monkeypatch):
    y = SSM.simulate(40_000, 0)
    y[::100] = np.nan
    whole = predictor(SSM, y).components(kind)
    monkeypatch.setattr(passes, "BLOCK", 2**12)
    assert peak(predictor(SSM, y).components, kind) < 7 * y.nbytes
    assert_allclose(predictor(SSM, y).components(kind), whole, atol=1e-7)


def test_a_long_season_is_smoothed_in_little_memory():
    y, parts = airline(168).simulate(700, 0), []
    own = predictor(airline(168), np.where(np.arange(700) == 500, np.nan, y))
    own.components("filtered")
    assert peak(lambda: parts.append(own.components("mean"))) < 60e6
    # The differences are a moving average, so a lost value has a closed form.
    season = np.eye(1, 169)[0], np.eye(1, 169, 168)[0]
    taps = np.convolve([1, -1], season[0] - season[1])
    ma = np.convolve([1, -0.4], season[0] - 0.6 * season[1])
    differences, moving = (
        np.array([np.pad(each[::-1], (i, 530 - i)) for i in range(531)])
        for each in (taps, ma)
    )
    weights = np.linalg.solve(moving @ moving.T, differences[:, 500]) @ differences
    assert parts[0][500, 0] == pytest.approx(y[500] - weights @ y / weights[500])

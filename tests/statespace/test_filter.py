import decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from rgmwm import AR, AR1, ARMA, DR, IRW, QN, RW, SARIMA, SIN, WN, Seasonal
from rgmwm.processes.base import specify
from rgmwm.statespace import filter as filtering
from rgmwm.statespace import mean, passes
from rgmwm.statespace.filter import Filter
from rgmwm.wavelets.signal import Signal
from tests.memory import peak

SSM = AR1(0.99, 0.1) + AR1(0.6, 2.0) + WN(3.0)


def airline(season, d=1):
    orders = (0, d, 1), (0, d, 1, season)
    return SARIMA(*orders, ma=[-0.4], seasonal_ma=[-0.6], sigma2=1)


def filter_of(process, values, aside=(), **options):
    signal = Signal(values, True, np.array(aside, np.intp))
    return Filter(specify(process), signal, True, **options)


def statsmodels(kalman, ahead=0):
    """Return statsmodels' exact diffuse filter of the whole series, and its origin."""
    form, origin = kalman.matrices, kalman._origin
    values = np.append(kalman.signal.with_gaps(), np.full(ahead, np.nan)) - origin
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


def in_decimals(kalman):
    """Return one-step means and variances to 100 digits, from a very vague start."""
    exact, form = np.vectorize(decimal.Decimal, [object]), kalman.matrices
    design, transition, added = map(
        exact, (form.design[0], form.transition, form.state_cov)
    )
    state = exact(form.initial_state)
    cov, rows = exact(form.initial_state_cov + np.diag(1e40 * form.diffuse)), []
    with decimal.localcontext(decimal.Context(100)):
        for value in kalman.signal.with_gaps() - kalman._origin:
            shared = cov @ design
            rows.append([design @ state, design @ shared + exact(form.obs_cov).item()])
            if not np.isnan(value):
                gain = shared / rows[-1][1]
                state = state + gain * (decimal.Decimal(value) - rows[-1][0])
                cov = cov - np.outer(gain, shared)
            state, cov = transition @ state, transition @ cov @ transition.T + added
    means, variances = np.array(rows, float).T
    return np.where(variances > 1e25, np.nan, [means + kalman._origin, variances])


class Watched:
    """Values that can only be sliced or sampled, and that count what was sliced."""

    def __init__(self, values):
        self._values, self.seen = values, np.zeros(len(values), bool)

    def __len__(self):
        return len(self._values)

    def __getitem__(self, span):
        self.seen[span] |= isinstance(span, slice)
        return self._values[span]


TERMS = [AR1(0.99, 0.1), AR1(-0.5, 2), RW(0.1), IRW(1e-3), DR(0.1), QN(1), SIN(2, 0.07)]
TERMS += [Seasonal(5, 0.01), ARMA(ar=[0.7, 0.3, -0.2], ma=[0.5], sigma2=2), airline(4)]


@settings(max_examples=30, derandomize=True, deadline=None)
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
    y[[90, 150]] = -9999
    kalman = filter_of(process, y, [90, 150])
    theirs, origin = statsmodels(kalman, 90)
    theirs = theirs.smooth()
    ours = np.hstack([kalman.one_step(), kalman.forecast(nobs, nobs + 90)])
    known = ~np.isnan(ours[0])
    design, count = kalman.matrices.design[0], theirs.nobs_diffuse
    assert known[count:].all()
    if count:
        unknown = design @ theirs.predicted_diffuse_state_cov.T[:count] @ design
        assert_array_equal(known[:count], unknown < 1e-10)
    assert_allclose(ours[0, known], theirs.forecasts[0, known] + origin, 1e-6, 1e-5)
    assert_allclose(ours[1, known], theirs.forecasts_error_cov[0, 0, known], 1e-6)
    parts, blocks = kalman.smoothed(), kalman._blocks
    expected = (blocks.members * blocks.design) @ theirs.smoothed_state[
        : len(blocks.design), :nobs
    ]
    # Each keeps its own constant. The noise comes first, and has no state.
    assert_allclose(np.diff(parts.T)[1:], np.diff(expected)[1:], atol=1e-4)
    sound = y > -9999
    assert_allclose(parts.sum(axis=1)[sound] + kalman.mean, y[sound], atol=1e-8)
    assert_allclose(
        parts.sum(axis=1)[~sound] + kalman.mean,
        expected.sum(axis=0)[~sound] + origin,
        atol=1e-4,
    )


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
    kalman = filter_of(process, y)
    (means, variances), expected = kalman.one_step(), in_decimals(kalman)
    assert_allclose(variances, expected[1], 1e-5)
    assert np.nanmax(np.abs(means - expected[0]) / np.sqrt(variances)) < 2e-3


@pytest.mark.parametrize("roots", [[0.9999] * 2, [0.99] * 3, [0.95] * 5])
def test_repeated_roots_follow_their_own_recursion(roots):
    taps = np.poly(roots)
    y = lfilter([1], taps, WN(1).simulate(5000, 0))
    kalman = filter_of(AR(ar=list(-taps[1:]), sigma2=1), y, lacks_mean=True)
    assert_allclose(kalman.scores()[20:], lfilter(taps, [1], y)[20:], atol=1e-5)
    responses = lfilter([1], taps, np.eye(1, 10**5)[0])
    assert_allclose(kalman.forecast(5000, 105_000)[1], np.cumsum(responses**2), 1e-6)


def test_a_process_without_noise_is_known_after_its_start():
    y = SIN(2, 0.03).simulate(300, 0)
    means, variances = filter_of(SIN(2, 0.03), y, lacks_mean=True).one_step()
    assert_allclose(means, [np.nan, np.nan, *y[2:]], atol=1e-9)
    assert not variances[2:].any()


@pytest.mark.parametrize("level", [RW(0.1), AR1(0.5, 1)])
def test_a_season_that_was_never_seen_is_not_forecast(level):
    process = level + Seasonal(4, 0.1) + WN(1)
    y = process.simulate(402, 0)
    y[1::4] = np.nan
    forecasts = filter_of(process, y).forecast(404, 504)
    assert_array_equal(np.isnan(forecasts), [np.arange(404, 504) % 4 == 1] * 2)


@pytest.mark.parametrize(
    ("process", "gap", "most"),
    [
        (RW(1) + WN(1), 0, 0.02),
        (RW(0.1) + IRW(1e-3) + DR(0.5) + WN(1), 0, 0.05),
        (SSM + DR(0.01), 0, 0.1),
        (airline(4), 0, 0.05),
        (RW(1) + WN(1), 3000, 0.15),
        (RW(1e-5) + WN(1), 0, 0.5),
        (AR1(0.99999, 1) + WN(1), 9000, 0.5),
        (AR1(0.99999, 1e-8) + WN(1), 0, 1),
        (RW(1e-10) + WN(1), 0, 1),
        (RW(1) + SIN(1, 0.01), 0, 1),
    ],
)
def test_a_forecast_reads_what_its_model_needs(process, gap, most, monkeypatch):
    monkeypatch.setattr(filtering, "_RECENT", 100)
    nobs = 70_000
    y = process.simulate(nobs, 0)
    y[nobs - gap :] = np.nan
    watched = Watched(y)
    ours = filter_of(process, watched, [nobs - 5], lacks_mean=True)
    means, variances = ours.forecast(nobs, nobs + 50)
    assert watched.seen.mean() <= most
    theirs, origin = statsmodels(filter_of(process, y, [nobs - 5], lacks_mean=True), 50)
    theirs = theirs.filter()
    assert_allclose(means, theirs.forecasts[0, nobs:] + origin, 1e-11, 1e-8)
    assert_allclose(variances, theirs.forecasts_error_cov[0, 0, nobs:], 1e-7)


def test_parts_of_a_long_series_are_predicted_as_in_the_whole():
    process, nobs = RW(0.1) + AR1(0.9, 1) + DR(0.01), 50_000
    levels = np.repeat([30.0, 0.0], [20_000, 30_000])
    y = process.simulate(nobs, 0) + levels
    kalman = filter_of(process, y, levels=levels)
    theirs, origin = statsmodels(filter_of(process, y - levels))
    expected = theirs.filter().forecasts[0] + origin + levels
    for first, stop in [(9001, 9050), (17_000, 21_000), (49_990, nobs)]:
        assert_allclose(kalman.one_step(first, stop)[0], expected[first:stop])
    theirs, origin = statsmodels(filter_of(process, y[:9001] - 30), 200)
    expected = theirs.filter().forecasts[0, 9100:] + origin + 30
    assert_allclose(kalman.dynamic(9100, 9201, 9001)[0], expected)


def test_the_mean_of_a_long_series_needs_only_a_sample_to_clip_it(monkeypatch):
    y = np.random.default_rng(0).exponential(size=400_000)
    centre = np.median(y)
    reach = 4 * 1.4826 * np.median(np.abs(y - centre))
    expected = np.clip(y, centre - reach, centre + reach).mean()
    assert filter_of(WN(1), y).mean == pytest.approx(expected, rel=1e-12)
    monkeypatch.setattr(mean, "_SAMPLE", 50_000)
    monkeypatch.setattr(mean, "PIECE", 2**12)
    kalman = filter_of(WN(1), y)
    assert peak(lambda: kalman.mean) < y.nbytes / 2
    assert kalman.mean == pytest.approx(expected, abs=len(y) ** -0.5)


def test_smoothing_holds_little_beside_its_output(monkeypatch):
    monkeypatch.setattr(passes, "PIECE", 2**12)
    y = SSM.simulate(40_000, 0)
    y[::100] = np.nan
    assert peak(filter_of(SSM, y, lacks_mean=True).smoothed) < 10 * y.nbytes


def test_a_long_season_is_smoothed_in_little_memory():
    y, parts = airline(168).simulate(700, 0), []
    kalman = filter_of(airline(168), y, [500])
    assert peak(lambda: parts.append(kalman.smoothed())) < 60e6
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


def test_a_settled_filter_reuses_its_gains():
    y = SSM.simulate(20_000, 0)
    kalman = filter_of(SSM, y)
    blocks = kalman._blocks
    steps = list(passes.forward(blocks, kalman._reader(), 0, len(y), blocks.start))
    assert len({id(step.gains) for step in steps}) < 10

"""Outliers under a known process: each kind, and each rule on what is none."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from benchmarks.common import PAPER
from benchmarks.non_gaussian import SHOCKS
from rgmwm import AR1, FGN, QN, RW, SARIMA, SIN, WN, contamination
from rgmwm._parallel import single_blas_thread
from rgmwm.outliers.cleaning import KINDS
from rgmwm.outliers.correction import find_cleaning
from rgmwm.processes.base import specify
from rgmwm.wavelets.signal import Signal

AIRLINE = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1.0)
PROCESSES = [WN(1), AR1(0.7, 1), RW(1), RW(0.01) + WN(1), FGN(0.8, 1), AIRLINE]


@single_blas_thread()
def found(y, process):
    """Return the kind of each outlier, by its position."""
    cleaning = find_cleaning(Signal(y, np.isnan(y).any()), specify(process))
    return {
        int(t): KINDS[k]
        for t, k in zip(cleaning.found.positions, cleaning.kinds, strict=True)
    }


def counts(process, make, count):
    return np.array(
        [len(found(make(np.random.default_rng(i)), process)) for i in range(count)]
    )


@pytest.mark.parametrize("process", PROCESSES, ids=str)
@pytest.mark.parametrize("gaps", [False, True])
def test_each_kind_is_found_and_named(process, gaps):
    y = process.simulate(1500, 1)
    y[[100, 1499]] += 15
    y[400:402] += 15, -15
    y[700:730] += 15
    y[1100:] += 15
    if gaps:
        y[5::37] = y[1200:1300] = np.nan
    expected = {100: "single", 400: "pair", 401: "pair", 1100: "step", 1499: "single"}
    expected |= {t: "run" for t in range(700, 730) if not np.isnan(y[t])}
    assert found(y, process) == expected


@settings(max_examples=25)
@given(st.integers(30, 900), st.integers(2, 64), st.sampled_from([-20, 20, 1e7]))
def test_a_run_is_found_whole_wherever_the_windows_meet(start, length, shift):
    y = AR1(0.7, 1).simulate(1000, 0)
    y[start : start + length] += shift
    assert found(y, AR1(0.7, 1)) == dict.fromkeys(range(start, start + length), "run")


@pytest.mark.parametrize("process", PROCESSES[:3], ids=str)
@pytest.mark.parametrize("nobs", [15, 1000])
def test_a_clean_series_is_nearly_always_left_alone(process, nobs):
    assert np.mean(counts(process, lambda r: process.simulate(nobs, r), 40) > 0) <= 0.05


def test_the_many_runs_that_are_tried_do_not_add_false_alarms():
    assert np.sum(counts(WN(1), lambda rng: rng.normal(size=2100), 100) > 1) <= 1


def test_the_rough_spells_of_a_real_series_stay():
    inflation = sm.datasets.macrodata.load_pandas().data["infl"].to_numpy()[1:]
    for ma in (-0.5, -0.6, -0.7):
        dates = found(inflation, SARIMA((0, 1, 1), ma=[ma], sigma2=2))
        # From 1973 to 1982.
        assert len(dates) < 5 and not set(dates) & set(range(55, 95))


def test_a_glitch_of_the_integral_is_a_pair():
    phase = WN(1).simulate(3000, 0)
    phase[1000] += 7
    assert found(np.diff(phase), QN(1)) == {999: "pair", 1000: "pair"}


def test_a_step_need_not_show_in_any_one_value():
    process, time = RW(1e-6) + WN(1), np.arange(2000)
    ((date, kind),) = found(
        process.simulate(2000, 0) + 2 * (time >= 900), process
    ).items()
    assert kind == "step" and abs(date - 900) <= 2


def test_a_large_shock_is_told_from_the_same_error_added():
    shocks, error = WN(1).simulate(1000, 0), 8.0 * (np.arange(1000) == 500)
    shocks[500] = 0
    driven, y = (signal.lfilter([1], [1, 0.7], e) for e in (shocks + error, shocks))
    assert found(driven, AR1(-0.7, 1)) == {500: "shock"}
    assert found(y + error, AR1(-0.7, 1)) == {500: "single"}


def test_the_next_value_does_not_decide_whether_one_is_set_aside():
    for following in (-2.0, 2.0):
        y = WN(1).simulate(1000, 0)
        y[500:502] = 6.0, following
        assert found(y, AR1(0.05, 1)) == {500: "single"}


@pytest.mark.parametrize(
    ("name", "phi"),
    [
        ("Laplace", 0),
        ("Laplace", 0.1),
        ("exponential", 0),
        ("t(4)", 0.8),
        ("GARCH(1,1)", 0),
    ],
)
def test_of_a_long_tail_only_the_gross_values_go(name, phi):
    def make(rng):
        noise = SHOCKS[name](rng, 1500 if phi == 0.8 else 6000)
        return signal.lfilter([1], [1, -phi * (name != "Laplace")], noise)

    assert counts(AR1(phi, 1), make, 8).mean() < 8


def test_common_outliers_are_looked_for_nearer_in():
    def missed(share):
        y, mask = contamination.isolated(AR1(0.9, 1).simulate(3000, 0), share, 9, 0)
        error = np.abs(y - AR1(0.9, 1).simulate(3000, 0))
        moderate = np.flatnonzero(mask & (error > 2.2) & (error < 3.2))
        return np.mean(~np.isin(moderate, list(found(y, AR1(0.9, 1)))))

    assert missed(0.15) < 0.45


def test_dense_errors_in_white_noise_are_no_long_tail():
    y, _ = contamination.isolated(WN(1).simulate(8000, 0), 0.19, 100, 0)
    assert np.delete(y, list(found(y, WN(1)))).var() < 1.2


def test_common_gross_errors_do_not_cut_the_bulk_back():
    clean = WN(1).simulate(4000, 0)
    y, _ = contamination.isolated(clean, 0.1, 1e4, 0)
    assert np.delete(y, list(found(y, WN(1)))).var() > 0.95 * clean.var()


def test_neighbours_among_many_outliers_are_no_decay():
    y = WN(1).simulate(3000, 0)
    y[50::100] += 9
    y[1050:1053] += 21, 20, 12
    assert set(found(y, WN(1)).values()) == {"single", "run"}


@pytest.mark.parametrize(("name", "least"), [("AR(1)", 40), ("ARMA(1,2)", 42)])
def test_the_papers_shapes_and_runs_are_found(name, least):
    truth, spoil = PAPER[name]
    assert (
        counts(truth, lambda r: spoil(truth.simulate(1000, r), rng=r).data, 20).mean()
        > least
    )


def test_unrelated_errors_are_not_linked_into_a_run():
    smooth = SARIMA((0, 2, 1), ma=[-0.4], sigma2=1.0)
    y = smooth.simulate(1000, 0)
    y[[300, 340]] += 30
    assert found(y, smooth) == {300: "single", 340: "single"}
    steps = WN(1).simulate(1000, 0)
    steps[[300, 320]] = 4.2, -4.2
    assert found(np.cumsum(steps), RW(1)) == {300: "step", 320: "step"}


def test_much_of_a_short_series_goes_only_if_it_is_gross():
    y, run = WN(1).simulate(120, 0), np.isin(np.arange(120), range(40, 56))
    assert "run" not in found(y + 1.8 * run, WN(1)).values()
    assert list(found(y + 6 * run, WN(1))) == list(range(40, 56))


def test_a_wrong_variance_or_frequency_condemns_nothing():
    assert found(AR1(0.7, 1).simulate(1000, 0), AR1(0.7, 1e-4)) == {}
    y = (SIN(100, 0.031) + WN(1)).simulate(2000, 0)
    y[900] += 6
    assert found(y, SIN(100, 0.0313) + WN(1)) == {900: "single"}

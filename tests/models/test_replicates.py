"""One process fitted to several recordings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from rgmwm import (
    AR,
    AR1,
    DR,
    GMWM,
    IRW,
    RW,
    WN,
    MissingDataError,
    RobustWaveletVariance,
    Seasonal,
    fields,
    fit_replicates,
)
from rgmwm.datasets import load_saving_rate

TRUTH = AR1(0.9, 1.0) + WN(2.0)


def recordings(truth, lengths, seed=0):
    rng = np.random.default_rng(seed)
    return [truth.simulate(n, rng) for n in lengths]


@pytest.mark.parametrize(
    ("process", "options"),
    [
        (AR1() + RW() + WN(), {}),
        (AR(2), {"robust": False}),
        (DR() + RW() + WN(), {}),
        (AR1() + WN(), {"reweight": False}),
        (DR() + IRW() + WN(), {}),
    ],
)
def test_one_recording_gives_gmwms_answer(process, options):
    y = load_saving_rate()
    alone = GMWM(y, process, **options).fit()
    pooled = fit_replicates([y], process, **options)
    pd.testing.assert_frame_equal(pooled.summary_frame(), alone.summary_frame())
    assert pooled.j_test() == alone.j_test()
    assert pooled.homogeneity_test().df == 0 and np.isnan(
        pooled.homogeneity_test().pvalue
    )
    assert list(pooled.outliers().index) == [(0, t) for t in alone.outliers().index]


def test_white_noise_gets_the_pooled_variance_and_its_error():
    runs = [y + 100 * i for i, y in enumerate(recordings(WN(3.0), [500, 4000, 15_500]))]
    fit = fit_replicates(runs, WN())
    pooled = sum(np.var(y) * len(y) for y in runs) / 20_000
    assert fit.params[0] == pytest.approx(pooled, rel=0.005)
    assert fit.bse[0] == pytest.approx(pooled * np.sqrt(2 / 20_000), rel=0.05)
    assert fit.nobs == 20_000


def test_errors_fall_as_the_root_of_the_total_length():
    few, many = (
        fit_replicates(recordings(TRUTH, [8000] * count), AR1() + WN())
        for count in (2, 8)
    )
    assert_allclose(few.bse / many.bse, 2, rtol=0.12)


def test_recordings_that_are_too_short_alone():
    truth = AR(ar=[0.5, -0.3], sigma2=1.0)
    runs = recordings(truth, [10, 11, 12] * 40)
    with pytest.raises(ValueError, match="needs at least"):
        GMWM(runs[0], AR(2)).fit()
    fit = fit_replicates(runs, AR(2), robust=False)
    assert np.all(np.abs(fit.params - [0.5, -0.3, 1.0]) < 3 * fit.bse)


def test_each_recording_loses_its_own_outliers():
    runs = recordings(TRUTH, [3000, 5000])
    clean = fit_replicates(runs, AR1() + WN())
    runs[0][100], runs[1][::500] = -9999, 60
    fit = fit_replicates(dict(zip("ab", runs, strict=True)), AR1() + WN())
    assert_allclose(fit.params, clean.params, rtol=0.02)
    assert {("a", 100), ("b", 0), ("b", 4500)} <= set(fit.outliers().index)
    assert runs[0][100] == -9999


def test_homogeneity_of_white_noise_is_bartletts_test():
    runs = [
        s * y
        for s, y in zip([1, 1.02, 0.98], recordings(WN(1.0), [9000] * 3), strict=True)
    ]
    test = fit_replicates(runs, WN(), robust=False).homogeneity_test()
    assert test.df == 2
    assert test.statistic == pytest.approx(stats.bartlett(*runs).statistic, rel=0.1)


def test_homogeneity_holds_its_level():
    pvalues = [
        fit_replicates(
            recordings(RW(0.05) + WN(1.0), [300, 1000, 2000], seed),
            RW() + WN(),
            robust=False,
        )
        .homogeneity_test()
        .pvalue
        for seed in range(120)
    ]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_a_tenth_more_white_noise_is_found():
    runs = [(RW(0.01) + WN(s)).simulate(100_000, i) for i, s in enumerate([1.0, 1.1])]
    fit = fit_replicates(runs, RW() + WN())
    assert fit.homogeneity_test().pvalue < 1e-10
    assert "The recordings differ" in fit.summary().as_text()


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_intervals_of_unlike_recordings_are_students(alpha):
    variances = [0.94, 1.05, 1.0, 1.08, 0.95]
    runs = [WN(s).simulate(200_000, i) for i, s in enumerate(variances)]
    fit, own = fit_replicates(runs, WN()), np.var(runs, axis=1)
    expected = stats.t.interval(1 - alpha, 4, own.mean(), stats.sem(own))
    assert fit.bse[0] == pytest.approx(stats.sem(own), rel=0.03)
    assert np.ptp(fit.conf_int(alpha)) == pytest.approx(np.ptp(expected), rel=0.05)


def test_only_what_differs_is_widened():
    truths = [RW(0.01) + WN(s) for s in (0.8, 0.9, 1.0, 1.1, 1.2, 1.0)]
    alike = fit_replicates(recordings(truths[2], [20_000] * 6), RW() + WN())
    unlike = fit_replicates(
        [t.simulate(20_000, i) for i, t in enumerate(truths)], RW() + WN()
    )
    walk, white = unlike.bse / alike.bse
    assert walk < 1.4 and white > 8


def test_slopes_are_pooled_and_compared():
    line, noise = np.arange(1000), recordings(WN(1.0), [1000] * 4)
    alike = fit_replicates([0.01 * line + y for y in noise], DR() + WN())
    assert alike.bse[0] == pytest.approx(np.sqrt(12 / 1000**3 / 4), rel=0.05)
    assert alike.params[0] == pytest.approx(0.01, abs=3 * alike.bse[0])
    slopes = np.array([0.008, 0.012, 0.01, 0.014])
    unlike = fit_replicates(
        [b * line + y for b, y in zip(slopes, noise, strict=True)], DR() + WN()
    )
    assert unlike.homogeneity_test().pvalue < 1e-10
    expected = stats.t.interval(0.95, 3, slopes.mean(), stats.sem(slopes))
    assert_allclose(unlike.conf_int()[0], expected, rtol=0.05)


def test_containers_agree():
    runs = recordings(TRUTH, [600, 900])
    expected = fit_replicates(runs, AR1() + WN()).params
    padded = pd.DataFrame(dict(enumerate(map(pd.Series, runs))))
    long = padded.melt().dropna().reset_index(drop=True).groupby("variable")["value"]
    step_ones = [RobustWaveletVariance(y, screen=True).fit() for y in runs]
    for given in (tuple(runs), padded, long, step_ones):
        assert_array_equal(fit_replicates(given, AR1() + WN()).params, expected)


def test_plots_and_units():
    fit = fit_replicates(recordings(TRUTH, [500, 4000]), AR1() + WN(), fs=50)
    lines = {line.get_label(): line for line in fit.plot().lines}
    assert_allclose(
        lines["Fitted process"].get_ydata(), fit.process.wavelet_variance(11)
    )
    assert_allclose(lines["Each recording"].get_ydata(), fit.wv[0].params)
    assert_allclose(fit.implied_wv, fit.process.wavelet_variance(11))
    density = fit.sensor_params().loc["wn.noise_density", "estimate"]
    assert density == pytest.approx(np.sqrt(fit.params[2] / 50))


def dated(values, freq):
    return pd.Series(values, pd.date_range("2020", periods=len(values), freq=freq))


Y = WN(1.0).simulate(200, 0)


@pytest.mark.parametrize(
    ("given", "options", "error", "words"),
    [
        ([], {}, ValueError, "holds no series"),
        (Y, {}, TypeError, "list or dict"),
        (list(Y), {}, TypeError, "not single values"),
        (np.array([Y, Y]), {}, ValueError, r"list\(array\)"),
        ([Y, 0 * Y], {}, ValueError, "Recording 1 is constant"),
        (
            {"b": np.append(Y, np.nan)},
            {},
            MissingDataError,
            "Recording 'b' has 1 missing",
        ),
        ([dated(Y, "10ms"), dated(Y, "20ms")], {}, ValueError, "100 Hz and 50 Hz"),
        ([dated(Y, "10ms"), Y], {}, ValueError, "100 Hz and unknown"),
        ([dated(Y, "MS"), dated(Y, "QS")], {}, ValueError, "days apart"),
        ([Y, RobustWaveletVariance(Y).fit()], {}, ValueError, "different options"),
        ([Y, Y], {"trend": "c"}, TypeError, "takes no trend"),
        ([Y, Y], {"robsut": True}, TypeError, "no option 'robsut'"),
        ([Y, Y], {"process": fields.Exponential()}, ValueError, "describes a field"),
        ([Y, Y], {"process": DR() + IRW()}, ValueError, "cannot estimate DR"),
    ],
)
def test_bad_input(given, options, error, words):
    with pytest.raises(error, match=words):
        fit_replicates(given, **({"process": WN()} | options))


def test_a_recording_that_differencing_all_but_uses_up():
    runs = recordings(RW(1.0) + Seasonal(12, sigma2=0.5) + WN(1.0), [200, 15])
    alone, both = (
        fit_replicates(own, RW() + Seasonal(12) + WN()) for own in (runs[:1], runs)
    )
    assert np.all(np.abs(both.params - alone.params) < alone.bse)

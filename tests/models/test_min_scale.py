import pickle
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm import (
    AR1,
    ARMA,
    GM,
    GMWM,
    QN,
    RW,
    WN,
    DataWarning,
    Flicker,
    PowerLaw,
    RobustWaveletVariance,
    WaveletVariance,
    fit_many,
    select,
)
from rgmwm.variance.plateau import find_plateau
from tests.sensors.simulated import DENSITY, FS, ROWS, WALK, held, low_pass, noise

FILTERED = low_pass(noise(0))


def density(fit):
    return fit.sensor_params().loc["total.noise_density"].iloc[:3].to_numpy(float)


def advice(y, process, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        GMWM(y, process, **options).fit()
    found = re.search(r"min_scale=([\d.]+\d)", " ".join(str(w.message) for w in caught))
    return found and float(found[1])


@pytest.mark.parametrize("y", [FILTERED, held(noise(1)), low_pass(noise(2), 20, 1)])
def test_the_warning_names_a_scale_that_mends_the_fit(y):
    scale = advice(y, WN() + RW(), fs=FS)
    assert advice(y, WN() + RW()) == round(scale * FS, -1 if scale > 20 else 0)
    assert advice(y, WN() + RW(), fs=FS, min_scale=scale) is None
    fit = GMWM(y, WN() + RW(), fs=FS, min_scale=scale).fit()
    assert density(fit)[0] == pytest.approx(DENSITY, rel=0.04)
    assert fit.j_test().pvalue > 0.001 and len(fit.outliers()) < 10


def test_other_misfits_do_not_blame_a_filter():
    with pytest.warns(SpecificationWarning, match="does not fit"):
        GMWM(noise(0), WN(), fs=FS).fit()
    assert advice(noise(0), WN(), fs=FS) is None
    assert advice(noise(0) + QN(1e-6).simulate(ROWS, 1), WN() + RW(), fs=FS) is None
    followed = (AR1(0.5, 1e-6) + RW(1e-12)).simulate(ROWS, 0)
    assert advice(followed, AR1(), fs=FS) is None


def test_a_fit_is_weighted_least_squares_on_the_coarse_levels():
    wv = WaveletVariance(FILTERED, fs=FS).fit()
    kept = wv.scales >= 1.28
    weights = np.diag(1 / wv.params[kept] ** 2)
    fit = GMWM(wv, WN() + RW(), min_scale=1.28).fit(weighting=weights)
    n = wv.scales[kept] * FS
    design = np.c_[1 / n, (n * n + 2) / (12 * n)] / wv.params[kept, None]
    assert_allclose(fit.params, np.linalg.lstsq(design, np.ones(len(n)))[0], rtol=1e-6)
    assert fit.j_test().df == kept.sum() - 2


def test_every_way_in_gives_one_answer():
    options, process = {"fs": FS, "min_scale": 2.0}, WN() + RW()
    fit = GMWM(FILTERED, process, **options).fit()
    wv = RobustWaveletVariance(FILTERED, fs=FS, screen=True).fit()
    others = [
        GMWM(wv, process, min_scale=2.0).fit(),
        GMWM(FILTERED, process, min_scale=2.0 * FS).fit(),
        GMWM(FILTERED, process, fs=FS * 1.001, min_scale=2.56).fit(),
        select(FILTERED, [process, WN()], **options).best,
        fit_many({"y": FILTERED}, process, **options).results["y"],
        pickle.loads(pickle.dumps(fit)).model.fit(),
        pickle.loads(pickle.dumps(fit.model)).fit(),
    ]
    for other in others:
        assert_allclose(other.params, fit.params, rtol=1e-6)
    assert_allclose(fit.raw.model.fit().params, fit.raw.params, rtol=1e-6)
    assert "leaves out 6 finer moments" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("cov_type", ["long-run", "block-bootstrap", "bootstrap"])
def test_other_covariances_agree(cov_type):
    model = GMWM(FILTERED[:30_000], WN() + RW(), fs=FS, min_scale=2.0)
    ratio = model.fit(cov_type=cov_type, n_boot=30).bse[0] / model.fit().bse[0]
    assert 0.6 < ratio < 1.6


def test_lag_moments_and_regressors():
    x = np.random.default_rng(0).normal(size=4000)
    y = ARMA(ar=[0.9], ma=[0.3], sigma2=1).simulate(4000, 1) + 2 * x
    fit = GMWM(y, ARMA(1, 1), exog=x, lags=(2, 6, 12), min_scale=4).fit()
    assert fit.params[1:3] == pytest.approx([2, 0.9], abs=0.05)
    assert re.search(r"Lag moments: +2\b", str(fit.summary()))


def test_gaps_leak_what_the_fine_levels_hold_and_not_what_the_model_says():
    y, options = low_pass(noise(3), 2), {"fs": FS, "min_scale": 5, "missing": "mask"}
    lossy = np.where(np.random.default_rng(0).random(ROWS) < 0.3, np.nan, y)
    whole, fit = (GMWM(v, WN() + RW(), **options).fit() for v in (y, lossy))
    assert density(fit)[0] == pytest.approx(density(whole)[0], rel=0.025)


def test_spikes_and_gross_steps_are_still_taken_out():
    y = FILTERED + 0.05 * (np.arange(ROWS) >= 70_000)
    y[1000::5000] = -9
    fit = GMWM(y, WN() + RW(), fs=FS, min_scale=2.0).fit()
    clean = GMWM(FILTERED, WN() + RW(), fs=FS, min_scale=2.0).fit()
    assert_allclose(fit.params, clean.params, rtol=0.03)
    assert fit.outliers().query("kind == 'step'").index.tolist() == [70_000]
    walk = GMWM(RW(1).simulate(ROWS, 0), RW(), min_scale=8).fit()
    assert len(walk.outliers()) == 0


def test_bad_scales():
    with pytest.raises(ValueError, match="min_scale leaves 1 of the 16.*seconds"):
        GMWM(FILTERED, WN() + RW(), fs=FS, min_scale=1000).fit()
    for build in (GMWM, lambda y, p, **o: fit_many({"y": y}, p, **o)):
        with pytest.raises(ValueError, match="min_scale must be at least 0"):
            build(FILTERED, WN(), min_scale=-1)
    with pytest.warns(DataWarning, match="every scale"):
        GMWM(FILTERED[:500], WN(), min_scale=32).fit().refine()


def test_both_plots_shade_what_is_left_out():
    fit = GMWM(FILTERED, WN() + RW(), fs=FS, min_scale=1.0).fit()
    for ax, factor in (fit.plot(), 1), (fit.plot_allan(), 0.5):
        (shade,) = ax.patches
        edge = shade.get_window_extent().transformed(ax.transData.inverted()).x1
        assert 0.64 * factor < edge < 1.28 * factor
    table, lines = fit.wv.allan_deviation(), ax.lines
    assert_allclose(lines[0].get_xydata(), np.c_[table.index, table["deviation"]])
    walk = fit.sensor_params().loc["rw.random_walk", "estimate"]
    assert lines[-1].get_ydata()[-1] == pytest.approx(
        walk * (table.index[-1] / 3) ** 0.5
    )
    assert not GMWM(FILTERED, WN()).fit().plot().patches
    with pytest.raises(ValueError, match="haar"):
        GMWM(FILTERED, WN(), wavelet="la8").fit().plot_allan()


@pytest.mark.parametrize(
    "process",
    [WN() + GM() + RW(), GM() + RW(), AR1() + AR1() + RW(), ARMA(1, 1) + RW()],
)
def test_the_total_density_is_the_same_whatever_took_the_fine_scales(process):
    y = (AR1(0.6, (0.4 * DENSITY) ** 2 * FS) + RW(WALK**2 / FS)).simulate(ROWS, 0)
    estimate, lower, upper = density(GMWM(y, process, fs=FS).fit()) / DENSITY
    assert estimate == pytest.approx(1, abs=0.02)
    assert 0.95 < lower < estimate < upper < 1.05


@pytest.mark.parametrize("slow", [GM(0.1, 3e-4**2, fs=FS), Flicker(1e-4**2), QN(1e-6)])
def test_the_total_density_leaves_out_what_is_not_white(slow):
    y = noise(0, 0) + slow.simulate(ROWS, 1)
    table = GMWM(y, WN() + slow, fs=FS).fit().sensor_params().iloc[:, :3]
    assert_allclose(
        table.loc["total.noise_density"], table.loc["wn.noise_density"], rtol=1e-3
    )


def test_flicker_noise_has_a_floor_without_turning():
    y = (WN(1) + Flicker(0.25)).simulate(50_000, 0)
    table = GMWM(y, WN() + Flicker(), fs=FS).fit().sensor_params()["estimate"]
    assert table["total.bias_instability"] == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize(
    ("truth", "row"),
    [
        (WN(2), "wn.noise_density"),
        (Flicker(2), "flicker.bias_instability"),
        (RW(2), "rw.random_walk"),
    ],
)
def test_a_power_law_is_the_named_noise_at_its_own_slope(truth, row):
    y = truth.simulate(50_000, 0)
    named, law = (
        GMWM(y, p, fs=FS).fit().sensor_params()["estimate"] for p in (truth, PowerLaw())
    )
    assert law["powerlaw.coefficient"] == pytest.approx(named[row], rel=0.04)
    assert law["powerlaw.spectral_index"] == pytest.approx(
        -"wfr".index(row[0]), abs=0.02
    )
    assert ("total.noise_density" in law) == (row == "wn.noise_density")


@pytest.mark.parametrize(
    ("heights", "fs", "level"),
    [
        # A line at 0.6 Hz, with flicker noise beyond it.
        ([0.73, 0.81, 0.86, 0.87, 0.91, 1, 1.22, 1.05, 1.14, 1.18, 1.44, 2], 100, 2),
        # Rounding noise, far under a filter's output.
        ([0.1, 0.1, 0.1, 0.1, 0.2, 0.4, 0.7, 0.9, 0.96, 1, 1.04, 1.2, 2], 1000, 9),
        # A slow bias, whose tail is white again.
        ([1, 1, 1, 1, 1, 1.1, 1.5, 2.3, 4, 6, 7.4, *[8] * 8], 100, 2),
    ],
)
def test_the_plateau_is_that_of_the_noise(heights, fs, level):
    assert level in find_plateau(
        np.square(heights) / 2.0 ** np.arange(len(heights)), fs
    )

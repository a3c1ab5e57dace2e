"""A warning is for what the user should act on. The rest is a note."""

import re
import warnings

import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import SpecificationWarning

from benchmarks.common import blank
from rgmwm import AR, AR1, GMWM, RW, SARIMA, WN, IdentificationWarning


def quietly(y, process, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return " ".join(str(GMWM(y, process, **options).fit().summary()).split())


def test_clean_airline_series_do_not_warn():
    truth = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.8], sigma2=1)
    notes = [quietly(truth.simulate(144, seed), blank(truth)) for seed in range(6)]
    assert any("Weakly" in note or "boundary" in note for note in notes)


def test_a_variance_of_zero_is_a_note_and_a_unit_root_a_warning():
    assert "On the boundary: rw.gamma2" in quietly(WN(1).simulate(1000, 2), RW() + WN())
    with pytest.warns(IdentificationWarning, match="arma.ar.L1.*unit root"):
        GMWM(np.cumsum(1 + WN(1).simulate(300, 0)), AR(2)).fit()


def test_a_per_cent_or_two_on_a_million_samples_is_a_note():
    assert "The J-test sees a misfit" in quietly(AR1(0.015, 1).simulate(10**6, 0), WN())


def test_a_misfit_is_named_by_its_scales_and_its_size():
    y = (WN(1) + AR1(0.999, 1e-4)).simulate(2**16 + 1, 0)
    with pytest.warns(SpecificationWarning, match="too low at scales .* s") as caught:
        fit = GMWM(y, WN(), fs=4).fit()
    worst = np.max(fit.wv.params / fit.implied_wv)
    stated = max(
        map(float, re.findall(r"([\d.]+) times too low", str(caught[0].message)))
    )
    assert stated == pytest.approx(worst, rel=0.05)


def test_a_short_series_that_misses_in_no_one_moment_still_warns():
    y = AR(ar=[0.5, -0.45], sigma2=1).simulate(150, 0)
    with pytest.warns(SpecificationWarning, match="does not fit.*too (low|high) at"):
        GMWM(y, AR1(), lags=(2, 3)).fit()


def test_a_thousandfold_miss_warns_though_it_was_discounted():
    y = WN(1).simulate(8000, 0) + 300 * (np.arange(8000) >= 3000)
    with pytest.warns(SpecificationWarning, match="times too low at scale"):
        fit = GMWM(y, WN(), reweight=False).fit()
    assert "discounted" in str(fit.summary())
    assert fit.params[0] == pytest.approx(1, abs=0.1)

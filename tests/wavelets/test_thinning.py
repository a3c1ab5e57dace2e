"""A long series' coarse levels use some of their coefficients, and say so."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from rgmwm import AR1, GMWM, QN, RW, WN, RobustWaveletVariance, WaveletVariance
from rgmwm.covariance.distribution import MomentDistribution
from rgmwm.covariance.long_run import cell_scores
from rgmwm.processes.base import specify
from rgmwm.streaming import passes
from rgmwm.variance.moments import estimate_moments
from rgmwm.variance.psi import Classical, make_psi
from rgmwm.wavelets.bank import FilterBank, thinned
from rgmwm.wavelets.signal import Signal
from tests.oracles import filter_of
from tests.wavelets.test_coefficients import levels_of

LONG = 2**19 + 5


@given(
    st.sampled_from(["haar", "db2"]),
    st.sets(st.integers(2, 6)),
    st.sampled_from([16, 64, 1024]),
    st.integers(200, 500),
    st.sampled_from(["missing", "set_aside", "phase_gaps"]),
)
def test_the_coefficients_are_every_few_of_all(wavelet, halved, block, nobs, kind):
    y, places = RW(1).simulate(nobs, 0), np.array([17, 64, 65, 130])
    if kind == "missing":
        y[places] = np.nan
    signal = Signal(y, True) if kind == "missing" else Signal(y, **{kind: places})
    every = levels_of(signal, FilterBank(wavelet, 6))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(passes, "BLOCK", block)
        some = levels_of(signal, FilterBank(wavelet, 6, halved=tuple(sorted(halved))))
    for level, (got, whole) in enumerate(zip(some, every, strict=True), 1):
        assert_allclose(got, whole[:: 2 ** sum(j <= level for j in halved)], atol=1e-9)


@pytest.mark.parametrize(
    ("process", "autocovariance"),
    [(WN(1), [1]), (QN(1), [2, -1]), (AR1(-0.8, 0.36), (-0.8) ** np.arange(99))],
)
def test_the_covariance_is_that_of_the_coefficients_used(process, autocovariance):
    nobs, bank = 400, FilterBank("haar", 7, ((3,),), halved=(3, 4, 6))
    covariance = linalg.toeplitz(np.pad(autocovariance, (0, nobs))[:nobs])
    filters = [*map(filter_of, range(1, 8)), np.r_[0.5, 0, 0, -0.5]]
    rows = [
        linalg.convolution_matrix(taps, nobs, "valid")[::stride]
        for taps, stride in zip(filters, [1, 1, 2, 4, 4, 8, 8, 1], strict=True)
    ]
    exact = np.array(
        [[2 * np.mean((a @ covariance @ b.T) ** 2) for b in rows] for a in rows]
    )
    if isinstance(process, QN):
        # The fourth cumulant of the uniform errors, of which it is the changes.
        squares = np.array(
            [np.mean(np.diff(a, prepend=0, append=0) ** 2, 0) for a in rows]
        )
        exact -= 1.2 * squares @ squares.T
    moments = estimate_moments(Signal(process.simulate(nobs, 0)), bank, Classical())
    assert moments.counts.tolist() == [len(a) for a in rows]
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    got = MomentDistribution(specify(process), moments).covariance
    assert_allclose(
        got / scale, exact / scale, atol=0.12 if isinstance(process, QN) else 0.03
    )


def test_scores_fall_in_the_cells_of_their_own_time():
    y = WN(1).simulate(40_000, 0)
    y[30_000:30_100] *= 30
    moments = estimate_moments(
        Signal(y), FilterBank("haar", 4, halved=(2, 3)), Classical()
    )
    scores, cell = cell_scores(Signal(y), moments)
    assert_allclose(scores.argmax(axis=0) * cell, 30_050, atol=60)


def test_skipping_costs_white_noise_two_per_cent_of_variance():
    y, bank = WN(1).simulate(2**21, 0), FilterBank("haar", 10)
    variances = [
        np.diag(MomentDistribution(specify(WN(1)), moments).relative_covariance)
        for moments in (
            estimate_moments(Signal(y), each, Classical())
            for each in (thinned(bank, Signal(y)), bank)
        )
    ]
    # With m coefficients to half a window, the variance grows by about 5 / (4 m**2).
    assert np.max(variances[0] / variances[1]) == pytest.approx(1 + 5 / 256, abs=3e-4)


def test_short_series_and_the_classical_estimate_use_every_coefficient():
    y = WN(1).simulate(LONG, 0)

    def counts(model, nobs):
        return model(y[:nobs]).fit().summary_frame()["n_coefficients"].to_numpy()[:9]

    every = LONG + 1 - 2 ** np.arange(1, 10)
    assert_array_equal(counts(WaveletVariance, LONG), every)
    assert_array_equal(counts(RobustWaveletVariance, 250_000), every - LONG + 250_000)
    strides = np.array([1] * 4 + [2, 4, 4, 4, 4])
    assert_array_equal(counts(RobustWaveletVariance, LONG), -(-every // strides))


def test_the_robust_levels_move_by_a_fraction_of_their_error():
    y = (AR1(0.99, 0.1) + WN(3)).simulate(LONG, 0)
    wv = RobustWaveletVariance(y).fit()
    bank = FilterBank("haar", len(wv.params))
    every = estimate_moments(Signal(y), bank, make_psi("tukey", 0.6, None, None)).values
    assert 0 < np.max(np.abs(wv.params - every) / wv.bse) < 0.2


@pytest.mark.parametrize(("process", "skips"), [(WN(1), True), (QN(1), False)])
def test_the_refit_skips_only_what_is_redundant(process, skips):
    y = process.simulate(LONG, 0)
    counts = GMWM(y, type(process)()).fit().wv.summary_frame()["n_coefficients"]
    assert (counts.iloc[9] < LONG / 2) == skips


@pytest.mark.parametrize(("hold", "phase"), [(2, 0), (4, 0), (4, 2), (12, 1), (3, 0)])
def test_a_held_output_is_not_met_at_one_phase(hold, phase):
    y = WN(1).simulate(LONG // hold + 2, 0).repeat(hold)[phase:]
    every, screened = (WaveletVariance(y, screen=s).fit() for s in (False, True))
    assert_allclose(screened.params[:8], every.params[:8], rtol=0.005)

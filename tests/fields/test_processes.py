"""The covariances of a field: their variances, their moments' covariance, and draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from rgmwm import AR1, GMWM, WN, Matern, fields, select
from rgmwm.fields.kernels import COARSE, mixtures, on_cells
from rgmwm.fields.mixture import Mixture, covariance_of_variances, variances
from rgmwm.processes.base import specify
from rgmwm.wavelets.bank import FilterBank
from tests.fields.oracles import matern, summed_variance, taps

BANKS = FilterBank("haar", 4), FilterBank("haar", 3)
lengths = st.floats(-1, 1.5).map(lambda power: 10**power)


@given(lengths, lengths, st.floats(0.05, 4), st.sampled_from([(1.0, 1.0), (2.0, 0.7)]))
def test_implied_variances_equal_a_brute_force_sum(first, second, smoothness, cell):
    def distance(a, b, along=second):
        return np.hypot(a * cell[0] / first, b * cell[1] / along)

    cases = [
        (
            fields.Exponential(first, 2.0),
            lambda a, b: 2 * np.exp(-distance(a, b, first)),
        ),
        (
            fields.Gaussian((first, second), 1.0),
            lambda a, b: np.exp(-(distance(a, b) ** 2)),
        ),
        (
            fields.Matern((first, second), smoothness, 1.0),
            lambda a, b: matern(distance(a, b), smoothness),
        ),
        (WN(3.0), lambda a, b: 3.0 * (distance(a, b) == 0)),
    ]
    for process, covariance in cases:
        found = variances(mixtures(on_cells(specify(process), cell))[0], BANKS)
        expected = [
            [summed_variance(covariance, j, k) for k in (1, 2, 3)] for j in range(1, 5)
        ]
        assert_allclose(found, expected, rtol=1e-7, atol=1e-14)


def test_a_length_far_beyond_the_grid_loses_no_digits():
    found = variances(mixtures(specify(fields.Exponential(1e9, 1e9)))[0], BANKS)
    assert found[1, 2] == pytest.approx(
        summed_variance(lambda a, b: -np.hypot(a, b), 2, 3), rel=1e-5
    )


def test_the_moments_covariance_is_isserlis():
    shape, banks = (9, 12), (FilterBank("haar", 2), FilterBank("haar", 3))
    a, b = (np.subtract.outer(at, at) for at in np.indices(shape).reshape(2, -1))
    covariance = np.exp(-np.hypot(a / 2, b / 5)) + 0.2 * np.eye(len(a))
    forms = []
    for j, k in np.ndindex(2, 3):
        cells = np.eye(len(a)).reshape(-1, *shape)
        own = signal.correlate(cells, taps(j + 1, k + 1)[None], "valid").reshape(
            len(a), -1
        )
        forms.append(own @ own.T @ covariance / own.shape[1])
    expected = 2 * np.einsum("pab,qba->pq", forms, forms)
    field = Mixture.joined(
        mixtures(specify(fields.Exponential((2, 5), 1.0) + WN(0.2)), COARSE)
    )
    sd = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(
        covariance_of_variances(field, banks, shape) / sd, expected / sd, atol=0.02
    )


@pytest.mark.parametrize("length", [(1.0, 2.0), (40.0, 60.0), (30.0, 1.0), (1.0, 30.0)])
def test_draws_have_the_covariance(length):
    process = fields.Gaussian(length, 1.0) + fields.Exponential(length, 1.0)
    rng = np.random.default_rng(0)
    draws = np.array([process.simulate((10, 12), rng) for _ in range(150)])
    for a, b in [(1, 0), (0, 1), (3, 4), (9, 11)]:
        x = np.hypot(a / length[0], b / length[1])
        changes = draws[:, a:, b:] - draws[:, : 10 - a, : 12 - b]
        halves = (changes**2).mean(axis=(1, 2)) / 2
        error = 3.5 * halves.std() / 150**0.5
        assert halves.mean() == pytest.approx(
            2 - np.exp(-x * x) - np.exp(-x), abs=error
        )
    assert np.mean(draws**2) == pytest.approx(2, rel=0.3)


def test_names_and_values():
    process = fields.Matern((2, 3), sigma2=1.0) + 2 * fields.Exponential() + WN()
    assert process.param_names[:5] == [
        *("matern.length_0", "matern.length_1", "matern.smoothness", "matern.sigma2"),
        "exponential_1.length",
    ]
    assert repr(process).startswith(
        "Matern(length=(2.0, 3.0), sigma2=1.0) + Exponential()"
    )
    assert fields.Gaussian(anisotropic=True) != fields.Gaussian()
    assert fields.Matern() != Matern()


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (
            lambda: fields.Exponential() + AR1(),
            ValueError,
            "series' process to a field's",
        ),
        (lambda: fields.GMWM(np.eye(9), Matern() + WN()), ValueError, "fields.Matern"),
        (lambda: GMWM(np.arange(99), fields.Matern()), ValueError, "fields.GMWM"),
        (lambda: select(np.arange(99), [fields.Gaussian()]), ValueError, "fields.GMWM"),
        (lambda: fields.Gaussian(1, 1).wavelet_variance(3), ValueError, "implied_wv"),
        (lambda: fields.Gaussian(1, 1).simulate(100), TypeError, "needs a shape"),
        (lambda: AR1(0.5, 1).simulate((9, 9)), TypeError, "nobs must be an integer"),
        (lambda: fields.Gaussian((1, 2, 3)), ValueError, "one for each axis"),
        (lambda: fields.Gaussian((1, -2)), ValueError, "length_1 of Gaussian"),
    ],
)
def test_a_process_of_the_wrong_kind(call, error, words):
    with pytest.raises(error, match=words):
        call()

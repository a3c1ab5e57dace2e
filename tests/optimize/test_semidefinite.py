import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from rgmwm.optimize.semidefinite import least_squares, packed, sandwiching, unpacked

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(1, 5))
def test_packing_keeps_products(seed, size):
    left, right, x = np.random.default_rng(seed).standard_normal((3, size, size))
    x = x + x.T
    assert_allclose(unpacked(packed(x)), x)
    assert_allclose(packed(x) @ packed(x), np.sum(x * x))
    both = left @ x @ right.T
    assert_allclose(
        sandwiching(left, right) @ packed(x), packed(both + both.T) / 2, atol=1e-12
    )


@given(seeds, st.integers(2, 6))
def test_the_nearest_matrix_clips_the_eigenvalues(seed, size):
    x = np.random.default_rng(seed).standard_normal((size, size))
    values, axes = np.linalg.eigh(x + x.T)
    (found,) = least_squares(np.eye(len(packed(x))), packed(x + x.T), 1).matrices
    assert_allclose(found, (axes * np.maximum(values, 0)) @ axes.T, atol=1e-4)
    assert np.linalg.matrix_rank(found, 1e-13) == np.sum(values > 0)


@given(seeds)
def test_matrices_of_one_entry_are_non_negative_least_squares(seed):
    *columns, target = np.random.default_rng(seed).standard_normal((6, 12)) / 12**0.5
    design = np.transpose(columns)
    found = least_squares(design, target, 5).matrices.ravel()
    assert_allclose(found, optimize.nnls(design, target)[0], atol=1e-5)


@given(seeds)
def test_the_conditions_of_a_minimum_hold(seed):
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((30, 12)) / 30**0.5
    target = 10 * rng.standard_normal(30)
    found = least_squares(design, target, 2).matrices
    slopes = unpacked(
        (design.T @ (design @ packed(found).ravel() - target)).reshape(2, 6)
    )
    assert np.linalg.eigvalsh([*found, *slopes]).min() > -1e-4
    assert abs(np.sum(found * slopes)) < 1e-4

"""Simultaneous series whose components' covariances are known."""

import numpy as np

WALK = 0.01 * np.outer([1, -2, 0.5], [1, -2, 0.5])
WHITE = np.array([[1.0, 0.6, -0.3], [0.6, 2.0, 0.0], [-0.3, 0.0, 0.5]])


def draw(parts, nobs, seed=0):
    """Sum processes at unit scale, each mixed by the root of its matrix."""
    rng, total = np.random.default_rng(seed), 0
    for unit, covariance in parts:
        sizes, axes = np.linalg.eigh(covariance)
        draws = np.transpose([unit.simulate(nobs, rng) for _ in sizes])
        total = total + draws @ (axes * np.sqrt(np.maximum(sizes, 0))).T
    return total


def correlations(matrices):
    sd = np.sqrt(np.einsum("...aa->...a", matrices))
    return matrices / sd[..., None] / sd[..., None, :]


def with_outliers(x, seed=1, share=0.01):
    rng = np.random.default_rng(seed)
    return x + 40 * rng.choice([-1, 1], x.shape) * (rng.random(x.shape) < share)

"""The score functions of the M-estimator, and their tuning.

Each estimator solves mean chi(W**2 / v) = a for the variance v, where
chi(r**2) = weight(r)**2 * r**2 and a is its mean at the true variance.
"""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special

from rgmwm._checks import check_choice, check_real
from rgmwm._compiled import compiled, inlined, internal, plain
from rgmwm._typing import Array

HERMITE_TERMS = 16
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
# A Gaussian has 2e-19 of its mass beyond so many standard deviations.
_REACH = 9.0
_GAUSSIAN_MEDIAN = float(special.ndtri(0.75))


_CLASSICAL, _TUKEY, _HUBER, _MEDIAN = range(4)
# A root is bracketed in steps of this log ratio, up to 87 times from the start.
_STEP, _MAX_STEPS = math.log(1.25), 20


@inlined
def _chi(square: float, form: int, corner: float) -> float:
    if form == _TUKEY:
        inside = 1 - square * (1 / corner)
        return 0.0 if inside < 0 else (inside * inside) * (inside * inside) * square
    if form == _HUBER:
        return corner if square > corner else square
    return square if form == _CLASSICAL else np.sign(square - corner)


@compiled
def _map_chi(squares: Array, form: int, corner: float) -> None:
    for i in range(len(squares)):
        squares[i] = _chi(squares[i], form, corner)


@compiled
def _sum_chi(
    values: Array, factor: float, edges: Array, form: int, corner: float, out: Array
) -> None:
    for cell in range(len(edges) - 1):
        own, total, count = values[edges[cell] : edges[cell + 1]], 0.0, 0.0
        for i in range(len(own)):
            chi = _chi(own[i] * own[i] * factor, form, corner)
            total += chi if chi == chi else 0.0
            count += chi == chi
        out[0, cell], out[1, cell] = total, count


@internal
def _excess(
    squares: Array,
    counts: Array,
    variance: float,
    form: int,
    corner: float,
    target: float,
) -> float:
    total, factor = 0.0, 1 / variance
    for i in range(len(squares)):
        total += counts[i] * (_chi(squares[i] * factor, form, corner) - target)
    return total


@compiled
def _downward_root(
    squares: Array, counts: Array, start: float, form: int, corner: float, target: float
) -> float:
    # 1. Step the way that the equation points, until its sign turns.
    at_near = at_far = _excess(squares, counts, start, form, corner, target)
    near, far, step = 0.0, 0.0, _STEP if at_near > 0 else -_STEP
    while (at_far > 0) == (step > 0):
        if abs(far) > (_MAX_STEPS - 0.5) * _STEP:
            return np.nan
        near, at_near, far = far, at_far, far + step
        at_far = _excess(squares, counts, start * np.exp(far), form, corner, target)
    # 2. Close in by false position, as Anderson and Bjorck (1973) scale it.
    while abs(far - near) > 1e-12:
        move = at_far * (near - far) / (at_far - at_near)
        if not abs(move) > 1e-13:
            break
        new = _excess(squares, counts, start * np.exp(far + move), form, corner, target)
        if (new > 0) != (at_far > 0):
            near, at_near = far, at_far
        else:
            at_near *= 1 - new / at_far if new / at_far < 1 else 0.5
        far, at_far = far + move, new
    return start * np.exp(far)


def hermite(z: Array, terms: int) -> Array:
    """Return the orthonormal Hermite polynomials 0 to ``terms``, on a first axis."""
    values = np.ones((terms + 1, *z.shape))
    for m in range(terms):
        values[m + 1] = (z * values[m] - np.sqrt(m) * values[m - 1]) / np.sqrt(m + 1)
    return values


@dataclass(frozen=True)
class Psi(ABC):
    """A score function.

    Attributes
    ----------
    c : float
        The tuning constant, where chi has its corner.
    correction : float or None
        The mean of chi, if the coefficients are not taken to be Gaussian.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    form: ClassVar[int]
    is_robust: ClassVar[bool] = True
    c: float
    correction: float | None = None

    def chi(self, squares: Array) -> Array:
        """The bounded stand-in for squared standardised coefficients."""
        values = np.array(squares, float, order="C")
        _map_chi(values.ravel(), self.form, self.c**2)
        return values

    def sums(self, values: Array, precision: float, edges: Array) -> Array:
        """Return the sums of chi, and the counts (rows), between edges. NaN is none."""
        out = np.empty((2, len(edges) - 1))
        _sum_chi(plain(values), precision, edges, self.form, self.c**2, out)
        return out

    def root(self, squares: Array, counts: Array, start: float) -> float | None:
        """Return the root that the equation points to from ``start``, if it is near.

        Tukey's also has an upward root, about ten times too low, and outliers may make
        others far above.
        """
        root = _downward_root(squares, counts, start, self.form, self.c**2, self.target)
        return None if math.isnan(root) else root

    @abstractmethod
    def weight(self, squares: Array) -> Array:
        """The weight of coefficients, given their standardised squares."""

    def quadrature(self, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
        """Return nodes z, weights and chi, to integrate chi((mean + sd Z)**2).

        The three pieces meet at chi's corners, so each is smooth.
        """
        mean, sd = (a[..., None] for a in np.broadcast_arrays(mean, sd))
        corners = np.array([-np.inf, -self.c, self.c, np.inf])
        edges = np.clip((corners - mean) / sd, -_REACH, _REACH)
        half = np.diff(edges)[..., None] / 2
        z = edges[..., :-1, None] + half * (1 + _NODES)
        weights = half * _WEIGHTS * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        z, weights = (a.reshape(*mean.shape[:-1], -1) for a in (z, weights))
        return z, weights, self.chi((mean + sd * z) ** 2)

    @cached_property
    def _gaussian(self) -> tuple[float, float, float]:
        """The mean and variance of chi, and its covariance with Z**2."""
        z, weights, chi = self.quadrature(np.zeros(()), np.ones(()))
        mean = float(weights @ chi)
        variance, covariance = (
            np.array([(chi - mean) ** 2, chi * (z * z - 1)]) @ weights
        )
        return mean, float(variance), float(covariance)

    @property
    def target(self) -> float:
        """The consistency correction a(c)."""
        return self.gaussian_target if self.correction is None else self.correction

    @property
    def gaussian_target(self) -> float:
        return self._gaussian[0]

    @property
    def slope(self) -> float:
        """How fast the mean of chi falls with the log of the variance."""
        return self._gaussian[2] / 2

    @property
    def efficiency(self) -> float:
        """The efficiency at independent Gaussian coefficients."""
        return 2 * self.slope**2 / self._gaussian[1]

    def for_distribution(self, distribution: Any) -> "Psi":
        """Return the function that is consistent for coefficients so distributed."""
        mean, sd = distribution.mean(), distribution.std()
        edges = distribution.cdf(
            mean + sd * np.array([-np.inf, -self.c, self.c, np.inf])
        )
        # Over probabilities the integrand is bounded, however heavy the tails.
        nodes, weights = np.polynomial.legendre.leggauss(400)
        half = np.diff(edges)[:, None] / 2
        levels = np.clip(edges[:-1, None] + half * (1 + nodes), 1e-15, 1 - 1e-15)
        chi = self.chi(((distribution.ppf(levels) - mean) / sd) ** 2)
        return replace(self, correction=float(np.sum(half * weights * chi)))


@dataclass(frozen=True)
class Classical(Psi):
    name = "classical"
    title = "Classical"
    form = _CLASSICAL
    is_robust = False
    # Only splits the quadrature: this chi has no corner.
    c: float = 3.0

    def weight(self, squares: Array) -> Array:
        return 1 + 0 * squares


@dataclass(frozen=True)
class Tukey(Psi):
    name = "tukey"
    title = "Tukey biweight"
    form = _TUKEY
    # Below this the Gaussian variance is no longer the equation's downward root.
    min_c: ClassVar[float] = 3.5

    def weight(self, squares: Array) -> Array:
        return np.maximum(1 - squares / self.c**2, 0) ** 2


@dataclass(frozen=True)
class Huber(Psi):
    name = "huber"
    title = "Huber"
    form = _HUBER
    min_c: ClassVar[float] = 0.1

    def weight(self, squares: Array) -> Array:
        return self.c / np.sqrt(np.maximum(squares, self.c**2))


@dataclass(frozen=True)
class Median(Psi):
    """Mondal and Percival's estimator; ``c`` is the median size of a coefficient."""

    name = "median"
    title = "Median"
    form = _MEDIAN
    c: float = _GAUSSIAN_MEDIAN

    def weight(self, squares: Array) -> Array:
        return self.c / np.sqrt(np.maximum(squares, self.c**2))

    def for_distribution(self, distribution: Any) -> Psi:
        mean, sd = distribution.mean(), distribution.std()

        def excess(c: float) -> float:
            return np.diff(distribution.cdf([mean - c * sd, mean + c * sd]))[0] - 0.5

        return Median(optimize.brentq(excess, 0, 2), correction=0.0)


DEFAULT_EFFICIENCY = 0.6
_MAX_C = 1e4


@functools.cache
def _tuned(kind: type[Tukey] | type[Huber], efficiency: float) -> Psi:
    lowest = kind(kind.min_c).efficiency
    if efficiency <= lowest:
        raise ValueError(
            f"efficiency must be above {lowest:.3f} for psi={kind.name!r}, not "
            f"{efficiency}. For more robustness use psi='median'."
        )

    def excess(c: float) -> float:
        return kind(c).efficiency - min(efficiency, 1 - 1e-9)

    return kind(optimize.brentq(excess, kind.min_c, _MAX_C, xtol=1e-12))


def _check_distribution(distribution: Any) -> None:
    try:
        sd = float(distribution.std())
        distribution.pdf(distribution.ppf(0.5))
    except (AttributeError, TypeError):
        raise TypeError(
            "distribution must be a continuous SciPy distribution with its parameters "
            f"set, such as scipy.stats.t(5), not {distribution!r}."
        ) from None
    if not np.isfinite(sd):
        raise ValueError(
            "distribution must have a finite variance: for Student's t, more than 2 "
            "degrees of freedom."
        )


def make_psi(name: str, efficiency: float, c: float | None, distribution: Any) -> Psi:
    """Return the robust score function that a user's options describe."""
    check_choice(name, "psi", ("tukey", "huber", "median"))
    efficiency = check_real(efficiency, "efficiency", 0, 1)
    kind: type[Tukey] | type[Huber] = Huber if name == "huber" else Tukey
    psi: Psi
    if name == "median":
        if c is not None or efficiency != DEFAULT_EFFICIENCY:
            raise ValueError("psi='median' has no tuning: leave out c and efficiency.")
        psi = Median()
    elif c is None:
        psi = _tuned(kind, efficiency)
    elif efficiency != DEFAULT_EFFICIENCY:
        raise ValueError("Give efficiency or c, not both: each sets the other.")
    else:
        psi = kind(check_real(c, f"c for psi={name!r}", kind.min_c, _MAX_C))
    if distribution is None:
        return psi
    _check_distribution(distribution)
    return psi.for_distribution(distribution)

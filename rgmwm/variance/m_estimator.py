"""Solve the M-estimator's equation for one level."""

import math

from scipy import optimize

from rgmwm.variance.accumulators import Sample
from rgmwm.variance.psi import Median, Psi

# A root is bracketed in steps of this log ratio, up to 87 times from the start.
_STEP = math.log(1.25)
_MAX_STEPS = 20
# The fallback drops squares this many times the median of those that are not zero:
# five standard deviations of a Gaussian.
_TRIM = 25 / Median().c ** 2
# A value of an intermittent series is gross at this many times its noise floor.
_GROSS = 7.0


def trimmed_mean_square(sample: Sample, zero: float, spared: float = 0.0) -> float:
    """Return the classical estimate without gross values: sound if most are zero.

    A coefficient must be larger by ``spared`` than it otherwise would to be gross.
    """
    nonzero = sample.squares > zero
    if not nonzero.any():
        return 0.0
    typical = Sample(sample.squares[nonzero], sample.counts[nonzero]).median()
    limit = math.sqrt(_TRIM * typical) + spared
    counts = sample.counts * (sample.squares <= limit**2)
    return float(counts @ sample.squares / counts.sum())


def _downward_root(sample: Sample, psi: Psi, start: float) -> float | None:
    """Return the root nearest ``start`` at which the equation turns negative.

    Tukey's equation also has an upward root, about ten times too low.
    """
    squares, shares = sample.squares / start, sample.counts / sample.counts.sum()
    target = psi.target

    def equation(log_ratio: float) -> float:
        return float(shares @ psi.chi(squares * math.exp(-log_ratio))) - target

    below = above = equation(0.0)
    for step in range(_MAX_STEPS):
        near, far = step * _STEP, (step + 1) * _STEP
        if below <= 0 < (below := equation(-far)):
            return start * math.exp(optimize.brentq(equation, -far, -near, xtol=1e-11))
        if above > 0 >= (above := equation(far)):
            return start * math.exp(optimize.brentq(equation, near, far, xtol=1e-11))
    return None


def solve(
    sample: Sample, psi: Psi, zero: float, sales_floor: float | None = None
) -> tuple[float, bool]:
    """Return a level's variance, and whether it had to come from the fallback.

    Parameters
    ----------
    sample : Sample
    psi : Psi
    zero : float
        Squares up to this are rounding noise around an exact zero.
    sales_floor : float, optional
        For an intermittent series, the coefficient that its noise floor makes.
    """
    median = sample.median()
    if not psi.is_robust:
        return median, False
    if sales_floor is not None:
        # The variance lies in the few large coefficients, which any root would omit.
        return trimmed_mean_square(sample, zero, _GROSS * sales_floor), True
    if isinstance(psi, Median):
        root = median / psi.c**2 if median > zero else None
    else:
        start = median / Median().c ** 2
        start = start if median > zero else trimmed_mean_square(sample, zero)
        root = _downward_root(sample, psi, start) if start > 0 else None
    if root is None:
        return trimmed_mean_square(sample, zero), True
    return root, False

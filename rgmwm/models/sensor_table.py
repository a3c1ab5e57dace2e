"""A fit's parameters in continuous-time units, with intervals."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from rgmwm._typing import Array
from rgmwm.estimation.fit import Fit
from rgmwm.inference.solution import FIXED
from rgmwm.models.allan_totals import totals, with_limits
from rgmwm.processes.base import without_params

Formula = Callable[[Array], float]


def _formulas(fit: Fit, fs: float) -> Iterator[tuple[str, str, Formula]]:
    """Yield each quantity's name, its unit, and its function of all the parameters."""
    spec, start = fit.spec, 0
    for label, term in zip(spec.labels, spec.terms, strict=True):
        own = slice(start, start + len(term.values))
        start = own.stop
        for name, unit, formula in term.kernel.quantities(fs):

            def of_all(
                params: Array, own: slice = own, formula: Callable[..., float] = formula
            ) -> float:
                return formula(*params[own])

            yield f"{label}.{name}", unit, of_all


def _interval(
    formula: Formula, fit: Fit, covariance: Array, limits: Array, alpha: float
) -> Array:
    """Map one parameter's limits, or use the delta method on the log for several."""
    params, estimate = fit.params, formula(fit.params)
    # Steps that are small beside the interval stay in the domain, even at a unit root.
    inward = np.where(params - limits[:, 0] > limits[:, 1] - params, -1, 1)
    steps = 1e-6 * inward * np.minimum(np.diff(limits)[:, 0], np.abs(params) + 1)
    changes = np.array([formula(params + step) - estimate for step in np.diag(steps)])
    used = np.flatnonzero(changes)
    if not 0 < abs(estimate) < np.inf and len(used) == 0 and np.any(steps):
        return np.full(2, np.nan)
    if len(used) == 1:
        ends = np.tile(params, (2, 1))
        ends[:, used[0]] = limits[used[0]]
        return np.sort([formula(end) for end in ends])
    slopes = changes[used] / steps[used] / estimate
    sd = np.sqrt(slopes @ covariance[np.ix_(used, used)] @ slopes)
    # The delta method would be falsely tight if a weak parameter matters much.
    weak = np.array([fit.inference.status[p] not in ("", FIXED) for p in used], bool)
    if sd > 2 or np.any(np.abs(slopes * np.diff(limits)[used, 0])[weak] > 8 * sd):
        return np.full(2, np.nan)
    return estimate * np.exp(special.ndtri([alpha / 2, 1 - alpha / 2]) * sd)


def sensor_table(fit: Fit, covariance: Array, fs: float, alpha: float) -> pd.DataFrame:
    """Return each quantity's estimate, limits and unit."""
    limits, rows = fit.limits(alpha), {}
    with np.errstate(all="ignore"):
        for name, unit, formula in _formulas(fit, fs):
            interval = _interval(formula, fit, covariance, limits, alpha)
            estimate = formula(fit.params)
            rows[name] = [
                estimate if np.isfinite(estimate) else np.nan,
                *interval,
                unit,
            ]
        for total in totals(fit, fs):
            rows[f"total.{total.name}"] = [*with_limits(total, fit, alpha), total.unit]
    if not rows:
        raise ValueError(
            f"{without_params(fit.process)} has no continuous-time parameters. "
            "Model a sensor with WN, QN, RW, DR, GM, AR1, Flicker, PowerLaw, Matern "
            "and SIN."
        )
    return pd.DataFrame.from_dict(
        rows, "index", columns=["estimate", "lower", "upper", "unit"]
    )

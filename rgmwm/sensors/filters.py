"""The fitted noise as a filter takes it: whole, or as Kalibr's two numbers."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from rgmwm._typing import Array
from rgmwm.models.base import record_of
from rgmwm.models.sensor_table import allan_variance, totals
from rgmwm.processes.noise import QNKernel, RWKernel
from rgmwm.processes.specification import Term
from rgmwm.sensors.findings import DENSITY, WALK, Findings, Key

# In seconds: a filter sums the samples over about this long between its updates.
SHORTEST = 0.1
_PER_OCTAVE = 16
# Gauss-Markov terms are added until they follow the fitted variance to this share.
_CLOSE, _MOST_TERMS = 0.05, 5


class FilterModel(NamedTuple):
    """White noise, a walk, and the time constants and deviations (rows) between."""

    density: float
    walk: float
    markov: Array = np.empty((0, 2))

    def allan_variance(self, taus: Array) -> Array:
        x = taus / self.markov[:, :1]
        shapes = (2 * x + 4 * np.expm1(-x) - np.expm1(-2 * x)) / x**2
        plain = self.density**2 / taus + self.walk**2 * taus / 3
        return plain + self.markov[:, 1] ** 2 @ shapes


def other_terms(findings: Findings, key: Key) -> list[Term]:
    """Return what an axis has besides its white noise and its walk."""
    results = findings.fits[key]
    fit = record_of(results).fit
    white = [t for t in totals(fit, results.fs) if t.name == "noise_density"]
    shares = white[0].shares(fit.spec) if white else np.zeros(len(fit.spec.terms))
    return [
        term
        for term, share in zip(fit.spec.terms, shares, strict=True)
        if term.scale > 0 and not share and not isinstance(term.kernel, RWKernel)
    ]


def _plain(findings: Findings, key: Key) -> FilterModel:
    return FilterModel(findings.positive(key, DENSITY), findings.numbers[key][WALK, 0])


def _variance(terms: list[Term], taus: Array, fs: float) -> Array:
    windows = np.maximum(np.rint(taus * fs), 1).astype(np.int64)
    return sum((t.scale * allan_variance(t, windows) for t in terms), 0 * taus)


def averaging_times(fs: float, longest: float) -> Array:
    """Return whole numbers of samples, in seconds, from `SHORTEST` on."""
    first, last = max(SHORTEST * fs, 1), max(longest * fs, 2)
    count = int(_PER_OCTAVE * np.log2(last / first)) + 2
    return np.unique(np.geomspace(first, last, count).round()) / fs


def fitted_variance(findings: Findings, key: Key, taus: Array) -> Array:
    """Return an axis's Allan variance, with its white noise as if unfiltered."""
    others = _variance(other_terms(findings, key), taus, findings.fits[key].fs)
    return _plain(findings, key).allan_variance(taus) + others


def whole_model(findings: Findings, key: Key) -> FilterModel:
    """Return an axis with its bias as the fewest Gauss-Markov terms that follow it.

    References
    ----------
    Farrell, J. A., Silva, F. O., Rahman, F. and Wendel, J. (2022). Inertial measurement
    unit error modeling tutorial. IEEE Control Systems Magazine, 42(6), 40-66.
    """
    results, model = findings.fits[key], _plain(findings, key)
    length = record_of(results).fit.conditions.nobs / results.fs
    taus = averaging_times(results.fs, max(findings.horizon, length / 4))[::4]
    terms = other_terms(findings, key)
    slow = [t for t in terms if t.is_random and not isinstance(t.kernel, QNKernel)]
    bias = _variance(slow, taus, results.fs)
    target, plain = model.allan_variance(taus) + bias, model
    shown = np.flatnonzero(bias > _CLOSE * target)
    if len(shown) == 0:
        return model

    def with_logs(logs: Array) -> FilterModel:
        return plain._replace(markov=np.exp(logs.reshape(2, -1).T))

    def errors(logs: Array) -> Array:
        return np.log(with_logs(logs).allan_variance(taus) / target)

    for count in range(1, _MOST_TERMS + 1):
        at = shown[(2 * np.arange(count) + 1) * len(shown) // (2 * count)]
        start = np.log(np.append(taus[at] / 2, np.sqrt(bias[at])))
        # A term that is slower than this would only be more of the walk.
        bounds = np.repeat(
            [np.log(taus[[0, -1]] * [0.1, 10]), [-np.inf, np.inf]], count, 0
        )
        found = optimize.least_squares(errors, start, bounds=bounds.T, ftol=1e-6)
        model = with_logs(found.x)
        if np.abs(found.fun).max() < _CLOSE:
            break
    return model._replace(markov=model.markov[np.argsort(model.markov[:, 0])])


def covering(findings: Findings, sensor: str) -> FilterModel:
    """Return the least white noise and walk that cover a sensor up to the horizon.

    They are no less than the axes' root mean squares, and their curve is above that of
    each axis which has more than those two. Of such pairs, this has the lowest curve
    on average, on log-log axes.
    """
    keys = findings.keys_of(sensor)
    white, walk = (
        np.mean([findings.positive(key, quantity) ** 2 for key in keys])
        for quantity in (DENSITY, WALK)
    )
    taus = averaging_times(findings.fits[keys[0]].fs, findings.horizon)
    curves = [
        fitted_variance(findings, k, taus) for k in keys if other_terms(findings, k)
    ]
    if curves and 0 < white * walk < np.inf:
        target = np.max(curves, axis=0)
        whites = np.geomspace(white, max(white, np.max(target * taus)), 2**12)[:, None]
        walks = np.max(3 * (target - whites / taus) / taus, 1, initial=walk)[:, None]
        best = np.argmin(np.log(whites / taus + walks * taus / 3).sum(axis=1))
        white, walk = whites[best, 0], walks[best, 0]
    return FilterModel(float(np.sqrt(white)), float(np.sqrt(walk)))

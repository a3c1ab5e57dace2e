"""Step one for simultaneous series: a covariance matrix for each filter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.long_run import long_run_covariance
from rgmwm.covariance.reference import reference_covariance
from rgmwm.multivariate.coefficients import side_by_side
from rgmwm.multivariate.correlation import Level
from rgmwm.multivariate.precision import precision
from rgmwm.variance.moments import Moments
from rgmwm.wavelets.bank import Difference
from rgmwm.wavelets.signal import Signal


@dataclass(frozen=True, eq=False)
class CrossMoments:
    """Matrices over the series, by filter: the levels, and then any differences.

    Attributes
    ----------
    matrices : ndarray
        The covariances. Those of pairs with different gaps need not be semi-definite.
    counts : ndarray
        The number of pairs of coefficients behind each.
    dof, evidence : ndarray
        As in `Precision`, for the levels. The diagonal of ``dof`` is the variances'.
    """

    matrices: Array
    counts: Array
    dof: Array
    evidence: Array


def in_common(parts: Sequence[Moments], levels: int | None = None) -> list[Moments]:
    """Return each series' moments for the filters that all of them have."""
    levels = levels or min(part.bank.levels for part in parts)
    differences: tuple[Difference, ...] = tuple(
        lags
        for lags in parts[0].bank.differences
        if all(lags in part.bank.differences for part in parts)
    )
    return [part.subset(levels, differences) for part in parts]


def coincidence(both: Array) -> Array:
    """Return the correlations of events, given the share of rows that has each two."""
    own = both.diagonal()
    sd = np.sqrt(np.maximum(own * (1 - own), 1e-300))
    return np.maximum((both - np.outer(own, own)) / np.outer(sd, sd), 0)


def _without_leaks(raw: Array, parts: Sequence[Moments], seen: Array) -> Array:
    """Take out what gaps leak: into a covariance, as far as the gaps coincide."""
    leaks = np.sqrt(np.transpose([part.leaks for part in parts]))
    if not leaks.any():
        return raw
    matrices, shared = raw.copy(), coincidence(seen)
    for j, own in enumerate(leaks):
        matrices[j] -= shared * np.outer(own, own) * matrices[:j].sum(axis=0)
        np.fill_diagonal(matrices[j], [part.variances[j] for part in parts])
    return matrices


def _variance_dof(signal: Signal, moments: Moments) -> Array:
    reference, unused = reference_covariance(moments), np.random.default_rng(0)
    found = long_run_covariance(signal, moments, reference, "long-run", 0, unused)
    errors = np.diag(moments.unmixed_covariance(found.relative_covariance))
    return np.maximum(2 * moments.variances**2 / np.maximum(errors, 1e-300), 1)


def cross_moments(
    signals: Sequence[Signal],
    parts: Sequence[Moments],
    names: Sequence[Any],
    watch: Callable[[int, Array], None] | None = None,
) -> CrossMoments:
    """Return the matrices whose diagonals are the series' own moments, ``parts``.

    If some pair has no coefficients in common at a level, the levels end there.
    ``watch`` is shown the other filters' coefficients, and their places in the bank.
    """
    bank, psi = parts[0].bank, parts[0].psi
    values = np.transpose([part.values for part in parts])
    fallback = np.transpose([part.fallback for part in parts])
    levels, matrices, counts, precisions = bank.levels, [], [], []
    for index, coefficients in enumerate(side_by_side(signals, bank)):
        if levels <= index < bank.levels:
            continue
        level = Level(coefficients, values[index], psi, fallback[index])
        if (apart := np.argwhere(level.sums.counts == 0)).size:
            if 0 < index < bank.levels:
                levels = index
                continue
            raise ValueError(
                f"The series {names[apart[0, 0]]!r} and {names[apart[0, 1]]!r} do not "
                "align: they are never observed together for as long as a filter "
                "needs. Leave one out, or resample them to a longer step."
            )
        sd = np.sqrt(values[index])
        matrices.append(level.correlations * np.outer(sd, sd))
        counts.append(level.sums.counts)
        if index < bank.levels:
            length = bank.lengths[index] // bank.strides[index]
            precisions.append(precision(level, int(length)))
        if watch:
            watch(index, coefficients)
    parts = in_common(parts, levels)
    dof, evidence = map(np.array, zip(*precisions, strict=True))
    for a, (signal, part) in enumerate(zip(signals, parts, strict=True)):
        dof[:, a, a] = _variance_dof(signal, part.subset(levels))
    seen = counts[0] / bank.counts(len(signals[0]))[0]
    corrected = _without_leaks(np.array(matrices), parts, seen)
    return CrossMoments(corrected, np.array(counts), dof, evidence)

"""Step one for simultaneous series: a covariance matrix for each filter."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rgmwm._typing import Array
from rgmwm.covariance.long_run import FILTERS_PER_BATCH, long_run_covariance
from rgmwm.covariance.reference import reference_covariance
from rgmwm.multivariate.correlation import Level, precision
from rgmwm.variance.moments import Moments
from rgmwm.wavelets.bank import Difference, FilterBank
from rgmwm.wavelets.coefficients import Accumulator, scan
from rgmwm.wavelets.signal import Signal


class _Row(Accumulator):
    """Writes the coefficients into a row, in the data's units."""

    def __init__(self, out: Array, unit: float) -> None:
        self._out, self._unit = out, unit

    def reduce(self, start: int, block: Array) -> None:
        np.multiply(block, self._unit, out=self._out[start : start + len(block)])

    def add(self, part: None) -> None:
        pass


def side_by_side(signals: Sequence[Signal], bank: FilterBank) -> Iterator[Array]:
    """Yield each filter's coefficients by series (rows), with NaN for those lost.

    Each is overwritten by the next.
    """
    nobs = len(signals[0])
    rows = np.empty((len(signals), nobs))

    def into(row: Array, own: FilterBank, signal: Signal) -> Iterator[object]:
        return scan(signal, own, lambda _, unit: _Row(row, unit), one_by_one=True)

    banks = [FilterBank(bank.wavelet, 0, (lags,)) for lags in bank.differences]
    for own in (replace(bank, differences=()), *banks):
        scans = [into(row, own, s) for row, s in zip(rows, signals, strict=True)]
        for count, *_ in zip(own.counts(nobs), *scans, strict=True):
            yield rows[:, :count]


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


# So many batches show a kurtosis of a half, for the matrices of a dozen series.
_MOST_BATCHES = 4096
# The batches that each entry is to have, if more than one filter is batched.
_BATCHES_PER_ENTRY = 16


class Batches:
    """Keeps the part of each batch of time in the finest filters' matrices."""

    def __init__(self, rows: Array, bank: FilterBank, nobs: int, size: int) -> None:
        counts = np.minimum(
            nobs // (FILTERS_PER_BATCH * bank.lengths[rows]), _MOST_BATCHES
        )
        needed = (
            _BATCHES_PER_ENTRY * size * (size + 1) / 2 * np.arange(1, len(rows) + 1)
        )
        self._rows = rows[: max(np.count_nonzero(counts >= needed), 1)].tolist()
        self._count = max(int(counts[len(self._rows) - 1]), 1)
        self._scores: dict[int, Array] = {}

    def __call__(self, index: int, coefficients: Array) -> None:
        if index not in self._rows:
            return
        whole: Array = np.asarray(~np.isnan(coefficients).any(axis=0))
        edges = np.linspace(0, len(whole), self._count + 1).astype(np.intp)
        sums = np.empty((self._count, len(coefficients), len(coefficients)))
        for own, start, stop in zip(sums, edges, edges[1:], strict=False):
            some = coefficients[:, start:stop][:, whole[start:stop]]
            own[:] = some @ some.T
        shares = np.diff(np.append(0, np.cumsum(whole))[edges]) / max(whole.sum(), 1)
        scores = sums - shares[:, None, None] * sums.sum(axis=0)
        self._scores[index] = scores / max(whole.sum(), 1)

    @property
    def scores(self) -> list[Array]:
        return [self._scores[row] for row in self._rows if row in self._scores]

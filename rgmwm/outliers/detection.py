"""Find the events of a series, and how its variance moves, under a fitted process."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rgmwm._typing import Array
from rgmwm.outliers import critical, sieve
from rgmwm.outliers.calibration import Calibration, are_asked, calibrate
from rgmwm.outliers.critical import TYPES
from rgmwm.outliers.scoring import Scorer
from rgmwm.outliers.screening import GROSS
from rgmwm.outliers.search import SINGLE, joined
from rgmwm.outliers.volatility import (
    FACTOR,
    SILENT,
    Cells,
    Volatility,
    by_groups,
    with_spells,
)
from rgmwm.streaming.passes import in_order
from rgmwm.streaming.views import among, members
from rgmwm.wavelets.signal import Signal

# Where calm spells have this share of gross errors, a rough one is only more of them.
_DENSE = 0.1


@dataclass(frozen=True, eq=False)
class Detector:
    """A search for events of some types."""

    scorer: Scorer
    types: Collection[str] = TYPES

    @cached_property
    def calibration(self) -> Calibration:
        return calibrate(self.scorer, self.types)

    @cached_property
    def sifted(self) -> tuple[Array, Cells | None]:
        """The windows to search, and if those are not all, the series' roughness."""
        if len(self.scorer.windows) > sieve.STRETCH:
            return sieve.sifted(self.scorer, self.calibration)
        return np.arange(len(self.scorer.windows)), None

    def volatility(self, jumps: Array | None = None) -> Volatility:
        """Return how the variance moves, by what the events leave of the errors.

        A long series' errors still have its ``jumps``, so what follows is skipped.
        """
        scorer, sample, cells = self.scorer, self.calibration, self.sifted[1]
        nobs, is_seen = len(scorer.windows.signal), ~np.isnan(sample.squares)
        positions, unit = scorer.positions[is_seen], sample.limits.sd**2
        squares = sample.squares[is_seen] * scorer.variances(positions)
        period = max(scorer.spec.periods, default=1)
        found = by_groups(positions, squares, period, scorer.exog_at(positions))
        if cells is None:
            factors = found.foreseen(positions, scorer.exog_at(positions))
            cells = Cells(np.zeros(nobs), np.zeros(nobs), 1)
            cells.squares[positions] = squares / factors
            cells.counts[positions] = (factors > SILENT) & ~sample.is_silent[is_seen]
        elif jumps is not None:
            first, stop = (
                np.array([[0], [scorer.windows.margin]]) + jumps
            ) // cells.length
            cells = cells._replace(counts=cells.counts.copy())
            cells.counts.put(members(first, stop + 1), 0, mode="clip")
        cells = cells._replace(
            squares=np.maximum(cells.squares, scorer.floor**2) / unit
        )
        # What still clusters, given the spells, has a volatility of its own.
        is_own = bool(scorer.volatility) and 2 * sample.rough > critical.exponential(
            nobs
        )
        cap = sample.limits.by_family[SINGLE] / unit
        return with_spells(found, cells, nobs, cap, is_own)

    def _of(self, signal: Signal, volatility: Volatility | None = None) -> "Detector":
        scorer = self.scorer
        other = Scorer(signal, scorer.spec, scorer.order > 1, scorer.exog, volatility)
        return Detector(other, self.types)

    def _under(self, volatility: Volatility, sure: Array) -> "Detector":
        """Return it for another variance, with nothing presumed where that is high."""
        scorer, signal = self.scorer, self.scorer.windows.signal
        usual, own = (
            volatility.at(positions, scorer.exog_at(positions))
            for positions in (
                scorer.positions[~self.calibration.is_silent],
                signal.set_aside,
            )
        )
        stays = (own < FACTOR * np.median(usual)) | np.isin(signal.set_aside, sure)
        if not stays.all():
            signal = replace(signal, set_aside=signal.set_aside[stays])
        return self._of(signal, volatility)

    def with_volatility(self, sure: Array) -> "Detector":
        """Return the detector that judges each error against the variance near it.

        The values at ``sure`` stay outliers, however rough it is there.
        """
        if (found := self.volatility()).is_constant:
            return self
        base, detector = self, self._under(found, sure)
        if self.sifted[1] is None:
            # The first search has taken the largest errors of a rough spell for events.
            found = detector.volatility()
        elif len(found.changes):
            # The sieve has taken the echoes of gross events for rough spells.
            events = detector.detect()
            events = events[
                np.abs(events["score"]) > GROSS * detector.calibration.limits.sd
            ]
            if len(events) == 0:
                return detector
            added, signal = (
                events[events["family"] >= SINGLE],
                self.scorer.windows.signal,
            )
            aside = np.union1d(signal.set_aside, members(added["start"], added["stop"]))
            base = self._of(
                replace(signal, set_aside=aside[~np.isnan(signal.values[aside])])
            )
            found = base.volatility(events["start"][events["family"] < SINGLE])
        if found.is_constant:
            return base
        detector = base._under(found, sure)  # noqa: SLF001
        signal = detector.scorer.windows.signal
        is_dense = len(signal.set_aside) - len(sure) > _DENSE * len(signal)
        return self if is_dense else detector

    def detect(self) -> Array:
        """Return the `EVENT`s that are exceptions and were asked for, by date."""
        scorer, (limits, tail, rough, *_) = self.scorer, self.calibration
        windows, rows = scorer.windows, self.sifted[0]

        rows, known = rows[~among(rows, windows.sample)], self.calibration.events.copy()
        known["row"] = windows.sample[known["row"]]

        def events_in(batch: slice) -> Array:
            read = windows.starts(rows[batch]), *windows.read(rows[batch])[:2]
            found = [scorer.search(own, limits)[0] for own in map(scorer.scored, *read)]
            events = joined(found)
            events["row"] = row = rows[batch].repeat(list(map(len, found)))
            return events[windows.owner(windows.starts(row) + events["start"]) == row]

        batches = windows.batches(len(rows))
        events = joined([known, *in_order(events_in, batches, "Outliers")])
        for end in ("start", "stop"):
            events[end] += windows.starts(events["row"])
        events = events[np.argsort(events["start"], kind="stable")]
        gross = GROSS * limits.sd * scorer.shock_sd
        is_kept = critical.exceptions(events, limits.sd, tail, rough, gross)
        return events[is_kept & are_asked(events["family"], self.types)]

"""The coefficients of simultaneous series, side by side, one filter at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.wavelets.bank import FilterBank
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

"""Several checked series on one clock, and what their model was asked for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rgmwm._checks import check_choice
from rgmwm._storage import Storable
from rgmwm._typing import Array
from rgmwm.display.tables import quoted
from rgmwm.processes.base import Process
from rgmwm.series.collections import named_series, speaking_of
from rgmwm.series.observations import (
    USE_MASK,
    Description,
    Observations,
    read_and_place,
    read_observations,
    require_data,
)
from rgmwm.series.values import read_exactly
from rgmwm.streaming.sampling import spread_positions
from rgmwm.variance.options import Options
from rgmwm.wavelets.bank import Difference
from rgmwm.wavelets.signal import Signal

# With fewer rows, even the finest level's matrix is mostly noise.
_ROWS_PER_SERIES = 4
# A series whose changes the others give to within this share is no series of its own.
# Single precision leaves about a tenth of it.
_DEPENDENT = 1e-6
# In typical changes. A sentinel in every column would make them all look alike.
_GROSS = 100
# The changes on which the series are compared.
_SAMPLE = 4096
_JOIN = "Join them on their times with pd.concat(axis=1), and use missing='mask'."


def column(name: Any) -> str:
    """Name a series in a message."""
    return f"column {name!r}"


@dataclass(frozen=True, eq=False)
class Channels:
    """The series' names, what a summary says of them, and the data unless removed."""

    names: tuple[Any, ...]
    about: Description
    nobs: int
    data: tuple[Observations, ...] | None

    @cached_property
    def values(self) -> Array | None:
        """A column for each series: one copy, which all their models share."""
        if self.data is None:
            return None
        return np.array([own.values for own in self.data]).T

    def at_hand(self) -> dict[Any, Observations]:
        """Return the series by name, unless their data have been removed or changed."""
        data = [require_data(own) for own in self.data or (None,)]
        return dict(zip(self.names, data, strict=True))

    def without_data(self) -> "Channels":
        return replace(self, data=None)

    def labelled(self, values: Array) -> Any:
        """Return a vector or matrix over the series, with their names for pandas."""
        if not self.about.is_pandas:
            return values
        names = pd.Index(self.names)
        if values.ndim == 1:
            return pd.Series(values, names)
        return pd.DataFrame(values, names, names)


def _aligned(frame: Any) -> dict[Any, tuple[Array, pd.Index | None, int]]:
    """Return each series' values, index and origin, if all are of the same rows."""
    read, origins = {}, {}
    for name, series in named_series(frame, "frame", takes_list=True).items():
        with speaking_of(column(name)):
            values, index, _, origins[name] = read_exactly(series)
        read[name] = values, index
    if len(read) < 2:
        raise ValueError(
            "frame holds one series, and a covariance needs two. For one, use "
            "RobustWaveletVariance or GMWM."
        )
    indexed = [name for name in read if read[name][1] is not None]
    first = [*indexed, *read][0]
    values, index = read[first]
    for name, (own, labels) in read.items():
        problem = f"The series {first!r} and {name!r} do not align"
        if len(own) != len(values):
            raise ValueError(
                f"{problem}: they have {len(values):,} and {len(own):,} rows. {_JOIN} "
                "For separate recordings of one process, use fit_replicates."
            )
        if labels is not None and not labels.equals(index):
            raise ValueError(f"{problem}: their indexes differ. {_JOIN}")
    if len(values) <= _ROWS_PER_SERIES * len(read):
        raise ValueError(
            f"There are too many series for their length: {len(read):,} need over "
            f"{_ROWS_PER_SERIES * len(read):,} rows, and frame has {len(values):,}. "
            "Use fewer series or longer ones, or transpose frame if its rows are the "
            "series."
        )
    return {name: (own, index, origins[name]) for name, (own, _) in read.items()}


def _check_distinct(names: list[Any], data: list[Observations]) -> None:
    """Refuse a series whose changes are a combination of those before it."""
    at = spread_positions(len(data[0]) - 1, max(_SAMPLE, _ROWS_PER_SERIES * len(data)))
    signals = [Signal(own.values, own.n_missing > 0) for own in data]
    changes = np.transpose([(s.take(at + 1) - s.take(at)) / s.scale for s in signals])
    changes = changes[(np.abs(changes) < _GROSS).all(axis=1)]
    # A sparse series may not have moved in the sample.
    moving = np.flatnonzero(np.count_nonzero(changes, axis=0) > len(data))
    if len(moving) < 2:
        return
    changes = changes[:, moving]
    factor = np.linalg.qr(changes / np.linalg.norm(changes, axis=0))[1]
    for place in np.flatnonzero(np.abs(factor.diagonal()) < _DEPENDENT)[:1]:
        shares = np.linalg.solve(factor[:place, :place], factor[:place, place])
        others = [
            names[i] for i in moving[:place][np.abs(shares) > np.sqrt(_DEPENDENT)]
        ]
        kind = "duplicates" if len(others) == 1 else "is a linear combination of"
        raise ValueError(
            f"Column {names[moving[place]]!r} {kind} {quoted(others)}, up to scale and "
            "offset, so their covariance is singular. Leave one of them out."
        )


def read_channels(
    frame: Any, fs: float | None, missing: str, usual_fs: float | None = None
) -> Channels:
    """Check a user's simultaneous series, and put them on one regular grid.

    ``usual_fs`` is the rate if neither ``fs`` nor the index gives one.
    """
    check_choice(missing, "missing", ("raise", "mask"))
    read, data = _aligned(frame), list[Observations]()
    for name, (values, index, origin) in read.items():
        with speaking_of(column(name)):
            if not data:
                if index is not None:
                    values = pd.Series(values, index, copy=False)
                first, placement = read_and_place(values, fs, missing, USE_MASK)
                first = replace(first, name=str(name), fs=first.fs or usual_fs)
                data.append(replace(first, origin=origin))
                continue
            # The clock is read once, and the others follow its rows.
            if (rows := placement.rows) is not None:
                values = np.where(rows < 0, np.nan, values[rows])
            own = read_observations(values, first.fs, missing, USE_MASK)
        own = replace(own, name=str(name), origin=origin)
        data.append(replace(own, index=first.index, step=first.step))
    _check_distinct(list(read), data)
    about = replace(
        Description.of(first),
        name=", ".join(own.name for own in data),
        n_missing=sum(own.n_missing for own in data),
    )
    return Channels(tuple(read), about, len(first), tuple(data))


@dataclass(frozen=True, eq=False)
class Setup(Storable):
    """The series and step one's options, and for a fit its process and moments."""

    channels: Channels
    options: Options
    process: Process | None = None
    lags: tuple[Difference, ...] | None = None
    min_scale: float = 0.0

    @property
    def is_pandas(self) -> bool:
        return self.channels.about.is_pandas

    @property
    def endog(self) -> Array | None:
        return self.channels.values

    def without_data(self) -> "Setup":
        return replace(self, channels=self.channels.without_data())

"""Notice rows that take turns between devices, which would pass for one's noise."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from scipy import special

from rgmwm._typing import Array
from rgmwm.sensors.logs.names import channel_of, parse_name, squashed
from rgmwm.sensors.logs.splitting import MISSING
from rgmwm.sensors.logs.table import Table, offered, option

# A label has at most so many values. A fault's flag or a slow reading changes less
# often than the second number of times in a table's head.
_MOST_DEVICES, _FEWEST_TURNS = 16, 8
# With no other sign, up to so many numbers in strict rotation count as devices.
_ROTATING = 4
# The chance that one device's readings differ so much by a label.
_FALSE_ALARM = 1e-9
# Under such a name, two labels need no other sign.
_SOURCE = re.compile(r"(sensor|device|imu)(name|type|id|index)?|instance|.*frameid")


def _explained(labels: Array, axes: Sequence[Array]) -> float:
    """Return the most of an axis's variance that the labels explain beyond chance."""
    most = 0.0
    for axis in axes:
        seen = np.flatnonzero(np.isfinite(axis[: len(labels)]))
        groups = np.unique(labels[seen], return_inverse=True)[1]
        sizes = np.bincount(groups)
        if 1 < len(sizes) < len(seen) and np.ptp(values := axis[seen]) > 0:
            sums = np.bincount(groups, values - values.mean())
            share = min(sums**2 @ (1 / sizes) / (len(seen) * values.var()), 1)
            dof = (len(sizes) - 1) / 2, (len(seen) - len(sizes)) / 2
            is_significant = special.betainc(*dof[::-1], 1 - share) < _FALSE_ALARM
            most = max(most, share * is_significant)
    return most


def _rotates(labels: Array, count: int) -> bool:
    """Whether each label has an equal turn, of one row or of a batch."""
    lengths = np.diff(np.flatnonzero(np.diff(labels)))
    return count <= _ROTATING and np.ptp(np.quantile(lengths, [0.1, 0.9])) == 0


def check_one_device(
    table: Table, taken: Collection[int | None], axes: Sequence[Array], has_rate: bool
) -> list[str]:
    """Refuse a mix of devices. A user's rate overrules what is only a suspicion.

    Returns the doubts that remain.
    """
    rows = 0
    for column, name in enumerate(table.names):
        rows = len(cells := table.head(column).astype(bytes))
        found, labels = np.unique(cells, return_inverse=True)
        names = [each.decode(errors="replace").strip() for each in found]
        turns = np.count_nonzero(np.diff(labels))
        if (
            column in taken
            or not 1 < len(names) <= _MOST_DEVICES
            or any(not each or MISSING.fullmatch(each) for each in names)
            or channel_of(parse_name(name))
        ):
            continue
        is_sure = bool(_SOURCE.fullmatch(squashed(name))) or (
            turns >= _FEWEST_TURNS and _explained(labels, axes) > 0
        )
        is_flag = names[0].lower() == "false"
        is_likely = (
            turns >= _FEWEST_TURNS and not is_flag and _rotates(labels, len(names))
        )
        if is_sure or (is_likely and not has_rate):
            other = f" If all are one sensor's, give its rate with {option('fs')}."
            raise ValueError(
                f"{table.name} mixes the rows of several sensors: its column {name!r} "
                f"holds {offered(names)} in turn. Keep the rows of one."
                + other
                * (not is_sure)
            )
    for count in range(2, _ROTATING + 1):
        # A sensor's own tone at such a fraction of its rate is weaker than its noise.
        if _explained(np.arange(rows) % count, axes) > 1 / 2:
            doubt = (
                f"The rows of {table.name} take turns between {count} levels, as those "
                "of several sensors would. If they are, keep the rows of one."
            )
            if has_rate:
                return [doubt]
            raise ValueError(f"{doubt} If not, give the rate with {option('fs')}.")
    return []

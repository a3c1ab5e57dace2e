"""Put a log's rows on the sensor's own clock."""

from typing import NamedTuple

import numpy as np

from rgmwm._typing import Array
from rgmwm.sensors.logs import Log
from rgmwm.series import rates
from rgmwm.series.spacing import IrregularError
from rgmwm.series.stamps import read_stamps

# A grid this many times longer than the log comes from a wrong stamp, or two sessions.
_EMPTIEST = 20


class Grid(NamedTuple):
    """The rate, each row's place if any was lost, and how that is known."""

    fs: float
    origin: str
    positions: Array | None = None
    problems: tuple[str, ...] = ()

    def placed(self, values: Array) -> Array:
        """Return the values with NaN for each lost row."""
        if self.positions is None:
            return values
        full = np.full(self.positions[-1] + 1, np.nan)
        full[self.positions] = values
        return full


def _counted(log: Log) -> Array | None:
    """Return each row's place by the sensor's counter, if that counts samples."""
    if log.counter is None or len(log.counter) < 2:
        return None
    steps = np.diff(log.counter)
    if steps.min() <= 0 or (steps % steps.min()).any():
        return None
    return (log.counter - log.counter[0]) // steps.min()


def _measured(stamps: Array, counted: Array | None) -> Grid:
    if counted is None:
        clock = read_stamps(stamps)
        return Grid(1e9 / clock.step, "from the stamps", clock.positions)
    # Less their share of the lost rows, the stamps must show a clock that loses none.
    elapsed, lost = stamps - stamps[0], counted - np.arange(len(counted))
    clock = read_stamps(elapsed - lost * (elapsed[-1] / counted[-1]))
    if clock.positions is not None:
        return _measured(stamps, None)
    return Grid(1e9 / clock.step, "from the stamps and the counter", counted)


def _grid(log: Log, fs: float | None) -> Grid:
    counted, stated = _counted(log), fs or log.fs
    origin = "as given" if fs else "as the log states"
    if log.stamps is None:
        if stated is None:
            raise ValueError(
                f"{log.name} has no time stamps and states no rate. Give the rate in "
                "Hz with fs= (--fs), or name the stamps' column with time= (--time)."
            )
        return Grid(stated, origin, counted)
    try:
        grid = _measured(log.stamps, counted)
    except IrregularError as error:
        problem = f"The stamps of {log.name} follow no steady clock. {error}"
        if fs is None:
            raise ValueError(
                f"{problem} If the sensor did sample evenly and no row is lost, give "
                "its rate with fs= (--fs). If not, keep one steady stretch of the log."
            ) from None
        return Grid(fs, origin, counted, (f"{problem} The rows are taken as even.",))
    if stated and abs(stated / grid.fs - 1) > rates.TOLERANCE:
        problem = (
            f"The rate is {stated:g} Hz {origin}, but {grid.fs:.6g} Hz by the stamps. "
            f"{'The first' if fs else 'The second'} is used. Check it, and the stamps' "
            "unit: each density is off by the root of a wrong rate's error."
        )
        grid = grid._replace(problems=(problem,))
    return grid._replace(fs=fs, origin=origin) if fs else grid


def find_grid(log: Log, fs: float | None) -> Grid:
    """Return the clock from the stamps, the counter and any stated or given rate."""
    grid = _grid(log, fs)
    if grid.positions is None or grid.positions[-1] < len(grid.positions):
        return grid._replace(positions=None)
    if grid.positions[-1] > _EMPTIEST * len(grid.positions):
        row = int(np.argmax(np.diff(grid.positions))) + 1
        raise ValueError(
            f"Nearly all the rows of {log.name} are lost, most after row {row:,}. "
            "Look there for a wrong stamp, or keep one session of the log."
        )
    return grid

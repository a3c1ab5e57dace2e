"""What the reader asks of a source, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from rgmwm._typing import Array

# The rows from which a layout is guessed: seconds of data, read in milliseconds.
HEAD_ROWS = 500


class Table(ABC):
    """Named columns, of which only those in use are ever read whole.

    Attributes
    ----------
    name : str
    names : list of str
        The columns' names, each with its unit from a row of units. Without a header,
        their numbers.
    preamble : list of str
        The lines above the header.
    readings, notes : list
        As in ``Log``. Reading adds to them.
    """

    def __init__(self, name: str, names: list[str]) -> None:
        self.name = name
        self.names = names
        self.preamble: list[str] = []
        self.readings: list[tuple[str, str]] = []
        self.notes: list[str] = []

    @abstractmethod
    def head(self, column: int) -> Array:
        """Return the first cells of a column, as ``read`` returns a clock's."""

    @abstractmethod
    def read(self, values: Sequence[int], clocks: Sequence[int]) -> dict[int, Array]:
        """Return whole columns, in arrays that the caller may change.

        ``values`` come as float64. ``clocks`` keep every digit: they come as numbers,
        as NumPy's dates or durations, or as bytes with a decimal point.
        """

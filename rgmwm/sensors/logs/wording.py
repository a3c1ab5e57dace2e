"""Pieces of the reader's messages."""

from collections.abc import Iterable

from rgmwm.regression import columns

_MOST_LISTED = 24


def option(keyword: str) -> str:
    """Name an option as both Python and the command line spell it."""
    return f"{keyword}= (--{keyword.replace('_', '-')})"


def counted(number: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str]) -> str:
    """Quote the names, or the first of very many."""
    return columns.listed(names, _MOST_LISTED)

"""Numbers as spreadsheets and locales spell them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from rgmwm._typing import Array
from rgmwm.sensors.logs.wording import option

MISSING = re.compile(r"[+-]?(nan|inf\w*)|#?n/?a|null|none|nat|<na>|-+", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d{3})*([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
# 1,234 is a thousand and more, or one and a bit.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Spaces and apostrophes between thousands, and Excel's ways to keep a number as text.
_FILLER = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|^[\s'=\"]+|[\s\"]+$")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_MINUS = "\u2212"
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,][\d.,eE+-]*)\)|([\d.,]+(?:[eE][+-]?\d+)?)-")
_SWAP = str.maketrans(",.", ".,")


def bare(cell: str) -> str:
    """Return a cell in plain digits, with its sign first and nothing around it."""
    plain = _FILLER.sub("", unicodedata.normalize("NFKC", cell)).replace(_MINUS, "-")
    negative = _ACCOUNTANTS_MINUS.fullmatch(plain)
    return f"-{negative[1] or negative[2]}" if negative else plain


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    return _NUMBER.fullmatch(bare(cell)) is not None


def _mark(number: str) -> str | None:
    """Return the decimal mark that one number proves."""
    marks = re.findall("[.,]", number)
    if not marks or _EITHER.fullmatch(number):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return marks[-1]


def decimal_marks(columns: Iterable[Iterable[str]], name: str) -> list[str]:
    """Return each column's decimal mark: its own, or else that of the others."""
    numbers = [[bare(cell) for cell in cells if is_number(cell)] for cells in columns]
    votes = [Counter(filter(None, map(_mark, cells))) for cells in numbers]
    overall = sum(votes, Counter())
    if not overall:
        doubtful = [cell for cells in numbers for cell in cells if "," in cell]
        if doubtful:
            raise ValueError(
                f"In {name}, the comma of {doubtful[0]!r} may mark decimals or "
                f"thousands. Give the decimal mark with {option('decimal')}."
            )
        overall["."] = 1
    return [(own or overall).most_common(1)[0][0] for own in votes]


def to_floats(cells: pd.Series, decimal: str) -> Array:
    """Return the numbers in a column of text, and NaN for other cells."""
    cells = cells.astype(object).to_numpy()
    if decimal == ",":
        swapped = [c.translate(_SWAP) if isinstance(c, str) else c for c in cells]
        cells = np.array(swapped, object)
    values = np.array(pd.to_numeric(pd.Series(cells), errors="coerce"), float)
    failed = np.flatnonzero(np.isnan(values) & pd.notna(cells))
    # Among numbers with decimals, a lone 9,812 is more likely a slip than thousands.
    has_decimals = np.any(values[np.isfinite(values)] % 1)
    mended = [bare(str(cell)) for cell in cells[failed]]
    for number, cell in enumerate(mended):
        if _GROUPED.fullmatch(cell) and not (has_decimals and _EITHER.fullmatch(cell)):
            mended[number] = cell.replace(",", "")
    values[failed] = pd.to_numeric(pd.Series(mended, dtype=object), errors="coerce")
    return values


def with_decimal_point(cells: Array, decimal: str) -> Array:
    """Return bytes with commas and points exchanged, if the comma marks decimals."""
    if decimal == ".":
        return cells
    swapped = cells.tobytes().translate(bytes.maketrans(b",.", b".,"))
    return np.frombuffer(swapped, cells.dtype)

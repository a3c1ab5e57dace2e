"""Summaries in statsmodels' style, in which users' text stays text."""

import csv
import html
import io
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from rgmwm._typing import Array

Facts = Sequence[tuple[str, str]]

_WIDTH = 78
_LATEX = str.maketrans(
    {
        **{c: "\\" + c for c in "&%#_{}"},
        # SimpleTable deletes any "$$", and a "[" after a line break is an argument.
        "$": r"\${}",
        "[": "{[}",
        "]": "{]}",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def number(value: float, digits: int = 4) -> str:
    """Format a number with its significant digits, however small it is."""
    if np.isnan(value):
        return "-"
    if value == 0:
        return "0"
    if 1e-3 <= abs(value) < 1e5:
        decimals = digits - 1 - int(np.floor(np.log10(abs(value))))
        # A coefficient of 0.99997 must not read as a unit root.
        if 0.99 < abs(value) < 1:
            decimals = min(max(decimals, 2 - int(np.log10(1 - abs(value)))), 10)
        return f"{value:.{max(decimals, 0)}f}"
    return f"{value:.{digits - 1}e}"


def label(value: object) -> str:
    """Format an index label, without a time of day that says nothing."""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return value.strftime("%Y-%m-%d")
    return str(value)


def interval_columns(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _paired(left: Facts, right: Facts) -> list[list[str]]:
    blank = [("", "")] * abs(len(left) - len(right))
    pairs = zip([*left, *blank], [*right, *blank], strict=False)
    return [[a and f"{a}:", b, c and f"{c}:", d] for (a, b), (c, d) in pairs]


def _stretched(widths: Array, total: int, stride: int) -> list[int]:
    """Share the spare width among every ``stride``-th column, from the second on."""
    widths, grown = widths.copy(), np.arange(1, len(widths), stride)
    spare, odd = divmod(total - int(widths.sum()), len(grown))
    widths[grown] += spare
    widths[1] += odd
    return widths.tolist()


def _table(rows: list[list[str]], aligns: str, widths: list[int], **more: Any) -> Any:
    """Return a table of escaped cells, whose first column holds the rows' names."""
    shared = {"data_aligns": aligns, "stub_align": "l", "header_align": "r"}
    text = {"colwidths": widths, "colsep": "", "table_dec_below": "="}
    return SimpleTable(
        [row[1:] for row in rows],
        stubs=[row[0] for row in rows],
        txt_fmt=shared | text,
        ltx_fmt=shared | {"replacements": {}},
        html_fmt=shared,
        **more,
    )


class Report(Summary):
    """A heading, two columns of facts, a table and notes."""

    def __init__(
        self,
        title: str,
        heading: Facts,
        facts: tuple[Facts, Facts],
        cells: pd.DataFrame,
        notes: Sequence[str],
    ) -> None:
        super().__init__()
        self._title, self._cells = title, cells
        self._heading = [(f"{name}:", _one_line(text)) for name, text in heading]
        self._facts = _paired(*facts)
        self._notes = [f"[{i}] {note}" for i, note in enumerate(notes, 1)]
        self.tables = self._tables(str, as_text=True)
        wrapped = [
            textwrap.fill(n, _WIDTH, subsequent_indent="    ") for n in self._notes
        ]
        if wrapped:
            self.add_extra_txt(["Notes:", *wrapped])

    def _body(self) -> list[list[str]]:
        rows = [[str(name), *row] for name, *row in self._cells.itertuples()]
        return [["", *self._cells.columns], *rows]

    def _tables(self, escape: Callable[[str], str], as_text: bool = False) -> list[Any]:
        body = self._body()
        facts = [[a, b, "  " * as_text + c, d] for a, b, c, d in self._facts]
        widths = [np.char.str_len(np.array(rows)).max(axis=0) for rows in (facts, body)]
        total = max(_WIDTH, *(int(own.sum()) + 2 * len(own) for own in widths))
        heading = [
            [name if i == 0 else "", line]
            for name, text in self._heading
            for i, line in enumerate(
                textwrap.wrap(text, total - 16) if as_text else [text]
            )
        ]
        heading, facts, body = (
            [[escape(cell) for cell in row] for row in rows]
            for rows in (heading, facts, body)
        )
        return [
            _table(heading, "l", [16, total - 16], title=self._title),
            _table(facts, "rlr", _stretched(widths[0], total, 2)),
            _table(body[1:], "r", _stretched(widths[1], total, 1), headers=body[0][1:]),
        ]

    def __repr__(self) -> str:
        return self.as_text()

    def as_csv(self) -> str:
        rows = [[self._title], *self._heading, *self._facts, *self._body()]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows(rows + [[note] for note in self._notes])
        return text.getvalue()

    def as_html(self) -> str:
        # The extra element stops a notebook from reading "$...$" as mathematics.
        def escape(text: str) -> str:
            return html.escape(text).replace("$", "<span>$</span>")

        tables = [table.as_html() for table in self._tables(escape)]
        notes = [f"<p>{escape(note)}</p>" for note in self._notes]
        return "\n".join(tables + notes)

    def as_latex(self) -> str:
        def escape(text: str) -> str:
            return text.translate(_LATEX)

        tables = [table.as_latex_tabular() for table in self._tables(escape)]
        return "\n\n".join(tables + [rf"\noindent {escape(n)}" for n in self._notes])

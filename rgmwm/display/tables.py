"""Summaries in statsmodels' style, in which users' text stays text."""

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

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
        self.tables = self._tables(str, wrap=True)
        wrapped = [
            textwrap.fill(n, _WIDTH, subsequent_indent="    ") for n in self._notes
        ]
        if wrapped:
            self.add_extra_txt(["Notes:", *wrapped])

    def _tables(self, escape: Callable[[str], str], wrap: bool = False) -> list[Any]:
        body = [["", *self._cells.columns]]
        body += [[str(name), *row] for name, *row in self._cells.itertuples()]
        facts = self._facts
        if wrap:
            facts = [[a, b, f"  {c}", d] for a, b, c, d in facts]
        natural = [
            np.char.str_len(np.array(rows)).max(axis=0) for rows in (facts, body)
        ]
        width = max(_WIDTH, *(int(w.sum()) + 2 * len(w) for w in natural))
        heading = [
            [name if i == 0 else "", line]
            for name, text in self._heading
            for i, line in enumerate(
                textwrap.wrap(text, width - 16) if wrap else [text]
            )
        ]

        def table(rows: list[list[str]], aligns: str, widths: Any, **more: Any) -> Any:
            plain = {"data_aligns": aligns, "data_fmts": ["%s"]}
            text = plain | {
                "colwidths": list(widths),
                "colsep": "",
                "header_align": "r",
            }
            text |= {"table_dec_below": "=", "stubs_align": "l"}
            latex = plain | {"replacements": {}, "header_align": "r"}
            markup = {"data_aligns": aligns, "data_fmts": ["<td>%s</td>"]}
            cells = [[escape(cell) for cell in row] for row in rows]
            return SimpleTable(
                cells, txt_fmt=text, ltx_fmt=latex, html_fmt=markup, **more
            )

        def stretched(widths: Any, first: int, stride: int) -> Any:
            widths, grown = widths.copy(), np.arange(first, len(widths), stride)
            spare, odd = divmod(width - int(widths.sum()), len(grown))
            widths[grown] += spare
            widths[first] += odd
            return widths

        aligns = "l" + "r" * len(self._cells.columns)
        headers = [escape(name) for name in body[0]]
        return [
            table(heading, "ll", [16, width - 16], title=self._title),
            table(facts, "lrlr", stretched(natural[0], 1, 2)),
            table(body[1:], aligns, stretched(natural[1], 1, 1), headers=headers),
        ]

    def __repr__(self) -> str:
        return self.as_text()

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

"""A SimpleTable that holds raw text, and escapes it on the way out."""

import copy
import html
import re
import textwrap
from collections.abc import Callable, Iterable
from itertools import zip_longest
from typing import Any

import numpy as np
from statsmodels.iolib.table import Cell, Row, SimpleTable, default_txt_fmt, pad

from rgmwm import _storage
from rgmwm._storage import State

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_NUMBER_OR_DASH = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|-inf|-")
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
# What `_simple_text` can lay out: the options that may vary and those that may not, how
# each kind of label is aligned, and whether a row has a rule below it.
_COLUMN_OPTIONS = ("colwidths", "data_aligns", "data_fmts")
_PLAIN = {"stub_align": "l", "header_align": "r", "colsep": "", "table_dec_below": "="}
_LABELS = {"stub": "l", "header": "r", "empty": "l"}
_RULES = {"header_dec_below": True, "row_dec_below": False}


def for_text(text: str) -> str:
    """Blank what would break a row or command a terminal, keeping the length."""
    return _CONTROLS.sub(" ", text)


def for_html(text: str) -> str:
    # The extra element stops a notebook from reading $...$ or \(...\) as mathematics.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(for_text(text)))


def for_latex(text: str) -> str:
    return for_text(text).translate(_LATEX)


def _field(text: str, separator: str) -> str:
    # A spreadsheet may trim the spaces in front of a formula.
    may_run = text.startswith(("\t", "\r")) or text.lstrip().startswith(tuple("=+-@"))
    if may_run and not _NUMBER_OR_DASH.fullmatch(text.strip(" ")):
        text = "'" + text
    # Not csv.writer: some Pythons leave a carriage return unquoted, ending the row.
    if any(mark in text for mark in (separator, '"', "\r", "\n")):
        text = '"' + text.replace('"', '""') + '"'
    return text


def csv_row(cells: Iterable[str], separator: str = ",") -> str:
    """Join cells so that each stays whole and a spreadsheet runs none of them."""
    return separator.join(_field(cell, separator) for cell in cells)


def _plain(value: Any, escape: Callable[[str], str]) -> Any:
    """Return a built-in value. A number stays one, for formats such as "%.2f"."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    return value if type(value) in (int, float, bool) else escape(str(value))


def _copied(formats: State) -> State:
    """Return each format's options, of which only a few are lists or mappings."""
    return {
        name: {
            key: copy.copy(value) if isinstance(value, list | dict) else value
            for key, value in options.items()
        }
        for name, options in formats.items()
    }


def contents(table: SimpleTable, escape: Callable[[str], str] = str) -> State:
    """Return any table's title, formats and rows as built-in types."""
    return {
        "title": escape(str(table.title or "")),
        "formats": _copied(table.output_formats),
        "rows": [
            {
                "data": [_plain(cell.data, escape) for cell in row],
                "datatypes": [cell.datatype for cell in row],
                "datatype": row.datatype,
                "dec_below": row.dec_below,
                "formats": _copied(row.special_fmts),
            }
            for row in table
        ],
    }


def rebuild(state: State, kind: type[SimpleTable] = SimpleTable) -> Any:
    """Return the table that has these `contents`."""
    table = kind([], title=state["title"])
    for name, options in _copied(state["formats"]).items():
        table.output_formats[name].update(options)
    for saved in state["rows"]:
        cells = map(Cell, saved["data"], saved["datatypes"])
        row = Row(cells, saved["datatype"], table, dec_below=saved["dec_below"])
        row.special_fmts = _copied(saved["formats"])
        table.append(row)
    return table


def _wrapped(row: State, width: int) -> list[State]:
    """Continue a row's long cells on further rows."""
    columns = [
        textwrap.wrap(" ".join(cell.split()), width) or [""]
        if isinstance(cell, str)
        else [cell]
        for cell in row["data"]
    ]
    return [row | {"data": line} for line in zip_longest(*columns, fillvalue="")]


def _simple_text(table: "TextTable") -> str | None:
    """Return SimpleTable's text in a tenth of its time, if the table is a simple one.

    That has only strings that fit, and no formats but its columns' and its rules.
    """
    options, columns = table.output_formats["txt"], len(table[0]) if table else 0
    widths, aligns, forms = (options[name] for name in _COLUMN_OPTIONS)
    if options != default_txt_fmt | _PLAIN | {
        name: options[name] for name in _COLUMN_OPTIONS
    }:
        return None
    if (
        not (isinstance(widths, list) and len(widths) == columns > 0 and forms)
        or table[-1].dec_below != "row_dec_below"
    ):
        return None
    lines, wrap = [], table.wrap or sum(widths)
    for row in table:
        if len(row) != columns or row.special_fmts or row.dec_below not in _RULES:
            return None
        line = ""
        for cell, width in zip(row, widths, strict=True):
            kind, text = cell.datatype, cell.data
            if type(text) is not str or (table.wrap and text != " ".join(text.split())):
                return None
            if type(kind) is int and type(form := forms[kind % len(forms)]) is str:
                text, align = form % (text,), aligns[kind % len(aligns)]
            elif kind in _LABELS:
                text, align = text * (kind != "empty"), _LABELS[kind]
            else:
                return None
            if len(text) > min(width, wrap):
                return None
            line += pad(text, width, align)
        lines += [for_text(line)] + ["-" * len(line)] * _RULES[row.dec_below]
    rule, title = "=" * sum(widths), for_text(str(table.title or ""))
    return "\n".join([title.center(len(rule))] * bool(title) + [rule, *lines, rule])


class TextTable(SimpleTable):
    """A table whose title and cells are text in every format, never markup.

    Each format is rendered from an escaped copy, so later edits are escaped too.

    Attributes
    ----------
    wrap : int or None
        The width at which the text format continues a cell on the next line.
    """

    wrap: int | None = None

    def as_text(self, **fmt_dict: Any) -> str:
        if not fmt_dict and (text := _simple_text(self)) is not None:
            return text
        state = contents(self, for_text)
        if self.wrap:
            rows = state["rows"]
            state["rows"] = [line for row in rows for line in _wrapped(row, self.wrap)]
        return rebuild(state).as_text(**fmt_dict)

    def as_html(self, **fmt_dict: Any) -> str:
        return rebuild(contents(self, for_html)).as_html(**fmt_dict)

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        # SimpleTable's own replacements would escape the escapes.
        options: dict[str, Any] = {"replacements": {}} | fmt_dict
        return rebuild(contents(self, for_latex)).as_latex_tabular(center, **options)

    def as_csv(self, **fmt_dict: Any) -> str:
        options = self.output_formats["csv"] | fmt_dict
        rows = [[str(self.title)]] if self.title else []
        rows += [[cell.format(0, "csv", **options) for cell in row] for row in self]
        return "\n".join(csv_row(row, options["colsep"]) for row in rows)

    def to_state(self) -> State:
        """Return the table as built-in types. The keys are a saved format."""
        return contents(self) | {"wrap": self.wrap}

    @classmethod
    def from_state(cls, state: State) -> "TextTable":
        """Rebuild a table from `to_state`."""
        table = rebuild(state, cls)
        table.wrap = state["wrap"]
        return table

    def __reduce__(self) -> Any:
        return _storage.reduce(self)

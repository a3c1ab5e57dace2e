"""Summaries in statsmodels' style, in which users' text stays text."""

import functools
import math
import textwrap
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary, summary_return

from rgmwm import _storage
from rgmwm._storage import State
from rgmwm.display.text_table import (
    TextTable,
    contents,
    csv_row,
    for_html,
    for_latex,
    for_text,
    rebuild,
)

Facts = Sequence[tuple[str, str]]
_Rows = list[list[str]]

_WIDTH = 78
_NAME_WIDTH = 16


class Body(NamedTuple):
    """A table's row names and its columns of text, which cost less than a frame.

    Each column comes after its header, which may repeat.
    """

    names: Sequence[Any]
    columns: Collection[tuple[Any, list[str]]]

    @classmethod
    def of(cls, cells: pd.DataFrame) -> "Body":
        return cls(
            cells.index.tolist(), [(h, own.tolist()) for h, own in cells.items()]
        )


def number(value: float, digits: int = 4) -> str:
    """Format a number with its significant digits, however small it is."""
    if math.isnan(value):
        return "-"
    if value == 0:
        return "0"
    if 1e-3 <= abs(value) < 1e5:
        decimals = digits - 1 - math.floor(math.log10(abs(value)))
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


def listed(words: Sequence[str]) -> str:
    """Join words as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(names: Iterable[Any], most: int = 8) -> str:
    """Name some columns, or series, in a message."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def stacked(frames: Sequence[pd.DataFrame], keys: list[Any], name: str) -> pd.DataFrame:
    """Return tables one below the other, with their keys as a first index level."""
    table = pd.concat([frame for frame in frames if len(frame)] or frames[:1])
    owners = pd.Index(keys, name=name, tupleize_cols=False)
    owners = owners.repeat([len(frame) for frame in frames])
    return table.set_axis(
        pd.MultiIndex.from_arrays([owners, table.index.to_flat_index()])
    )


def interval_columns(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _paired(left: Facts, right: Facts) -> _Rows:
    blank = [("", "")] * abs(len(left) - len(right))
    pairs = zip([*left, *blank], [*right, *blank], strict=False)
    return [[a and f"{a}:", b, c and f"{c}:", d] for (a, b), (c, d) in pairs]


def _widths(rows: _Rows) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def _stretched(widths: list[int], total: int, stride: int) -> list[int]:
    """Share the spare width among every ``stride``-th column, from the second on."""
    widths, grown = [*widths], range(1, len(widths), stride)
    spare, odd = divmod(total - sum(widths), len(grown))
    for column in grown:
        widths[column] += spare + odd * (column == 1)
    return widths


def _table(rows: _Rows, aligns: str, widths: list[int], **more: Any) -> TextTable:
    """Return a table whose first column holds the rows' names."""
    shared = {"data_aligns": aligns, "stub_align": "l", "header_align": "r"}
    text = {"colwidths": widths, "colsep": "", "table_dec_below": "="}
    return TextTable(
        [row[1:] for row in rows],
        stubs=[row[0] for row in rows],
        txt_fmt=shared | text,
        ltx_fmt=shared,
        html_fmt=shared,
        **more,
    )


def _with_headers(cells: Body) -> _Rows:
    headers, columns = zip(*cells.columns, strict=True)
    rows = zip(cells.names, *columns, strict=True)
    return [["", *headers], *([str(name), *row] for name, *row in rows)]


def _body_table(body: _Rows, total: int, title: str = "") -> TextTable:
    widths = _widths(body)
    widths = _stretched(widths, max(total, sum(widths) + 2 * len(widths)), 1)
    # The headers are filled in afterwards, as SimpleTable splits them at newlines.
    blank = [""] * (len(body[0]) - 1)
    table = _table(body[1:], "r", widths, headers=blank, title=title)
    for cell, header in zip(table[0], body[0], strict=True):
        cell.data = header
    return table


def _tables(title: str, heading: _Rows, facts: _Rows, cells: Body) -> list[TextTable]:
    """Return the heading, the facts and the body, all equally wide as text."""
    body = _with_headers(cells)
    widths = [_widths(facts), _widths(body)]
    widths[0][2] += 2
    total = max(_WIDTH, *(sum(own) + 2 * len(own) for own in widths))

    top = _table(heading, "l", [_NAME_WIDTH, total - _NAME_WIDTH], title=title)
    top.wrap = total - _NAME_WIDTH
    middle = _table(facts, "rlr", _stretched(widths[0], total, 2))
    middle.output_formats["txt"]["data_fmts"] = ["%s", "  %s", "%s"]
    return [top, middle, _body_table(body, total)]


@functools.lru_cache(maxsize=64)
def _filled(note: str) -> str:
    return textwrap.fill(for_text(note), _WIDTH, subsequent_indent="    ")


class Report(Summary):
    """A heading, two columns of facts, a table and notes.

    Every format shows whatever ``tables`` holds, then the notes, which carry the
    warnings and so cannot be erased, then whatever else ``extra_txt`` holds.
    """

    def __init__(
        self,
        title: str,
        heading: Facts,
        facts: tuple[Facts, Facts],
        cells: Body,
        notes: Sequence[str],
    ) -> None:
        super().__init__()
        named = [[f"{name}:", text] for name, text in heading]
        self.tables: list[Any] = _tables(title, named, _paired(*facts), cells)
        self._notes = [f"[{i}] {note}" for i, note in enumerate(notes, 1)]
        self.extra_txt = "\n".join(self._wrapped_notes()) or None

    @classmethod
    def of(cls, summary: Summary) -> "Report":
        """Return one of statsmodels' summaries, with all that is in it as text."""
        tables = [contents(t) | {"escapes": True, "wrap": None} for t in summary.tables]
        state = {"tables": tables, "notes": [], "extra_txt": summary.extra_txt}
        return cls.from_state(state)

    def add_body(self, title: str, cells: Body) -> None:
        """Add a further table, as wide as the others."""
        total = sum(self.tables[0].output_formats["txt"]["colwidths"])
        self.tables.append(_body_table(_with_headers(cells), total, title))

    def _wrapped_notes(self) -> list[str]:
        wrapped = list(map(_filled, self._notes))
        return ["Notes:", *wrapped] if wrapped else []

    def _added(self) -> list[str]:
        """Return the lines of ``extra_txt`` that are the user's."""
        text, own = self.extra_txt or "", "\n".join(self._wrapped_notes())
        if own and text.startswith(own):
            text = text.removeprefix(own).removeprefix("\n")
        return text.splitlines()

    def _paragraphs(self) -> list[str]:
        return [line for line in self._notes + self._added() if line.strip()]

    def add_extra_txt(self, etext: Iterable[str]) -> None:
        """Add lines of text after the notes, and after any added before."""
        lines = [etext] if isinstance(etext, str) else list(etext)
        before = [self.extra_txt] if self.extra_txt else []
        self.extra_txt = "\n".join(before + lines) or None

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        tables = summary_return(self.tables, "text") if self.tables else ""
        added = [for_text(line.expandtabs()) for line in self._added()]
        notes = "\n".join(self._wrapped_notes() + added)
        return "\n\n".join(part for part in (tables, notes) if part)

    def as_csv(self) -> str:
        tables = [table.as_csv() for table in self.tables]
        notes = [csv_row([line]) for line in self._paragraphs()]
        return "".join(f"{part}\n" for part in tables + notes)

    def as_html(self) -> str:
        tables = [table.as_html() for table in self.tables]
        notes = [f"<p>{for_html(line)}</p>" for line in self._paragraphs()]
        return "\n".join(tables + notes)

    def as_latex(self) -> str:
        tables = [table.as_latex_tabular() for table in self.tables]
        notes = [rf"\noindent {for_latex(line)}" for line in self._paragraphs()]
        return "\n\n".join(tables + notes)

    def to_state(self) -> State:
        """Return the summary as built-in types. The keys are a saved format."""
        tables = [
            {"escapes": True} | table.to_state()
            if isinstance(table, TextTable)
            else {"escapes": False} | contents(table)
            for table in self.tables
        ]
        return {"tables": tables, "notes": [*self._notes], "extra_txt": self.extra_txt}

    @classmethod
    def from_state(cls, state: State) -> "Report":
        """Rebuild a summary from `to_state`."""
        report = cls.__new__(cls)
        report.tables = [
            TextTable.from_state(table) if table["escapes"] else rebuild(table)
            for table in state["tables"]
        ]
        report._notes = [*state["notes"]]  # noqa: SLF001
        report.extra_txt = state["extra_txt"]
        return report

    def __reduce__(self) -> Any:
        return _storage.reduce(self)

    def __setstate__(self, old: State) -> None:
        """Open a pickle of release 0.1.0, whose own tables did not escape."""
        cells = Body.of(old["_cells"])
        fresh = _tables(old["_title"], old["_heading"], old["_facts"], cells)
        by_aligns = {new.output_formats["txt"]["data_aligns"]: new for new in fresh}
        self.tables = []
        for table in old["tables"]:
            # The formats tell that release's three tables from any that a user added.
            text, latex = table.output_formats["txt"], table.output_formats["latex"]
            if text["colsep"] == "" and latex["replacements"] == {}:
                title, table = table.title, by_aligns.get(text["data_aligns"], table)
                table.title = title
            self.tables.append(table)
        self._notes, self.extra_txt = old["_notes"], old["extra_txt"]

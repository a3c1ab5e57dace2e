"""Make any text read as itself in each output format."""

import html
import re
from collections.abc import Iterable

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

import copy
import csv
import io
import json
import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from rgmwm import AR1, ARMA, GMWM, RW, WN, CustomProcess
from rgmwm.datasets import load_saving_rate
from rgmwm.display.tables import Body, Report, number

MARKUP = r"<b>$$a_1$$</b> & 5% \(x\)"
MARKUP_IN_LATEX = (
    r"\textless{}b\textgreater{}\${}\${}a\_1\${}\${}\textless{}/b\textgreater{} "
    r"\& 5\% \textbackslash{}(x\textbackslash{})"
)
LAYOUT = """\
                                    Title                                     
==============================================================================
Series:         a name so long that it cannot be shown on a single line of the
                table                                                         
==============================================================================
Left:                                1  Right:                               2
Odd:                                 3                                        
==============================================================================
                                       coef                                  z
------------------------------------------------------------------------------
phi                                  -0.500                                  -
==============================================================================

Notes:
[1] A note that is also so long that it has to be continued on the following
    line."""  # noqa: W291
LONG_NAME = "a name so long that it cannot be shown on a single line of the table"
LONG_NOTE = (
    "A note that is also so long that it has to be continued on the following line."
)


def ordinary():
    return Report(
        "Title",
        [("Series", LONG_NAME)],
        ([("Left", "1"), ("Odd", "3")], [("Right", "2")]),
        Body(["phi"], [("coef", ["-0.500"]), ("z", ["-"])]),
        [LONG_NOTE],
    )


def filled_with(text):
    """Return a summary with the text twice in each table, and in two notes."""
    summary = Report(
        text,
        [("Series", text)],
        ([("Left", text)], [("Right", text)]),
        Body([text], [(text, ["1"])]),
        [text],
    )
    summary.add_extra_txt([text])
    return summary


def formats(shown):
    is_table = isinstance(shown, SimpleTable)
    latex = shown.as_latex_tabular() if is_table else shown.as_latex()
    return [shown.as_text(), shown.as_html(), latex, shown.as_csv()]


def csv_rows(text):
    return list(csv.reader(io.StringIO(text, newline="")))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (3e-11, "3.000e-11"),
        (0.99997, "0.999970"),
        (12.3456, "12.35"),
        (0, "0"),
        (float("inf"), "inf"),
    ],
)
def test_numbers_keep_their_digits(value, text):
    assert number(value) == text


def test_a_summary_shows_what_was_done():
    results = GMWM(load_saving_rate(), ARMA(2, 1) + RW()).fit()
    summary = results.summary(alpha=0.1)
    assert isinstance(summary, Summary)
    for text in (str(summary), summary.as_html(), summary.as_latex(), summary.as_csv()):
        for part in (
            "ARMA(2, 1) + RW()",
            "Tukey",
            "c = 4.400",
            "1967-07-01 to 2015-04-01",
            "574",
            "J-test",
            "0.95",
            "Weakly identified",
        ):
            assert part in text
        assert f"{len(results.outliers())} set aside" in text
        assert number(results.params["rw.gamma2"]) in text
    assert len({len(line) for line in str(summary).split("\n\n")[0].splitlines()}) == 1


def test_the_html_has_a_cell_for_each_number():
    results = GMWM(load_saving_rate(), RW() + WN()).fit()
    table = ElementTree.fromstring(f"<div>{results._repr_html_()}</div>").findall(
        "table"
    )[2]
    assert [cell.text.strip() for cell in table[1][:2]] == [
        "rw.gamma2",
        number(results.params.iloc[0]),
    ]
    assert len(table[0]) == len(table[1])


def test_a_tiny_variance_is_legible():
    assert "e-11" in str(GMWM(WN(3e-11).simulate(500, 0), WN()).fit().summary())


def test_users_text_stays_text():
    name = r"<script>x</script> $a_1$ & 5% \input{y}"
    results = GMWM(load_saving_rate().rename(name), RW()).fit()
    for shown in (results, results.wv):
        assert name in str(shown.summary())
        assert "<script>" not in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()
        assert (
            r"\${}a\_1\${} \& 5\% \textbackslash{}input\{y\}"
            in shown.summary().as_latex()
        )


def test_csv_keeps_a_cell_with_a_comma_whole():
    summary = GMWM(load_saving_rate().rename('a, "b"'), RW() + WN()).fit().summary()
    rows = list(csv.reader(summary.as_csv().splitlines()))
    assert ["Series:", 'a, "b"'] in rows
    assert [row[0] for row in rows if "coef" in row or "rw.gamma2" in row] == [
        "",
        "rw.gamma2",
    ]


def test_the_layout_of_the_text():
    assert str(ordinary()) == LAYOUT


@pytest.mark.parametrize("part", [0, 1, 2, "whole"])
def test_markup_stays_text_in_every_table_and_format(part):
    summary = filled_with(MARKUP)
    shown, count = (summary, 8) if part == "whole" else (summary.tables[part], 2)
    text, html, latex, comma_separated = formats(shown)
    assert text.count(MARKUP) == comma_separated.count(MARKUP) == count
    assert latex.count(MARKUP_IN_LATEX) == count
    page = ElementTree.fromstring(f"<div>{html}</div>")
    assert "".join(page.itertext()).count(MARKUP) == count
    # A notebook looks for mathematics within each run of text.
    assert not [run for run in page.itertext() if "$$" in run or r"\(" in run]
    assert (shown._repr_html_(), shown._repr_latex_()) == (html, latex)


def test_the_data_are_the_raw_text():
    text = f"={MARKUP}\n  {LONG_NAME}"
    summary = filled_with(text)
    formats(summary)
    assert summary.tables[0].title == text
    assert [table.data for table in summary.tables] == [
        [["Series:", text]],
        [["Left:", text, "Right:", text]],
        [["", text], [text, "1"]],
    ]


@pytest.mark.parametrize("control", ["\n", "\r", "\x1b", "\u2028"])
def test_a_control_character_breaks_no_row(control):
    pairs = zip(
        filled_with(f"a{control}b").tables, filled_with("a b").tables, strict=True
    )
    for table, spaced in pairs:
        assert formats(table)[:3] == formats(spaced)[:3]


def test_the_names_of_a_custom_process_stay_text():
    def autocovariance(self, lags, **shape):
        return shape["a&b"] ** lags

    members = {"bounds": {"a&b": (0, 1)}, "autocovariance": autocovariance}
    process = type("=<i>", (CustomProcess,), members)()
    table = GMWM(AR1(0.6, 1).simulate(200, 1), process).fit().summary().tables[2]
    assert table.data[1][0] == "=<i>.a&b"
    assert "=&lt;i&gt;.a&amp;b" in table.as_html()
    assert r"=\textless{}i\textgreater{}.a\&b" in table.as_latex_tabular()
    assert csv_rows(table.as_csv())[1][0] == "'=<i>.a&b"


def test_an_edited_cell_is_escaped_too():
    table = ordinary().tables[2]
    formats(table)
    table[1][1].data = MARKUP
    assert MARKUP_IN_LATEX in table.as_latex_tabular()


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-A1", "-1+1", "@SUM(A1)", "\tx", "\r=1", " =1", "-1\n=1"]
)
def test_a_spreadsheet_runs_no_cell(text):
    for table in filled_with(text).tables:
        cells = [cell for row in csv_rows(table.as_csv()) for cell in row]
        assert cells.count("'" + text) == 2


def test_a_spreadsheet_runs_no_added_note():
    summary = ordinary()
    summary.add_extra_txt(["=1\n@x", "a,=1"])
    assert csv_rows(summary.as_csv())[-3:] == [["'=1"], ["'@x"], ["a,=1"]]


@pytest.mark.parametrize(
    "text", ["-", "-0.5", "-3.000e-11", "-inf", "+2", "a,=1", 'a",=1', "a\r=1", "a\n=1"]
)
def test_csv_leaves_numbers_and_harmless_text_as_they_are(text):
    table = filled_with(text).tables[2]
    assert csv_rows(table.as_csv()) == [["", text], [text, "1"]]


def test_csv_takes_another_separator():
    assert filled_with("a;b").tables[2].as_csv(colsep=";") == ';"a;b"\n"a;b";1'


def test_added_notes_follow_ours_in_every_format():
    summary = ordinary()
    summary.add_extra_txt(["first", "again"])
    summary.add_extra_txt(["again"])
    summary.add_extra_txt("a string")
    summary.extra_txt += "\nlast"
    assert str(summary) == f"{LAYOUT}\nfirst\nagain\nagain\na string\nlast"
    for text in formats(summary):
        assert (text.count("A note"), text.count("again")) == (1, 2)
        order = ["A note", "first", "again", "a string", "last"]
        assert sorted(order, key=text.index) == order


def test_setting_the_extra_text_keeps_our_notes():
    summary = ordinary()
    summary.extra_txt = "mine"
    for text in formats(summary):
        assert text.index("A note") < text.index("mine")


def test_tables_can_be_added_and_removed():
    summary = ordinary()
    del summary.tables[1]
    mine = SimpleTable([[0.25]], ["head"], ["stub"], data_fmts=["%.3f"])
    summary.tables.append(mine)
    for text, part in zip(formats(summary), formats(mine), strict=True):
        assert "Left" not in text
        assert text.index("phi") < text.index(part) < text.index("A note")
    summary.tables.clear()
    for text in formats(summary):
        assert "phi" not in text
        assert "A note" in text


def through_json(shown):
    return type(shown).from_state(json.loads(json.dumps(shown.to_state())))


@pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x)), through_json]
)
def test_a_copy_shows_the_same_and_is_independent(copied):
    summary = filled_with(f"{MARKUP} {LONG_NAME}")
    theirs = sm.OLS(np.arange(30.0) ** 2, np.arange(30.0)).fit().summary().tables[0]
    numbers = SimpleTable(np.eye(2, dtype=int), ["<i>a</i>", "b"], data_fmts=["%.2f"])
    summary.tables += [theirs, numbers]
    for shown in (summary, *summary.tables[:3]):
        assert formats(copied(shown)) == formats(shown)
    before, twin = formats(summary), copied(summary)
    twin.tables[2][1][1].data = "changed"
    twin.tables[2].output_formats["txt"]["colwidths"][0] += 1
    assert formats(summary) == before


class PickledByTheFirstRelease:
    """Pickles as a summary did in 0.1.0, after its user had changed it."""

    def __reduce__(self):
        def table(rows, aligns, **more):
            text = {"data_aligns": aligns, "colsep": ""}
            return SimpleTable(rows, txt_fmt=text, ltx_fmt={"replacements": {}}, **more)

        state = {
            "tables": [
                table([["Series:", MARKUP]], "l", title="Renamed"),
                table([["", "coef"], ["phi", "0.5"]], "r"),
                SimpleTable([["appended"]]),
            ],
            "extra_txt": "Notes:\n[1] ours\ntheirs",
            "_title": "Title",
            "_cells": pd.DataFrame({"coef": ["0.5"]}, ["phi"]),
            "_heading": [("Series:", MARKUP)],
            "_facts": [["Removed:", "1", "Right:", "2"]],
            "_notes": ["[1] ours"],
        }
        return object.__new__, (Report,), state


def test_a_summary_from_the_first_release_opens():
    summary = pickle.loads(pickle.dumps(PickledByTheFirstRelease()))
    for text in formats(summary):
        parts = ["Renamed", "phi", "appended", "ours", "theirs", "Removed"]
        assert [text.count(part) for part in parts] == [1, 1, 1, 1, 1, 0]
    assert MARKUP_IN_LATEX in summary.tables[0].as_latex_tabular()


EDITS = {
    "none": lambda table: None,
    "a wide cell": lambda table: setattr(table[-1][-1], "data", "x" * 99),
    "a number": lambda table: setattr(table[-1][-1], "data", 1.5),
    "a control": lambda table: setattr(table[-1][0], "data", "a\tb"),
    "a title": lambda table: setattr(table, "title", "An odd title"),
    "a separator": lambda table: table.output_formats["txt"].update(colsep="|"),
    "alignment": lambda table: table.output_formats["txt"].update(data_aligns="cl"),
    "a row's format": lambda table: table[-1].add_format("txt", stub_align="r"),
    "a last rule": lambda table: setattr(table[-1], "dec_below", "header_dec_below"),
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_the_text_is_what_statsmodels_would_lay_out(edit):
    for table in GMWM(load_saving_rate(), RW() + WN()).fit().summary().tables:
        edit(table)
        # Any option, even a default, leaves the work to SimpleTable.
        assert table.as_text() == table.as_text(title_align="c")

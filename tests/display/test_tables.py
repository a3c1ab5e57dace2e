import csv
from xml.etree import ElementTree

import pytest
from statsmodels.iolib.summary import Summary

from rgmwm import ARMA, GMWM, RW, WN
from rgmwm.datasets import load_saving_rate
from rgmwm.display.tables import number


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
    )[-1]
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

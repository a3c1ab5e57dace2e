import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rgmwm.sensors.logs import files, read_log
from tests.sensors.logs.samples import (
    NAMES,
    ROWS,
    STAMPS,
    VALUES,
    assert_is_sample,
    matrix,
    rows,
    text,
)

BARE = [name.split(" (")[0] for name in NAMES]
UNITS = ["ns", *["rad/s"] * 3, *["m/s²"] * 3]
NUMBERED = {"time": "0", "gyroscope": [1, 2, 3], "accelerometer": ["4", "5", "6"]}


def test_a_clean_log_is_read_as_it_is_and_not_changed(tmp_path):
    path = tmp_path / "imu.csv"
    path.write_text(text(), "utf-8")
    path.chmod(0o444)
    log = read_log(str(path))
    assert_is_sample(log)
    assert (log.name, log.notes, log.counter, log.fs) == ("imu.csv", (), None, None)
    assert list(dict(log.readings)) == ["Text", "Time", "Gyroscope", "Accelerometer"]
    assert path.read_text("utf-8") == text()


@settings(max_examples=120)
@given(
    separator=st.sampled_from([",", ";", "\t", "|", " ", "   ", ", ", " ; "]),
    comma=st.booleans(),
    quoted=st.booleans(),
    trailing=st.booleans(),
    case=st.sampled_from([str, str.lower, str.upper]),
    units_row=st.booleans(),
    above=st.sampled_from(
        [[], ["Bench test 3", ""], ["# a, b; c", "# 25 °C"], ["sep=;"], ["Range,2000"]]
    ),
    between=st.sampled_from([None, "", "  ", "# 1,2,3,4,5,6,7", "header", "empty"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    final_newline=st.booleans(),
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    ),
)
def test_any_mix_of_habits_gives_the_same_log(
    read,
    separator,
    comma,
    quoted,
    trailing,
    case,
    units_row,
    above,
    between,
    newline,
    final_newline,
    encoding,
):
    quoted = quoted or separator == " " or (comma and "," in separator)

    def line(cells):
        cells = [f'"{cell}"' if quoted else cell for cell in cells]
        return separator.join(cells) + separator * trailing

    top = [line(map(case, each)) for each in ([BARE, UNITS] if units_row else [NAMES])]
    body = [line(c.replace(".", "," if comma else ".") for c in row) for row in rows()]
    if between is not None:
        body.insert(
            7, {"header": top[0], "empty": line([""] * 7)}.get(between, between)
        )
    content = newline.join([*above, *top, *body]) + newline * final_newline
    assert_is_sample(read(content.encode(encoding)))


@pytest.mark.parametrize(
    "content",
    [
        "# " + text(),
        text([*NAMES, "Run"], [[*row, "run 12345"] for row in rows()], "\t"),
        "% " + ",".join(NAMES) + "\n" + text(None, separator=" "),
        text(
            [name.replace(" ", "_", 1).replace("_(", " (") for name in NAMES], None, " "
        ),
        text(NAMES, [[f"{cell:>22}" for cell in row] for row in rows()]),
        text(["Time", "Gyroscope", "", "", "Accelerometer", "", ""], [])
        + text(["", *"XYZXYZ"], [[f"[{unit}]" for unit in UNITS], *rows()]),
        text(UNITS, []) + text(BARE),
        text(['"' + name.replace(" (", "\n(") + '"' for name in NAMES]),
        text(["", *NAMES], [[str(n), *row] for n, row in enumerate(rows())]),
        text(
            [*NAMES, "Remark"], [[*r, "door"] if r == rows()[9] else r for r in rows()]
        ),
        text(["Remark", *NAMES], [['"a, b\nc"', *row] for row in rows()]),
        text(["Remark", *NAMES], [['5" disk', *row] for row in rows()]),
        "Title,,,,,,\nRate,100,,,,,\n,,,,,,\n" + text() + ",,,,,,\nEnd of log\n",
        "a,b,c,d\n1,2,3,4\n\n" + text(),
        text(NAMES, rows()[:9]) + "\ufeff" + text(NAMES, rows()[9:]) + "\0" * 99,
        text().replace(",-", ",\u2212"),
        re.sub(r"-([\d.]+)", r"(\1)", text()),
        re.sub(r"-([\d.]+)", r"\1-", text()),
        text(
            NAMES, [[row[0], *(f"{float(c):.8E}" for c in row[1:])] for row in rows()]
        ),
        text(NAMES, [[f'"{int(row[0]):,}"', *row[1:]] for row in rows()]),
        text(
            NAMES, [[f"{int(r[0]):_}".replace("_", "\u202f"), *r[1:]] for r in rows()]
        ),
    ],
    ids=lambda content: "",
)
def test_other_habits_give_the_same_log(read, content):
    assert_is_sample(read(content))


def test_a_log_in_many_blocks_is_the_same(read, monkeypatch):
    monkeypatch.setattr(files, "BLOCK", 500)
    stamps = 7 * 10 ** np.linspace(1, 17, ROWS).astype(np.int64)
    content = text(NAMES, rows(stamps))[:-1].replace("\n", "\r\n")
    assert_is_sample(read(content), stamps=stamps)


def test_thousands_are_told_from_decimals(read):
    body = [[f"{n},5", "1.002,25", "-0,5"] for n in range(9)]
    log = read(text(["t (ms)", "az (mg)", "ax (mg)"], body, ";"))
    assert log.axes["accelerometer", "z"] == pytest.approx(1.00225 * 9.80665)
    assert log.stamps[1] == 1_500_000


def test_a_comma_that_may_be_either_is_asked_about(read):
    content = text(["gx (dps)", "gy (dps)"], [["1,250", "2,500"]] * 5, ";")
    with pytest.raises(ValueError, match=r"'1,250'.*decimal= \(--decimal\)"):
        read(content)
    for decimal, value in {",": 1.25, ".": 1250}.items():
        assert matrix(read(content, decimal=decimal))[0, 0] == np.radians(value)


@pytest.mark.parametrize(
    "spell", ["{:.6f}".format, repr, "{:.7e}".format, "{:g}".format]
)
@pytest.mark.parametrize("scale", [1, 1e-5, 1e5])
def test_a_file_cut_anywhere_in_its_last_line_gives_no_wrong_value(read, spell, scale):
    values = np.random.default_rng(1).normal(size=(8, 2)) * scale
    body = [[spell(float(value)) for value in row] for row in values]
    content = text(["gx (rad/s)", "gy (rad/s)"], body)
    for cut in range(1, len(",".join(body[-1])) + 1):
        log = read(content[:-cut])
        found = matrix(log)
        assert len(found) == 8 or (len(found) == 7 and "last line" in log.notes[0])
        np.testing.assert_allclose(
            found, np.array(body, float)[: len(found)], rtol=1e-10
        )


def test_a_whole_last_line_needs_no_line_feed(read):
    values = np.random.default_rng(2).normal(size=(30, 2)).tolist()
    values[-1][-1] = 1.234567890123456
    content = text(["gx (rad/s)", "gy (rad/s)"], [map(repr, row) for row in values])
    np.testing.assert_allclose(matrix(read(content[:-1])), values)


@pytest.mark.parametrize("cell", ["", "nan", "inf", "#VALUE!", "n/a", "1.2.3", "9,812"])
@pytest.mark.parametrize("column", [1, 6])
def test_an_unreadable_cell_is_nan_and_noted(read, cell, column):
    body, expected = rows(), VALUES.copy()
    body[5][column], expected[5, column - 1] = cell, np.nan
    log = read(text(NAMES, body, ";"))
    np.testing.assert_allclose(matrix(log), expected)
    np.testing.assert_array_equal(log.stamps, STAMPS)
    assert log.notes == (
        f"The column {NAMES[column]!r} has 1 empty or unreadable cell.",
    )


@pytest.mark.parametrize("end", [[], [""]])
def test_rows_whose_cells_slipped_are_left_out(read, end):
    body = rows()
    del body[5][2]
    body[9] = body[9][:4] + body[9]
    log = read(text(NAMES, [row + end for row in body]))
    assert_is_sample(log, np.delete(np.arange(ROWS), [5, 9]))
    assert log.notes == (
        "Left out rows with too few or too many cells (2 lines, from line 7).",
    )


def test_without_a_clock_a_lost_sample_keeps_its_row(read):
    body, expected = [row[1:] for row in rows()], VALUES.copy()
    body[3], body[8], expected[[3, 8]] = ["nan"] * 6, body[8][:2], np.nan
    np.testing.assert_allclose(matrix(read(text(NAMES[1:], body))), expected)


@pytest.mark.parametrize("above", ["", "My log\n", "0,1,2,3,4,5,6\n"])
def test_without_a_header_columns_go_by_number(read, above):
    with pytest.raises(ValueError, match=r"no header.* 0 to 6.*\(--gyroscope\)"):
        read(above + text(None))
    assert_is_sample(read(above + text(None), gyroscope_unit="rad/s", **NUMBERED))


def zipped(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, text())
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda _: zipped("a.csv")]
)
def test_compression_is_known_by_content(read, pack):
    assert_is_sample(read(pack(text().encode()), "log.bag"))


def test_a_compressed_file_that_ends_early_is_read_that_far(read):
    log = read(gzip.compress(text().encode())[:-200])
    assert ROWS / 2 < len(log.stamps) < ROWS
    assert_is_sample(log, slice(len(log.stamps)))
    assert "ends early" in log.notes[-1]


def test_the_separator_and_the_encoding_can_be_given(read):
    names = [name.replace("rad/s", "°/s").replace("²", "2") for name in NAMES]
    content = text(names, separator="~").encode("gbk")
    log = read(content, separator="~", encoding="gbk")
    np.testing.assert_allclose(matrix(log)[:, :3], np.radians(VALUES[:, :3]))
    assert_is_sample(read(text(separator="\t"), separator="tab"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (text(NAMES, []), {}, "no rows"),
        (np.random.default_rng(0).bytes(4000), {}, "is not text"),
        (b"ULog\x01\x12\x35", {}, "ulog2csv"),
        (zipped("[Content_Types].xml", "a"), {}, "spreadsheet"),
        (zipped("a.csv", "b.csv"), {}, "'a.csv', 'b.csv'"),
        (text().replace(".", ","), {}, "7 names, but its rows have 13"),
        (text(NAMES, [[*row[:6], row[6] + " g"] for row in rows()]), {}, "not numbers"),
        (text(), {"encoding": "klingon"}, r"\(--encoding\)"),
        (text(), {"encoding": "hex"}, r"\(--encoding\)"),
        (text(), {"separator": "::"}, r"\(--separator\)"),
        (text(), {"separator": ";"}, r"\(--separator\)"),
        (text(), {"decimal": ";"}, r"\(--decimal\)"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 35 else "",
)
def test_what_cannot_be_read_is_explained(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_file_that_changes_its_layout_is_refused(read):
    content = text(NAMES, rows() * 15) + text(None, [row[:5] for row in rows()] * 20)
    with pytest.raises(ValueError, match="Most rows .* from line 602"):
        read(content)


def test_what_is_no_log_is_explained(tmp_path):
    with pytest.raises(OSError, match="no file"):
        read_log(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="is a folder"):
        read_log(tmp_path)
    with pytest.raises(ValueError, match="not ndarray"):
        read_log(VALUES)


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(text())),
            st.integers(0, 90),
            st.text(',;"\n\t #-.:e09x\0é', max_size=6),
        ),
        max_size=4,
    ),
    st.integers(1, len(text())),
)
def test_damage_gives_a_log_or_one_of_our_messages(read, edits, length):
    content = text()[:length]
    for start, size, inserted in edits:
        start %= len(content) + 1
        content = content[:start] + inserted + content[start + size :]
    try:
        log = read(content)
    except ValueError as error:
        assert "log.csv" in str(error)
    else:
        lengths = {len(axis) for axis in log.axes.values()}
        assert lengths == {len(matrix(log) if log.stamps is None else log.stamps)}


def test_progress_is_shown_only_when_asked(read, capsys):
    read(text())
    assert capsys.readouterr() == ("", "")
    read(text(), progress=True)
    out, err = capsys.readouterr()
    assert "100%" in err and not out

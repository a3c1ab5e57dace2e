"""The numbers in a log's cells, against Python's own reading of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rgmwm.sensors.logs.splitting import split_lines

FORMS = st.sampled_from(["{!r}", "{:.3f}", "{:.25f}", "{:+.18E}", " {:.0f}.\t", "{:g}"])


def read(cells, decimal="."):
    lines = split_lines("".join(f"0;{cell}\n" for cell in cells), ";")
    return lines.numbers([1], [decimal])[0]


@pytest.mark.parametrize("decimal", ".,")
@given(st.lists(st.floats(-1e300, 1e300, allow_subnormal=False), min_size=1), FORMS)
def test_any_float_is_read_to_its_last_bits(decimal, values, form):
    cells = list(map(form.format, values))
    found = read([cell.replace(".", decimal) for cell in cells], decimal)
    assert_allclose(found, list(map(float, cells)), rtol=1e-15)


@given(st.integers(-(10**15), 10**15), st.integers(-22, 22))
def test_fifteen_digits_are_read_exactly(digits, power):
    assert read([f"{digits}e{power}"]) == float(f"{digits}e{power}")


def test_what_only_begins_as_a_number_is_none():
    cells = ["", " ", "-", ".", "e5", "1e", "1e+", "1.2.3", "--1", "1 2", "0x1F", "nan"]
    assert np.isnan(read(cells)).all()


def test_other_spellings_stand_among_plain_ones():
    cells = ["1.5", "(2.5)", "1,234.5", "inf", "9,812", ".5", "1e99999999999999999999"]
    assert_array_equal(read(cells)[:6], [1.5, -2.5, 1234.5, np.inf, np.nan, 0.5])
    assert not np.isfinite(read(cells)[6])

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from defect_homog.presentation.rounding import brief_texts, error_text, value_text
from defect_homog.presentation.table import Table, render


@pytest.mark.parametrize(
    ("value", "error", "texts"),
    [
        (25.562051, 0.000191, ("25.56205", "0.00020")),
        (9.99996, 0.00996, ("10.000", "0.010")),
        (-1e-17, 3e-8, ("0", "3.0e-08")),
        (1234.5, 230, ("1230", "230")),
        (7.00123e10, 2.5e7, ("7.0012e+10", "2.5e+07")),
        (1.96123e-5, 2.7e-7, ("1.961e-05", "2.7e-07")),
    ],
)
def test_a_value_ends_where_its_error_does(value, error, texts):
    assert (value_text(value, error), error_text(error)) == texts


@given(st.floats(-10, 10), st.floats(-12, 2), st.integers(-30, 30))
def test_rounding_keeps_every_digit_that_holds_and_no_other(mantissa, digits, power):
    value, error = mantissa * 10.0**power, 10.0 ** (digits + power)
    text, bound = value_text(value, error), error_text(error)
    assert error * (1 - 1e-9) <= float(bound) <= 1.1 * error
    assert abs(float(text) - value) <= 0.051 * float(bound)
    assert text == "0" or Decimal(text).normalize().as_tuple().exponent >= Decimal(bound).adjusted() - 1


@pytest.mark.parametrize(
    ("value", "error", "texts"),
    [(139.356, 0.018, ("139.36", "0.02")), (7.6704, 0.011, ("7.67", "0.02")), (25.57, 1.2, ("25.6", "1.2"))],
)
def test_a_brief_value_ends_at_the_first_digit_of_its_error_but_keeps_three(value, error, texts):
    assert brief_texts(value, error, error) == texts


@given(st.floats(1, 10), st.floats(-12, 2), st.integers(-30, 30))
def test_a_brief_error_is_never_understated(mantissa, digits, power):
    value, error = mantissa * 10.0**power, 10.0 ** (digits + power)
    text, bound = map(float, brief_texts(value, error, error))
    assert error * (1 - 1e-9) <= bound <= 2.001 * error
    assert abs(text - value) <= 0.51 * bound


@given(st.integers(1, 40), st.integers(1, 20), st.integers(1, 200))
def test_a_wide_table_continues_below_and_loses_no_number(columns, digits, label):
    numbers = [str(10**digits + i) for i in range(columns)]
    text = render([Table("", "title " * 30, ["name", *["n"] * columns], [["x" * label, *numbers]])])
    assert max(map(len, text.splitlines())) <= 80
    assert [word for word in text.split() if word.isdecimal()] == numbers

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alm_ph.tables import spreadsheet_safe
from alm_ph.tables.dates import read_dates
from alm_ph.tables.names import label
from alm_ph.tables.numbers import NumberStyle
from tests.tables.samples import refusal


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1,234,567.5", ".", 1234567.5),
        ("1.234.567,5", ",", 1234567.5),
        ("1\xa0234,5", ",", 1234.5),
        ("1’234.5", ".", 1234.5),
        ("12,34,567", ".", 1234567),
        ("(1,200)", ".", -1200),
        (" $ (30.5) ", ".", -30.5),
        ("R$ 30,5", ",", 30.5),
        ("−2.5", ".", -2.5),
        ("2.5-", ".", -2.5),
        ("4.1%", ".", 0.041),
        ("(0,7 %)", ",", -0.007),
        ("1,5E-3", ",", 0.0015),
        (".5", ".", 0.5),
    ],
)
def test_written_numbers_are_read_exactly(cell, mark, value):
    assert NumberStyle(mark).read(cell) == value


@pytest.mark.parametrize(
    "cell", ["", "nan", "inf", "1e999", "1_0", "1,23.4", "1 2", "(-3)", "3%%", "-", "5k", "1.2.3"]
)
def test_what_is_not_a_finite_number_is_refused(cell):
    with pytest.raises(ValueError, match="expected a finite number"):
        NumberStyle(".").read(cell)


def dates_of(text, order=None):
    return read_dates(text.split("|"), order, lambda index: f"row {index + 1}").astype(str).tolist()


@pytest.mark.parametrize(
    ("written", "dates"),
    [
        ("2020-03-24 00:00:00|2020/3/25|20200326", "2020-03-24 2020-03-25 2020-03-26"),
        ("2021-01|2021M02|03/2021|2021Q2|2022", "2021-01-01 2021-02-01 2021-03-01 2021-04-01 2022-01-01"),
        ("Jun 2019|Sep-11|ago/86|março 1990", "2019-06-01 2011-09-01 1986-08-01 1990-03-01"),
        ("Jan 02, 1986|3-Jan-90|Friday, January 5, 1990", "1986-01-02 1990-01-03 1990-01-05"),
        ("12/31/24|7/2/07|1/2/62", "2024-12-31 2007-07-02 1962-01-02"),
        ("02.01.2024|13.01.2024", "2024-01-02 2024-01-13"),
        ("01/11/1986|01/12/1986|01/01/1987", "1986-11-01 1986-12-01 1987-01-01"),
        ("11/1/1986|12/1/1986|1/1/1987", "1986-11-01 1986-12-01 1987-01-01"),
        ("43914", "2020-03-24"),
    ],
)
def test_written_dates(written, dates):
    assert dates_of(written) == dates.split()


def test_dates_in_either_order_need_the_setting():
    assert 'dates = "day-first"' in refusal(dates_of, "01/02/2024|01/03/2024")
    assert dates_of("01/02/2024", "day-first") == ["2024-02-01"]
    assert dates_of("01/02/2024", "month-first") == ["2024-01-02"]


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("13/01/2024|14/01/2024|01/15/2024", "row 3: '01/15/2024' is not a date when read day-first"),
        ("2023-02-30", "is not a date"),
        ("2024-01-02|soon", "row 2: expected a date"),
        ("2024-12-01|13/01/2024", "swapped their day and month"),
        ("23/11/01|23/12/01|24/01/01|24/02/01", "begin with a two-digit year"),
    ],
)
def test_wrong_dates(written, cause):
    assert cause in refusal(dates_of, written)


def test_formulas_are_kept_as_text_and_numbers_are_not():
    names = ["=A1", "+x", "-x", "@x", "\tx", "\rx", "-3", "+1.5e3", "a=b"]
    assert list(map(spreadsheet_safe, names)) == [*(f"'{name}" for name in names[:6]), *names[6:]]


@settings(derandomize=True, database=None)
@given(st.text("'=+-@3a.", max_size=5))
def test_the_reader_undoes_the_protection(name):
    assert label(spreadsheet_safe(name)) == name

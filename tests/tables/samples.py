"""A small case and its scenario table, and ways to save them."""

import csv
import io

import pytest
from openpyxl import Workbook

from alm_ph.errors import InputError

CASE = """\
format = 1

[horizon]
years = 2
detailed_years = 1

[firm]
initial_cash = 1200.5
minimum_cash = [3.0, 3.5]
wacc = 0.07

[objective]
insolvency_penalty = 4.0

[scenarios]
file = "table.csv"

[[bond]]
name = "short"
rate = "fixed"
maturity = 1

[[bond]]
name = "dívida"
rate = "floating"
maturity = 2
amortization = [0.5, 0.5]
"""
GENERATED = CASE.replace('file = "table.csv"', "branching = [2, 2]")
TABLE = """\
scenario,year,node,probability,cash_flow,cash_return,floating_index,yield_1,yield_5,spread_1
alta,0,root,0.25,-2500.5,0.012,0.015,0.031,0.042,0.016
alta,1,up,0.25,1234.25,0.02,0.025,0.045,0.055,0.024
alta,2,a,0.25,13000,0.02,0.025,0.046,0.056,0.021
média,0,root,0.25,-2500.5,0.012,0.015,0.031,0.042,0.016
média,1,up,0.25,1234.25,0.02,0.025,0.045,0.055,0.024
média,2,b,0.25,0,0.021,0.026,0.047,0.057,0.022
recessão,0,root,0.5,-2500.5,0.012,0.015,0.031,0.042,0.016
recessão,1,down,0.5,-12.5,0.01,0.011,0.03,0.041,0.014
recessão,2,c,0.5,1500,0.011,0.012,0.032,0.043,0.013
"""


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


def text_of(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def typed(rows):
    def number(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return [[number(cell) for cell in row] for row in rows]


def workbook(sheets, formats=None):
    """The bytes of an xlsx file. `formats` maps a column's letter to its number format."""
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for letter, number_format in (formats or {}).items():
            for cell in sheet[letter]:
                cell.number_format = number_format
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def save(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def refusal(function, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        function(*arguments, **keywords)
    return str(caught.value)

import gzip
import io
from pathlib import Path

import pytest
from openpyxl import Workbook

from alm_ph.tables import TableOptions, files, workbook
from alm_ph.tables.series import read_series
from alm_ph.tables.table import find_table, open_sheets
from tests.tables import samples
from tests.tables.samples import TABLE, refusal, rows_of, save

BOOK = samples.workbook({"Tree": rows_of(TABLE)})


def opening(path, **options):
    return refusal(open_sheets, path, TableOptions(**options))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(TABLE.encode())[:-20], "gzip file is truncated"),
        (BOOK[:-200], "workbook is truncated"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "workbook is truncated"),
        (b"", "is empty"),
        (b"<!DOCTYPE html><html>", "a web page"),
        (TABLE.encode().replace(b"up", b"u\0"), "zero bytes"),
        (TABLE.encode("utf-16")[:-1], "not utf-16 text"),
        (b'a,b\n1,"note\n2,x\n', "row 2: a quotation mark is opened and not closed"),
        (b'a,b\n1,"note\n2,x\n3,y"\n', "row 2: a quotation mark is opened and not closed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_files_are_refused_by_name(tmp_path, content, cause):
    message = opening(save(tmp_path / "data.csv", content))
    assert "data.csv" in message
    assert cause in message


def test_absent_files_and_sheets(tmp_path):
    assert "no such file" in opening(tmp_path / "none.csv")
    assert "found a folder" in opening(tmp_path)
    assert "did you mean 'Tree'" in opening(save(tmp_path / "a.xlsx", BOOK), sheet="Tre")


def test_size_is_limited_after_unpacking(tmp_path, monkeypatch):
    packed = save(tmp_path / "a.csv.gz", gzip.compress(b"1,2\n" * 600_000))
    assert "limit of 2 MiB after unpacking" in refusal(files.read_bytes, packed, 2 << 20)
    monkeypatch.setattr(files, "MAX_LINES", 1000)
    assert "limit of 1,000 lines" in opening(packed)
    assert "a line is longer" in opening(save(packed, gzip.compress(b"," * (5 << 20))))
    monkeypatch.setattr(workbook, "MAX_TABLE_BYTES", len(BOOK))
    assert "after unpacking" in opening(save(tmp_path / "a.xlsx", BOOK))


def test_a_file_that_is_measured_first_is_still_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_KEPT_WHILE_MEASURING", 10)
    assert files.read_bytes(save(tmp_path / "a.gz", gzip.compress(TABLE.encode()))) == TABLE.encode()


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_allocated(tmp_path):
    book, content = Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(content)
    assert "row 1,048,576 and column XFD" in opening(save(tmp_path / "a.xlsx", content.getvalue()))


BESIDE = """\
year,cost,,year,cost
0,1,,,
,,,year,cost
1,2,,0,30.5
,,,1,40
,,,7,7
"""


@pytest.mark.parametrize("content", [BESIDE, samples.workbook({"S": rows_of(BESIDE)})], ids=["csv", "xlsx"])
@pytest.mark.parametrize("options", [{"cells": "D3:E5"}, {"cells": "d:$E$5", "header_row": 3}])
def test_settings_say_where_a_table_is(tmp_path, content, options):
    table = find_table(save(tmp_path / "t", content), TableOptions(**options), ["year", "cost"], {})
    read = table.read([], [table.column("cost")])
    assert (table.header.number, read.rows.tolist(), read.numbers[4].tolist()) == (3, [4, 5], [30.5, 40])


def test_headings_of_market_history_may_hold_numbers():
    series = read_series(Path(__file__).with_name("number-in-headings.xlsx"), "Rate")
    assert series.values.tolist() == [0.041, 0.042, 0.043]

"""A formula that failed, or has no saved result, is refused in every format and in every part of a table."""

import io
import struct
import zipfile
from pathlib import Path

import pytest

from alm_ph.tables import TableOptions
from alm_ph.tables.schedule.line_items import PROJECT_LINES
from alm_ph.tables.schedule.reading import read_schedule
from alm_ph.tables.series import read_series
from alm_ph.tables.sheet import UNSAVED, Percent
from alm_ph.tables.table import find_table, open_sheets
from tests.tables.samples import TABLE, refusal, rows_of, save, text_of, typed, workbook

SCHEDULE = [["year", "cost", "revenue"], [0, 10, 20], [1, 11, 21], [2, 12, 22]]
HISTORY = [["Date", "Rate"], ["2001-01-01", 1.5], ["2001-02-01", 2.5], ["2001-03-01", 3.5]]
# How each format writes a formula that gave an empty string, or no result at all.
EMPTY, NO_RESULT = '=""', "=1+1"


def zipped(parts):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def xlsx(rows, *changes):
    """`changes` are pairs of old and new text for the sheet's XML."""
    with zipfile.ZipFile(io.BytesIO(workbook({"Notes": [["#REF!"]], "S": rows}))) as archive:
        parts = {name: archive.read(name).replace(b"<v></v>", b"<v />") for name in archive.namelist()}
    for old, new in [('><f>""</f>', ' t="str"><f>""</f>'), *changes]:
        part = "xl/worksheets/sheet2.xml"
        parts[part] = parts[part].replace(old.encode(), new.encode())
    return zipped(parts)


def ods(rows):
    def cell(value):
        if value == NO_RESULT:
            return '<table:table-cell table:formula="of:=1+1"/>'
        if value == EMPTY:
            return '<table:table-cell table:formula="of:=T(1)"><text:p/></table:table-cell>'
        kind = 'office:value-type="string"'
        if not isinstance(value, str):
            kind = f'office:value-type="float" office:value="{value}"'
        elif value.startswith("#"):
            kind += ' table:formula="of:=1/0" office:string-value="" calcext:value-type="error"'
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    oasis = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{name}="{oasis}:{name}:1.0"' for name in ("office", "table", "text"))
    spaces += ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    margin = '<table:table-cell table:number-columns-repeated="2"/>'
    body = f'<table:table-row table:number-rows-repeated="3">{margin}</table:table-row>'
    body += "".join(f"<table:table-row>{margin}{''.join(map(cell, row))}</table:table-row>" for row in rows)
    content = (
        f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="S">'
        f"{body}</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def xlsb(rows, styles=None):
    """`styles` has the built-in number format of the cells in each column."""

    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(column, value):
        place, formula = struct.pack("<II", column, column if styles else 0), bytes(10)
        if value == EMPTY:
            return record(8, place + text("") + formula)
        if not isinstance(value, str):
            return record(5, place + struct.pack("<d", value))
        if value.startswith("#"):
            return record(11, place + bytes([{"#DIV/0!": 0x07, "#N/A": 0x2A}[value]]) + formula)
        return record(6, place + text(value))

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1)) + record(145)
    for number, row in enumerate(rows):
        sheet += record(0, struct.pack("<I", number) + bytes(13)) + b"".join(map(cell, range(len(row)), row))
    book = record(131) + record(156, bytes(8) + text("rId1") + text("S")) + record(144) + record(132)
    link = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    parts = {"workbook.bin": book, "_rels/workbook.bin.rels": link}
    if styles:
        formats = b"".join(record(47, struct.pack("<HH12x", 0, style)) for style in styles)
        parts["styles.bin"] = (
            record(626, bytes(4))
            + record(47, bytes(16))
            + record(627)
            + record(617, struct.pack("<I", len(styles)))
            + formats
            + record(618)
        )
    parts["worksheets/sheet1.bin"] = sheet + record(146) + record(130)
    return zipped({f"xl/{name}": part for name, part in parts.items()})


def schedule(file):
    return read_schedule(file, TableOptions(), PROJECT_LINES).amounts


def scenario_table(file):
    table = find_table(file, TableOptions(), ["scenario", "year"], {})
    filled = [column for column, key in enumerate(table.keys) if key]
    return table.read([filled[0], filled[2]], [filled[1], *filled[3:]])


def spoiled(rows, text, is_hit):
    return [[text if is_hit(r, c) else cell for c, cell in enumerate(row)] for r, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("write", "text"),
    [*((write, "#DIV/0!") for write in (xlsx, ods, xlsb, text_of)), (xlsx, NO_RESULT), (ods, NO_RESULT)],
)
@pytest.mark.parametrize(
    ("read", "rows"),
    [
        (schedule, SCHEDULE),
        (read_series, HISTORY),
        (scenario_table, typed(row[:5] for row in rows_of(TABLE))),
    ],
    ids=["schedule", "history", "scenarios"],
)
def test_a_failed_formula_is_refused_in_any_part_of_a_table(tmp_path, read, rows, write, text):
    read(save(tmp_path / "sound", write(rows)))
    bottom, right = len(rows) - 1, len(rows[0]) - 1
    parts = {
        "first cell": lambda r, c: (r, c) == (1, 0),
        "last cell": lambda r, c: (r, c) == (bottom, right),
        "last heading": lambda r, c: (r, c) == (0, right),
        "first row": lambda r, c: r == 1,
        "last rows": lambda r, c: r >= bottom - 1,
        "first column": lambda r, c: r > 0 and c == 0,
        "last column": lambda r, c: r > 0 and c == right,
        "last column and its heading": lambda r, c: c == right,
        "all values": lambda r, c: r > 0,
    }
    for part, is_hit in parts.items():
        message = refusal(read, save(tmp_path / "spoiled", write(spoiled(rows, text, is_hit))))
        assert (UNSAVED if text == NO_RESULT else text) in message, part


@pytest.mark.parametrize("write", [xlsx, ods, xlsb])
def test_an_empty_string_is_an_empty_cell(tmp_path, write):
    rows = [*SCHEDULE, [3, EMPTY, 23], [EMPTY] * 3]
    assert schedule(save(tmp_path / "s", write(rows)))["cost"] == [10, 11, 12, 0]


@pytest.mark.parametrize("write", [xlsx, ods, xlsb])
def test_not_available_is_a_missing_observation_but_no_amount(tmp_path, write):
    series = read_series(save(tmp_path / "h", write([*HISTORY, ["2001-04-01", "#N/A"], ["#N/A"] * 2])))
    assert (series.values.tolist(), series.missing) == ([1.5, 2.5, 3.5], 1)
    assert "#N/A" in refusal(schedule, save(tmp_path / "s", write([*SCHEDULE, ["#N/A"] * 3])))


def test_a_failed_formula_cannot_hide_a_row_from_where(tmp_path):
    rows = [["Date", "Land", "Rate"], ["2001-01-01", "Chile", 1], ["2001-02-01", NO_RESULT, 2]]
    message = refusal(read_series, save(tmp_path / "h", xlsx(rows)), "Rate", {"Land": "Chile"})
    assert f"row 3: found {UNSAVED}" in message


def test_a_zero_that_was_never_calculated_is_no_result(tmp_path):
    rows = [*SCHEDULE, [3, NO_RESULT, "=2+2"]]
    zero = ("1+1</f><v />", "1+1</f><v>0</v>")
    assert UNSAVED in refusal(schedule, save(tmp_path / "s", xlsx(rows, zero, ("<v />", "<v>0</v>"))))
    calculated = xlsx(rows, zero, ("<v />", "<v>4</v>"))
    assert schedule(save(tmp_path / "s", calculated))["cost"] == [10, 11, 12, 0]


def test_a_text_formula_needs_a_saved_result_too(tmp_path):
    content = xlsx([*SCHEDULE, [3, EMPTY, 23]], ("<v />", ""))
    assert UNSAVED in refusal(schedule, save(tmp_path / "s", content))


def test_an_xls_file_from_a_library_that_does_not_calculate():
    assert f"row 4: found {UNSAVED}" in refusal(schedule, Path(__file__).with_name("unsaved-last-row.xls"))


def test_an_xlsb_file_shows_which_numbers_are_percentages(tmp_path):
    (sheet,) = open_sheets(save(tmp_path / "s", xlsb([[0.22, 0.22]], styles=[0, 10])), TableOptions())
    sheet.mark_percentages()
    assert [type(cell) for cell in next(sheet.rows()).cells] == [float, Percent]

"""Finds a workbook's failed and unsaved formulas, which Calamine gives as empty cells or as 0."""

import io
import posixpath
import re
import struct
from collections.abc import Iterator
from itertools import product
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from alm_ph.tables.formulas import UNKNOWN_ERROR, UNSAVED, is_failed
from alm_ph.tables.options import column_number

# A row and a column, both from 0, and the text that stands for the cell.
FailedCell = tuple[int, int, str]

# An xlsx sheet is parsed only if it has an error, or a formula whose result is absent, empty or 0.
_XLSX_SUSPECT = re.compile(rb"""t=["']e["']|(?:[/:]f>|[<:]f\b[^<>]*/>)(?!<v>(?!0<)[^<])""")
# The record of an xls file's author as xlwt writes it. That library saves "" for every formula.
_XLWT_AUTHOR = b"\x5c\x00\x70\x00None "
# Record types of [MS-XLSB]. The errors are a constant and a formula's result.
_XLSB_ROW, _XLSB_ERRORS, _XLSB_SHEET = 0, (3, 11), 156
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_ODS_VALUES = ("value", "string-value", "date-value", "time-value", "boolean-value")


def failed_cells(data: bytes, sheet: str) -> Iterator[FailedCell]:
    """The failed cells of one sheet of an xlsx, xlsm, xlsb, xls or ods file."""
    if not data.startswith(b"PK"):
        yield from _in_xls(data, sheet)
        return
    with ZipFile(io.BytesIO(data)) as archive:
        names = {name.lower() for name in archive.namelist()}
        if "content.xml" in names:
            yield from _in_ods(archive, sheet)
        else:
            yield from (_in_xlsb if "xl/workbook.bin" in names else _in_xlsx)(archive, sheet)


def _part(archive: ZipFile, path: str) -> bytes:
    """A file in the archive. Writers differ in capitals and slashes."""
    names = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    return archive.read(names[path.lower()])


def _sheet_part(archive: ZipFile, book: str, relation: str) -> bytes:
    targets = {
        link.get("Id"): link.get("Target", "") for link in fromstring(_part(archive, f"xl/_rels/{book}.rels"))
    }
    return _part(archive, posixpath.normpath(posixpath.join("/xl", targets[relation]))[1:])


def _in_xlsx(archive: ZipFile, sheet: str) -> Iterator[FailedCell]:
    book = fromstring(_part(archive, "xl/workbook.xml"))
    entry = next(entry for entry in book.iterfind("{*}sheets/{*}sheet") if entry.get("name") == sheet)
    relation = next(value for key, value in entry.items() if key.endswith("}id"))
    content = _sheet_part(archive, "workbook.xml", relation)
    if not _XLSX_SUSPECT.search(content):
        return
    zeros, is_calculated = [], False
    for row, column, cell in _xlsx_cells(content):
        kind, result = cell.get("t"), cell.findtext("{*}v", cell.findtext("{*}is"))
        if kind == "e":
            yield row, column, _error_text(result or "")
        elif cell.find("{*}f") is None:
            continue
        elif result is None or (not result and kind not in ("str", "inlineStr")):
            yield row, column, UNSAVED
        elif result == "0" and kind in (None, "n"):
            zeros.append((row, column, UNSAVED))
        else:
            is_calculated = True
    # XlsxWriter saves 0 for every formula, and asks whoever opens the file to calculate them.
    asks = any(entry.get("fullCalcOnLoad") in ("1", "true") for entry in book.iterfind("{*}calcPr"))
    if asks and not is_calculated:
        yield from zeros


def _xlsx_cells(content: bytes) -> Iterator[tuple[int, int, Element]]:
    """Each cell with its row and column. One without an address follows the one before it."""
    row = 0
    for _, element in iterparse(io.BytesIO(content)):
        if element.tag.endswith("}row"):
            row, column = int(element.get("r", row + 1)), 0
            for cell in element.iterfind("{*}c"):
                address = re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "").upper())
                row, column = (int(address[2]), column_number(address[1])) if address else (row, column + 1)
                yield row - 1, column - 1, cell
            element.clear()


def _in_xls(data: bytes, sheet: str) -> Iterator[FailedCell]:
    import xlrd

    is_calculated = _XLWT_AUTHOR not in data
    with xlrd.open_workbook(file_contents=data, on_demand=True, logfile=io.StringIO()) as book:
        for row, cells in enumerate(book.sheet_by_name(sheet).get_rows()):
            for column, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    yield row, column, _binary_error_text(cell.value)
                elif cell.ctype == xlrd.XL_CELL_TEXT and not cell.value and not is_calculated:
                    yield row, column, UNSAVED


def _in_xlsb(archive: ZipFile, sheet: str) -> Iterator[FailedCell]:
    """This format has no way to write a formula without a result, so only errors are looked for."""
    relations = {}
    for kind, record in _xlsb_records(_part(archive, "xl/workbook.bin")):
        if kind == _XLSB_SHEET:
            relation, rest = _xlsb_text(record[8:])
            relations[_xlsb_text(rest)[0]] = relation
    row = 0
    for kind, record in _xlsb_records(_sheet_part(archive, "workbook.bin", relations[sheet])):
        if kind == _XLSB_ROW:
            (row,) = struct.unpack_from("<I", record)
        elif kind in _XLSB_ERRORS:
            column, code = struct.unpack_from("<I4xB", record)
            yield row, column, _binary_error_text(code)


def _xlsb_records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's type and body. Its type and its length are written seven bits to a byte."""
    stream = io.BytesIO(content)

    def number() -> int:
        byte = stream.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * number()

    while stream.tell() < len(content):
        yield number(), stream.read(number())


def _xlsb_text(record: bytes) -> tuple[str, bytes]:
    """The text at the start of `record`, and the bytes after it."""
    end = 4 + 2 * int.from_bytes(record[:4], "little")
    return record[4:end].decode("utf-16-le"), record[end:]


def _in_ods(archive: ZipFile, sheet: str) -> Iterator[FailedCell]:
    name, row = None, 0
    for event, element in iterparse(io.BytesIO(_part(archive, "content.xml")), ("start", "end")):
        if event == "start" and element.tag == f"{_TABLE}table":
            name, row = element.get(f"{_TABLE}name"), 0
        elif event == "end" and element.tag == f"{_TABLE}table-row":
            rows, column = range(row, row + int(element.get(f"{_TABLE}number-rows-repeated", 1))), 0
            for cell in element if name == sheet else ():
                columns = range(column, column + int(cell.get(f"{_TABLE}number-columns-repeated", 1)))
                if text := _ods_failure(cell):
                    yield from product(rows, columns, [text])
                column = columns.stop
            row = rows.stop
            element.clear()


def _ods_failure(cell: Element) -> str | None:
    is_error = cell.get(f"{_CALC}value-type") == "error"
    if not is_error and cell.get(f"{_TABLE}formula") is None:
        return None
    paragraph = cell.find("{*}p")
    shown = None if paragraph is None else "".join(paragraph.itertext())
    # OpenOffice saves an error as the number 0, so only the text that is shown gives it away.
    if is_error or is_failed(shown or ""):
        return _error_text(shown or "")
    has_value = any(cell.get(_OFFICE + key) is not None for key in _ODS_VALUES)
    is_text = shown is not None and cell.get(f"{_OFFICE}value-type", None if shown else "string") == "string"
    return None if has_value or is_text else UNSAVED


def _error_text(shown: str) -> str:
    # German spreadsheets show #N/A as #NV.
    return "#N/A" if shown == "#NV" else shown if is_failed(shown) else UNKNOWN_ERROR


def _binary_error_text(code: int) -> str:
    from xlrd import error_text_from_code

    return error_text_from_code.get(code, UNKNOWN_ERROR)

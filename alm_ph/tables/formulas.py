"""What a cell reads when its formula failed, or when the workbook holds no result for it."""

import re
from collections.abc import Iterable, Sequence

from alm_ph.arrays import Ints
from alm_ph.errors import InputError
from alm_ph.tables.sheet import Cell, Row, Sheet

UNSAVED = "a formula with no saved result"
UNKNOWN_ERROR = "#ERROR!"
# These are recognised as text, so that they are also caught in a CSV file that a spreadsheet saved.
_ERRORS = re.compile(
    r"#[¡¿]?(DIV/0|REF|VALUE|NAME|NUM|NULL|SPILL|CALC|ERROR|VALOR|NOME|NOMBRE|NÚM|WERT|BEZUG|ZAHL|VALEUR|NOM)"
    r"[!?]|#N/[AD]|Err:\d{3}"
)


def is_failed(cell: Cell) -> bool:
    return isinstance(cell, str) and (cell == UNSAVED or _ERRORS.fullmatch(cell) is not None)


def refuse_failed(sheet: Sheet, row: Row) -> None:
    """Refuse a failed formula among cells that would otherwise be skipped, or taken for names."""
    for cell in filter(is_failed, row.cells):
        if cell == UNSAVED:
            cause = f"{UNSAVED}; open the workbook in a spreadsheet, recalculate it and save it"
        else:
            cause = f"a formula that failed with {cell}; correct it or delete it"
        raise InputError(f"{sheet.place(row.number)}: found {cause}")


def refuse_failed_labels(sheet: Sheet, rows: Sequence[int] | Ints, columns: Iterable[list[Cell]]) -> None:
    """Refuse a failed formula in columns of labels, whose cells are in the rows numbered `rows`."""
    for cells in columns:
        for cell in filter(is_failed, dict.fromkeys(cells)):
            refuse_failed(sheet, Row(rows[cells.index(cell)], [cell]))

"""Writing a file whole or not at all, and quoting a label for a CSV file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from alm_ph.errors import InputError
from alm_ph.tables.names import spreadsheet_safe


@contextmanager
def drafting(file: Path) -> Iterator[Path]:
    """A path to write to, with the same suffix. It takes the place of `file` if the block ends well."""
    draft = file.with_name(f".alm-ph-{os.getpid()}-{abs(hash(file.name))}{file.suffix}")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(file)
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def csv_cell(label: str) -> str:
    text = spreadsheet_safe(label)
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text

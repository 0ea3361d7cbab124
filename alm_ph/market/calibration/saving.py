"""Writes a calibration's files: all of them whole, or none."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from alm_ph.errors import InputError
from alm_ph.tables.writing import drafting


def save_all(files: Sequence[tuple[Path, bytes]], inputs: Sequence[Path]) -> None:
    """Write the files. Each is drafted beside its place, and moved there only once all are written."""
    taken = {path.resolve() for path in inputs}
    with ExitStack() as drafts:
        for path, content in files:
            if path.resolve() in taken or path.is_dir():
                what = "a folder" if path.is_dir() else "another file of this calibration"
                raise InputError(f"{path}: this is {what}; choose another name")
            taken.add(path.resolve())
            drafts.enter_context(drafting(path)).write_bytes(content)

"""Writes a calibration's files: all of them whole, or none."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from alm_ph.errors import InputError


def save_all(files: Sequence[tuple[Path, bytes]], inputs: Sequence[Path]) -> None:
    """Each file is written beside its place, and moved there only once all are written."""
    taken = {path.resolve() for path in inputs}
    drafts = {}
    try:
        for path, content in files:
            if path.resolve() in taken or path.is_dir():
                what = "a folder" if path.is_dir() else "another file of this calibration"
                raise InputError(f"{path}: this is {what}; choose another name")
            taken.add(path.resolve())
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = path.with_name(f".{path.name}.{os.getpid()}")
            drafts[path].write_bytes(content)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()

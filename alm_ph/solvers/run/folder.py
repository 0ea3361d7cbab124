"""Replacing the files of an output folder all together or not at all.

New files are written to a hidden folder, which one rename then marks as complete. They are moved into place
with result.json last, and whoever opens the folder next finishes a move that a kill cut short.
"""

import fcntl
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from alm_ph.errors import AlmError, InputError

SUMMARY = "result.json"
DRAFT, COMPLETE, OBSOLETE = ".alm-ph-draft", ".alm-ph-complete", ".obsolete"


def check_writable(folder: Path) -> None:
    """Refuse before the solve, and without creating anything, a folder that could not take its result."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"--out {folder}: {nearest} is a file; expected a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"--out {folder}: no permission to write in {nearest}")


def replace_files(folder: Path, files: Mapping[str, Iterable[bytes]], obsolete: Iterable[str] = ()) -> None:
    """Write `files`, each given in chunks, and remove those named in `obsolete`. Others stay as they are."""
    draft = folder / DRAFT
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _finish(folder)
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            for name, chunks in {**files, OBSOLETE: ["\n".join(obsolete).encode()]}.items():
                with (draft / name).open("wb") as file:
                    file.writelines(chunks)
                    file.flush()
                    os.fsync(file.fileno())
            draft.rename(folder / COMPLETE)
            _finish(folder)
    except OSError as error:
        shutil.rmtree(draft, ignore_errors=True)
        raise AlmError(
            f"could not write {', '.join(files)} in {folder}: {error.strerror}. The earlier files are kept."
        ) from None


def recover(folder: Path) -> None:
    if (folder / COMPLETE).exists():
        with _locked(folder):
            _finish(folder)


def _finish(folder: Path) -> None:
    complete = folder / COMPLETE
    if not complete.exists():
        return
    if (complete / SUMMARY).exists():
        (folder / SUMMARY).unlink(missing_ok=True)
    if (complete / OBSOLETE).exists():
        for name in (complete / OBSOLETE).read_text().splitlines():
            (folder / Path(name).name).unlink(missing_ok=True)
        (complete / OBSOLETE).unlink()
    for file in sorted(complete.iterdir(), key=lambda file: file.name == SUMMARY):
        file.replace(folder / file.name)
    complete.rmdir()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    handle = os.open(folder, os.O_RDONLY)
    try:
        # Some cluster file systems have no locks; they only matter when two jobs share a folder.
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)

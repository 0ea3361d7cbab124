"""A file's bytes, unpacked and within the limits on size."""

import gzip
import zlib
from pathlib import Path

from alm_ph.errors import InputError

MAX_TABLE_BYTES = 2 << 30
MAX_LINES = 30_000_000
MAX_LINE_BYTES = 4 << 20
# A larger file is measured to its end before any of it is kept.
_KEPT_WHILE_MEASURING = 64 << 20


def read_bytes(path: Path, limit: int = MAX_TABLE_BYTES) -> bytes:
    """The content of `path`, unpacked if it is gzipped, whatever its name."""
    try:
        if not path.is_file():
            cause = "expected a file, found a folder or a device" if path.exists() else "no such file"
            raise InputError(f"{path}: {cause}")
        if path.stat().st_size > limit:
            raise too_large(path, limit)
        with path.open("rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            stream = gzip.GzipFile(fileobj=file) if packed else file
            kept, size, feeds, returns = [], 0, 0, 0
            while block := stream.read(MAX_LINE_BYTES):
                size += len(block)
                if size > limit:
                    raise too_large(path, limit)
                if len(block) == MAX_LINE_BYTES and b"\n" not in block and b"\r" not in block:
                    raise InputError(f"{path}: a line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
                if size <= _KEPT_WHILE_MEASURING:
                    kept.append(block)
                feeds += block.count(b"\n")
                returns += 0 if feeds else block.count(b"\r")
                if max(feeds, returns) > MAX_LINES:
                    raise InputError(f"{path}: more than the limit of {MAX_LINES:,} lines")
            if size <= _KEPT_WHILE_MEASURING:
                return b"".join(kept)
            kept.clear()
            stream.seek(0)
            return stream.read(size)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip file is truncated or damaged ({error})") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: larger than the limit of {limit >> 20:,} MiB after unpacking")

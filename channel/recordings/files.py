"""A file's bytes, unpacked if gzipped, and never more of them than the caller allows."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ... import UsageError

MIB = 1 << 20

_HEAD_BYTES = 256 << 10
_GZIP_MAGIC = b"\x1f\x8b"


class Source:
    """An open file whose `head` has been read. It never seeks, so a pipe will do."""

    def __init__(self, stream: io.BufferedIOBase, size: int) -> None:
        self._stream = stream
        self._size = size
        self.head = stream.read(_HEAD_BYTES)

    def read_all(self, limit: int) -> bytes | None:
        """The whole content, or None as soon as it proves longer than `limit`."""
        if self._size > limit:
            return None
        content = io.BytesIO()
        content.write(self.head)
        while content.tell() <= limit:
            if not content.write(self._stream.read(MIB)):
                return content.getvalue()
        return None


@contextmanager
def open_source(path: Path) -> Iterator[Source]:
    try:
        with path.open("rb") as file:
            packed = file.peek(2).startswith(_GZIP_MAGIC)
            yield Source(gzip.GzipFile(fileobj=file) if packed else file, path.stat().st_size)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise UsageError("its gzip data is cut short or damaged; copy it again") from None
    except OSError as error:
        raise UsageError(f"{error.strerror or error}; give a file that can be read") from None

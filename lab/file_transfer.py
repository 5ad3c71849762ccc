"""A file as test traffic: the demo's `--input FILE --output FILE`, either of which may be `-`."""

import hashlib
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .. import UsageError

STANDARD_STREAM = Path("-")

MOST_IN_MEMORY = 200_000_000
"""A pipe can be neither read twice nor written out of order, so what crosses one is held."""


class FileTransfer:
    """Each datagram holds the next piece of the input, and is written at that piece's place."""

    def __init__(self, source: Path, target: Path, piece: int) -> None:
        if piece < 1:
            raise UsageError("--size leaves no room for the file's bytes; raise it")
        if target != STANDARD_STREAM and target.exists():
            if source.exists() and target.samefile(source):
                raise UsageError(
                    "--input and --output are the same file; give --output another name"
                )
            if not target.is_file():
                raise UsageError(
                    f"{target} cannot be read back and compared; give --output a file, or -"
                )
        self._input = _open(source)
        length = self._input.seek(0, io.SEEK_END)
        if length > MOST_IN_MEMORY and (target == STANDARD_STREAM or not source.is_file()):
            raise UsageError(
                f"a pipe carries up to {MOST_IN_MEMORY / 1e6:g} MB; give --input and --output files"
            )
        self._target, self._piece = target, piece
        self._failure: OSError | None = None
        self.count = -(-length // piece)

    def begin(self) -> Iterator[bytes]:
        """The pieces. The output is not touched until this is called."""
        self._output = io.BytesIO() if self._target == STANDARD_STREAM else self._target.open("w+b")
        self._input.seek(0)
        return iter(lambda: self._input.read(self._piece), b"")

    def write(self, number: int, sent_at: float, latency: float, content: bytes) -> None:
        try:
            self._output.seek(number * self._piece)
            self._output.write(content)
        except OSError as error:  # raised in `finish`, so that the stream is not cut short
            self._failure = error

    def finish(self) -> bool:
        """Whether the output is the input, byte for byte."""
        with self._input, self._output:
            if self._failure is not None:
                raise self._failure
            if isinstance(self._output, io.BytesIO):
                sys.stdout.buffer.write(self._output.getvalue())
                sys.stdout.buffer.flush()
            return _digest(self._input) == _digest(self._output)


def _open(source: Path) -> BinaryIO:
    try:
        if source == STANDARD_STREAM:
            return _held(sys.stdin.buffer)
        if source.is_file():
            return source.open("rb")
        if source.is_fifo():
            with source.open("rb") as pipe:
                return _held(pipe)
    except OSError as error:
        raise UsageError(
            f"cannot read {source} ({error.strerror}); give --input another file"
        ) from None
    raise UsageError(f"{source} is not a file; give --input one")


def _held(pipe: BinaryIO) -> BinaryIO:
    content = b"" if pipe.isatty() else pipe.read(MOST_IN_MEMORY + 1)
    if not content:
        raise UsageError("nothing was piped into --input; with docker run, add --interactive")
    return io.BytesIO(content)


def _digest(file: BinaryIO) -> bytes:
    file.seek(0)
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    return digest.digest()

"""A file as test traffic: the demo's `--input FILE --output FILE`."""

import filecmp
from collections.abc import Iterator
from pathlib import Path

from .. import UsageError


class FileTransfer:
    """Each datagram holds the next piece of the input, and is written at that piece's place."""

    def __init__(self, source: Path, target: Path, piece: int) -> None:
        if not source.is_file():
            raise UsageError(f"{source} is not a file; give --input one")
        if target.exists() and target.samefile(source):
            raise UsageError("--input and --output are the same file; give --output another name")
        if target.exists() and not target.is_file():
            raise UsageError(f"{target} cannot be read back and compared; give --output a file")
        if piece < 1:
            raise UsageError("--size leaves no room for the file's bytes; raise it")
        try:
            self._input = source.open("rb")
        except OSError as error:
            raise UsageError(
                f"cannot read {source} ({error.strerror}); give --input another file"
            ) from None
        self._source, self._target, self._piece = source, target, piece
        self._failure: OSError | None = None
        self.count = -(-source.stat().st_size // piece)

    def begin(self) -> Iterator[bytes]:
        """The pieces. The output is not touched until this is called."""
        self._output = self._target.open("wb")
        return iter(lambda: self._input.read(self._piece), b"")

    def write(self, number: int, sent_at: float, latency: float, content: bytes) -> None:
        try:
            self._output.seek(number * self._piece)
            self._output.write(content)
        except OSError as error:  # raised in `finish`, so that the stream is not cut short
            self._failure = error

    def finish(self) -> bool:
        """Whether the output on disk is the input, byte for byte."""
        self._input.close()
        if self._failure is not None:
            raise self._failure
        self._output.close()
        return filecmp.cmp(self._source, self._target, shallow=False)

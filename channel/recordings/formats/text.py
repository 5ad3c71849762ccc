"""Text as people save it, brought to one form: bytes in which ASCII is itself and lines end in LF.

UTF-16 and UTF-32 become UTF-8. Legacy code pages stay as they are: the readers look only for
ASCII, so none has to be guessed.
"""

import codecs
import re

from .... import UsageError

MAX_LINE_BYTES = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_BREAK_SPACE = "\u00a0".encode()
_DOS_END_OF_FILE = b"\x1a"
# What a spreadsheet writes for a value that it lacks, such as #N/A or #DIV/0!. It is no comment.
ERROR_VALUE = r"#(?:N/A|NV|N/[BD]|[^\s\da-z,;#]{2,12}(?:/0)?[!?]|[^ -~]{1,2}/[^ -~]{1,2})"
_COLOUR = re.compile(rb"\x1b\[[\d;]{0,20}[mK]")
_CONTROL = re.compile(rb"[\x00-\x06\x0e-\x19\x1c-\x1f]")


def normalise(data: bytes) -> bytes:
    if encoding := _wide_encoding(data):
        data = data.decode(encoding, "replace").encode()
    if not data.isascii():
        # Files that were joined have a mark in the middle too.
        data = data.replace(codecs.BOM_UTF8, b"").replace(_NO_BREAK_SPACE, b" ")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x1b" in data:
        data = _COLOUR.sub(b"", data)
    return data.removesuffix(_DOS_END_OF_FILE)


def is_text(normalised: bytes) -> bool:
    return not _CONTROL.search(normalised)


def check_line_lengths(text: bytes) -> None:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        end = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            raise UsageError(
                f"line {line_number(text, start)} is longer than {MAX_LINE_BYTES:,} bytes; "
                "give the file with its line ends, a packet on each line"
            )
        start = end + 1


def line_at(text: bytes, position: int) -> bytes:
    end = text.find(b"\n", position)
    return text[text.rfind(b"\n", 0, position) + 1 : end if end >= 0 else None]


def line_number(text: bytes, position: int) -> int:
    return text.count(b"\n", 0, position) + 1


def cite(text: bytes, position: int) -> str:
    return f"line {line_number(text, position)}, {quoted(line_at(text, position))}"


def quoted(value: bytes | str) -> str:
    """A piece of a file, short and safe enough for a one-line message."""
    shown = (value.decode(errors="replace") if isinstance(value, bytes) else value).strip()
    return repr(shown if len(shown) <= 50 else shown[:47] + "...")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero byte beside each ASCII character.
    even, odd = data[0:4096:2], data[1:4096:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return encoding
    return None

"""Text of 0s and 1s: one a line, or in runs, below an optional title."""

import re

import numpy as np

from .... import UsageError
from ..trace import Choices, Trace, check_length
from .accounting import Irregular, check_passed_over
from .clock import stamp_of
from .polarity import meaning_in_legend, meaning_of_name, to_lost
from .text import ERROR_VALUE, cite, line_at, line_number, quoted

_PADDING = b" \t\n,;[]\"'"
_DATA_LINE = re.compile(rb"^[ \t,;\[\"']*+[01][01 \t,;\]\"']*+$", re.MULTILINE)
_COMMENT = re.compile(rb"(?!%s)#.*" % ERROR_VALUE.encode())
_COMMENT_LINE = re.compile(rb"\n[ \t]*#")
_EMPTY_LINE = b"\n\n"
_STRAY = re.compile(rb"[^01%s]" % re.escape(_PADDING))
_LETTER = re.compile(rb"[A-Za-z\x80-\xff]")
_MAX_TITLE_LINES = 50
_MAX_TABLE_COLUMNS = 16
_SHORTEST_RUN = 8
_ENDS_IN_RUN = re.compile(rb"[ \t][01]{%d,} *$" % _SHORTEST_RUN)
_PREFIX = re.compile(rb"^.{1,200}[ \t](?=[01]++ *$)", re.MULTILINE)


def recognises(head: bytes) -> bool:
    lines = [line for line in _bare(head).split(b"\n", 2000) if line.strip(_PADDING)]
    data = [index for index, line in enumerate(lines) if _DATA_LINE.fullmatch(line)]
    if not data or data[0] > _MAX_TITLE_LINES or 2 * len(data) <= len(lines) - data[0]:
        return False
    rows = [re.findall(rb"[01]+", lines[index]) for index in data]
    # A few single digits side by side on each line are the columns of a table.
    is_table = all(1 < len(row) <= _MAX_TABLE_COLUMNS and len(row[-1]) == 1 for row in rows)
    return len(lines) == 1 or not is_table


def read(text: bytes, choices: Choices) -> Trace:
    check_passed_over(text.count(b"#"))
    bare = _bare(text)
    first = _DATA_LINE.search(bare)
    start = first.start() if first else 0
    title = text.split(b"\n", line_number(bare, start) - 1)[:-1]
    for number, line in enumerate(title, 1):
        is_number = re.search(rb"\d", line) and not _LETTER.search(line) and b"#" not in line
        if is_number or re.fullmatch(ERROR_VALUE.encode(), line.strip(_PADDING)):
            raise _stray_line(number, line)
    digits = bare[start:].translate(None, _PADDING)
    check_length(len(digits))
    if digits.translate(None, b"01") and (stray := _STRAY.search(bare, start)):
        raise _stray_line(line_number(bare, stray.start()), line_at(bare, stray.start()))
    _check_not_numbers(bare[start : start + 65536])
    lost, notes = to_lost(np.frombuffer(digits, np.uint8) == ord("1"), choices, _stated(title))
    return Trace(
        lost, None, "0/1 text", notes + _passed_over(text, sum(map(len, title)) + len(title))
    )


def _passed_over(text: bytes, start: int) -> tuple[str, ...]:
    """Lines among the values that may once have held one."""
    notes: tuple[str, ...] = ()
    if text.find(b"#", start) >= 0 and (comment := _COMMENT_LINE.search(text, start)):
        count = sum(1 for _ in _COMMENT_LINE.finditer(text, start))
        notes += Irregular("comments", count, cite(text, comment.end())).noted("passed over")
    end = len(text) - (len(tail := text[-4096:]) - len(tail.rstrip()))
    if 0 < text.count(_EMPTY_LINE, start, end) < text.count(b"\n", start, end) / 3:
        count = sum(1 for _ in re.compile(rb"\n(?=\n)").finditer(text, start, end))
        first = f"line {line_number(text, text.index(_EMPTY_LINE, start) + 1)}"
        notes += Irregular("empty lines", count, first).noted("passed over")
    return notes


def _bare(text: bytes) -> bytes:
    """The same lines, without comments and without a log's prefix before each run."""
    if b"#" in text:
        text = _COMMENT.sub(b"", text)
    # A single digit after a prefix is left alone: it may be one column of several.
    sample = text[:8192].split(b"\n")
    if any(stamp_of(line) and _ENDS_IN_RUN.search(line) for line in sample):
        text = _PREFIX.sub(b"", text)
    return text


def _stated(title: list[bytes]) -> str | None:
    lines = [line.decode(errors="replace") for line in title if line.strip(_PADDING)]
    return meaning_in_legend("\n".join(lines)) or (meaning_of_name(lines[-1]) if lines else None)


def _check_not_numbers(sample: bytes) -> None:
    """0, 10, 1, 11 may be counts or delays. Runs are long, or all of one width but the last."""
    widths = [len(word) for word in re.findall(rb"[01]+", sample)]
    ragged = len(set(widths[:-1])) > 1 or widths[-1] > widths[0]
    if ragged and max(widths) < _SHORTEST_RUN:
        raise UsageError(
            "its values have different numbers of digits, so they may be numbers such as 10 "
            "and 11; write one 0 or 1 a line"
        )


def _stray_line(number: int, line: bytes) -> UsageError:
    return UsageError(
        f"line {number} is {quoted(line)}, not 0s and 1s; mend it, or put '# ' before it"
    )

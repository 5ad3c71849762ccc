"""The log of Windows ping, in any language. It has no sequence numbers: a line is a request.

Replies, headers and summaries are known by their shape. A timeout has none, so it is known by its
words, or else by the summary's count leaving room for exactly the lines that are not understood.
"""

import io
import re
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from .... import UsageError
from ..trace import Choices, Trace
from .runs import check_run_count, choose_host, join_runs
from .text import quoted

_ADDRESS = (
    rb"(?<![\da-f.:])(\d{1,3}(?:\.\d{1,3}){3}|[\da-f:]*::[\da-f:]*?|(?:[\da-f]+:){7}[\da-f]+)"
    rb"(?:%\w+)?(?![\da-f]|[.:][\da-f])"
)
_REPLY = re.compile(_ADDRESS + rb".*:.*[=<] ?\d+ ?(?:ms|[\x80-\xff?])")
_HEADER = re.compile(_ADDRESS + rb"\]? .*(?<= )\d+[^\d=:]+:$")
_ERROR_REPLY = re.compile(_ADDRESS + rb"[^:=]{0,30}: [^=\d]+$")
_SUMMARY = re.compile(rb"= ?(\d{1,15})[^\d=]+= ?\d+[^\d=]+= ?\d+ ?(?:\(|,?$)")
# Lines with no words, comments, Ctrl+C, and the rest of a summary: its title, times and percentage.
_IGNORED = re.compile(
    rb"^[^A-Za-z?\x80-\xff]*$|^#|(?:\^|Control-|Ctrl.|STRG.)(?:C|Break)|:$|=.*=.*=|%"
)
_ENGLISH = re.compile(rb"Reply from |Pinging ")

# Latin scripts are matched by an ASCII part, which every code page spells alike.
_LATIN_FAILURES = (
    *("Request timed out", "General failure", "transmit failed", "Hardware error", "No resources"),
    *("Destination host unreachable", "Destination net unreachable", "needs to be fragmented"),
    *("berschreitung der Anforderung", "Allgemeiner Fehler", "attente de la demande"),
    *("Tiempo de espera agotado", "Esgotado o tempo limite", "Richiesta scaduta"),
)
_OTHER_FAILURES = {
    "Превышен интервал ожидания": ("utf-8", "cp866", "cp1251"),
    "请求超时": ("utf-8", "gbk"),
    "要求がタイムアウト": ("utf-8", "cp932"),
}
_FAILURE = re.compile(
    b"|".join(
        [re.escape(words.encode()) for words in _LATIN_FAILURES]
        + [
            re.escape(words.encode(page))
            for words, pages in _OTHER_FAILURES.items()
            for page in pages
        ]
    )
)
_LONGEST_LINE = 400
_PACE = (
    "Windows ping sends one request a second, but waits up to 4 s for one that is lost, "
    "so outages last longer than their packets suggest."
)


class _Kind(Enum):
    REPLY = auto()
    FAILURE = auto()
    HEADER = auto()
    SUMMARY = auto()
    IGNORED = auto()
    UNKNOWN = auto()


_ANSWERED, _LOST, _UNSURE = range(3)


@dataclass
class _Run:
    host: str | None = None
    outcomes: bytearray = field(default_factory=bytearray)
    sent: int | None = None  # by a summary that no request has followed
    first_unsure: str = ""


def recognises(head: bytes) -> bool:
    lines = head.split(b"\n")[:500]
    kinds = {_classify(line[:_LONGEST_LINE], english=False)[0] for line in lines}
    return _Kind.REPLY in kinds or (
        _Kind.HEADER in kinds and bool(kinds & {_Kind.FAILURE, _Kind.SUMMARY})
    )


def read(text: bytes, choices: Choices) -> Trace:
    runs = [run for run in _runs(text) if run.outcomes]
    host = choose_host([run.host for run in runs if run.host], choices)
    return join_runs((_settle(run) for run in runs if host in (None, run.host)), "Windows ping")


def _runs(text: bytes) -> list[_Run]:
    english = bool(_ENGLISH.search(text, 0, 1 << 16))
    runs = [run := _Run()]
    for number, line in enumerate(io.BytesIO(text), 1):
        kind, value = _classify(line[:_LONGEST_LINE], english)
        if kind is _Kind.REPLY or kind is _Kind.FAILURE:
            run.outcomes.append(_ANSWERED if kind is _Kind.REPLY else _LOST)
            run.sent = None  # Ctrl+Break prints a summary and goes on
        elif kind is _Kind.HEADER:
            runs.append(run := _Run(value.decode()))
            check_run_count(len(runs) - 1)
        elif kind is _Kind.SUMMARY:
            run.sent = int(value)
        elif kind is _Kind.UNKNOWN and run.sent is None and (run.host or run.outcomes):
            run.outcomes.append(_UNSURE)
            run.first_unsure = run.first_unsure or f"line {number}, {quoted(line)},"
    return runs


@lru_cache(maxsize=4096)
def _classify(line: bytes, english: bool) -> tuple[_Kind, bytes]:
    """A line's kind, with the host of a header or the requests sent of a summary."""
    line = line.strip()
    if _REPLY.search(line):
        return _Kind.REPLY, b""
    if _FAILURE.search(line):
        return _Kind.FAILURE, b""
    if header := _HEADER.search(line):
        return _Kind.HEADER, header[1]
    if summary := _SUMMARY.search(line):
        return _Kind.SUMMARY, summary[1]
    # A router's "unreachable" is a loss, though the summary counts it as received.
    if _ERROR_REPLY.search(line) and (not english or b"Reply from" in line):
        return _Kind.FAILURE, b""
    return (_Kind.IGNORED if english or _IGNORED.search(line) else _Kind.UNKNOWN), b""


def _settle(run: _Run) -> Trace:
    """Decide by the summary whether the lines that were not understood are losses."""
    outcomes = np.frombuffer(run.outcomes, np.uint8)
    sure = outcomes[outcomes != _UNSURE]
    # Ctrl+C may leave one request that the summary counts and no line reports.
    for unreported in (0, 1):
        for reading in (sure, outcomes):
            if run.sent == len(reading) + unreported:
                lost = np.pad(reading != _ANSWERED, (0, unreported), constant_values=True)
                return Trace(lost, None, "Windows ping", (_PACE,))
    if run.first_unsure:
        raise UsageError(
            f"{run.first_unsure} may or may not be a lost request, and no summary settles it; "
            "replace such lines with 'Request timed out.', or delete them"
        )
    if run.host and run.sent is not None:
        raise UsageError(
            f"a summary counts {run.sent} requests, but {len(sure)} are listed, so the losses "
            "cannot be placed; give the log as ping wrote it"
        )
    return Trace(sure != _ANSWERED, None, "Windows ping", (_PACE,))

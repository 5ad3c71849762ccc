"""A run in which a line is a request, as on Windows, or with ping -c 1 in a loop.

A timeout has no shape of its own, so it is known by its words, or else by the summary's count
leaving room for exactly the lines that are not understood.
"""

import re
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .... import UsageError
from ..trace import Flags, Trace
from .clock import Pace, Stamp, elapsed, pace_of, stamp_of
from .ping_grammar import LONGEST_RECORD, REQUESTS, TO_SHAPE, Kind, speaks_of_loss
from .ping_lines import NONE, Lines
from .ping_marks import Summary
from .ping_run import NO_BEGINNING, Run
from .sequence import skips

_STAMPS_READ = 50_000
_REPLIES_SAMPLED = 10_000
_MAX_REMARKS = 100
_WHOLE_NUMBER = re.compile(rb"(?<![\d:.,/-])\d{1,9}(?![\d./\x80-\xff-]|:\d)")


def read_unnumbered(run: Run, english: bool) -> Trace:
    lines, summary = run.lines, run.summary
    answered = lines.are(Kind.REPLY) | run.torn_replies(lines.are(Kind.TORN))
    sure = answered | lines.are(*REQUESTS)
    unsure = lines.are(Kind.DOUBTFUL, Kind.OTHER)
    if not run.header:
        unsure[: sure.argmax()] = False  # a title
    pace, notes = pace_by_line(lines.text, lines.positions[sure], answered[sure]), []

    lost = _by_summary(run, summary, sure, answered, unsure, english) if summary else None
    if lost is None:
        if english:  # after the last request come the prompt and the next command
            unsure[len(sure) - sure[::-1].argmax() :] = False
        _check_only_remarks(lines[unsure], english)
        lost = ~answered[sure]
        notes += [NO_BEGINNING] * bool(summary)
        if not lost.any():
            _check_shows_loss(lines[sure], pace, has_header=run.header is not None)
    elif (lost.size - sure.sum()) > 1 or (unsure.any() and not english and lost.size > sure.sum()):
        notes.append("The summary shows that lines which are not understood stand for requests.")
    if pace.paused.any():
        notes.append("The time stamps show a pause between replies. It is not counted as loss.")
    return Trace(lost, pace.interval_ms, "ping", tuple(notes))


def pace_by_line(text: bytes, positions: NDArray[np.int32], answered: Flags) -> Pace:
    """From one reply to the next, since ping waits longer for a request that is lost."""
    spans = list(pairwise([0, *positions[:_STAMPS_READ].tolist()]))
    if not any(_stamp_near(text, *span) for span in spans[:10]):
        return Pace(None, np.zeros(0, np.bool_))
    stamps = [_stamp_near(text, *span) for span in spans]
    seconds = np.array([stamp.seconds if stamp else np.nan for stamp in stamps])
    steps = elapsed(np.where(answered[:_STAMPS_READ], seconds, np.nan))
    steps = steps[~np.isnan(steps)]
    resolution = min(stamp.resolution for stamp in stamps if stamp)
    return pace_of(np.ones(len(steps), np.int64), steps, resolution)


def _stamp_near(text: bytes, before: int, position: int) -> Stamp | None:
    """On the request's line, or else on one of its own since the request before."""
    line = text[position : position + LONGEST_RECORD].partition(b"\n")[0]
    between = text[max(before, position - LONGEST_RECORD) : position].partition(b"\n")[2]
    return stamp_of(line) or stamp_of(between)


def _by_summary(
    run: Run, summary: Summary, sure: Flags, answered: Flags, unsure: Flags, english: bool
) -> Flags | None:
    """By the first reading of the unsure lines that agrees with the summary. None if the run
    lacks its beginning, so that none can."""
    errors = int(run.lines.are(Kind.ERROR).sum())
    readings = [(sure, answered), (sure | unsure, answered), (sure | unsure, answered | unsure)]
    # Ctrl+C may leave one request that the summary counts and no line reports.
    attempts = [(reading, unreported) for unreported in (0, 1) for reading in readings]
    if english and not any(map(speaks_of_loss, _contents(run.lines[unsure]))):
        attempts.insert(1, (readings[0], 1))
    for (requests, replies), unreported in attempts:
        surplus = summary.received - replies.sum()
        if summary.sent == requests.sum() + unreported and 0 <= surplus <= errors:
            return np.pad(~replies[requests], (0, unreported), constant_values=True)
    if not run.header and summary.sent > sure.sum() > 0:
        return None
    if summary.sent == sure.sum():
        raise run.contradicted(summary, "replies", summary.received, int(answered.sum()))
    raise run.contradicted(summary, "requests", summary.sent, int(sure.sum()))


def _contents(lines: Lines, most: int = _MAX_REMARKS) -> list[bytes]:
    return [lines.content(index) for index in range(min(len(lines), most))]


def _check_only_remarks(unsure: Lines, english: bool) -> None:
    """A person's remark stands once. What a script writes for a loss comes again and again."""
    shapes = {line.translate(TO_SHAPE) for line in _contents(unsure)}
    are_remarks = english and len(shapes) == len(unsure) and not any(map(speaks_of_loss, shapes))
    if len(unsure) and not are_remarks:
        raise UsageError(
            f"{unsure.cite(0)}, may or may not be a lost request, and no summary settles it; "
            "replace such lines with 'Request timed out.', or delete them"
        )


def _check_shows_loss(replies: Lines, pace: Pace, has_header: bool) -> None:
    """A filter such as grep keeps the replies and drops all else, so that nothing seems lost."""
    fields = zip(*map(_WHOLE_NUMBER.findall, _contents(replies, _REPLIES_SAMPLED)), strict=False)
    if (replies.numbers != NONE).any():
        cause = "every reply has the same number, as when a loop runs ping -c 1"
    elif any(skips(np.array(field, np.float64)) for field in fields):
        cause = f"a number skips in lines such as {replies.cite(0)}"
    elif pace.paused.any() and not has_header:
        cause = "its time stamps skip"
    else:
        return
    raise UsageError(
        f"it lists only replies, and {cause}, so a lost request may have left no line; "
        "record one long run, and keep all its lines"
    )

"""One run of a Unix ping: which of its requests went unanswered, and how far apart they were."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .... import UsageError
from ..trace import Flags, Integers, Trace, measured_interval
from .clock import DAY_SECONDS, stamp_of
from .ping_lines import Header, Mentions, Summary
from .sequence import WRAP, missing, unwrap
from .text import line_at, line_number, quoted

_SENDER = re.compile(rb"(\S+)[:,] (?:icmp_[sr]eq|seq)=")
_ROUND_TRIP_MS = re.compile(rb"time=(\d+(?:\.\d+)?)")
_STAMPS_SAMPLED = 33


@dataclass(frozen=True)
class Run:
    """A log that was cut or filtered may lack the header, the summary or both."""

    header: Header | None
    mentions: Mentions
    summary: Summary | None


def read_run(text: bytes, run: Run) -> Trace:
    numbers = counted_on(run.mentions)
    answered, positions = (
        numbers[run.mentions.is_reply],
        run.mentions.positions[run.mentions.is_reply],
    )
    _check_one_sender(text, positions)
    start = run.header or run.summary
    seen = [int(numbers.min()), int(numbers.max())] if len(numbers) else []
    notes = []

    summary = run.summary
    if summary and summary.received != (replies := _count_distinct(answered)):
        if run.header or not seen:
            raise UsageError(
                f"the summary on line {line_number(text, summary.position)} counts "
                f"{summary.received} replies, but {replies} are listed; record without -q or -f, "
                "or delete that line to count the rest as lost"
            )
        notes.append("A run has lost its beginning, so its summary is not used.")
        start = summary = None

    first = min([*seen, start.first_number] if start else seen)
    last = max([*seen, first + summary.sent - 1] if summary else seen)
    lost = missing(answered, first, last)
    if summary and seen and last > seen[1]:
        notes.append("Only the summary shows the last losses; they may have been in flight.")
    if not summary:
        notes.append("With no summary, loss after the last line of a run cannot be seen.")

    interval_ms, paused = _interval_by_stamps(text, positions, answered)
    if paused:
        notes.append(
            "The time stamps show a pause that the sequence numbers do not. It is not counted "
            f"as loss, though an outage of over {WRAP:,} packets would look the same."
        )
    if interval_ms is None and summary and summary.duration_ms and summary.sent > 1:
        interval_ms = measured_interval(summary.duration_ms / (summary.sent - 1))
    return Trace(lost, interval_ms, "ping", tuple(notes))


def counted_on(mentions: Mentions) -> Integers:
    """The numbers without wraps. macOS wraps them in replies only, and some pings never do."""
    if (mentions.numbers[mentions.is_reply] >= WRAP).any():
        return mentions.numbers
    return unwrap(mentions.numbers % WRAP)


def repeats(numbers: Integers) -> Flags:
    """Whether each number has occurred before."""
    repeated = np.ones(len(numbers), np.bool_)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    return repeated


def _count_distinct(numbers: Integers) -> int:
    in_order = (numbers[1:] > numbers[:-1]).all()
    return len(numbers) - (0 if in_order else int(repeats(numbers).sum()))


def _check_one_sender(text: bytes, positions: Integers) -> None:
    lines = (line_at(text, position) for position in _sample(positions, 200).tolist())
    senders = {match[1] for line in lines if (match := _SENDER.search(line))}
    # A name that resolves only some of the time puts the same address in brackets.
    addresses = sorted({sender.strip(b"()") for sender in senders})
    if len(addresses) > 1:
        raise UsageError(
            f"one run mixes replies from {quoted(addresses[0])} and {quoted(addresses[1])}; "
            "keep the lines of one host"
        )


def _interval_by_stamps(
    text: bytes, positions: Integers, numbers: Integers
) -> tuple[float | None, bool]:
    """The interval in ms, and whether a stretch took far longer than that interval explains."""
    sent, resolution = [], 0.0
    for index in _sample(np.arange(len(numbers)), _STAMPS_SAMPLED).tolist():
        line = line_at(text, int(positions[index]))
        if stamp := stamp_of(line):
            seconds, resolution = stamp
            round_trip = _ROUND_TRIP_MS.search(line)
            sent.append((numbers[index], seconds - float(round_trip[1] if round_trip else 0) / 1e3))
    sent.sort()
    # A stretch may seem to run backwards by a second, when its stamps are that coarse.
    stretches = [
        (b - a, (end - start + 2) % DAY_SECONDS - 2)
        for (a, start), (b, end) in pairwise(sent)
        if b > a
    ]
    if not stretches:
        return None, False
    packets, durations = np.array(stretches).T
    steady = durations < 2 * packets * np.median(durations / packets) + 2
    if durations[steady].sum() < 20 * resolution:
        return None, False
    interval_ms = 1e3 * durations[steady].sum() / packets[steady].sum()
    return measured_interval(interval_ms), not steady.all()


def _sample(values: Integers, count: int) -> Integers:
    """At most `count` values, evenly spread from the first to the last."""
    places = np.linspace(0, len(values) - 1, min(count, len(values)))
    return values.take(places.round().astype(np.int64))

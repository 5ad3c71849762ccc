"""A run whose replies have sequence numbers: a number without a reply is a loss."""

from typing import NamedTuple

import numpy as np

from .... import UsageError
from ..trace import Flags, Integers, Trace, measured_interval
from .clock import Pace, elapsed, pace_of, stamp_of
from .ping_grammar import Kind, speaks_of_loss
from .ping_lines import NONE, Lines
from .ping_marks import Summary
from .ping_run import NO_BEGINNING, UNREAD, Run
from .sequence import MAX_REPEATED, WRAP, counted_on, filled_in, missing, repeats, strays

_STAMPS_SAMPLED = 33
_PAUSE_SECONDS = 2


class _Numbers(NamedTuple):
    """For each line of a run."""

    values: Integers
    known: Flags
    answered: Flags

    def placed(self, as_replies: Flags, as_failures: Flags) -> tuple[Integers, Integers]:
        """All numbers and those answered, with these lines numbered by their places."""
        taken = self.known | as_replies | as_failures
        if not self.known.any():
            return self.values[self.known], self.values[self.known]
        values = filled_in(self.values[taken], self.known[taken])
        return values, values[(self.answered | as_replies)[taken]]


def read_numbered(run: Run) -> Trace:
    lines, summary = run.lines, run.summary
    numbers = _numbers_of(lines)
    torn = lines.are(Kind.TORN, Kind.REPLY) & ~numbers.known
    stray = lines.irregular("numbers that fit nowhere", (lines.numbers != NONE) & ~numbers.known)
    repeated = np.zeros(len(lines), np.bool_)
    repeated[numbers.answered] = repeats(numbers.values[numbers.answered])
    again = lines.irregular("replies that repeat a number", repeated)
    notes = [*stray.noted("taken as torn"), *again.noted("counted once")]

    lost = _by_summary(run, summary, numbers, torn) if summary else None
    if lost is None:
        again.check_few(int(numbers.answered.sum()), MAX_REPEATED)
        lost = _by_lines(run, numbers, torn)
        notes += [NO_BEGINNING] * bool(summary)
        notes.append("With no summary, loss after the last line of a run cannot be seen.")
    elif numbers.known.any() and lost[-1] and not lines[-1:].are(Kind.FAILURE).any():
        notes.append("Only the summary shows the last losses; they may have been in flight.")

    interval_ms, paused = _pace_by_stamps(lines, numbers)
    if paused.any():
        notes.append(
            "The time stamps show a pause that the sequence numbers do not. It is not counted "
            f"as loss, though an outage of over {WRAP:,} packets would look the same."
        )
    if interval_ms is None and summary and summary.duration_ms and summary.sent > 1:
        interval_ms = measured_interval(summary.duration_ms / (summary.sent - 1))
    return Trace(lost, interval_ms, "ping", tuple(notes))


def _numbers_of(lines: Lines) -> _Numbers:
    is_reply, known = lines.are(Kind.REPLY), lines.numbers != NONE
    places = np.flatnonzero(known)
    known[places] = ~strays(lines.numbers[places], is_reply[places])
    # A log that ends within a timeout's number leaves a far smaller one.
    if len(places) > 1 and not is_reply[places[-1]]:
        before, last = lines.numbers[places[-2:]]
        known[places[-1]] = not 0 < 5 * last < before
    values = np.zeros(len(lines), np.int64)
    values[known] = counted_on(lines.numbers[known], is_reply[known])
    return _Numbers(values, known, is_reply & known)


def _by_summary(run: Run, summary: Summary, numbers: _Numbers, torn: Flags) -> Flags | None:
    """By the first reading of the damaged lines that agrees with the summary. None if the run
    lacks its beginning, so that none can."""
    seen = numbers.values[numbers.known]
    first = (run.header or summary).first_number
    if len(seen):  # whatever the header suggests, the numbers must lie within those sent
        first = min(max(first, int(seen.max()) - summary.sent + 1), int(seen.min()), 1)
    last, nothing = first + summary.sent - 1, np.zeros_like(torn)
    fits = not len(seen) or (first >= 0 and seen.max() <= last)
    for as_replies in (run.torn_replies(torn), torn, nothing, torn | run.lines.are(*UNREAD)):
        lost = missing(numbers.placed(as_replies, nothing)[1], first, last)
        if fits and summary.sent - lost.sum() == summary.received:
            return lost
    replies = int((~repeats(numbers.values[numbers.answered])).sum())
    room_before = summary.sent if summary.sent > WRAP else seen.min(initial=last) - first
    if len(seen) and not run.header and 0 < summary.received - replies <= room_before:
        return None
    if replies == summary.received:
        raise run.contradicted(summary, "requests", summary.sent, int(seen.max()) - first + 1)
    raise run.contradicted(summary, "replies", summary.received, replies)


def _by_lines(run: Run, numbers: _Numbers, torn: Flags) -> Flags:
    failures = run.lines.are(Kind.FAILURE)
    place = int(numbers.known.argmax())
    if not numbers.answered.any() and not speaks_of_loss(run.lines.content(place)):
        raise UsageError(
            f"no reply is recognised, and {run.lines.cite(place)}, may be one; "
            "record with another ping, or keep its summary"
        )
    # Where some failures have numbers, those without only give the reason.
    bare = failures & ~(failures & numbers.known).any()
    values, answered = numbers.placed(run.torn_replies(torn), bare)
    seen_first = int(numbers.values[numbers.known].min())
    first = run.header.first_number if run.header else max(int(values.min()), 1)
    last = max(int(numbers.values[numbers.known].max()), int(values[-1]))
    return missing(answered, min(first, seen_first), last)


def _pace_by_stamps(lines: Lines, numbers: _Numbers) -> Pace:
    replies = np.flatnonzero(numbers.answered)
    places = np.linspace(0, len(replies) - 1, min(_STAMPS_SAMPLED, len(replies)))
    sent, resolution = {}, 0.0
    for index in replies[places.round().astype(np.int64)].tolist():
        if stamp := stamp_of(lines.content(index)):
            resolution = stamp.resolution
            waited = float(np.nan_to_num(lines.round_trips_ms[index])) / 1e3
            sent[int(numbers.values[index])] = stamp.seconds - (waited > resolution) * waited
    order = sorted(sent)
    durations = elapsed(np.array([sent[number] for number in order]))
    return pace_of(np.diff(order), durations, resolution, _PAUSE_SECONDS)

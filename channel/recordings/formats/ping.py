"""The log of any ping: cut into its runs, of which those to one host are joined end to end."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .... import UsageError
from ..trace import Choices, Trace, check_length
from .accounting import Irregular
from .ping_grammar import FPING, LONGEST_RECORD, REQUESTS, TO_SHAPE, Kind, read_shape
from .ping_lines import NONE, Lines, is_english, read_lines
from .ping_marks import Header, Summary, read_header, read_summary
from .ping_numbered import read_numbered
from .ping_run import Run
from .ping_unnumbered import pace_by_line, read_unnumbered
from .sequence import restarts
from .text import cite, quoted

MAX_RUNS = 10_000

_NUMBERED_LINE = re.compile(rb"icmp_[sr]eq[= ]\d|: seq=\d+ ttl=| : \[\d+\], |PING \S+ ?\(.*\d")
ROUND_TRIP = "Ping's loss is that of the round trip: one direction alone may lose less."
_WINDOWS_PACE = (
    "Windows ping sends one request a second, but waits up to 4 s for one that is lost, "
    "so outages last longer than their packets suggest."
)
_SAME_INTERVAL = 1.25  # the most that the intervals of joined runs may differ by
_MAX_OTHER = 0.8  # the share of lines that other programs may have written
_SHORTEST_OPEN_RUN = 10


def recognises(head: bytes) -> bool:
    lines = [line[:LONGEST_RECORD] for line in head.translate(TO_SHAPE).split(b"\n")]
    if any(map(_NUMBERED_LINE.search, lines)):
        return True
    kinds = {read_shape(line, english=False).kind for line in lines[:500]}
    return Kind.REPLY in kinds or (
        Kind.HEADER in kinds
        and bool(kinds & {Kind.FAILURE, Kind.SUMMARY, Kind.TORN, Kind.DOUBTFUL})
    )


def read(text: bytes, choices: Choices) -> Trace:
    lines = read_lines(text)
    requests = lines.are(*REQUESTS) & (lines.hosts != NONE)
    is_fping = bool(requests.any() and FPING.search(lines.content(int(requests.argmax()))))
    if is_fping:  # it pings all its hosts at once, and names one on each line
        names = [lines.host_names[number] for number in _in_order(lines.hosts[requests])]
        if host := choose_host(names, choices):
            lines = lines[lines.hosts == lines.host_names.index(host)]
    runs = list(_runs(lines))
    check_run_count(len(runs))
    summed_up = [run.lines.positions for run in runs if run.summary]
    if host := choose_host([run.header.host for run in runs if run.header], choices):
        runs = [run for run in runs if run.header and run.header.host == host]
    silent = [run.position() for run in runs if not (run.summary or run.has_requests())]
    runs = [run for run in runs if run.summary or run.has_requests()]
    confirmed = bool(runs) and all(run.summary for run in runs)
    vouched = np.concatenate(summed_up) if confirmed else None
    notes = [ROUND_TRIP, *_account_for(lines, vouched)]
    if not runs:
        raise UsageError("it has ping's first line, but no replies and no summary; record again")
    parts = list(_read_runs(runs))
    by_windows = not (lines.numbers != NONE).any() and all(
        mark.by_windows for run in runs for mark in (run.header, run.summary) if mark
    )
    notes += [_WINDOWS_PACE] * by_windows
    notes += dict.fromkeys(note for part in parts for note in part.notes)
    if len(parts) > 1:
        notes.append(f"{len(parts)} runs are joined end to end.")
    lost = np.concatenate([part.lost for part in parts])
    if lost.all() and len(runs) > 1:
        raise UsageError(
            f"none of its {len(runs)} runs has a reply in ping's own words, so a script may have "
            "reworded or left out the replies; record one long run, and keep all its lines"
        )
    interval_ms = _interval(parts)
    if len(lost) == len(runs) > 1:  # a loop ran ping -c 1, so a run that says nothing was a loss
        positions = np.array([run.position() for run in runs], np.int32)
        interval_ms = pace_by_line(text, positions, ~lost).interval_ms
        places = np.searchsorted(positions, silent)
        lost, outcome = np.insert(lost, places[places < len(lost)], True), "lost unless last"
    else:
        outcome = "passed over"
    first = cite(text, silent[0]) if silent else ""
    notes += Irregular("runs with no reply and no summary", len(silent), first).noted(outcome)
    return Trace(
        lost,
        interval_ms,
        "fping" if is_fping else "Windows ping" if by_windows else "ping",
        tuple(notes),
        round_trips_ms=np.concatenate([run.round_trips_ms() for run in runs]),
    )


def choose_host(hosts: Sequence[str], choices: Choices) -> str | None:
    """The host whose runs to read, or None for all. Loss towards two hosts is not one link's."""
    numbered = {str(number): host for number, host in enumerate(dict.fromkeys(hosts), 1)}
    if len(numbered) <= 1:
        return None
    if choices.stream in hosts:
        return choices.stream
    if choices.stream in numbered:
        return numbered[choices.stream]
    listed = ", ".join(f"{number} is {quoted(host)}" for number, host in [*numbered.items()][:8])
    raise UsageError(f"it pings {len(numbered)} hosts; choose one with --stream: {listed}")


def _in_order(values: NDArray[np.int16]) -> list[int]:
    distinct, firsts = np.unique(values, return_index=True)
    return [int(value) for value in distinct[np.argsort(firsts)]]


def _account_for(lines: Lines, vouched: NDArray[np.int32] | None) -> tuple[str, ...]:
    """What is not a request. Any amount will do at the positions that summaries have `vouched`
    for. Between those runs, it may be a script's word for a run that it did not copy."""
    torn = lines.are(Kind.TORN)
    if (lines.numbers[lines.are(Kind.REPLY)] != NONE).any():
        torn |= lines.are(Kind.REPLY) & (lines.numbers == NONE)
    unread = lines.are(Kind.OTHER, Kind.DOUBTFUL)
    like_replies = torn | lines.are(Kind.DOUBTFUL)
    if vouched is not None:
        like_replies &= ~np.isin(lines.positions, vouched)
    total = int((like_replies | lines.are(Kind.REPLY)).sum())
    what = "lines that look like replies but cannot be read"
    lines.irregular(what, like_replies).check_few(total)
    if vouched is None:
        lines.irregular("lines that are not ping's", unread).check_few(len(lines), _MAX_OTHER)
    untimed = lines.are(Kind.REPLY) & np.isnan(lines.round_trips_ms)
    if 2 * untimed.sum() < lines.are(Kind.REPLY).sum():
        torn |= untimed
    return (
        *lines.irregular("torn lines", torn).noted("read as replies where one is missing"),
        *lines.irregular("lines that are not understood", unread).noted("passed over"),
        *lines.irregular("duplicate or corrupt replies", lines.are(Kind.COPY)).noted("not counted"),
    )


def _runs(lines: Lines) -> Iterator[Run]:
    """A run ends at its summary or at the next header."""
    places = np.flatnonzero(lines.are(Kind.HEADER, Kind.SUMMARY)).tolist()
    check_run_count(len(places) // 2)
    header: Header | None = None
    start = 0
    for place, following in pairwise([*places, len(lines)]):
        if lines.kinds[place] == Kind.HEADER:
            yield from _split_at_restarts(Run(header, lines[start:place], None))
            header, start = read_header(lines, place), place + 1
        elif summary := read_summary(lines, place):
            if header and _is_interim(summary, lines[place:following]):
                continue
            yield from _split_at_restarts(Run(header, lines[start:place], summary))
            header, start = None, place + 1
    yield from _split_at_restarts(Run(header, lines[start:], None))


def _is_interim(summary: Summary, after: Lines) -> bool:
    """On Windows, Ctrl+Break prints a summary and goes on."""
    return summary.by_windows and bool(after.are(*REQUESTS).any())


def _split_at_restarts(run: Run) -> Iterator[Run]:
    """Where headers were filtered out, a new run shows only by its numbers starting again."""
    numbers = run.lines.numbers
    replies = np.flatnonzero(run.lines.are(Kind.REPLY) & (numbers != NONE))
    if not (run.header or run.summary or run.has_requests()):
        return
    falls = restarts(numbers[replies])
    check_run_count(len(falls))
    cuts = [  # after the old run's last number, since the new one may open with failures
        before + int(np.flatnonzero(numbers[before:after] >= numbers[before])[-1]) + 1
        for before, after in zip(replies[falls - 1], replies[falls], strict=True)
    ]
    if len(cuts) > 2 and len(replies) < _SHORTEST_OPEN_RUN * len(cuts):
        raise UsageError(
            f"its numbers keep starting again, first at {run.lines.cite(replies[falls[0]])}, and "
            "loss between such short runs leaves no line; record one long run"
        )
    for start, end in pairwise([0, *cuts, len(numbers)]):
        part = replace(run, lines=run.lines[start:end], header=None if start else run.header)
        yield part if end == len(numbers) else replace(part, summary=None)


def _read_runs(runs: list[Run]) -> Iterator[Trace]:
    packets, english = 0, is_english(runs[0].lines.text)
    for run in runs:
        run.check_one_sender()
        part = read_numbered(run) if run.is_numbered() else read_unnumbered(run, english)
        packets += len(part.lost)
        check_length(packets)
        yield part


def check_run_count(runs: int) -> None:
    if runs > MAX_RUNS:
        raise UsageError(f"it holds over {MAX_RUNS:,} runs of ping; record one long run")


def _interval(parts: list[Trace]) -> float | None:
    timed = [(len(part.lost), part.interval_ms) for part in parts if part.interval_ms]
    if not timed:
        return None
    intervals = [interval for _, interval in timed]
    if max(intervals) > _SAME_INTERVAL * min(intervals):
        raise UsageError(
            f"its runs have intervals from {min(intervals):g} to {max(intervals):g} ms, so their "
            "bursts do not compare; put each run in a file of its own"
        )
    _, interval_of_longest = max(timed)
    return interval_of_longest

"""The log of ping on Linux, macOS, the BSDs or BusyBox, cut into its runs."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from ..trace import Choices, Trace
from .ping_lines import (
    HEADER,
    Header,
    Mentions,
    Summary,
    find_headers,
    find_mentions,
    find_summaries,
)
from .ping_run import Run, counted_on, read_run, repeats
from .runs import MAX_RUNS, check_run_count, choose_host, join_runs
from .sequence import MAX_LATE

_NUMBERED_LINE = re.compile(rb"icmp_[sr]eq[= ]\d|: seq=\d+ ttl=")
_REPEATS_OF_A_RESTART = 3


def recognises(head: bytes) -> bool:
    return bool(_NUMBERED_LINE.search(head) or HEADER.search(head))


def read(text: bytes, choices: Choices) -> Trace:
    runs = [run for run in _runs(text) if len(run.mentions) or run.summary]
    check_run_count(len(runs))
    host = choose_host([run.header.host for run in runs if run.header], choices)
    if host is not None:
        runs = [run for run in runs if run.header and run.header.host == host]
    return join_runs((read_run(text, run) for run in runs), "ping")


def _runs(text: bytes) -> Iterator[Run]:
    """A run ends at its summary or at the next header."""
    headers = list(islice(find_headers(text), MAX_RUNS + 1))
    summaries = list(islice(find_summaries(text), MAX_RUNS + 1))
    check_run_count(max(len(headers), len(summaries)))
    mentions = find_mentions(text)
    marks: list[Header | Summary] = [*headers, *summaries]
    marks.sort(key=lambda mark: mark.position)
    for before, after in pairwise([None, *marks, None]):
        parts = _split_at_restarts(
            mentions.between(
                before.position if before else 0, after.position if after else len(text)
            )
        )
        for part in parts:
            header = before if isinstance(before, Header) and part is parts[0] else None
            summary = after if isinstance(after, Summary) and part is parts[-1] else None
            yield Run(header, part, summary)


def _split_at_restarts(mentions: Mentions) -> list[Mentions]:
    """Where headers were filtered out, a new run shows only by its numbers starting again."""
    replies = np.flatnonzero(mentions.is_reply)
    numbers = mentions.numbers[replies]
    falls = np.flatnonzero(numbers[1:] < numbers[:-1]) + 1
    if not len(falls):
        return [mentions]
    counted = counted_on(mentions)[replies]
    # A fall to the very start from far above is too exact to be an outage that spans a wrap.
    far = (numbers[falls] <= 1) & (counted[falls] - counted[falls - 1] > MAX_LATE)
    # A late reply fills a hole, but a new run repeats one number after another.
    again = counted[falls] < counted[falls - 1]
    if again.any():
        repeated = np.pad(repeats(counted), (0, _REPEATS_OF_A_RESTART))
        for ahead in range(_REPEATS_OF_A_RESTART):
            again &= repeated[falls + ahead]
    cuts = replies[falls[far | again]].tolist()
    check_run_count(len(cuts))
    return [mentions[start:end] for start, end in pairwise([0, *cuts, len(mentions)])]

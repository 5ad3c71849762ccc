"""Several runs of ping in one file: those to one host, joined end to end."""

from collections.abc import Iterable, Sequence

import numpy as np

from .... import UsageError
from ..trace import Choices, Trace, check_length
from .text import quoted

MAX_RUNS = 10_000

_ROUND_TRIP = "Ping's loss is that of the round trip: one direction alone may lose less."
_SAME_INTERVAL = 1.25  # the most that the intervals of joined runs may differ by


def check_run_count(runs: int) -> None:
    if runs > MAX_RUNS:
        raise UsageError(f"it holds over {MAX_RUNS:,} runs of ping; record one long run")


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


def join_runs(runs: Iterable[Trace], format: str) -> Trace:
    parts, packets = [], 0
    for run in runs:
        packets += len(run.lost)
        check_length(packets)
        parts.append(run)
    if not parts:
        raise UsageError("it has ping's first line, but no replies and no summary; record again")
    notes = [_ROUND_TRIP, *dict.fromkeys(note for run in parts for note in run.notes)]
    if len(parts) > 1:
        notes.append(f"{len(parts)} runs are joined end to end.")
    lost = np.concatenate([run.lost for run in parts])
    timed = [(len(run.lost), run.interval_ms) for run in parts if run.interval_ms]
    if not timed:
        return Trace(lost, None, format, tuple(notes))
    intervals = [interval for _, interval in timed]
    if max(intervals) > _SAME_INTERVAL * min(intervals):
        raise UsageError(
            f"its runs have intervals from {min(intervals):g} to {max(intervals):g} ms, so their "
            "bursts do not compare; put each run in a file of its own"
        )
    _, interval_of_longest = max(timed)
    return Trace(lost, interval_of_longest, format, tuple(notes))

"""What fping -q -C N writes: a line for each host, with a round trip or a dash for each request."""

import re

import numpy as np

from ..trace import Choices, Trace
from .accounting import Irregular
from .ping import ROUND_TRIP, check_run_count, choose_host
from .text import cite

_LIST = re.compile(rb"^(\S+) +:((?: +(?:\d{1,9}(?:\.\d{1,9})?|-)(?!\S))++) *$", re.MULTILINE)
_LINE = re.compile(rb"^ *[^\s#].*", re.MULTILINE)


def recognises(head: bytes) -> bool:
    first = _LIST.search(head.rstrip(b"."))
    return bool(first and re.search(rb"[-.]", first[2]))


def read(text: bytes, choices: Choices) -> Trace:
    lists: list[tuple[str, bytes]] = []
    others = []
    for count, line in enumerate(_LINE.finditer(text), 1):
        check_run_count(count)
        if match := _LIST.fullmatch(line[0]):
            lists.append((match[1].decode(errors="replace"), match[2]))
        else:
            others.append(line.start())
    first = cite(text, others[0]) if others else ""
    unread = Irregular("lines that are not understood", len(others), first)
    unread.check_few(len(lists) + len(others))
    chosen = choose_host([host for host, _ in lists], choices)
    times = np.concatenate(
        [
            np.array(values.replace(b"-", b"nan").split(), np.float32)
            for host, values in lists
            if chosen in (None, host)
        ]
    )
    lost, notes = np.isnan(times), (ROUND_TRIP, *unread.noted("passed over"))
    return Trace(lost, None, "fping", notes, round_trips_ms=times[~lost])

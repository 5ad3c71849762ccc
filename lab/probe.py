"""Numbered, time-stamped, checkable datagrams, and the score of those that come back."""

import struct
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate, count
from random import Random
from typing import Any

_HEADER = struct.Struct(">IId")  # run, number, time sent
_CHECK = 4
PROBE_OVERHEAD = _HEADER.size + _CHECK

GRACE = 0.25
"""How long after it was due a datagram is called lost. If it comes yet, that is taken back."""

MEMORY_SECONDS = 60.0
"""How long a datagram may be on its way. After that it stays lost."""

ArrivalListener = Callable[[int, float, float, bytes], None]
"""Is told a datagram's number, when it was sent, its latency, and its content."""


def filler(size: int) -> Iterator[bytes]:
    """Endless contents for probes of `size` bytes, each unlike the last."""
    length = max(0, size - PROBE_OVERHEAD)
    pool = Random(0).randbytes(length + 4093)
    for number in count():
        start = number * 61 % 4093
        yield pool[start : start + length]


class Latencies:
    """Kept to four digits, so that a run of any length fits in a bounded table."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()

    def add(self, seconds: float) -> None:
        self._counts[float(f"{round(seconds * 1000, 3):.4g}")] += 1

    def over(self, milliseconds: float) -> int:
        return sum(count for value, count in self._counts.items() if value > milliseconds)

    def percentile(self, share: float) -> float | None:
        """In milliseconds, by nearest rank."""
        values = sorted(self._counts)
        ranks = list(accumulate(self._counts[value] for value in values))
        ranked = zip(values, ranks, strict=True)
        return next((value for value, rank in ranked if rank >= share * ranks[-1]), None)

    def summary(self) -> dict[str, float | None]:
        shares = {"p50": 0.5, "p99": 0.99, "max": 1.0}
        return {name: self.percentile(share) for name, share in shares.items()}


class Probe:
    def __init__(self, run: int, on_arrival: ArrivalListener | None = None) -> None:
        """`run` tells this run's datagrams from the stragglers of another."""
        self.on_arrival = on_arrival
        self.sent = self.delivered = self.corrupt = self.duplicates = self.reordered = 0
        self.size = 0
        """Of the last datagram made."""
        self.latencies = Latencies()
        self._run, self._highest, self._oldest = run, -1, 0
        self._recent: dict[int, tuple[float, bytes | None]] = {}  # no check once it has come

    def make(self, content: bytes, now: float) -> bytes:
        while self._recent and self._recent[self._oldest][0] < now - MEMORY_SECONDS:
            del self._recent[self._oldest]
            self._oldest += 1
        body = _HEADER.pack(self._run, self.sent, now) + content
        check = zlib.crc32(body).to_bytes(_CHECK)
        self._recent[self.sent] = (now, check)
        self.sent, self.size = self.sent + 1, len(body) + _CHECK
        return body + check

    def owns(self, datagram: bytes) -> bool:
        """Whether it begins as this run's do. The rest may be damaged."""
        return datagram.startswith(self._run.to_bytes(4))

    def take(self, datagram: bytes, now: float) -> None:
        body, check = datagram[:-_CHECK], datagram[-_CHECK:]
        if len(body) < _HEADER.size or zlib.crc32(body).to_bytes(_CHECK) != check:
            self.corrupt += 1
            return
        run, number, sent_at = _HEADER.unpack_from(body)
        if run != self._run or number < self._oldest:
            return
        _, expected = self._recent.get(number, (0, b""))
        if expected is None:
            self.duplicates += 1
        elif expected != check:
            self.corrupt += 1
        else:
            self._recent[number] = (sent_at, None)
            self.delivered += 1
            self.reordered += number < self._highest
            self._highest = max(self._highest, number)
            self.latencies.add(now - sent_at)
            if self.on_arrival is not None:
                self.on_arrival(number, sent_at, now - sent_at, body[_HEADER.size :])

    def report(self) -> dict[str, Any]:
        return {
            "sent": self.sent,
            "delivered": self.delivered,
            "lost": self.sent - self.delivered,
            "corrupt": self.corrupt,
            "duplicates": self.duplicates,
            "reordered": self.reordered,
            "latency_ms": self.latencies.summary(),
        }

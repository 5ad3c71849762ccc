"""The loss in an RTP stream: the sequence numbers that a capture lacks."""

import struct
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from ipaddress import ip_address

import numpy as np

from .... import UsageError
from ..trace import Choices, Trace, measured_interval
from .capture import Flow, datagrams
from .sequence import MAX_LATE, missing, steps_between

_HEADER = struct.Struct("!BBH4xI")
_RTCP_TYPES = range(192, 224)
_FEWEST_PACKETS = 5
_STREAMS_LISTED = 8


@dataclass
class _Stream:
    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    seconds: "array[float]" = field(default_factory=lambda: array("d"))

    def counts_up(self) -> bool:
        """RTP has no magic number. Other traffic may look like it, but does not count."""
        if len(self.numbers) < _FEWEST_PACKETS:
            return False
        steps = steps_between(np.array(self.numbers))
        moves = steps[steps != 0]  # a capture on several interfaces sees each packet twice
        return len(moves) >= _FEWEST_PACKETS - 1 and bool(np.mean(abs(moves) <= 16) > 0.5)


def read(data: bytes, choices: Choices) -> Trace:
    notes: list[str] = []
    found: defaultdict[tuple[Flow, int], _Stream] = defaultdict(_Stream)
    for seconds, flow, payload in datagrams(data, notes):
        if len(payload) >= _HEADER.size:
            flags, payload_type, number, ssrc = _HEADER.unpack_from(payload)
            if flags >> 6 == 2 and payload_type not in _RTCP_TYPES:
                stream = found[flow, ssrc]
                stream.numbers.append(number)
                stream.seconds.append(seconds)
    streams = {key: stream for key, stream in found.items() if stream.counts_up()}
    return _trace_of(streams[_choose(streams, choices.stream)], notes)


def _choose(streams: dict[tuple[Flow, int], _Stream], wanted: str | None) -> tuple[Flow, int]:
    if not streams:
        raise UsageError(
            f"the capture has no RTP stream over UDP of {_FEWEST_PACKETS} packets or more; "
            "capture during a call, with at least 128 bytes of each packet"
        )
    matches = [
        (flow, ssrc)
        for number, (flow, ssrc) in enumerate(streams, 1)
        if wanted is None or wanted.lower() in (str(number), f"{ssrc:#x}", f"{ssrc:#010x}")
    ]
    if len(matches) == 1:
        return matches[0]
    listed = [
        f"{number} is SSRC {ssrc:#010x} from {ip_address(flow.source)} port {flow.source_port} "
        f"to {ip_address(flow.destination)} port {flow.destination_port} "
        f"({len(stream.numbers)} packets)"
        for number, ((flow, ssrc), stream) in enumerate([*streams.items()][:_STREAMS_LISTED], 1)
    ]
    raise UsageError(
        f"choose an RTP stream with --stream, from {len(streams)}: {', '.join(listed)}"
    )


def _trace_of(stream: _Stream, notes: list[str]) -> Trace:
    steps, waits = steps_between(np.array(stream.numbers)), np.diff(stream.seconds)
    ordinary = abs(steps) <= 100
    pace = waits[ordinary].sum() / max(steps[ordinary].sum(), 1)
    # An outage takes time. A leap in no time, or one back for good, is a sender renumbering.
    renumbered = (steps > MAX_LATE) & (waits < steps * pace / 2)
    renumbered |= (steps < -100) & (np.append(steps[1:], 0) == 1)
    if renumbered.any():
        notes.append(f"Leaps in the numbering, not counted as loss: {renumbered.sum()}.")
        steps[renumbered] = 1
    numbers = np.concatenate(([0], np.cumsum(steps)))
    lost = missing(numbers, int(numbers.min()), int(numbers.max()))

    mean_wait = float(np.ptp(stream.seconds)) / max(len(lost) - 1, 1)
    next_waits = waits[steps == 1]
    if len(next_waits) and not 0.75 * mean_wait <= np.median(next_waits) <= 1.25 * mean_wait:
        notes.append("The packets are unevenly spaced, so the interval is only their mean.")
    return Trace(lost, measured_interval(1e3 * mean_wait), "RTP", tuple(notes))

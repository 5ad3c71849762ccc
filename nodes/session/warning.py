"""What can be wrong with a session that is connected. Keepalives carry it to every node."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from ...channel.wire.packet import MIN_PACKET, Rejected, whole
from .terms import MAX_HOPS

_MOST_WARNINGS = 32
MAX_KBIT = (1 << 32) - 1


class Cause(IntEnum):
    """The numbers are on the wire."""

    OLD_NEIGHBOUR = 0
    NARROWER_THAN_STREAM = 1
    NARROWER_THAN_PROMISE = 2
    CAP_BELOW_PROMISE = 3
    PARITY_FILLS_LINK = 4
    WORSE_THAN_BARE = 5
    PACKETS_TOO_LARGE = 6
    NOTHING_ARRIVES = 7
    END_NOT_READY = 8
    SILENT = 9
    PATH_DOWN = 10
    PATH_ELSEWHERE = 11
    ONE_PATH = 12


_USE_EAGER = "give the source only --deadline-ms, for eager mode, which fits its repair to the link"

_TEXTS = {
    Cause.OLD_NEIGHBOUR: "one end runs a release that does not acknowledge, so repair there can "
    "neither tune itself, yield to a queue nor be capped at that end: it falls back to steady "
    "parity, and resending on request; upgrade that node",
    Cause.NARROWER_THAN_STREAM: "the link is too narrow for the stream itself, and no repair can "
    "help; lower the stream's rate",
    Cause.NARROWER_THAN_PROMISE: "the link is too narrow for the promise, so parity is left out "
    "and the data goes first; lower --outage-ms or --scatter, or the stream's rate",
    Cause.CAP_BELOW_PROMISE: "--max-overhead is too low for the promise, so parity is left out; "
    "raise it, or lower --outage-ms or --scatter",
    Cause.PARITY_FILLS_LINK: "fixed mode's own parity is filling the link, which could carry the "
    f"stream without it; {_USE_EAGER}",
    Cause.WORSE_THAN_BARE: "fixed mode is losing more datagrams than the bare links would, as "
    f"their loss is past its promise; {_USE_EAGER}",
    Cause.PACKETS_TOO_LARGE: f"not even packets of {MIN_PACKET} bytes cross unfragmented, and a "
    "node cannot make them smaller; raise the link's MTU",
    Cause.NOTHING_ARRIVES: "the nodes hear each other, but none of the datagrams that are sent "
    "arrives; look for a filter on the path, or try a smaller --max-packet",
    Cause.END_NOT_READY: "the source or the destination is not ready, and may be unable to reach "
    "its application; its own log and /ready say why",
    Cause.SILENT: "nothing has come for seconds, though no session was closed; the link is down, "
    "or a node beyond it has died",
    Cause.PATH_DOWN: "one of its paths does not answer, and the others carry the stream; the "
    "status says which",
    Cause.PATH_ELSEWHERE: "its paths lead to different nodes, so not all are used; give every "
    "--forward or --call an address of the same node",
    Cause.ONE_PATH: "the next node runs a release that cannot bond, so only the path that "
    "answered first is used, metered or not; upgrade that node",
}


class Rates(NamedTuple):
    """In kbit/s, with all headers."""

    link: int
    stream: int


@dataclass(frozen=True, order=True)
class HopWarning:
    cause: Cause
    hop: int
    """0 for the whole path."""
    rates: Rates | None = field(default=None, compare=False)
    """Of a link that is narrower than the stream, unless an older node tells of it."""

    def __str__(self) -> str:
        text = f"hop {self.hop}: " * bool(self.hop) + _TEXTS[self.cause]
        if self.rates is None:
            return text
        link, stream = (f"{kbit / 1000:.3g} Mbit/s" for kbit in self.rates)
        return f"{text} (the link carries {link}, and the stream needs {stream})"


def warnings_to_wire(warnings: frozenset[HopWarning]) -> tuple[list[int], list[int]]:
    """Their causes and hops, and their hops and rates."""
    ordered = sorted(warnings)
    return (
        [number for each in ordered for number in (each.cause, each.hop)],
        [number for each in ordered if each.rates for number in (each.hop, *each.rates)],
    )


def warnings_from_wire(causes: object, rates: object) -> frozenset[HopWarning]:
    """A cause from a later release is passed over."""
    known = {
        (Cause.NARROWER_THAN_STREAM, hop): Rates(link, stream)
        for hop, link, stream in _tuples([] if rates is None else rates, 3)
    }
    return frozenset(
        HopWarning(Cause(cause), whole(hop, 0, MAX_HOPS), known.get((Cause(cause), hop)))
        for cause, hop in _tuples(causes, 2)
        if whole(cause, 0, 255) < len(Cause)
    )


def _tuples(fields: object, size: int) -> list[list[int]]:
    if type(fields) is not list or len(fields) % size or len(fields) > size * _MOST_WARNINGS:
        raise Rejected
    numbers = [whole(each, 0, MAX_KBIT) for each in fields]
    return [numbers[at : at + size] for at in range(0, len(numbers), size)]

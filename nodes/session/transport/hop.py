"""A node's end of each hop, which all its sessions on that hop share."""

import math
from collections import Counter

from ....channel.net.address import SocketAddress, header_bytes, show
from ....channel.net.machine import Machine, SizeProbes, Transmit
from ....channel.wire.packet import VERSION
from ...monitoring.counts import HopCounts
from ..hello import REGISTRATION
from ..settings import Settings
from .code_finder import CodeFinder
from .uplinks import Uplinks

REFUSAL_MEMORY = 3.0

_MISMATCHES = {
    "version": f"speaks packet format {{}}, and this node {VERSION}; run one release on all nodes",
    "unauthentic": "sends packets that are damaged or under another key; "
    "give all nodes the same --key-file",
}


class Hop:
    def __init__(self, number: int, machine: Machine, settings: Settings, uplinks: Uplinks) -> None:
        self.number, self.machine, self.settings, self.uplinks = number, machine, settings, uplinks
        self.counts = HopCounts()
        self.path_bytes: Counter[int] = Counter()
        """What it has sent on each of several paths, by path ID."""

    def transmit(
        self, port: int, address: SocketAddress | None, packets: list[bytes], probing: bool = False
    ) -> int:
        """Returns their bytes on the wire."""
        if not packets:
            return 0
        self.machine.outbox.append((SizeProbes if probing else Transmit)(port, address, packets))
        return self.count(port, address, len(packets), sum(map(len, packets)))

    def count(self, port: int, address: SocketAddress | None, packets: int, size: int) -> int:
        """Packets that were sent, of this size together. Returns their bytes on the wire."""
        wire_bytes = size + self.header_bytes(port, address) * packets
        self.counts.sent_packets += packets
        self.counts.wire_bytes += wire_bytes
        return wire_bytes

    def header_bytes(self, port: int, address: SocketAddress | None) -> int:
        return self.machine.forward_header_bytes[port] if address is None else header_bytes(address)


class Hops:
    """They are numbered from the source, so a node learns its own from each session."""

    def __init__(self, machine: Machine, settings: Settings, usual: tuple[int, ...]) -> None:
        """`usual` are its hops on a path of two."""
        self.machine, self.settings, self._usual = machine, settings, usual
        self.uplinks = Uplinks(settings.uplinks)
        self.codes = CodeFinder()
        self._hops: dict[int, Hop] = {}
        self._refusal, self._refused_at = "", -math.inf

    def __getitem__(self, number: int) -> Hop:
        if number not in self._hops:
            self._hops[number] = Hop(number, self.machine, self.settings, self.uplinks)
        return self._hops[number]

    def counts(self) -> dict[int, HopCounts]:
        used = {n for n, hop in self._hops.items() if hop.counts.received and n != REGISTRATION}
        return {n: self[n].counts for n in (sorted(used) if used - {*self._usual} else self._usual)}

    def reject(self, reason: str, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        """Count them, and explain those which mean that two nodes are set up differently."""
        self.machine.drops[reason] += len(packets)
        if reason in _MISMATCHES:
            text = f"{show(sender)} {_MISMATCHES[reason].format(packets[0][1])}"
            self.machine.notice(reason, text, now)

    def note_refusal(self, topic: str, text: str, now: float) -> None:
        """Of a call from this node, or to it."""
        self._refusal, self._refused_at = text, now
        self.machine.notice(topic, text, now)

    def forget_refusal(self) -> None:
        self._refused_at = -math.inf

    def recent_refusal(self, now: float) -> str | None:
        return self._refusal if now < self._refused_at + REFUSAL_MEMORY else None

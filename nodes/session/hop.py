"""A node's end of one hop, which all its sessions on that hop share."""

from ...channel.net.address import SocketAddress, header_bytes, show
from ...channel.net.machine import Machine, SizeProbes, Transmit
from ...channel.wire.packet import VERSION
from ..monitoring.counts import HopCounts
from .settings import Settings

_MISMATCHES = {
    "version": f"speaks packet format {{}}, and this node {VERSION}; run one release on all nodes",
    "unauthentic": "sends packets that are damaged or under another key; "
    "give all nodes the same --key-file",
    "wrong_hop": "calls out of turn; point the source at the relay, and that at the destination",
}


class Hop:
    def __init__(self, number: int, machine: Machine, settings: Settings) -> None:
        self.number, self.machine, self.settings = number, machine, settings
        self.counts = HopCounts()

    def transmit(
        self, port: int, address: SocketAddress | None, packets: list[bytes], probing: bool = False
    ) -> int:
        """Returns their bytes on the wire."""
        if not packets:
            return 0
        self.machine.outbox.append((SizeProbes if probing else Transmit)(port, address, packets))
        wire_bytes = sum(map(len, packets)) + self.header_bytes(address) * len(packets)
        self.counts.sent_packets += len(packets)
        self.counts.wire_bytes += wire_bytes
        return wire_bytes

    def header_bytes(self, address: SocketAddress | None) -> int:
        return self.machine.forward_header_bytes if address is None else header_bytes(address)

    def reject(self, reason: str, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        """Count them, and explain those which mean that two nodes are set up differently."""
        self.machine.drops[reason] += len(packets)
        if reason in _MISMATCHES:
            text = f"{show(sender)} {_MISMATCHES[reason].format(packets[0][1])}"
            self.machine.notice(reason, text, now)

"""A node's end of one hop, which all its sessions on that hop share."""

from ...channel.net.address import SocketAddress, header_bytes, show
from ...channel.net.machine import Machine, Transmit
from ...channel.wire.packet import VERSION
from ..monitoring.counts import HopCounts
from .path import Path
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

    def transmit(self, path: Path, packets: list[bytes]) -> None:
        if packets:
            machine, counts, address = self.machine, self.counts, path.address
            machine.outbox.append(Transmit(path.port, address, packets))
            headers = machine.forward_header_bytes if address is None else header_bytes(address)
            counts.sent_packets += len(packets)
            counts.wire_bytes += sum(map(len, packets)) + headers * len(packets)

    def reject(self, reason: str, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        """Count them, and explain those which mean that two nodes are set up differently."""
        self.machine.drops[reason] += len(packets)
        if reason in _MISMATCHES:
            text = f"{show(sender)} {_MISMATCHES[reason].format(packets[0][1])}"
            self.machine.notice(reason, text, now)

"""The UDP datagrams in a pcap or pcapng file, by way of dpkt."""

import io
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .... import UsageError

_PCAPNG_MAGIC = b"\n\r\r\n"
_PCAP_MAGICS = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d")  # microseconds, nanoseconds


class Flow(NamedTuple):
    source: bytes
    source_port: int
    destination: bytes
    destination_port: int


def recognises(head: bytes) -> bool:
    magic = head[:4]
    if magic == _PCAPNG_MAGIC:  # which is also blank lines, so look for the byte-order mark
        return head[8:12] in (b"\x1a\x2b\x3c\x4d", b"\x4d\x3c\x2b\x1a")
    return magic in _PCAP_MAGICS or magic[::-1] in _PCAP_MAGICS


def datagrams(data: bytes, notes: list[str]) -> Iterator[tuple[float, Flow, bytes]]:
    """Each datagram's time in seconds, flow and payload. Damage ends them, and adds to `notes`."""
    import dpkt  # slow to import, and only captures need it

    damage = (dpkt.Error, struct.error, ValueError, LookupError, AttributeError, RecursionError)
    try:
        frames = dpkt.pcap.UniversalReader(io.BytesIO(data))
    except damage:
        raise UsageError("the capture's header is cut short or damaged; copy it again") from None
    decode = _link_decoder(frames.datalink())
    try:
        for seconds, frame in frames:
            try:
                packet = decode(frame)
            except damage:
                continue
            udp = getattr(packet, "data", None)
            if isinstance(udp, dpkt.udp.UDP):
                yield float(seconds), Flow(packet.src, udp.sport, packet.dst, udp.dport), udp.data
    except damage:
        notes.append("The capture is cut short or damaged; it is read up to that point.")


def _link_decoder(link_type: int) -> Callable[[bytes], Any]:
    """A function from a frame to the network packet in it."""
    from dpkt import ethernet, ip, ip6, sll, sll2

    def raw(frame: bytes) -> Any:
        return ip6.IP6(frame) if frame[0] >> 4 == 6 else ip.IP(frame)

    # The numbers are those in files, which dpkt's names for them are not on every system.
    decoders: dict[int, Callable[[bytes], Any]] = {
        1: lambda frame: ethernet.Ethernet(frame).data,
        113: lambda frame: sll.SLL(frame).data,
        276: lambda frame: sll2.SLL2(frame).data,
        **dict.fromkeys((0, 108), lambda frame: raw(frame[4:])),  # BSD loopback
        **dict.fromkeys((12, 14, 101, 228, 229), raw),
    }
    if link_type not in decoders:
        raise UsageError(
            f"its link type is {link_type}; capture Ethernet, raw IP or loopback, or with -i any"
        )
    return decoders[link_type]

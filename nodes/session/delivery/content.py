"""Tells from a flow's own bytes whether its receiver needs them in order: `--deliver auto`."""

import math
import struct
from collections import Counter
from collections.abc import Callable
from enum import StrEnum

MAX_FLOWS = 1024
IDLE_SECONDS = 10.0

SAMPLE_INTERVAL = 0.05
EVIDENCE = 8
"""A flow is something else once so many datagrams in a row have not looked like what it was."""

TS_PACKET, TS_SYNC = 188, 0x47
_TS_STRIDES = (TS_PACKET, 192, 204)  # plain, with a time code, and with room for DVB's parity
_FEWEST_SYNCS = 3
"""Where a datagram may begin within a packet, fewer sync bytes are too often chance."""

LONGEST_VOICE = 600
"""In bytes: more than 60 ms of G.711 or of Opus at 64 kbit/s, with headers."""

_RTP = struct.Struct(">BBHII")  # version, type, sequence number, time stamp, source
_RTP_MPEG_TS = 33
_SRT = struct.Struct(">IIII")  # sequence number, flags and message number, time stamp, socket
_SRT_MESSAGES = 1 << 26
_STUN_COOKIE = bytes.fromhex("2112a442")


class Content(StrEnum):
    MPEG_TS = "MPEG-TS"
    SRT = "SRT"
    RTP_VIDEO = "RTP video"
    OTHER = "other"


def is_whole_ts(datagram: bytes) -> bool:
    """Whole packets and nothing else, so there is no number by which to put it back."""
    return len(datagram) % TS_PACKET == 0 and _has_ts_headers(datagram, 0, TS_PACKET, fewest=1)


def _is_cut_ts(datagram: bytes) -> bool:
    """As ffmpeg sends it with no pkt_size. Whole packets behind a header are another protocol."""
    offset = -1
    while (offset := datagram.find(TS_SYNC, offset + 1, max(_TS_STRIDES))) >= 0:
        for stride in _TS_STRIDES:
            is_wrapped = offset and (len(datagram) - offset) % stride == 0
            if not is_wrapped and _has_ts_headers(datagram, offset, stride, _FEWEST_SYNCS):
                return True
    return False


def _has_ts_headers(datagram: bytes, offset: int, stride: int, fewest: int) -> bool:
    """Each has the sync byte, and says that it holds a payload or an adaptation field."""
    syncs = datagram[offset::stride]
    if not fewest <= len(syncs) == syncs.count(TS_SYNC):
        return False
    return all(control & 0x30 for control in datagram[offset + 3 :: stride])


def _is_srt(datagram: bytes, earlier: bytes) -> bool:
    """Live data for one socket, whose packets and messages are counted in step."""
    if min(len(datagram), len(earlier)) < _SRT.size or datagram[0] >> 7 or datagram[4] >> 6 != 3:
        return False
    (number, message, _, socket), then = _SRT.unpack_from(datagram), _SRT.unpack_from(earlier)
    in_step = (number - then[0] - message + then[1]) % _SRT_MESSAGES == 0
    return bool(in_step and socket == then[3] and number != then[0])


def _is_srt_control(datagram: bytes) -> bool:
    return datagram[:1] == b"\x80" and datagram[2:4] == bytes(2)


def _is_rtp_video(datagram: bytes, earlier: bytes) -> bool:
    """Or music. A voice is better served at once, and its packets are short."""
    if len(datagram) < _RTP.size or datagram[0] >> 6 != 2:
        return False
    _, kind, number, _, source = _RTP.unpack_from(datagram)
    if kind & 0x7F == _RTP_MPEG_TS and is_whole_ts(datagram[_RTP.size :]):
        return True
    if len(earlier) < _RTP.size or max(len(datagram), len(earlier)) <= LONGEST_VOICE:
        return False
    _, earlier_kind, earlier_number, _, earlier_source = _RTP.unpack_from(earlier)
    return bool((kind ^ earlier_kind) & 0x7F == 0 and source == earlier_source) and (
        number != earlier_number
    )


class Flow:
    __slots__ = ("_earlier", "_is_call", "_misses", "_sample_left", "_sampled", "content", "seen")

    def __init__(self) -> None:
        self.content: Content | None = None
        """None until there is evidence. Meanwhile it passes at once."""
        self.seen = self._sampled = -math.inf
        self._sample_left = 0
        self._earlier, self._misses, self._is_call = b"", 0, False

    @property
    def is_ordered(self) -> bool:
        return self.content not in (None, Content.OTHER)

    def sample(self, datagrams: list[bytes], now: float) -> None:
        """Of a dense flow, a few in a row are enough now and then."""
        if now >= self._sampled + SAMPLE_INTERVAL or self.content is None:
            self._sampled, self._sample_left = now, 2 * EVIDENCE
        for datagram in datagrams[: min(EVIDENCE, self._sample_left)]:
            self._sample_left -= 1
            self.look(datagram)

    def look(self, datagram: bytes) -> None:
        earlier = self._earlier
        if not _is_srt_control(datagram):
            self._earlier = datagram
        # WebRTC puts voice and video into one flow, and paces its sender by their delay.
        self._is_call |= datagram[4:8] == _STUN_COOKIE
        if is_whole_ts(datagram):
            # One short datagram in 300 of an encrypted flow looks like a single packet.
            is_sure = len(datagram) > TS_PACKET or not earlier or is_whole_ts(earlier)
            found = Content.MPEG_TS if is_sure else None
        elif _is_srt(datagram, earlier):
            found = Content.SRT
        elif _is_rtp_video(datagram, earlier) and not self._is_call:
            found = Content.RTP_VIDEO
        elif self.content is Content.RTP_VIDEO and _is_same_rtp_source(datagram, earlier):
            found = Content.RTP_VIDEO  # a still picture's packets are short too
        else:
            found = Content.MPEG_TS if _is_cut_ts(datagram) else None
        self._misses = 0 if found else self._misses + 1
        if found or self._misses >= EVIDENCE:
            self.content = found or Content.OTHER


def _is_same_rtp_source(datagram: bytes, earlier: bytes) -> bool:
    return len(datagram) >= _RTP.size and datagram[0] >> 6 == 2 and datagram[8:12] == earlier[8:12]


class Contents:
    """Those of one source's flows, in one direction. They outlast its sessions."""

    def __init__(self, on_change: Callable[[int, Content, float], None]) -> None:
        self._on_change = on_change
        self._flows: dict[int, Flow] = {}  # the least recent first
        self._ordered_seen = -math.inf

    def is_ordered(self, number: int, datagrams: list[bytes], now: float) -> bool:
        flow = self._flows.pop(number, None)
        if flow is None or now > flow.seen + IDLE_SECONDS:  # its number may have gone to another
            flow = Flow()
        self._flows[number], flow.seen, before = flow, now, flow.content
        if len(self._flows) > MAX_FLOWS:
            del self._flows[next(iter(self._flows))]
        flow.sample(datagrams, now)
        if flow.content is not before and flow.content is not None:
            self._on_change(number, flow.content, now)
        if flow.is_ordered:
            self._ordered_seen = now
        return flow.is_ordered

    def is_known(self, number: int) -> bool:
        return number in self._flows and self._flows[number].content is not None

    def any_is_ordered(self, now: float) -> bool:
        return now <= self._ordered_seen + IDLE_SECONDS

    def census(self, now: float) -> Counter[Content]:
        living = (flow for flow in self._flows.values() if now <= flow.seen + IDLE_SECONDS)
        return Counter(flow.content or Content.OTHER for flow in living)

"""The bytes of a slot's message. Each loop has a compiled twin in `_framing.c`.

The slot's datagrams are framed end to end, and the result is cut into lanes. Every lane but the
first opens with a pointer to the first frame that starts in it, so a lane that is lost for good
takes only the datagrams that touch it. An offset counts the frames' bytes, and no pointer's.

    short frame   size + 1 (1..254) | flow: 3 bits, tick: 5 bits | bytes
    long frame    255 | tick: 8 bits | size: 16 bits | flow: 16 bits | bytes
    the end       0

The tick is when in its slot the datagram came, in 256ths.
"""

import struct
from bisect import bisect_left
from itertools import accumulate

from ... import _speedups

POINTER = 2
_NO_FRAME = b"\xff\xff"
_LONG = struct.Struct(">BBHH")

FrameRun = tuple[int, int, int, int, list[bytes]]
"""The fields of `Frames`."""


def header_for(size: int, flow: int, tick: int) -> bytes:
    if size > 253 or flow > 7:
        return _LONG.pack(255, tick, size, flow)
    return bytes((size + 1, flow << 5 | tick >> 3))


def lane_of(offset: int, lane_bytes: int) -> int:
    return max(0, offset - POINTER) // (lane_bytes - POINTER)


def lay_out_purely(runs: list[tuple[bytes, list[bytes]]], lane_bytes: int, /) -> bytes:
    """The message for these datagrams, each behind the header of its run."""
    frames = [header + datagram for header, datagrams in runs for datagram in datagrams]
    stream, stride = b"".join(frames), lane_bytes - POINTER
    offsets, pieces = list(accumulate(map(len, frames))), [stream[:lane_bytes]]
    for start in range(lane_bytes, len(stream), stride):
        pointer = offsets[bisect_left(offsets, start)] - start
        pieces.append(pointer.to_bytes(POINTER) if pointer < stride else _NO_FRAME)
        pieces.append(stream[start : start + stride])
    return b"".join(pieces)


def read_frames_purely(
    message: bytes | bytearray, lane_bytes: int, at: int, limit: int, /
) -> tuple[list[FrameRun], int, bool]:
    """The whole frames between two offsets, where the next begins, and whether that is the end.
    Zeros go on after the message."""
    runs: list[FrameRun] = []
    last = b""
    while at < limit:
        header = _read(message, lane_bytes, at, _LONG.size)
        if header[0] == 255:
            _, tick, size, flow = _LONG.unpack(header)
        elif header[0]:
            size, flow, tick = header[0] - 1, header[1] >> 5, (header[1] & 31) << 3
            header = header[:2]
        else:
            return runs, at, True
        if (stop := at + len(header) + size) > limit:
            break
        start, _, _, _, datagrams = runs.pop() if header == last else (at, at, tick, flow, [])
        datagrams.append(_read(message, lane_bytes, stop - size, size))
        runs.append((start, stop, tick, flow, datagrams))
        at, last = stop, header
    return runs, at, False


def _read(message: bytes | bytearray, lane_bytes: int, at: int, size: int) -> bytes:
    lane = lane_of(at, lane_bytes)
    content = bytes(message[at + POINTER * lane : (lane + 1) * lane_bytes])
    while len(content) < size and (lane := lane + 1) * lane_bytes < len(message):
        content += message[lane * lane_bytes + POINTER : (lane + 1) * lane_bytes]
    return content[:size].ljust(size, b"\0")


lay_out = _speedups.pick("nodes.fixed._framing", "lay_out", lay_out_purely)
read_frames = _speedups.pick("nodes.fixed._framing", "read_frames", read_frames_purely)

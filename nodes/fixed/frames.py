"""Datagrams to a slot's message and back.

The slot's datagrams are framed end to end, and the result is cut into lanes. Every lane but the
first opens with a pointer to the first frame that starts in it, so a lane that is lost for good
takes only the datagrams that touch it.

    short frame   size + 1 (1..254) | flow: 3 bits, tick: 5 bits | bytes
    long frame    255 | tick: 8 bits | size: 16 bits | flow: 16 bits | bytes
    the end       0

The tick is when in its slot the datagram came, in 256ths.
"""

import struct

import numpy as np

from ...codec.block import Matrix, lane_range, lane_runs

Frame = tuple[int, int, int, int, bytes]
"""Its offset, the next frame's offset, its tick, its flow, and the datagram."""

_LONG = struct.Struct(">BBHH")
_POINTER = 2
_NO_FRAME = 0xFFFF


class Framer:
    """Gathers one slot's datagrams."""

    def __init__(self, lane_bytes: int, max_lanes: int) -> None:
        self.size = 0
        self._stride = lane_bytes - _POINTER
        self._limit = max_lanes * self._stride
        self._pieces: list[bytes] = []
        self.offsets: list[int] = []

    def add(self, flow: int, tick: int, datagrams: list[bytes]) -> int:
        """Returns how many of them fitted."""
        pieces, offsets, size = self._pieces, self.offsets, self.size
        before, limit = len(offsets), self._limit - _LONG.size
        for datagram in datagrams:
            length = len(datagram)
            if size + length > limit:
                break
            if length > 253 or flow > 7:
                header = _LONG.pack(255, tick, length, flow)
            else:
                header = bytes((length + 1, flow << 5 | tick >> 3))
            offsets.append(size)
            pieces += (header, datagram)
            size += len(header) + length
        self.size = size
        return len(offsets) - before

    def message(self) -> bytes | Matrix:
        stride = self._stride
        lanes = -(-(self.size - _POINTER) // stride)
        if lanes <= 1:
            return b"".join(self._pieces)
        padding = bytes(_POINTER + lanes * stride - self.size)
        stream = np.frombuffer(b"".join([*self._pieces, padding]), np.uint8)
        message = np.empty((lanes, _POINTER + stride), np.uint8)
        message[:, _POINTER:] = stream[_POINTER:].reshape(lanes, stride)
        message[0, :_POINTER] = stream[:_POINTER]
        starts = np.arange(_POINTER + stride, self.size, stride)
        offsets = np.array([*self.offsets, self.size])
        pointers = offsets[offsets.searchsorted(starts)] - starts
        pointers[pointers >= stride] = _NO_FRAME
        message[1:, :_POINTER] = pointers.astype(">u2").view(np.uint8).reshape(-1, _POINTER)
        return message.reshape(-1)[: message.size - len(padding)]


class Unframer:
    """Takes one slot's lanes in any order, and gives each datagram once, when it is whole."""

    __slots__ = (
        "_cursors",
        "_given",
        "_max_lanes",
        "_pointers",
        "_stream",
        "_stride",
        "end",
        "lanes",
    )

    def __init__(self, lane_bytes: int, max_lanes: int) -> None:
        self.lanes = 0
        """The lanes so far."""
        self.end: int | None = None
        """The offset after the last frame, once every frame has been given."""
        self._stride, self._max_lanes = lane_bytes - _POINTER, max_lanes
        self._stream = bytearray()
        self._pointers: dict[int, int] = {}
        self._cursors = {0: 0}  # for each run of lanes, the first frame that was not whole
        self._given: set[int] = set()

    def add(self, start: int, stop: int, content: Matrix) -> list[Frame]:
        """Take the lanes from `start` to `stop`. `content` is whole lanes; any left are zeros."""
        if len(content):
            self._store(start, content.reshape(-1, _POINTER + self._stride))
        self.lanes |= lane_range(start, stop)
        first, last = next(run for run in lane_runs(self.lanes, self._max_lanes) if run[1] >= stop)
        cursor = self._cursors.get(first)
        if cursor is None:
            cursor = self._first_frame(first, last)
        return [] if cursor is None else self._walk(first, cursor, _POINTER + last * self._stride)

    def lanes_of(self, frame: Frame) -> int:
        first, last = (max(0, at - _POINTER) // self._stride for at in (frame[0], frame[1] - 1))
        return lane_range(first, last + 1)

    def _store(self, start: int, lanes: Matrix) -> None:
        offset = _POINTER + start * self._stride
        content = lanes[:, _POINTER:].tobytes()
        self._stream += bytes(max(0, offset - len(self._stream)))
        self._stream[offset : offset + len(content)] = content
        if start == 0:
            self._stream[:_POINTER] = lanes[0, :_POINTER].tobytes()
        elif ~self.lanes & lane_range(0, start):  # only lanes after a gap need their pointers
            pointers = lanes[:, :_POINTER].copy().view(">u2").reshape(-1).tolist()
            self._pointers.update(enumerate(pointers, start))

    def _first_frame(self, first: int, last: int) -> int | None:
        for lane in range(first, last):
            pointer = self._pointers.get(lane, 0)
            if pointer < self._stride:
                return _POINTER + lane * self._stride + pointer
        return None

    def _walk(self, run: int, base: int, limit: int) -> list[Frame]:
        data = b"".join((memoryview(self._stream)[base:limit], bytes(_LONG.size)))
        stored, limit = len(data) - _LONG.size, limit - base
        frames, given, long_header = [], self._given, _LONG.unpack_from
        at = 0
        while at < limit:
            first = data[at] if at < stored else 0
            if first == 255:
                _, tick, size, flow = long_header(data, at)
                body = at + _LONG.size
            elif first:
                size, flow, tick = first - 1, data[at + 1] >> 5, (data[at + 1] & 31) << 3
                body = at + 2
            else:
                self.end = base + at if run == 0 else None
                break
            after = body + size
            if after > limit:
                break
            if base + at not in given:
                given.add(base + at)
                datagram = (
                    data[body:after] if after <= stored else data[body:after].ljust(size, b"\0")
                )
                frames.append((base + at, base + after, tick, flow, datagram))
            at = after
        self._cursors[run] = base + at
        return frames

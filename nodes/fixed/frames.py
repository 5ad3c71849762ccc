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
from bisect import bisect_left
from dataclasses import dataclass
from itertools import groupby

from ...codec.block import lane_range, lane_runs

_LONG = struct.Struct(">BBHH")
_POINTER = 2
_NO_FRAME = b"\xff\xff"
_LONGEST_RUN = 256


@dataclass(slots=True)
class Frames:
    """Neighbours with one header."""

    start: int
    stop: int
    """The first one's offset, and the offset after the last."""
    tick: int
    flow: int
    datagrams: list[bytes]


class Framer:
    """Gathers one slot's datagrams."""

    def __init__(self, lane_bytes: int, max_lanes: int) -> None:
        self.size = self.payload_bytes = 0
        self._stride = lane_bytes - _POINTER
        self._limit = max_lanes * self._stride
        self._pieces: list[bytes] = []
        self.offsets: list[int] = []

    def add(self, flow: int, tick: int, datagrams: list[bytes]) -> int:
        """Returns how many of them fitted."""
        before = len(self.offsets)
        for length, run in groupby(datagrams, len):
            if length > 253 or flow > 7:
                header = _LONG.pack(255, tick, length, flow)
            else:
                header = bytes((length + 1, flow << 5 | tick >> 3))
            alike, step = list(run), len(header) + length
            fitting = alike[: (self._limit - self.size) // step]
            if fitting:
                self._pieces += (header, header.join(fitting))
                self.offsets += range(self.size, self.size + len(fitting) * step, step)
                self.size += len(fitting) * step
                self.payload_bytes += len(fitting) * length
            if len(fitting) < len(alike):
                break
        return len(self.offsets) - before

    def message(self) -> bytes:
        stream, stride = b"".join(self._pieces), self._stride
        if self.size <= _POINTER + stride:
            return stream
        view, offsets = memoryview(stream), [*self.offsets, self.size]
        pieces: list[bytes | memoryview] = [view[: _POINTER + stride]]
        for start in range(_POINTER + stride, self.size, stride):
            pointer = offsets[bisect_left(offsets, start)] - start
            pieces += (
                pointer.to_bytes(2) if pointer < stride else _NO_FRAME,
                view[start : start + stride],
            )
        return b"".join(pieces)


class Unframer:
    """Takes one slot's lanes in any order, and gives each datagram once, when it is whole."""

    __slots__ = ("_given", "_max_lanes", "_pointers", "_stream", "_stride", "end", "lanes")

    def __init__(self, lane_bytes: int, max_lanes: int) -> None:
        self.lanes = 0
        """The lanes so far."""
        self.end: int | None = None
        """The offset after the last frame, once every frame has been given."""
        self._stride, self._max_lanes = lane_bytes - _POINTER, max_lanes
        self._stream = bytearray()  # the frames, without the pointers; zeros go on after it
        self._pointers: dict[int, int] = {}
        self._given: dict[int, int] = {}  # the start and the end of each stretch of frames given

    def add(self, start: int, stop: int, content: bytes) -> list[Frames]:
        """Take the lanes from `start` to `stop`. `content` is whole lanes; any left are zeros."""
        if content:
            self._store(start, content)
        self.lanes |= lane_range(start, stop)
        first, last = next(run for run in lane_runs(self.lanes, self._max_lanes) if run[1] >= stop)
        opening = self._first_frame(first, last) if first else 0
        if opening is None:
            return []
        frames: list[Frames] = []
        self._given[opening] = self._walk(opening, _POINTER + last * self._stride, frames)
        return frames

    def count_in(self, lanes: int, frames: Frames) -> int:
        """How many of these frames touch those lanes."""
        start, stop, datagrams = frames.start, frames.stop, frames.datagrams
        step = (stop - start) // len(datagrams)
        if not ~lanes & self._lanes_between(start, stop):
            return len(datagrams)
        return sum(
            bool(lanes & self._lanes_between(at, at + step)) for at in range(start, stop, step)
        )

    def _lanes_between(self, start: int, stop: int) -> int:
        first = max(0, start - _POINTER) // self._stride
        return lane_range(first, max(0, stop - 1 - _POINTER) // self._stride + 1)

    def _store(self, start: int, content: bytes) -> None:
        size, view = _POINTER + self._stride, memoryview(content)
        lanes = range(0, len(content), size)
        pieces = [view[at + _POINTER : at + size] for at in lanes]
        offset = _POINTER + start * self._stride
        if start == 0:
            pieces[0], offset = view[:size], 0
        elif ~self.lanes & lane_range(0, start):  # only lanes after a gap need their pointers
            pointers = [int.from_bytes(view[at : at + _POINTER]) for at in lanes]
            self._pointers.update(enumerate(pointers, start))
        frames = bytearray().join(pieces)
        if self._stream or offset:
            self._stream += bytes(max(0, offset - len(self._stream)))
            self._stream[offset : offset + len(frames)] = frames
        else:
            self._stream = frames

    def _first_frame(self, first: int, last: int) -> int | None:
        for lane in range(first, last):
            pointer = self._pointers.get(lane, 0)
            if pointer < self._stride:
                return _POINTER + lane * self._stride + pointer
        return None

    def _walk(self, opening: int, limit: int, frames: list[Frames]) -> int:
        """Add the new frames that are whole before `limit`, and return where the next begins."""
        stream, given, at = self._stream, self._given, opening
        while at < limit:
            if at in given:
                at = given.pop(at)
                continue
            header = bytes(stream[at : at + _LONG.size]).ljust(_LONG.size, b"\0")
            if header[0] == 255:
                _, tick, size, flow = _LONG.unpack(header)
            elif header[0]:
                size, flow, tick = header[0] - 1, header[1] >> 5, (header[1] & 31) << 3
                header = header[:2]
            else:
                self.end = None if opening else at
                break
            step = len(header) + size
            if at + step > limit:
                break
            stop, last = at + step, min(limit - step, at + _LONGEST_RUN * step)
            while stop <= last and stream.startswith(header, stop) and stop not in given:
                stop += step
            stream += bytes(max(0, stop - len(stream)))
            datagrams = struct.unpack_from(
                f"{len(header)}x{size}s" * ((stop - at) // step), stream, at
            )
            frames.append(Frames(at, stop, tick, flow, list(datagrams)))
            at = stop
        return at

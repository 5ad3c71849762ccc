"""Datagrams to a slot's message and back. framing.py has the format."""

from dataclasses import dataclass
from itertools import groupby, starmap

from ...codec.block import lane_range, lane_runs
from .framing import POINTER, header_for, lane_of, lay_out, read_frames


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
        self.datagrams = self.size = self.payload_bytes = 0
        self._lane_bytes, self._limit = lane_bytes, max_lanes * (lane_bytes - POINTER)
        self._runs: list[tuple[bytes, list[bytes]]] = []

    def add(self, flow: int, tick: int, datagrams: list[bytes]) -> int:
        """Returns how many of them fitted."""
        before = self.datagrams
        for length, run in groupby(datagrams, len):
            header, alike = header_for(length, flow, tick), list(run)
            step = len(header) + length
            count = min(len(alike), (self._limit - self.size) // step)
            if count:
                self._runs.append((header, alike[:count]))
                self.datagrams += count
                self.size += count * step
                self.payload_bytes += count * length
            if count < len(alike):
                break
        return self.datagrams - before

    def message(self) -> bytes:
        return lay_out(self._runs, self._lane_bytes)


class Unframer:
    """Takes one slot's lanes in any order, and gives each datagram once, when it is whole."""

    __slots__ = ("_given", "_lane_bytes", "_max_lanes", "_message", "end", "lanes")

    def __init__(self, lane_bytes: int, max_lanes: int) -> None:
        self.lanes = 0
        """The lanes so far."""
        self.end: int | None = None
        """The offset after the last frame, once every frame has been given."""
        self._lane_bytes, self._max_lanes = lane_bytes, max_lanes
        self._message: bytes | bytearray = b""  # zeros go on after it
        self._given: dict[int, int] = {}  # the start and the end of each stretch of frames given

    def add(self, start: int, stop: int, content: bytes) -> list[Frames]:
        """Take the lanes from `start` to `stop`. `content` is whole lanes; any left are zeros."""
        if content:
            self._store(start * self._lane_bytes, content)
        self.lanes |= lane_range(start, stop)
        first, last = next(run for run in lane_runs(self.lanes, self._max_lanes) if run[1] >= stop)
        opening = self._first_frame(first, last) if first else 0
        return [] if opening is None else self._walk(opening, self._offset_of(last))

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
        return lane_range(lane_of(start, self._lane_bytes), lane_of(stop - 1, self._lane_bytes) + 1)

    def _offset_of(self, lane: int) -> int:
        """Of any but the first."""
        return POINTER + lane * (self._lane_bytes - POINTER)

    def _store(self, index: int, content: bytes) -> None:
        message = self._message
        if not message and not index:  # mostly the whole slot, which is then not copied
            self._message = content
            return
        self._message = message = message if isinstance(message, bytearray) else bytearray(message)
        message += bytes(max(0, index - len(message)))
        message[index : index + len(content)] = content

    def _first_frame(self, first: int, last: int) -> int | None:
        for lane in range(first, last):
            index = lane * self._lane_bytes
            pointer = int.from_bytes(self._message[index : index + POINTER])
            if pointer < self._lane_bytes - POINTER:
                return self._offset_of(lane) + pointer
        return None

    def _walk(self, opening: int, limit: int) -> list[Frames]:
        """The frames between these offsets that are whole, and were not given before."""
        frames: list[Frames] = []
        given, at = self._given, opening
        while True:
            next_given = min([limit, *filter(at.__le__, given)])
            runs, at, has_ended = read_frames(self._message, self._lane_bytes, at, next_given)
            frames += starmap(Frames, runs)
            if at >= limit or at not in given:
                break
            at = given.pop(at)
        given[opening] = at
        if has_ended and not opening:
            self.end = at
        return frames

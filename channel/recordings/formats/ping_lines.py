"""Every line of a ping log, with its kind and its fields.

A log may hold ten million replies, so lines of one shape are read together, with numpy.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .... import UsageError
from ..trace import Flags, Floats, Integers
from .accounting import Irregular
from .ping_grammar import LONGEST_RECORD, REQUESTS, TO_SHAPE, Kind, Reading, Span
from .ping_tears import Tears
from .text import cite

Octets = NDArray[np.uint8]

NONE = -1
MAX_LINES = 20_000_000

_MAX_SHAPES = 200_000
_MAX_HOSTS = 10_000
_ENGLISH = re.compile(rb"Reply from |Pinging ")
_BLOCK = 1 << 22


@dataclass(frozen=True)
class Lines:
    """In the file's order. A field that a line lacks is NONE, or NaN."""

    text: bytes
    host_names: list[str]
    positions: NDArray[np.int32]
    kinds: Octets
    numbers: Integers
    hosts: NDArray[np.int16]
    round_trips_ms: Floats

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, which: slice | Flags | Integers) -> "Lines":
        columns = (getattr(self, column.name)[which] for column in fields(self)[2:])
        return Lines(self.text, self.host_names, *columns)

    def are(self, *kinds: Kind) -> Flags:
        wanted = np.zeros(len(Kind) + 1, np.bool_)
        wanted[list(kinds)] = True
        return wanted[self.kinds]

    def content(self, index: int, longest: int = LONGEST_RECORD) -> bytes:
        start = int(self.positions[index])
        return self.text[start : start + longest].partition(b"\n")[0]

    def cite(self, index: int) -> str:
        return cite(self.text, int(self.positions[index]))

    def irregular(self, what: str, which: Flags) -> Irregular:
        count = int(which.sum())
        return Irregular(what, count, self.cite(int(which.argmax())) if count else "")


def is_english(text: bytes) -> bool:
    return bool(_ENGLISH.search(text, 0, 1 << 16))


def read_lines(text: bytes) -> Lines:
    """All but the filler."""
    if text.count(b"\n") > MAX_LINES:
        raise UsageError(f"it has more than {MAX_LINES:,} lines; give a shorter part of it")
    scanner = _Scanner(text)
    columns = [np.concatenate(parts) for parts in zip(*scanner.blocks(), strict=True)]
    return _settle_prefixes(Lines(text, list(scanner.hosts), *columns))


def _settle_prefixes(lines: Lines) -> Lines:
    """Between requests, a time stamp alone may stand for one. Elsewhere it is an empty line."""
    is_prefix = lines.are(Kind.PREFIX)
    if not is_prefix.any():
        return lines
    places, others = np.flatnonzero(is_prefix), np.pad(lines.are(*REQUESTS)[~is_prefix], 1)
    before = places - np.arange(len(places))
    lines.kinds[places[others[before] & others[before + 1]]] = Kind.OTHER
    return lines[~lines.are(Kind.PREFIX)]


class _Scanner:
    def __init__(self, text: bytes) -> None:
        self._text = text
        self._tears = Tears(text[:_BLOCK].translate(TO_SHAPE).splitlines(True), is_english(text))
        self._shapes_met = 0
        self.hosts: dict[str, int] = {}

    def blocks(self) -> Iterator[list[NDArray[np.generic]]]:
        start = 0
        while start < len(self._text):
            end = self._text.find(b"\n", start + _BLOCK) + 1 or len(self._text)
            yield self._scan(self._text[start:end], start)
            start = end

    def _scan(self, block: bytes, offset: int) -> list[NDArray[np.generic]]:
        shapes = self._shapes(block)
        readings: dict[Reading, int] = {}
        group_of = {
            shape: readings.setdefault(self._tears.read(shape), len(readings))
            for shape in dict.fromkeys(shapes)
        }
        groups = np.fromiter(map(group_of.__getitem__, shapes), np.int32, len(shapes))
        lengths = np.fromiter(map(len, shapes), np.int32, len(shapes))
        starts = np.cumsum(lengths, dtype=np.int32) - lengths
        kinds = np.array([reading.kind for reading in readings], np.uint8)[groups]
        numbers, hosts = np.full(len(shapes), NONE), np.full(len(shapes), NONE, np.int16)
        round_trips = np.full(len(shapes), np.nan, np.float32)
        octets = np.frombuffer(block, np.uint8)
        members = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
        for reading, lines in zip(readings, members, strict=True):
            if reading.number:
                numbers[lines] = _decimals(_field(octets, starts[lines], reading.number))
            if reading.host:
                hosts[lines] = self._host_numbers(_field(octets, starts[lines], reading.host))
            if reading.round_trip:
                times = _decimals(_field(octets, starts[lines], reading.round_trip))
                round_trips[lines] = times * reading.unit_ms
        kept = kinds != Kind.FILLER
        return [column[kept] for column in (starts + offset, kinds, numbers, hosts, round_trips)]

    def _shapes(self, block: bytes) -> list[bytes]:
        """They add up to the block, so their lengths give their places."""
        shapes = block.translate(TO_SHAPE).splitlines(keepends=True)
        distinct = set(shapes)
        self._count(len(distinct))
        parted = zip(distinct, map(self._tears.records_in, distinct), strict=True)
        glued = {shape: parts for shape, parts in parted if len(parts) > 1}
        if not glued:
            return shapes
        self._count(len({part for parts in glued.values() for part in parts}))
        return [part for shape in shapes for part in glued.get(shape, (shape,))]

    def _count(self, shapes: int) -> None:
        self._shapes_met += shapes
        if self._shapes_met > _MAX_SHAPES:
            raise UsageError(
                f"it has over {_MAX_SHAPES:,} lines that differ in more than their numbers; "
                "keep only what ping wrote"
            )

    def _host_numbers(self, field: Octets) -> Integers:
        if (field == field[0]).all():
            field = field[:1]
        names, places = np.unique(field.view(f"S{field.shape[1]}").ravel(), return_inverse=True)
        known = self.hosts
        numbers = [known.setdefault(name.decode(errors="replace"), len(known)) for name in names]
        if len(known) > _MAX_HOSTS:
            raise UsageError(f"it names over {_MAX_HOSTS:,} hosts; keep the lines of one")
        return np.array(numbers)[places]


def _field(octets: Octets, starts: NDArray[np.int32], span: Span) -> Octets:
    """That part of each line, as a row."""
    start, end = span
    return sliding_window_view(octets, end - start)[starts + start]


def _decimals(field: Octets) -> Floats:
    """Rows of digits, in which a point may have any place or none."""
    values, scale = np.zeros(len(field)), np.ones(len(field))
    after_point = np.zeros(len(field), np.bool_)
    for digits in (field - np.uint8(ord("0"))).T:
        is_digit = digits < 10
        values = np.where(is_digit, 10 * values + digits, values)
        scale[after_point] *= 10
        after_point |= ~is_digit
    return values / scale

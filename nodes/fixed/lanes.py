"""How many bytes of each symbol a lane sends, so that nothing known to be zero is sent.

On the wire a shape is one width for all symbols, or pairs of a count and a width. Width -1 is a
symbol that the sender lacks. A stream has few shapes, so each is worked out once.
"""

from array import array
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby, pairwise

from ...channel.wire.packet import Rejected, whole
from ...codec.block import ALL_LANES, lane_runs

LACKING = -1
FOR_EVER = 0xFFFF
"""Where a stretch stops that takes in all later lanes."""

Runs = tuple[tuple[int, int], ...]
"""Neighbouring symbols of one width: how many, and the width."""


class Shape:
    def __init__(self, runs: Runs) -> None:
        self.wire = runs[0][1] if len(runs) == 1 else [number for run in runs for number in run]
        widths = [width for count, width in runs for _ in range(count)]
        self.lacking = [row for row, width in enumerate(widths) if width == LACKING]
        self.widths = [max(0, width) for width in widths]
        self.packed_widths = array("H", self.widths).tobytes()
        self.size = sum(self.widths)
        """The bytes of one lane."""


shape_of = lru_cache(maxsize=512)(Shape)


def shape_from_wire(wire: object, rows: int, lane_width: int) -> Shape:
    try:
        return _read_shape(rows, lane_width, *(wire if type(wire) is list else (rows, wire)))
    except TypeError:  # it holds a list, which cannot be looked up
        raise Rejected from None


@lru_cache(maxsize=512, typed=True)
def _read_shape(rows: int, lane_width: int, *wire: object) -> Shape:
    pairs = zip(wire[::2], wire[1::2], strict=False)
    runs = [(whole(count, 1, rows), whole(width, LACKING, lane_width)) for count, width in pairs]
    if sum([count for count, _ in runs]) != rows:
        raise Rejected
    return shape_of(tuple(runs))


def is_unfinished(lanes: int, missing: Sequence[int], among: int) -> bool:
    """Whether packets for the lanes `among` cannot say that all from `lanes` on are zero."""
    return bool(~among >> lanes or (missing and any(lacked >> lanes for lacked in missing)))


@lru_cache(maxsize=256)
def stretches_of(
    widths: tuple[int, ...], missing: tuple[int, ...], lane_width: int, among: int
) -> list[tuple[int, int, Shape]]:
    """A block's lanes `among` those given, in stretches of one shape: start, stop, shape."""
    lanes = -(-max(widths) // lane_width)
    last = FOR_EVER if is_unfinished(lanes, missing, among) or not among % (1 << lanes) else lanes
    edges, distinct = {0, last}, set(widths)
    for columns in distinct:
        edges.update((columns // lane_width, -(-columns // lane_width)))
    for lacked in {*missing, among} - {0, ALL_LANES}:
        finite = lacked if lacked >= 0 else ~lacked  # it has the same edges
        edges.update(*lane_runs(finite, finite.bit_length()))

    # Slots of any size have much the same shapes, once their widths are cut to one lane.
    def shape_at(lane: int) -> Shape:
        before, after = lane * lane_width, (lane + 1) * lane_width
        sizes = [
            lane_width if columns >= after else columns - before if columns > before else 0
            for columns in widths
        ]
        for row, lacked in enumerate(missing):
            if lacked >> lane & 1:
                sizes[row] = LACKING
        return _shape_with(*sizes)

    return [
        (start, stop, shape_at(start))
        for start, stop in pairwise(sorted(edges))
        if among >> start & 1
    ]


@lru_cache(maxsize=512)
def _shape_with(*sizes: int) -> Shape:
    return shape_of(tuple([(len(list(run)), size) for size, run in groupby(sizes)]))

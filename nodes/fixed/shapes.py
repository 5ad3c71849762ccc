"""How many bytes of each symbol a lane sends, so that nothing known to be zero is sent.

On the wire a shape is one width for all symbols, or pairs of a count and a width. Width -1 is a
symbol that the sender lacks. A stream has few shapes, so each is worked out once.
"""

from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np

from ...channel.packet import Rejected, whole
from ...codec.block import Block, lane_runs
from ...codec.matrix import Matrix

LACKING = -1
FOR_EVER = 0xFFFF
"""Where a stretch stops that takes in all later lanes."""

Runs = tuple[tuple[int, int], ...]
"""Neighbouring symbols of one width: how many, and the width."""


class Shape:
    def __init__(self, runs: Runs) -> None:
        self.wire = runs[0][1] if len(runs) == 1 else [number for run in runs for number in run]
        self.size = 0
        """The bytes of one lane."""
        self.lacking: list[int] = []
        self._spans: list[tuple[slice, int, slice]] = []  # rows, width, place in the lane's bytes
        row = 0
        for count, width in runs:
            if width == LACKING:
                self.lacking += range(row, row + count)
            elif width:
                place = slice(self.size, self.size + count * width)
                self._spans.append((slice(row, row + count), width, place))
                self.size = place.stop
            row += count

    def gather(self, data: Matrix, lane_width: int, start: int, stop: int) -> memoryview:
        """The bytes of these lanes, one lane after another."""
        cube = data.reshape(len(data), -1, lane_width)[:, start:stop].swapaxes(0, 1)
        pieces = [cube[:, rows, :width].reshape(stop - start, -1) for rows, width, _ in self._spans]
        return (pieces[0] if len(pieces) == 1 else np.hstack(pieces)).ravel().data

    def scatter(
        self, content: Matrix, block: Block, lane_width: int, start: int, stop: int
    ) -> None:
        cube = block.data.reshape(len(block.data), -1, lane_width)[:, start:stop].swapaxes(0, 1)
        lanes, widths = content.reshape(stop - start, -1), block.widths
        for rows, width, place in self._spans:
            cube[:, rows, :width] = lanes[:, place].reshape(stop - start, -1, width)
            columns = (stop - 1) * lane_width + width
            widths[rows] = [known if known > columns else columns for known in widths[rows]]


shape_of = lru_cache(maxsize=512)(Shape)


def shape_from_wire(wire: object, rows: int, lane_width: int) -> Shape:
    if type(wire) is not list:
        return shape_of(((rows, whole(wire, LACKING, lane_width)),))
    pairs = zip(wire[::2], wire[1::2], strict=False)
    runs = [(whole(count, 1, rows), whole(width, LACKING, lane_width)) for count, width in pairs]
    if sum([count for count, _ in runs]) != rows:
        raise Rejected
    return shape_of(tuple(runs))


@lru_cache(maxsize=256)
def stretches_of(
    widths: tuple[int, ...], missing: tuple[int, ...], lane_width: int
) -> list[tuple[int, int, Shape]]:
    """A block's lanes, in stretches of one shape: start, stop, shape."""
    lanes = -(-max(widths) // lane_width)
    last = FOR_EVER if not lanes or any(lacked >> lanes for lacked in missing) else lanes
    edges = {0, last}
    for columns in set(widths):
        edges.update((columns // lane_width, -(-columns // lane_width)))
    for lacked in set(missing):
        finite = lacked if lacked >= 0 else ~lacked  # it has the same edges
        edges.update(*lane_runs(finite, finite.bit_length()))

    def shape_at(lane: int) -> Shape:
        sizes = {
            columns: min(lane_width, max(0, columns - lane * lane_width)) for columns in set(widths)
        }
        row_sizes = [sizes[columns] for columns in widths]
        for row, lacked in enumerate(missing):
            if lacked >> lane & 1:
                row_sizes[row] = LACKING
        return shape_of(tuple([(len(list(run)), size) for size, run in groupby(row_sizes)]))

    return [(start, stop, shape_at(start)) for start, stop in pairwise(sorted(edges))]

"""The symbols of one slot, as a matrix of bytes.

Each row is a symbol. The columns are cut into lanes of one width, and every lane is its own
instance of the code, so numpy does all lanes in one call. Past its last column a block is zero
for ever: slots of different sizes XOR together without padding.

A set of lanes is an int, lane 0 in the lowest bit. Python's negative ints have infinitely many
high bits, so `ALL_LANES` needs no count, and neither does "lane 7 and all after it".
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from .matrix import Matrix, deal

ALL_LANES = -1


@dataclass(slots=True)
class Block:
    data: Matrix
    """Rows by columns, a whole number of lanes wide."""

    widths: list[int]
    """For each row, the column from which it is zero. Only the columns before need be sent."""

    missing: list[int] | None = None
    """For each row, the lanes in which it is not known. None when all is known."""

    @classmethod
    def zeros(cls, rows: int, columns: int = 0, missing: int = 0) -> "Block":
        data = np.zeros((rows, columns), np.uint8)
        return cls(data, [0] * rows, [missing] * rows if missing else None)

    @classmethod
    def from_bytes(cls, message: bytes, rows: int, lane_width: int) -> "Block":
        """Deal `message` out to the rows in turn: byte i goes to row i mod `rows`."""
        width = -(-len(message) // rows)
        data = np.zeros((rows, -(-width // lane_width) * lane_width), np.uint8)
        deal(data, message)
        return cls(data, [width] * rows)

    @property
    def empty(self) -> bool:
        """Whether it is known to be all zeros."""
        return self.missing is None and not any(self.widths)

    def widen(self, columns: int) -> None:
        rows, present = self.data.shape
        if columns > present:
            data = np.zeros((rows, columns), np.uint8)
            data[:, :present] = self.data
            self.data = data


def union(lane_sets: Iterable[int]) -> int:
    return reduce(or_, lane_sets, 0)


def lane_range(start: int, stop: int) -> int:
    return (1 << stop) - (1 << start)


def lane_runs(lanes: int, limit: int) -> Iterator[tuple[int, int]]:
    """The `(start, stop)` of each run of neighbours among the `lanes` below `limit`."""
    lanes &= (1 << limit) - 1
    while lanes:
        lowest = lanes & -lanes
        carried = lanes + lowest  # the carry runs through the lowest run, and stops just past it
        yield lowest.bit_length() - 1, (carried & -carried).bit_length() - 1
        lanes &= carried

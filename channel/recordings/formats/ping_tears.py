"""Torn lines of a ping log, known by how the log's own whole lines begin."""

import re
from collections import Counter
from itertools import pairwise

from .ping_grammar import LONGEST_RECORD, REQUESTS, Kind, Reading, read_shape

_LINES_SAMPLED, _USUAL_SHAPES = 2000, 16
_OPENING_BYTES = 12
_SEPARATOR = re.compile(rb"[\s|\],;]|(?<!0):$")
# These part a line even where no whole one shows the way.
_OPENING = re.compile(
    rb"(?<!0)0+ bytes from|Reply from|Request time|no answer yet|PING \S{1,255} ?\(|Pinging "
    rb"|(?<!\S)\S+ +: \[0+\]|--- \S+ ping statistics|(?<!0)0+ packets transmitted"
)


class Tears:
    def __init__(self, shapes: list[bytes], english: bool) -> None:
        self._english = english
        common = dict(Counter(shapes[:_LINES_SAMPLED]).most_common(_USUAL_SHAPES))
        kinds = {shape: self._read(shape).kind for shape in common}
        self._usual = {shape: kind for shape, kind in kinds.items() if kind in REQUESTS}
        whole = [shape for shape in self._usual if common[shape] > 1]
        openings = dict.fromkeys(shape[:_OPENING_BYTES] for shape in whole)
        self._openings = [each for each in openings if not any(each in s[1:] for s in whole)]

    def records_in(self, shape: bytes) -> list[bytes]:
        """A line that lost its end runs on into the next. This parts them again."""
        cuts = [match.start() for match in _OPENING.finditer(shape)][1:]
        if len(cuts) <= 1:
            again = (shape.rfind(opening, 1) for opening in self._openings)
            cuts = [cut for cut in again if cut > 0 and self._opens_a_line(shape[:cut])][:1] or cuts
        return [shape[start:end] for start, end in pairwise([0, *cuts, len(shape)])]

    def read(self, shape: bytes) -> Reading:
        """What says nothing by itself may be the beginning of a usual line."""
        reading, piece = self._read(shape), shape.rstrip(b"\n")
        if reading.kind not in (Kind.FILLER, Kind.OTHER, Kind.DOUBTFUL) or not piece.strip():
            return reading
        wholes = [whole for whole in self._usual if whole.startswith(piece)]
        if not wholes:
            return reading
        # A logger's prefix ends in a separator, or is a time stamp that one follows.
        edge = wholes[0][len(piece) - 1 : len(piece) + (reading.kind is Kind.FILLER)]
        if piece != shape and _SEPARATOR.search(edge):
            return Reading(Kind.PREFIX)
        is_loss = all(self._usual[whole] is not Kind.REPLY for whole in wholes)
        return Reading(Kind.FAILURE if is_loss else Kind.TORN)

    def _read(self, shape: bytes) -> Reading:
        return read_shape(shape[:LONGEST_RECORD], self._english)

    def _opens_a_line(self, piece: bytes) -> bool:
        start = piece[:_OPENING_BYTES]
        return bool(piece.strip(b"0 ")) and any(o.startswith(start) for o in self._openings)

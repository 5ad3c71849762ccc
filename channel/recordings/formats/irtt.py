"""The JSON that `irtt client -o` writes, which knows in which direction a packet was lost.

Parsed whole, JSON can take thirty times its size. So the round trips are parsed one by one, and
neither one of them nor the rest of the document may be large.
"""

import json
import re
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np

from .... import UsageError
from ..trace import Choices, Trace
from .text import quoted

_ARRIVED, _UP, _DOWN, _EITHER = range(4)
_FATES = {"false": _ARRIVED, "true_up": _UP, "true_down": _DOWN, "true": _EITHER}
_JSON = re.compile(rb'\s*(?:\[\s*)?\{\s*["}]')
_TRIPS = re.compile(rb'"round_trips"\s*:\s*\[\s*')
_AFTER_TRIP = re.compile(r"\s*(?:(,)\s*|(?=\]))")
_MAX_PART_BYTES = 1 << 20
_MAX_TRIPS = 5_000_000
_AS_WRITTEN = "give the file as irtt wrote it"


def recognises(head: bytes) -> bool:
    return bool(_JSON.match(head) and _TRIPS.search(head))


def check_for_other_json(head: bytes) -> None:
    if _JSON.match(head):
        raise UsageError("it is JSON with no list of round_trips; give what irtt client -o writes")


def read(text: bytes, choices: Choices) -> Trace:
    if text.count(b'"lost"') > _MAX_TRIPS:
        raise UsageError(f"it has over {_MAX_TRIPS:,} round trips; make a shorter recording")
    document = _Document(text)
    codes, round_trips = bytearray(), array("f")
    for number, trip in enumerate(document.round_trips(), 1):
        fate = str(_within(trip, "lost")).lower()
        if fate not in _FATES:
            raise UsageError(
                f"round trip {number} has {quoted(fate)} for lost, not one of "
                f"{', '.join(_FATES)}; {_AS_WRITTEN}"
            )
        codes.append(_FATES[fate])
        if round_trip := _milliseconds(_within(trip, "delay", "rtt")):
            round_trips.append(round_trip)
    rest = document.rest()
    sent = _within(rest, "stats", "packets_sent")
    if isinstance(sent, int) and sent != len(codes):
        raise UsageError(
            f"its stats count {sent} packets, but {len(codes)} round trips are listed; "
            f"{_AS_WRITTEN}, or delete the stats to go by the list"
        )
    fates = np.frombuffer(codes, np.uint8)
    directions = {"up": fates == _UP, "down": fates == _DOWN}
    lost, unplaced = fates != _ARRIVED, int((fates == _EITHER).sum())

    notes = []
    if choices.direction in directions:
        if unplaced and unplaced == lost.sum():
            raise UsageError("irtt knew the direction of none of its losses; give --direction both")
        lost = directions[choices.direction]
    else:
        notes.append("This is the round trip's loss; --direction up or down picks one way.")
    if unplaced:
        notes.append(f"Losses of unknown direction, counted neither up nor down: {unplaced}.")
    interval_ms = _milliseconds(_within(rest, "config", "params", "interval"))
    return Trace(lost, interval_ms, "irtt", tuple(notes), directions, np.array(round_trips))


class _Document:
    def __init__(self, text: bytes) -> None:
        opening = _TRIPS.search(text)
        self._text = text
        self._start = self._end = opening.end() if opening else 0

    def round_trips(self) -> Iterator[object]:
        decode, more = json.JSONDecoder().raw_decode, not self._text.startswith(b"]", self._end)
        while more:
            # In Latin-1 a character is a byte, so places in the window are places in the file.
            window, place = self._text[self._end : self._end + _MAX_PART_BYTES].decode("latin1"), 0
            while more and place < _MAX_PART_BYTES // 2:
                try:
                    trip, place = decode(window, place)
                except (ValueError, RecursionError):
                    raise _damaged(f"the round trip at byte {self._end + place:,}") from None
                if not (after := _AFTER_TRIP.match(window, place)):
                    raise _damaged(f"at byte {self._end + place:,}")
                more, place = bool(after[1]), after.end()
                yield trip
            self._end += place

    def rest(self) -> object:
        """The document with an empty list, once the round trips have been read."""
        if len(self._text) - self._end > _MAX_PART_BYTES:
            raise UsageError(
                f"over {_MAX_PART_BYTES:,} bytes follow its round trips; {_AS_WRITTEN}"
            )
        try:
            return json.loads(
                (self._text[: self._start] + self._text[self._end :]).decode("latin1")
            )
        except (ValueError, RecursionError):
            raise _damaged("outside the round trips") from None


def _damaged(place: str) -> UsageError:
    return UsageError(f"its JSON is cut short or damaged ({place}); copy it again")


def _within(value: Any, *keys: str) -> object:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _milliseconds(nanoseconds: Any) -> float | None:
    try:
        milliseconds = float(nanoseconds) / 1e6
    except (TypeError, ValueError, OverflowError):
        return None
    return milliseconds if 0 < milliseconds < 1e12 else None

"""The JSON that `irtt client -o` writes, which knows in which direction a packet was lost."""

import json
import re
from typing import Any

import numpy as np

from .... import UsageError
from ..trace import Choices, Trace
from .text import quoted

_ARRIVED, _UP, _DOWN, _EITHER = range(4)
_FATES = {"false": _ARRIVED, "true_up": _UP, "true_down": _DOWN, "true": _EITHER}
_JSON_OBJECT = re.compile(rb'\s*\{\s*"')


def recognises(head: bytes) -> bool:
    return bool(_JSON_OBJECT.match(head))


def read(text: bytes, choices: Choices) -> Trace:
    document = _parse(text)
    trips = document.get("round_trips")
    if not isinstance(trips, list):
        raise UsageError("it is JSON with no list of round_trips; give what irtt client -o writes")
    for number, trip in enumerate(trips, 1):
        if not isinstance(trip, str) or trip not in _FATES:
            raise UsageError(
                f"round trip {number} has {quoted(str(trip))} for lost, not one of "
                f"{', '.join(_FATES)}; give the file as irtt wrote it"
            )
    fates = np.array([_FATES[trip] for trip in trips], np.uint8)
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
    return Trace(lost, _interval_ms(document), "irtt", tuple(notes), directions)


def _parse(text: bytes) -> dict[str, Any]:
    try:
        document = json.loads(text.decode(errors="replace"), object_hook=_keep_only_fate)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"its JSON is cut short or damaged ({error}); copy it again") from None
    return document if isinstance(document, dict) else {}


def _keep_only_fate(fields: dict[str, Any]) -> object:
    """Drop a round trip's time stamps as it is parsed: they would fill the memory."""
    return str(fields["lost"]).lower() if "lost" in fields and "seqno" in fields else fields


def _interval_ms(document: dict[str, Any]) -> float | None:
    try:
        milliseconds = float(document["config"]["params"]["interval"]) / 1e6
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return milliseconds if 0 < milliseconds < np.inf else None

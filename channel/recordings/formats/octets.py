"""One byte a packet, 0x00 or 0x01."""

import numpy as np

from .... import UsageError
from ..trace import Choices, Flags, Trace
from .polarity import to_lost


def recognises(head: bytes) -> bool:
    return not head[:4096].translate(None, b"\0\1")


def read(data: bytes, choices: Choices) -> Trace:
    values = np.frombuffer(data, np.uint8)
    if values.max() > 1:
        offset = int(np.argmax(values > 1))
        raise UsageError(
            f"byte {offset} is {data[offset]:#04x}; a file of one byte a packet holds only 0 and 1"
        )
    ones = values == 1
    _check_not_wider(ones, choices)
    lost, notes = to_lost(ones, choices)
    return Trace(lost, None, "one byte a packet", notes)


def _check_not_wider(ones: Flags, choices: Choices) -> None:
    """An array of wider integers also holds only these bytes, with every 1 at an even distance."""
    even, odd = int(ones[::2].sum()), int(ones[1::2].sum())
    if min(even, odd) == 0 and max(even, odd) >= 20 and not choices.one_means:
        raise UsageError(
            "every second byte is 0, as in an array of 16-, 32- or 64-bit integers; save it as "
            "one byte a packet, or give --one-means lost if it is that already"
        )

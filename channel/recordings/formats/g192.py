"""ITU-T G.192: a 16-bit word a frame says whether it is good or erased.

An erasure pattern holds only those words. A bitstream follows each with a count of soft bits,
and the bits. The byte-oriented pattern keeps the low byte of each word.
"""

import struct

import numpy as np
from numpy.typing import NDArray

from .... import UsageError
from ..trace import Choices, Trace, check_length

_GOOD, _ERASED = 0x6B21, 0x6B20
_BYTE_ORDERS = {b"\x21\x6b": "<", b"\x20\x6b": "<", b"\x6b\x21": ">", b"\x6b\x20": ">"}
_SOFT_BITS = {0x007F, 0x0081, 0x0000}  # zero, one, and unknown in an erased frame


def recognises(head: bytes) -> bool:
    if _is_byte_oriented(head):
        return True
    order = _BYTE_ORDERS.get(head[:2])
    if order is None or len(head) < 4:
        return False
    # The first word alone is also the text "k ", so the next ones must fit too.
    words = np.frombuffer(head, f"{order}u2", min(len(head) // 2, 3)).tolist()
    return words[1] in (_GOOD, _ERASED) or words[-1] in {*_SOFT_BITS, _GOOD, _ERASED}


def read(data: bytes, choices: Choices) -> Trace:
    flags = _frame_flags(data)
    unknown = (flags != _GOOD) & (flags != _ERASED)
    if unknown.any():
        frame = int(unknown.argmax())
        raise UsageError(
            f"frame {frame + 1} starts with {flags[frame]:#06x}, which G.192 calls neither good "
            "nor erased; copy the file again"
        )
    return Trace(flags == _ERASED, None, "G.192")


def _is_byte_oriented(head: bytes) -> bool:
    return b"\x21" in head and not head[:4096].translate(None, b"\x20\x21")


def _frame_flags(data: bytes) -> NDArray[np.uint16]:
    if _is_byte_oriented(data):
        check_length(len(data))
        return np.frombuffer(data, np.uint8).astype(np.uint16) | np.uint16(_GOOD & 0xFF00)
    order = _BYTE_ORDERS[data[:2]]
    if len(data) % 2:
        raise UsageError("it ends in the middle of a 16-bit G.192 word; copy the file again")
    words = np.frombuffer(data, f"{order}u2")
    if words[1] in (_GOOD, _ERASED):
        return words
    header = struct.Struct(f"{order}HH")
    flags, offset = [], 0
    while offset + header.size <= len(data):
        flag, bits = header.unpack_from(data, offset)
        flags.append(flag)
        offset += header.size + 2 * bits
    return np.array(flags, np.uint16)

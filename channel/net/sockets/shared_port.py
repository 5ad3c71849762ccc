"""Chooses which of the sockets that share a port gets a packet, by a rule that the kernel runs.

Linux numbers the sockets in the order in which they were bound, and renumbers them when one is
closed. It runs the rule on the UDP payload, and once for a whole train, on its first packet.
"""

import ctypes
import socket
import struct
from typing import NamedTuple

_SO_ATTACH_REUSEPORT_CBPF = 51

# Classic BPF's operations, each on its one register and a constant.
_LOAD_LENGTH, _LOAD_BYTE, _MODULO = 0x80, 0x30, 0x94
_IF_GREATER, _IF_ANY_BIT = 0x25, 0x45
_RETURN_REGISTER, _RETURN_CONSTANT = 0x16, 0x06

_BY_HASH = 0xFFFFFFFF
"""Given an index that no socket has, the kernel chooses by the addresses and ports, as usual."""


class SteeringRule(NamedTuple):
    """A packet with a bit of `flag_mask` set goes by its key byte. Any other goes by its sender."""

    flag_offset: int
    flag_mask: int
    key_offset: int


class _Instruction(NamedTuple):
    operation: int
    skip_if_true: int = 0
    skip_if_false: int = 0
    constant: int = 0


def steer(sock: socket.socket, rule: SteeringRule, sockets: int) -> None:
    """Call it on any one of them, once it is bound. Raises OSError if the system refuses."""
    program = [
        # A load past the end would return 0, and give the first socket every short packet.
        _Instruction(_LOAD_LENGTH),
        _Instruction(_IF_GREATER, skip_if_false=5, constant=max(rule.flag_offset, rule.key_offset)),
        _Instruction(_LOAD_BYTE, constant=rule.flag_offset),
        _Instruction(_IF_ANY_BIT, skip_if_false=3, constant=rule.flag_mask),
        _Instruction(_LOAD_BYTE, constant=rule.key_offset),
        _Instruction(_MODULO, constant=sockets),
        _Instruction(_RETURN_REGISTER),
        _Instruction(_RETURN_CONSTANT, constant=_BY_HASH),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *each) for each in program))
    sock_fprog = struct.pack("HP", len(program), ctypes.addressof(code))
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_REUSEPORT_CBPF, sock_fprog)

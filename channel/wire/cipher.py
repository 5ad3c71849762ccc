"""Seals and opens packets, a whole batch in one call. `_cipher.c` is its compiled twin."""

import zlib
from typing import TYPE_CHECKING

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ... import _speedups
from .packet import HEADER_SIZE, NONCE, OPENING, ROUTE_SIZE, SEAL_SIZE, packet_number_of

_BEFORE_NONCE = OPENING[:2]


class _Checksum:
    """Stands in for AES-GCM when there is no key. It catches accidents, not attackers."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def encrypt(self, nonce: bytes, data: bytes, associated: None) -> bytes:
        return data + zlib.crc32(data, zlib.crc32(nonce, self._seed)).to_bytes(4)

    def decrypt(self, nonce: bytes, data: bytes, associated: None) -> bytes:
        if self.encrypt(nonce, data[:-4], None) != data:
            raise InvalidTag
        return data[:-4]


class PureCipher:
    def __init__(self, key: bytes | None, seed: int, /) -> None:
        """`seed` begins the checksum, if there is no key."""
        self._engine = _Checksum(seed) if key is None else AESGCM(key)
        self.growth = 4 if key is None else SEAL_SIZE

    def seal(self, route: int, first: int, bodies: list[bytes], salt: bytes, /) -> list[bytes]:
        """`route` is the kind and the session, and the packet numbers run from `first`."""
        pack, encrypt, growth = NONCE.pack, self._engine.encrypt, self.growth + len(salt)
        return [
            b"".join((_BEFORE_NONCE, nonce, salt, encrypt(nonce, body, None)))
            for packet_number, body in enumerate(bodies, first)
            for nonce in [pack(0xCF, route, packet_number, 0xC5, len(body) + growth)]
        ]

    def open(self, packets: list[bytes], start: int, /) -> list[bytes]:
        """The bodies from `start` on, for as long as the packets are authentic, share their route
        and have packet numbers that run on."""
        bodies: list[bytes] = []
        route, first = packets[start][:ROUTE_SIZE], packet_number_of(packets[start])
        for index in range(start, len(packets)):
            packet = packets[index]
            in_turn = packet.startswith(route) and packet_number_of(packet) == first + len(bodies)
            if not in_turn or len(packet) < HEADER_SIZE + self.growth:
                break
            try:
                bodies.append(
                    self._engine.decrypt(packet[2:HEADER_SIZE], packet[HEADER_SIZE:], None)
                )
            except InvalidTag:
                break
        return bodies


class PureDirection:
    """What the fast path shares with a sealer or an opener, so that both move one packet number."""

    __slots__ = ("cipher", "last", "packet_number", "session")

    cipher: PureCipher
    packet_number: int
    """Of the next packet in turn."""
    last: int
    session: int


if TYPE_CHECKING:
    Cipher = PureCipher
    Direction = PureDirection
else:
    Cipher = _speedups.pick(_speedups.FAST_PATH, "Cipher", PureCipher)
    Direction = _speedups.pick(_speedups.FAST_PATH, "Direction", PureDirection)

"""Opens a connection in one round trip, with keys that both ends' fresh randomness went into.

    caller    HELLO    its salt, and what it wants    sealed under that salt
    answerer  WELCOME  its salt, and what it grants   sealed under both salts

A recorded HELLO opens again, but it draws a new salt, so nothing recorded after it does. A node
that is sent packets of a session that it does not know answers with a NUDGE, a hint to call again.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from cryptography.exceptions import InvalidTag

from .keys import Cipher, derive
from .packet import HEADER_SIZE, HELLO, NUDGE, WELCOME, Rejected, fault
from .seal import Opener, Sealer

SALT_SIZE = 16

Entropy = Callable[[int], bytes]
"""Gives that many random bytes."""


class Ciphers(NamedTuple):
    """A connection's two directions."""

    sealer: Sealer
    opener: Opener


def salt_of(packet: bytes) -> bytes:
    return packet[HEADER_SIZE : HEADER_SIZE + SALT_SIZE]


def _open(cipher: Cipher, packet: bytes) -> bytes:
    try:
        return cipher.decrypt(packet[2:HEADER_SIZE], packet[HEADER_SIZE + SALT_SIZE :], None)
    except (InvalidTag, ValueError):
        raise Rejected(fault(packet)) from None


class Caller:
    def __init__(self, key: bytes | None, session: int, request: bytes, entropy: Entropy) -> None:
        self.session = session
        self._key, self._request = key, request
        self._salt = entropy(SALT_SIZE)
        self._sealer = Sealer(derive(key, self._salt, "hello"), session)

    def hello(self) -> list[bytes]:
        return self._sealer.seal(HELLO, [self._request], self._salt)

    def finish(self, welcome: bytes, drops: Counter[str]) -> tuple[bytes, Ciphers]:
        """What was granted, and the connection's ciphers."""
        salts = self._salt + salt_of(welcome)
        grant = _open(derive(self._key, salts, "welcome"), welcome)
        sealer = Sealer(derive(self._key, salts, "caller"), self.session)
        return grant, Ciphers(sealer, Opener(derive(self._key, salts, "answerer"), drops))


class Answerer:
    def __init__(self, key: bytes | None, session: int, hello: bytes, entropy: Entropy) -> None:
        self.session = session
        self.caller_salt = salt_of(hello)
        self._key = key
        self._salt = entropy(SALT_SIZE)
        self._sealer = Sealer(self._derive("welcome"), session)

    def welcome(self, grant: bytes) -> list[bytes]:
        return self._sealer.seal(WELCOME, [grant], self._salt)

    def ciphers(self, drops: Counter[str]) -> Ciphers:
        """Call it once: a second Sealer would use the first one's nonces."""
        sealer = Sealer(self._derive("answerer"), self.session)
        return Ciphers(sealer, Opener(self._derive("caller"), drops))

    def _derive(self, purpose: str) -> Cipher:
        return derive(self._key, self.caller_salt + self._salt, purpose)


def open_hello(key: bytes | None, packet: bytes) -> bytes:
    return _open(derive(key, salt_of(packet), "hello"), packet)


def nudge(key: bytes | None, session: int, entropy: Entropy) -> bytes:
    salt = entropy(SALT_SIZE)
    return Sealer(derive(key, salt, "nudge"), session).seal(NUDGE, [b""], salt)[0]


def check_nudge(key: bytes | None, packet: bytes) -> None:
    _open(derive(key, salt_of(packet), "nudge"), packet)

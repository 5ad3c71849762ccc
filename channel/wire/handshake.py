"""Opens a connection in one round trip, with keys that both ends' fresh randomness went into.

    caller    HELLO    its salt, and what it wants    sealed under that salt
    answerer  WELCOME  its salt, and what it grants   sealed under both salts
           or REFUSAL  its salt, and why not          the same

A recorded HELLO opens again, but it draws a new salt, so nothing recorded after it does. A node
that is sent packets of a session that it does not know answers with a RESET, a hint to call again.

If HELLO and WELCOME each hold an ephemeral key, the secret that those give goes into the
connection's keys too. They travel sealed, so nobody can take them out.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from .cipher import Cipher
from .keys import derive
from .packet import HEADER_SIZE, HELLO, REFUSAL, RESET, WELCOME, Rejected, fault
from .seal import Opener, Sealer

SALT_SIZE = 16

Entropy = Callable[[int], bytes]
"""Gives that many random bytes."""


class Ciphers(NamedTuple):
    """A connection's two directions."""

    sealer: Sealer
    opener: Opener

    def for_path(self, path_id: int) -> "Ciphers":
        return Ciphers(self.sealer.for_path(path_id), self.opener.for_path(path_id))


def salt_of(packet: bytes) -> bytes:
    return packet[HEADER_SIZE : HEADER_SIZE + SALT_SIZE]


def _open(cipher: Cipher, packet: bytes) -> bytes:
    if not (bodies := cipher.open([packet[:HEADER_SIZE] + packet[HEADER_SIZE + SALT_SIZE :]], 0)):
        raise Rejected(fault(packet))
    return bodies[0]


class Caller:
    def __init__(
        self,
        key: bytes | None,
        session: int,
        request: bytes,
        entropy: Entropy,
        bonded: bool = False,
    ) -> None:
        self.session = session
        self._key, self._request = key, request
        self._salt = entropy(SALT_SIZE)
        self._sealer = Sealer(derive(key, self._salt, "hello"), session)
        if bonded:  # so that it is steered to the worker that the later packets will reach
            self._sealer = self._sealer.for_path(0)

    def hello(self) -> list[bytes]:
        return self._sealer.seal(HELLO, [self._request], self._salt)

    def open_answer(self, packet: bytes) -> bytes:
        """The body of a WELCOME or a REFUSAL."""
        purpose = "welcome" if packet[3] == WELCOME else "refusal"
        return _open(derive(self._key, self._salt + salt_of(packet), purpose), packet)

    def ciphers(self, welcome: bytes, secret: bytes, drops: Counter[str]) -> Ciphers:
        key, salts = self._key and self._key + secret, self._salt + salt_of(welcome)
        sealer = Sealer(derive(key, salts, "caller"), self.session)
        return Ciphers(sealer, Opener(derive(key, salts, "answerer"), drops))


class Answerer:
    def __init__(self, key: bytes | None, session: int, hello: bytes, entropy: Entropy) -> None:
        self.session = session
        self.caller_salt = salt_of(hello)
        self._key = key
        self._salt = entropy(SALT_SIZE)
        self._sealer = Sealer(derive(key, self.caller_salt + self._salt, "welcome"), session)

    def welcome(self, grant: bytes) -> list[bytes]:
        return self._sealer.seal(WELCOME, [grant], self._salt)

    def ciphers(self, secret: bytes, drops: Counter[str]) -> Ciphers:
        """Call it once: a second Sealer would use the first one's nonces."""
        key, salts = self._key and self._key + secret, self.caller_salt + self._salt
        sealer = Sealer(derive(key, salts, "answerer"), self.session)
        return Ciphers(sealer, Opener(derive(key, salts, "caller"), drops))


def refusal(
    key: bytes | None, session: int, caller_salt: bytes, reason: bytes, entropy: Entropy
) -> bytes:
    salt = entropy(SALT_SIZE)
    sealer = Sealer(derive(key, caller_salt + salt, "refusal"), session)
    return sealer.seal(REFUSAL, [reason], salt)[0]


def open_hello(key: bytes | None, packet: bytes) -> bytes:
    return _open(derive(key, salt_of(packet), "hello"), packet)


def reset(key: bytes | None, session: int, entropy: Entropy) -> bytes:
    salt = entropy(SALT_SIZE)
    return Sealer(derive(key, salt, "nudge"), session).seal(RESET, [b""], salt)[0]


def check_reset(key: bytes | None, packet: bytes) -> None:
    _open(derive(key, salt_of(packet), "nudge"), packet)

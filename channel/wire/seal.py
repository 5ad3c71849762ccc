"""One direction of a connection: packets are numbered and sealed, then opened at most once."""

import struct
from collections import Counter

from cryptography.exceptions import InvalidTag

from .keys import Checksum, Cipher
from .packet import HEADER_SIZE, NONCE, OPENING, SEAL_SIZE, counters_of_path, fault
from .ranges import Ranges

WINDOW = 1 << 14
"""How many packets may overtake one that is still to be accepted."""

LAST_COUNTER = (1 << 32) - 1

_BEFORE_NONCE = OPENING[:2]
_counter_of = struct.Struct(">7xI").unpack_from


class Sealer:
    def __init__(self, cipher: Cipher, session: int) -> None:
        self.counter, self._last = 0, LAST_COUNTER
        self._cipher, self._encrypt = cipher, cipher.encrypt
        self._session = session
        self.growth = 4 if isinstance(cipher, Checksum) else SEAL_SIZE

    def for_path(self, place: int) -> "Sealer":
        """Call it once for a place: a second Sealer would use the first one's nonces."""
        sealer, counters = Sealer(self._cipher, self._session), counters_of_path(place)
        sealer.counter, sealer._last = counters[0], counters[-1]
        return sealer

    def seal(self, kind: int, bodies: list[bytes], salt: bytes = b"") -> list[bytes]:
        """The packets for these bodies, or none once the counter is spent: it must not wrap."""
        first = self.counter
        if first + len(bodies) > self._last:
            return []
        self.counter += len(bodies)
        route, growth = kind << 24 | self._session, self.growth + len(salt)
        pack, encrypt, join = NONCE.pack, self._encrypt, b"".join
        return [
            join((_BEFORE_NONCE, nonce, salt, encrypt(nonce, body, None)))
            for counter, body in enumerate(bodies, first)
            for nonce in [pack(0xCF, route, counter, 0xC5, len(body) + growth)]
        ]


class Opener:
    def __init__(self, cipher: Cipher, drops: Counter[str], first: int = 0) -> None:
        self.expected = first
        """One past the highest counter so far."""
        self.erased = 0
        """Counters below `expected` that have not come."""
        self.gaps = Ranges()
        """Which those are, within the window."""
        self._cipher, self._decrypt = cipher, cipher.decrypt
        self._drops = drops

    def for_path(self, place: int) -> "Opener":
        return Opener(self._cipher, self._drops, counters_of_path(place).start)

    def open(self, packets: list[bytes]) -> list[bytes]:
        """The bodies of the packets that are authentic and new."""
        bodies = []
        decrypt = self._decrypt
        for packet in packets:
            try:
                (counter,) = _counter_of(packet)
                body = decrypt(packet[2:HEADER_SIZE], packet[HEADER_SIZE:], None)
            except (InvalidTag, ValueError, struct.error):
                self._drops[fault(packet)] += 1
                continue
            if counter == self.expected:
                self.expected += 1
                bodies.append(body)
            elif self._admit_out_of_turn(counter):
                bodies.append(body)
        return bodies

    def _admit_out_of_turn(self, counter: int) -> bool:
        if counter > self.expected:
            self.erased += counter - self.expected
            self.gaps.append(range(self.expected, counter))
            self.gaps.forget_before(counter - WINDOW)
            self.expected = counter + 1
            return True
        if counter < self.expected - WINDOW:
            self._drops["too_old"] += 1
            return False
        if not self.gaps.remove(counter):
            self._drops["repeated"] += 1
            return False
        self.erased -= 1
        return True

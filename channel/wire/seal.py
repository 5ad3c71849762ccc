"""One direction of a connection: packets are numbered and sealed, then opened at most once."""

from collections import Counter

from .cipher import Cipher, Direction
from .packet import fault, packet_number_of, packet_numbers_of_path
from .ranges import Ranges

WINDOW = 1 << 14
"""How many packets may overtake one that is still to be accepted."""

LAST_PACKET_NUMBER = (1 << 32) - 1


class Sealer(Direction):
    def __init__(self, cipher: Cipher, session: int) -> None:
        self.cipher, self.session = cipher, session
        self.packet_number, self.last = 0, LAST_PACKET_NUMBER

    def for_path(self, path_id: int) -> "Sealer":
        """Call it once for a path ID: a second Sealer would use the first one's nonces."""
        sealer, packet_numbers = Sealer(self.cipher, self.session), packet_numbers_of_path(path_id)
        sealer.packet_number, sealer.last = packet_numbers[0], packet_numbers[-1]
        return sealer

    def seal(self, kind: int, bodies: list[bytes], salt: bytes = b"") -> list[bytes]:
        """The packets for these bodies, or none once the numbers are spent: they must not wrap."""
        first = self.packet_number
        if first + len(bodies) > self.last:
            return []
        self.packet_number += len(bodies)
        return self.cipher.seal(kind << 24 | self.session, first, bodies, salt)


class Opener(Direction):
    """Its `packet_number` is one past the highest so far."""

    def __init__(self, cipher: Cipher, drops: Counter[str], first: int = 0) -> None:
        self.cipher, self._drops = cipher, drops
        self.packet_number = first
        self.erased = 0
        """Packet numbers below that that have not come."""
        self.gaps = Ranges()
        """Which those are, within the window."""

    def for_path(self, path_id: int) -> "Opener":
        return Opener(self.cipher, self._drops, packet_numbers_of_path(path_id).start)

    def open(self, packets: list[bytes]) -> list[bytes]:
        """The bodies of the packets that are authentic and new."""
        bodies: list[bytes] = []
        start = 0
        while start < len(packets):
            run, first = self.cipher.open(packets, start), packet_number_of(packets[start])
            if not run:
                self._drops[fault(packets[start])] += 1
            elif first >= self.packet_number:
                self._skip_to(first)
                self.packet_number += len(run)
                bodies += run
            else:
                bodies += [
                    body
                    for packet_number, body in enumerate(run, first)
                    if self._admit(packet_number)
                ]
            start += len(run) or 1
        return bodies

    def _skip_to(self, packet_number: int) -> None:
        if packet_number > self.packet_number:
            self.erased += packet_number - self.packet_number
            self.gaps.append(range(self.packet_number, packet_number))
            self.gaps.forget_before(packet_number - WINDOW)
            self.packet_number = packet_number

    def _admit(self, packet_number: int) -> bool:
        """One of a run that began out of turn."""
        if packet_number == self.packet_number:
            self.packet_number += 1
        elif packet_number < self.packet_number - WINDOW:
            self._drops["too_old"] += 1
            return False
        elif self.gaps.remove(packet_number):
            self.erased -= 1
        else:
            self._drops["repeated"] += 1
            return False
        return True

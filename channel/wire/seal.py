"""One direction of a connection: packets are numbered and sealed, then opened at most once."""

from collections import Counter

from .cipher import Cipher, Direction
from .packet import counter_of, counters_of_path, fault
from .ranges import Ranges

WINDOW = 1 << 14
"""How many packets may overtake one that is still to be accepted."""

LAST_COUNTER = (1 << 32) - 1


class Sealer(Direction):
    def __init__(self, cipher: Cipher, session: int) -> None:
        self.cipher, self.session = cipher, session
        self.counter, self.last = 0, LAST_COUNTER

    def for_path(self, place: int) -> "Sealer":
        """Call it once for a place: a second Sealer would use the first one's nonces."""
        sealer, counters = Sealer(self.cipher, self.session), counters_of_path(place)
        sealer.counter, sealer.last = counters[0], counters[-1]
        return sealer

    def seal(self, kind: int, bodies: list[bytes], salt: bytes = b"") -> list[bytes]:
        """The packets for these bodies, or none once the counter is spent: it must not wrap."""
        first = self.counter
        if first + len(bodies) > self.last:
            return []
        self.counter += len(bodies)
        return self.cipher.seal(kind << 24 | self.session, first, bodies, salt)


class Opener(Direction):
    """Its `counter` is one past the highest so far."""

    def __init__(self, cipher: Cipher, drops: Counter[str], first: int = 0) -> None:
        self.cipher, self._drops = cipher, drops
        self.counter = first
        self.erased = 0
        """Counters below that that have not come."""
        self.gaps = Ranges()
        """Which those are, within the window."""

    def for_path(self, place: int) -> "Opener":
        return Opener(self.cipher, self._drops, counters_of_path(place).start)

    def open(self, packets: list[bytes]) -> list[bytes]:
        """The bodies of the packets that are authentic and new."""
        bodies: list[bytes] = []
        start = 0
        while start < len(packets):
            run, first = self.cipher.open(packets, start), counter_of(packets[start])
            if not run:
                self._drops[fault(packets[start])] += 1
            elif first >= self.counter:
                self._skip_to(first)
                self.counter += len(run)
                bodies += run
            else:
                bodies += [body for counter, body in enumerate(run, first) if self._admit(counter)]
            start += len(run) or 1
        return bodies

    def _skip_to(self, counter: int) -> None:
        if counter > self.counter:
            self.erased += counter - self.counter
            self.gaps.append(range(self.counter, counter))
            self.gaps.forget_before(counter - WINDOW)
            self.counter = counter

    def _admit(self, counter: int) -> bool:
        """One of a run that began out of turn."""
        if counter == self.counter:
            self.counter += 1
        elif counter < self.counter - WINDOW:
            self._drops["too_old"] += 1
            return False
        elif self.gaps.remove(counter):
            self.erased -= 1
        else:
            self._drops["repeated"] += 1
            return False
        return True

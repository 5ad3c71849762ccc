"""One burst on demand, of an exact length.

The link's own loss is held back for `quiet` seconds on each side, so that it neither lengthens the
burst nor takes the parities that repair it.
"""

from .loss import SlotCounter, slot_link

PATIENCE = 3.0
"""How long past its quiet time a burst waits for the next slot, before the hold is lifted."""


class Injection:
    """An outage of so many seconds."""

    def __init__(self, seconds: float, quiet: float, now: float) -> None:
        self.began: float | None = now + quiet
        self._end = now + quiet + seconds
        self._over = self._end + quiet

    def holds(self, now: float) -> bool:
        """Whether its verdicts still stand in for those of the link's own loss."""
        return now < self._over

    def drops(self, packet: bytes, now: float) -> bool:
        return self.is_down(now)

    def is_down(self, now: float) -> bool:
        return self.began is not None and self.began <= now < self._end


class SlotInjection:
    """So many whole slots of one session of fixed mode."""

    def __init__(self, slots: int, quiet: float, now: float) -> None:
        self.began: float | None = None
        self._slots, self._quiet, self._earliest = slots, quiet, now + quiet
        self._over = self._earliest + quiet + PATIENCE
        self._victim: tuple[bytes, SlotCounter] | None = None
        self._down = self._ended = False

    def holds(self, now: float) -> bool:
        return now < self._over

    def drops(self, packet: bytes, now: float) -> bool:
        link = slot_link(packet)
        if link is None or now < self._earliest:
            return False
        # The slot that is passing is number 0, and is spared: some of it may be through already.
        victim, counter = self._victim = self._victim or (link, SlotCounter(packet[3]))
        if link != victim:
            return False
        place = counter.place(packet[3])
        self._down = 0 < place <= self._slots
        if self._down and self.began is None:
            self.began = now
        if not self._ended:
            self._ended = place > self._slots
            self._over = now + self._quiet + (0 if self._ended else PATIENCE)
        return self._down

    def is_down(self, now: float) -> bool:
        return self._down

"""A one-hop code with any number of parities, each repairing at its own pace.

It widens the paper's RD code. For bursts of b slots, a parity with *window* w carries one row at
lag b + w, the next at 2b + w, and so on: a burst takes at most one of its terms. That leaves the
parity idle for the first w slots after a burst. Every b such idle symbols, from whichever
parities, repair one more *fast* row, with the least delay there can be: b.

The RD code is b parities with one window q, and q fast rows. Here the counts are free, so a rate
often takes far fewer rows than it would with whole RD codes side by side.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice

from .hop import Hop, Tap


@dataclass(frozen=True)
class Layout:
    """`k` rows, fastest first: `fast` ones, then the rest dealt to the parities in turn.

    `windows` has one entry for each parity. They ascend, are under `burst`, and sum to at least
    `fast * burst`.
    """

    burst: int
    k: int
    fast: int
    windows: tuple[int, ...]

    def delays(self) -> list[int]:
        dealt = (lag + window for lag in count(self.burst, self.burst) for window in self.windows)
        return [self.burst] * self.fast + list(islice(dealt, self.k - self.fast))

    def build(self) -> Hop:
        delays = self.delays()
        dealt = [
            ((row - self.fast) % len(self.windows), delays[row], row)
            for row in range(self.fast, self.k)
        ]
        return Hop.from_taps([*dealt, *self._fast_taps()], delays)

    def _fast_taps(self) -> Iterator[Tap]:
        """Tile the symbols that a burst takes from the fast rows over the parities' windows.

        Each row has one of the widest windows to itself, for its oldest symbols, which are due
        first. The rest are due only once every window has closed. Each further tap uses up a row
        or a window, so the taps form a forest, and a decoder can peel it from the leaves. Going
        from wide windows to narrow ones, what a tap spills past its window is repaired by the
        time that the parity's own rows need it.
        """
        shared = len(self.windows) - self.fast
        parity, room = shared, 0
        for row in range(self.fast):
            yield shared + row, self.burst, row
            missing = self.burst - self.windows[shared + row]
            while missing:
                if not room:
                    parity -= 1
                    room = self.windows[parity]
                # The lag lines up the first missing symbol with the start of the room, or, where
                # all of them fit, the last with its end.
                yield parity, max(missing, room), row
                placed = min(missing, room)
                missing, room = missing - placed, room - placed


def fit_layout(burst: int, parities: int, deadlines: Sequence[int]) -> Layout | None:
    """A layout that repairs each row by its entry in `deadlines`, if there is one.

    The deadlines ascend, from `burst` or later. More fast rows leave later deadlines to the dealt
    rows, which allows wider windows, which feed more fast rows. So start from too many, and step
    down to what the windows can feed until the two agree.
    """
    k = len(deadlines)
    fast = min(k, parities * (burst - 1) // burst)
    while True:
        windows = [burst - 1] * parities
        for turn, deadline in enumerate(deadlines[fast:]):
            earlier, parity = divmod(turn, parities)
            windows[parity] = min(windows[parity], deadline - (earlier + 1) * burst)
        if windows[0] < 0:
            return None
        if sum(windows) >= fast * burst:
            return Layout(burst, k, fast, tuple(windows))
        fast = sum(windows) // burst

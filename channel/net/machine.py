"""What the runner and the simulator drive: logic that is handed packets and the time."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from typing import Any, NamedTuple

from .address import SocketAddress

LISTEN = 0
"""The port that is bound to `--listen`, or that sends to `--call`. Further ones count down."""

FORWARD = 1
"""This port and those above it send to `--forward`, each from a socket of its own. If that has
several addresses, they take them in turn."""

MAX_PATHS = 8
NOTICE_INTERVAL = 10.0


class Uplink(NamedTuple):
    """One of a node's ways to the node that it calls. The nth, from 0, is at the port
    `FORWARD + n`, or with `--call` at `LISTEN - n`."""

    name: str
    metered: bool = False


class Transmit(NamedTuple):
    port: int
    address: SocketAddress | None
    """None on the ports that send to `--forward` or `--call`."""
    packets: list[bytes]


class SizeProbes(Transmit):
    """These are never fragmented, and one that is too large to send is no failure."""


class ToStranger(Transmit):
    """Its address may be forged, so a failure to send it says nothing of this node's health."""


Outlet = tuple[int, SocketAddress | None]
Sending = tuple[int, SocketAddress | None, list[bytes]]
"""A `Transmit`, or a plain tuple like it."""

FastPath = Callable[[int, list[bytes], SocketAddress, float, list[Sending]], bool]
"""Is given a port, its packets, their sender, the time and an outbox. It takes those that it can
carry from the front of the list, and returns whether the machine must be settled even so."""


def punt_everything(*arguments: object) -> bool:
    return False


class Machine:
    """Whoever drives it offers packets to `fast_path`, and gives the rest to `receive`. After that
    or a `tick`, it empties `outbox` and `notices`, and asks when to `wake` it."""

    def __init__(self) -> None:
        self.fast_path: FastPath = punt_everything
        self.outbox: list[Sending] = []
        self.released_ports: list[int] = []
        self.notices: deque[str] = deque(maxlen=64)
        self.drops: Counter[str] = Counter()
        self.forward_header_bytes: defaultdict[int, int] = defaultdict(lambda: 28)
        """By port, what IP and UDP add to a packet for the next node. The driver sets it."""
        self.ever_answered = False
        """Whether the node that it calls has ever answered."""
        self.resets = 0
        """How often that node has said that it does not know a session."""
        self.fault: str | None = None
        """Why its sockets keep it from carrying anything. The driver knows, and sets it."""
        self._quiet_until: dict[str, float] = {}

    def receive(self, port: int, packets: list[bytes], sender: SocketAddress, now: float) -> None:
        raise NotImplementedError

    def tick(self, now: float) -> None:
        """Do what is due. Calling it early is harmless."""

    def wake(self) -> float:
        """When `tick` next has work."""
        return math.inf

    def can_wait(self) -> float:
        """If not 0, packets for `LISTEN` may lie unread until `wake`, which is within so many
        seconds. They must then be given with the times at which they came."""
        return 0.0

    def longest_hold(self) -> float:
        """How many seconds a packet may wait for a socket that will not take it yet."""
        return 0.2

    def stop(self, now: float) -> float:
        """Begin to flush. Returns the time at which to call `close`."""
        return now

    def close(self, now: float) -> None:
        """Give up what is still held, and settle the counts."""

    def status(self, now: float) -> dict[str, Any]:
        """Its counts, ready for JSON."""
        raise NotImplementedError

    def unanswered(self, now: float) -> bool:
        """Whether the node that it calls should have answered by now, and has not."""
        return False

    def is_silent(self, port: int, now: float) -> bool:
        """The same for the uplink at this port."""
        return self.unanswered(now)

    def notice(self, topic: str, text: str, now: float) -> None:
        """Log a line, unless one on this topic was logged lately."""
        if now >= self._quiet_until.get(topic, -math.inf):
            self._quiet_until[topic] = now + NOTICE_INTERVAL
            self.notices.append(text)

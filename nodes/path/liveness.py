"""Whether one of a hop's several paths works: when to ping it, and what the answers prove.

An address is trusted with traffic only once a ping to it has been acknowledged. A recorded packet
is never new, and so draws no ping. One that was copied and raced ahead draws a few, which its
sender cannot acknowledge.
"""

import math
from collections import deque
from dataclasses import dataclass, field

from ...channel.net.address import SocketAddress
from ..monitoring.conditions import PathState
from .ack import Ack
from .path import Path

STREAMING_INTERVAL = 0.05
"""Beside a stream, so that a path's delay is known when the stream has to move there."""
USUAL_INTERVAL, SPARING_INTERVAL = 1.0, 10.0
"""With no stream; and on a metered path or an idle hop, where a NAT must still remember it."""
RETRY_INTERVAL, SLOWEST_WHILE_STREAMING = 0.3, 0.5
DOWN_SECONDS = 1.0
"""Longer than the outages that repair rides out, and time for three pings."""
STANDBY_SECONDS = 2.0
"""A metered path is treated like the others for this long after it has carried data."""

CHALLENGES = 3
"""For each new packet from an address that is not proved."""


@dataclass(slots=True)
class _Claim:
    """An address from which the path's newest packet came."""

    address: SocketAddress
    due: float
    tries: int = CHALLENGES
    pings: deque[int] = field(default_factory=lambda: deque(maxlen=64))


class Liveness:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.proved = False
        self.strayed_since = math.inf
        """When a node that does not have this session first answered here."""
        self._claim: _Claim | None = None
        path.state = PathState.DOWN

    def prove(self) -> None:
        self.proved, self.strayed_since, self._claim = True, math.inf, None
        self.path.state = PathState.STANDBY if self.path.metered else PathState.UP

    def heard_from(self, sender: SocketAddress, now: float) -> None:
        """Of the path's newest packet, at the end that learns its address."""
        if not self.proved:
            self.path.address = sender
        elif sender == self.path.address:
            self._claim = None
            return
        if self._claim is None or self._claim.address != sender:
            self._claim = _Claim(sender, now)
        self._claim.tries = CHALLENGES

    def take_ack(self, ack: Ack) -> None:
        path, claim = self.path, self._claim
        if claim and any(ping <= ack.newest and not ack.missing(ping, 1) for ping in claim.pings):
            path.address = claim.address
            self.prove()
        elif path.state in (PathState.DOWN, PathState.ELSEWHERE) and (
            self.proved or not path.address
        ):
            self.prove()

    def ping_due(self, last_data: float, is_idle: bool) -> float:
        """`last_data` is when any of the hop's paths last took some."""
        path, claim = self.path, self._claim
        challenge = claim.due if claim and claim.tries else math.inf
        if not self.proved and path.address is not None:
            return challenge
        waited, asking = path.silence(path.last_sent), path.silence(math.inf) > 0
        retry = min(USUAL_INTERVAL, max(RETRY_INTERVAL, path.answer_time))
        if self._is_spared(path.last_sent) or (is_idle and last_data <= path.last_sent):
            interval = min(SPARING_INTERVAL, max(retry, waited)) if asking else SPARING_INTERVAL
        elif last_data > path.last_sent:
            interval = min(SLOWEST_WHILE_STREAMING, max(STREAMING_INTERVAL, waited / 8))
        else:
            interval = retry if asking and waited < DOWN_SECONDS else USUAL_INTERVAL
        return min(challenge, path.last_sent + interval)

    def aim_ping(self, now: float) -> SocketAddress | None:
        """Where the path's next packet, a ping, is to go."""
        claim = self._claim
        if claim is None or not claim.tries or now < claim.due:
            return self.path.address
        claim.due, claim.tries = now + RETRY_INTERVAL, claim.tries - 1
        claim.pings.append(self.path.sealer.packet_number)
        return claim.address

    def review(self, others_heard: float, now: float) -> None:
        """`others_heard` is when the neighbour was last heard on any path."""
        path = self.path
        if others_heard > self.strayed_since + DOWN_SECONDS:  # so it was not a restart
            path.state = PathState.ELSEWHERE
        elif not self.proved or path.silence(now) > DOWN_SECONDS + min(path.answer_time, 2.0):
            path.state = PathState.DOWN
        else:
            path.state = PathState.STANDBY if self._is_spared(now) else PathState.UP

    def _is_spared(self, now: float) -> bool:
        return self.path.metered and now > self.path.last_data + STANDBY_SECONDS

"""A node's own ways to the node that it calls. They outlast its sessions."""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass

from ....channel.net.machine import FORWARD, LISTEN, Uplink
from ...monitoring.conditions import PathConditions, PathState

SILENT_SECONDS, ASKING_MEMORY = 3.0, 15.0
STRAY_MEMORY = 30.0

WARY_HELLOS = 6
"""So many HELLOs of a call avoid the uplinks that have led to another node."""
THRIFTY_HELLOS = 2
"""And so many avoid the metered ones."""
METERED_HELLO_INTERVAL, METERED_HELLO_BURST = 1.5, 8


def uplink_at(port: int) -> int:
    """Its path ID among them."""
    return port - FORWARD if port >= FORWARD else LISTEN - port


def port_of(path_id: int, beside: int) -> int:
    """`beside` is the port of any other."""
    return FORWARD + path_id if beside >= FORWARD else LISTEN - path_id


@dataclass(slots=True)
class _Record:
    asking_since: float = math.inf
    last_asked: float = -math.inf
    strayed: float = -math.inf
    hellos_paid_until: float = -math.inf


class Uplinks:
    def __init__(self, given: Sequence[Uplink]) -> None:
        self.given, self.are_several = given, len(given) > 1
        self._records = [_Record() for _ in given]

    def for_hello(self, attempt: int, now: float) -> list[int]:
        """The path IDs on which to say a call's nth HELLO.

        The answer goes to the last one, so each takes a turn there: it may work one way only.
        """
        if not self.are_several:
            return [0]
        path_ids = [
            path_id for path_id in range(len(self.given)) if self._may_call(path_id, attempt, now)
        ]
        for path_id in path_ids:
            self.asked(path_id, now)
        turn = attempt % max(1, len(path_ids))
        return path_ids[turn:] + path_ids[:turn]

    def asked(self, path_id: int, now: float) -> None:
        record = self._records[path_id]
        if now > record.last_asked + ASKING_MEMORY:
            record.asking_since = now
        record.asking_since, record.last_asked = min(record.asking_since, now), now

    def answered(self, path_id: int) -> None:
        self._records[path_id].asking_since, self._records[path_id].strayed = math.inf, -math.inf

    def strayed(self, path_id: int, now: float) -> None:
        """A node that does not have the session answered there."""
        self._records[path_id].strayed = now

    def stop_asking(self) -> None:
        for record in self._records:
            record.asking_since = math.inf

    def is_silent(self, port: int, now: float) -> bool:
        record = self._records[uplink_at(port)]
        return record.asking_since + SILENT_SECONDS < now < record.last_asked + ASKING_MEMORY

    def conditions(self, in_use: Container[int]) -> list[PathConditions]:
        """For when no session measures them."""
        states = {True: PathState.UP, False: PathState.DOWN}
        return [
            PathConditions(path_id + 1, uplink.name, states[path_id in in_use], uplink.metered)
            for path_id, uplink in enumerate(self.given)
        ]

    def _may_call(self, path_id: int, attempt: int, now: float) -> bool:
        record = self._records[path_id]
        if attempt < WARY_HELLOS and now < record.strayed + STRAY_MEMORY:
            return False
        if not self.given[path_id].metered:
            return True
        saved_since = now - METERED_HELLO_BURST * METERED_HELLO_INTERVAL
        paid_until = max(record.hellos_paid_until, saved_since) + METERED_HELLO_INTERVAL
        if attempt < THRIFTY_HELLOS or paid_until > now:
            return False
        record.hellos_paid_until = paid_until
        return True

"""The destinations that call a relay, by name.

A name changes hands only when a line is confirmed, which a recorded call never is. A second caller
for a name may be a mistake, or its holder restarted. So the holder is pinged, and keeps the name
for as long as it answers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ....channel.net.address import SocketAddress, show
from ....channel.wire.packet import Rejected
from ..hello import REGISTRATION, Hello, show_name
from ..messages import News, SenderReport
from ..transport.connection import Connection
from .answering import AnsweringSide
from .calling import ANSWER_TIMEOUT
from .events import Called, Connected, Event, Evicted, KeepaliveReceived, Refused, ResetReceived
from .refusal import Reason, Refusal

PING_INTERVAL, PATIENCE = 0.05, 0.3
DISPUTED_AFTER = 3
"""A holder that has answered so many pings has a rival, to which a mere outage must not lose it."""

SILENT_SECONDS = 15.0


@dataclass
class _Holder:
    line: Connection
    address: SocketAddress | None
    pinged_since: float = -math.inf
    last_ping: float = -math.inf
    answers: int = 0


class Directory:
    def __init__(self, side: AnsweringSide, on_move: Callable[[Connection], None]) -> None:
        """`on_move` is told of each line that is new, or has a new address."""
        self._side, self._on_move = side, on_move
        self._lines: dict[int, Connection] = {}  # by session number, half open ones too
        self._holders: dict[bytes, _Holder] = {}

    def names(self, now: float) -> list[str]:
        present = [name for name in self._holders if self.address_of(name, now)]
        return sorted(name.decode(errors="replace") for name in present)

    def address_of(self, name: bytes, now: float) -> SocketAddress | None:
        holder = self._holders.get(name)
        return holder.address if holder and now < holder.line.heard + ANSWER_TIMEOUT else None

    def line_of(self, name: bytes) -> Connection:
        return self._holders[name].line

    def addresses_of(self, name: bytes, now: float) -> dict[int, SocketAddress]:
        """Where to call it, by the path IDs of its paths. A metered one is spared if it can be."""
        line = self.line_of(name)
        best = line.best_path(now)
        paths = [path for path in line.routes.usable if path is best or not path.metered]
        return {path.path_id: path.address for path in paths if path.address is not None}

    def screen(self, hello: Hello, now: float) -> Refusal | None:
        """Raises Rejected while it has yet to find out."""
        if (holder := self._rival_of(hello, now)) is None:
            return None
        if now > holder.last_ping + ANSWER_TIMEOUT:  # nobody has wanted the name lately
            holder.pinged_since, holder.answers = now, 0
        elif holder.line.heard > holder.pinged_since:
            holder.pinged_since, holder.answers = now, holder.answers + 1
        if now >= holder.last_ping + PING_INTERVAL:
            holder.last_ping = now
            holder.line.ping(now)
        if holder.answers < 2:  # one packet may have been on its way when the holder ended
            raise Rejected("turned_away")
        return Refusal(Reason.NAME_TAKEN)

    def take(self, event: Event, now: float) -> bool:
        """Whether the event was of a line, and not of a session."""
        if isinstance(event, Evicted) and event.number in self._lines:
            self._remove(event.number)
            return True
        if isinstance(event, Evicted | ResetReceived | Refused):
            return False
        if event.connection.hello.hop == REGISTRATION:
            self._handle(event.connection, event, now)
        return event.connection.hello.hop == REGISTRATION

    def sweep(self, now: float) -> None:
        for number, line in list(self._lines.items()):
            if now >= min(line.expires, line.heard + SILENT_SECONDS):
                self._remove(number)
            else:
                line.review(now)
                line.tick(now)

    def _handle(self, line: Connection, event: Event, now: float) -> None:
        match event:
            case Called():
                self._lines[line.number], line.path_hops = line, 1
                self._side.welcome(line)
            case Connected() if self._rival_of(line.hello, now):  # two were welcomed at once
                line.drain(now)
            case Connected():
                self._grant(line)
            case KeepaliveReceived() if not line.closing:
                line.send_keepalive(SenderReport(0, 0), News(), now)
            case KeepaliveReceived():
                self._side.reset(line)
        holder, address = self._holders.get(line.hello.name), line.path.address
        if holder is None or holder.line is not line or address in (None, holder.address):
            return
        # A session with several paths follows each by itself, for as long as the line lasts.
        if line.bond is None or holder.address is None:
            self._on_move(line)
        holder.address = address

    def _remove(self, number: int) -> None:
        line = self._lines.pop(number)
        self._side.forget(number)
        if (holder := self._holders.get(line.hello.name)) and holder.line is line:
            del self._holders[line.hello.name]

    def _rival_of(self, hello: Hello, now: float) -> _Holder | None:
        """The holder of the name that this caller wants, unless that is itself, or is gone."""
        holder = self._holders.get(hello.name)
        if holder is None or self.address_of(hello.name, now) is None:
            return None
        line = holder.line
        if line.hello.source == hello.source and line.hello.serial <= hello.serial:
            return None
        patience = PATIENCE + 2 * min(line.path.round_trip.recent, 1.0)
        unanswered = line.heard <= holder.pinged_since < now - patience
        return None if unanswered and holder.answers < DISPUTED_AFTER else holder

    def _grant(self, line: Connection) -> None:
        name, address = line.hello.name, line.path.address
        if former := self._holders.get(name):
            self._remove(former.line.number)
        self._holders[name] = _Holder(line, None)
        assert address is not None
        line.hop.machine.notices.append(
            f"a destination with {show_name(name)} is at {show(address)}"
        )

"""What a side tells its node. Each must be handled before the next is drawn."""

from dataclasses import dataclass

from ...path.path import Settled
from ..messages import Request, SenderReport
from ..transport.connection import CONTROL, Connection
from .refusal import Refusal


@dataclass(slots=True)
class Received:
    """Bodies of one kind, for the session's mode. They are authentic, and new."""

    connection: Connection
    kind: int
    bodies: list[bytes]


@dataclass(slots=True)
class Feedback:
    """On what this node has sent over the connection."""

    connection: Connection
    message: Settled | Request


@dataclass(slots=True)
class KeepaliveReceived:
    connection: Connection
    report: SenderReport


@dataclass(slots=True)
class Probed:
    """The connection has seen to it, and may want to be woken."""

    connection: Connection


@dataclass(slots=True)
class Called:
    """A caller waits for its WELCOME. It is told again for each HELLO."""

    connection: Connection


@dataclass(slots=True)
class Connected:
    """The neighbour has proved that it holds this connection's keys."""

    connection: Connection


@dataclass(slots=True)
class ResetReceived:
    """The neighbour has lost this session."""

    number: int


@dataclass(slots=True)
class Refused:
    """The call stands, as what is wrong may be mended."""

    number: int
    refusal: Refusal


@dataclass(slots=True)
class Evicted:
    """This session has to make room for another."""

    number: int


Event = (
    Received
    | Feedback
    | KeepaliveReceived
    | Probed
    | Called
    | Connected
    | ResetReceived
    | Refused
    | Evicted
)


def event_of(connection: Connection, kind: int, bodies: list[bytes], now: float) -> Event:
    """For what `connection.receive` has just given. Raises Rejected."""
    if kind not in CONTROL:
        return Received(connection, kind, bodies)
    message = connection.read_control(kind, bodies, now)
    if isinstance(message, SenderReport):
        return KeepaliveReceived(connection, message)
    return Probed(connection) if message is None else Feedback(connection, message)

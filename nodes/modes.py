"""Builds the sender, forwarder and receiver of whichever mode a session's terms name."""

from .eager.forwarder import EagerForwarder
from .eager.receiver import EagerReceiver
from .eager.sender import EagerSender
from .fixed.forwarder import FixedForwarder
from .fixed.layout import Layout
from .fixed.receiver import FixedReceiver
from .fixed.sender import FixedSender
from .session.delivery.stream import Forwarder, Receiver, Sender
from .session.terms import FixedTerms, Terms
from .session.transport.connection import Connection


def make_sender(terms: Terms, connection: Connection) -> Sender:
    if isinstance(terms, FixedTerms):
        return FixedSender(Layout(terms, connection.max_packet), connection)
    return EagerSender(terms, connection)


def make_forwarder(terms: Terms, hop: int, inward: Connection, outward: Connection) -> Forwarder:
    """`hop` is that of `inward`, counted from whichever end these datagrams come from."""
    if isinstance(terms, FixedTerms):
        return FixedForwarder(Layout(terms, outward.max_packet), inward, outward)
    return EagerForwarder(terms, hop, inward, outward)


def make_receiver(terms: Terms, connection: Connection) -> Receiver:
    if isinstance(terms, FixedTerms):
        layout = Layout(terms, connection.max_packet)
        messages = layout.scheme.destination(layout.lane_width, layout.window)
        return FixedReceiver(layout, 2, messages, connection)
    return EagerReceiver(terms, connection)

"""Builds the stages of whichever mode a session's terms name."""

from .eager.forwarder import EagerForwarder
from .eager.receiver import EagerReceiver
from .eager.sender import EagerSender
from .fixed.forwarder import FixedForwarder
from .fixed.layout import Layout
from .fixed.receiver import FixedReceiver
from .fixed.sender import FixedSender
from .session.stream import Forwarder, Receiver, Sender, Wire
from .session.terms import FixedTerms, Terms


def make_sender(terms: Terms, max_packet: int, wire: Wire) -> Sender:
    if isinstance(terms, FixedTerms):
        return FixedSender(Layout(terms, max_packet), wire)
    return EagerSender(terms, max_packet, wire)


def make_forwarder(terms: Terms, max_packet: int, inward: Wire, outward: Wire) -> Forwarder:
    if isinstance(terms, FixedTerms):
        return FixedForwarder(Layout(terms, max_packet), inward, outward)
    return EagerForwarder(terms, inward, outward)


def make_receiver(terms: Terms, max_packet: int, wire: Wire) -> Receiver:
    if isinstance(terms, FixedTerms):
        return FixedReceiver(Layout(terms, max_packet), 2, wire)
    return EagerReceiver(terms, wire)

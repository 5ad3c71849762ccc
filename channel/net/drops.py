"""Every reason for which something is dropped, and what it means.

Whoever drops adds to `machine.drops[reason]`. The log, the metrics and the manual take the reasons
from here.
"""

REASONS = {
    # What came from the network is of no use.
    "foreign": "not a Burstline packet",
    "version": "of another packet format",
    "truncated": "cut short on its way",
    "malformed": "a field is out of range",
    "unauthentic": "damaged, forged, or under another key",
    "repeated": "a copy of a packet that came before",
    "already_repaired": "it came after it had been rebuilt or resent",
    "too_old": "too late to be used, or to be told from a copy",
    "unknown_session": "of a session that this node does not have, as after a restart",
    "wrong_hop": "a call over more or fewer hops than its terms allow",
    "turned_away": "a call for an unknown name, a name that is taken, or other ports",
    "stranger": "sent to a flow's socket by another host than the application's",
    "out_of_order": "after its turn: MPEG-TS, or anything with --deliver ordered or paced",
    # There is nowhere to send it.
    "no_session": "no session was open to carry it",
    "unanswered": "the other end has not answered for 12 s, so nothing is sent until it does",
    "no_flow": "a reply to an application that has been forgotten",
    "no_client": "a reply to a client that the proxy has forgotten",
    "unresolved": "the name in --forward has no address",
    "send_failed": "the system would not send it, or not in time",
    "refused": "sent to an application, and turned back by ICMP (a lower bound)",
    "stopping": "it came while the node was stopping",
    # It is past a limit.
    "expired": "it waited for a link that was too narrow or down, until it was late",
    "overload": "more traffic, or more handshakes, than the node takes",
    "kernel_buffer": "the socket's receive buffer was full (a lower bound)",
    "session_limit": "the table of sessions is full",
    "flow_limit": "the table of flows is full of busy ones",
    "client_limit": "the proxy's table of clients is full",
    "too_long": "a datagram of more than 65,507 bytes",
    "resend_cap": "a resend that was not affordable",
}

RETIRED = ("unprotected",)
"""Released in the metrics, where they stay at 0."""

ROUTINE = frozenset({"repeated", "already_repaired"})
"""A healthy tunnel on a lossy path drops these all day."""

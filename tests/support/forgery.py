"""Turns the fuzzer's bytes into what a neighbour with the key could send.

Random bytes seldom pass a parser, and never name a packet that is in flight. So each body starts
out plausible for the connection that it is sent to, and some are then spoiled in one place.
"""

from burstline.channel.wire import packet
from burstline.channel.wire.keys import Ephemeral
from burstline.channel.wire.packet import RECORD_HEADER, stamp
from burstline.nodes.eager.records import parity_heads
from burstline.nodes.session.hello import Extensions, Hello, Welcome
from burstline.nodes.session.terms import EagerTerms
from rig import adaptive, eager, fixed, tuning

TERMS = [
    tuning(),
    fixed(2, 3, 7),
    eager(scatter=2),
    tuning(30),
    tuning(100, max_overhead=0.2, resend=False),
    fixed(4, 3, 12),
    EagerTerms((), 200_000, scatter=8),
    EagerTerms((5000, 0, 20_000), 100_000, max_overhead=0.5),
    adaptive(2, 3, 6),
    adaptive(4, 1, 6),
]
NAMES = [b"", b"studio", b"\xff" * 64]
EPHEMERAL = Ephemeral(bytes(32))

_SIZES = [100, 0, 1, 254, 500, 1500]
_EDGES = [0, 1, 2, 3, 8, 9, 64, 255, 576, 8900, 1 << 14, 65535, 10**6, 10**7]
_EDGES += [(1 << 31) - 1, (1 << 32) - 1, 1 << 32, (1 << 63) - 1, -1]
_ODDITIES = [None, True, 1.5, b"", b"\xff", bytes(32), [], [9, 1, 4, -1], [0] * 9, [[]]]


class Script:
    """A list of choices. Past its end each is 0, which always means the plainest."""

    def __init__(self, content):
        self._content, self._at = content, 0

    def __bool__(self):
        return self._at < len(self._content)

    def byte(self):
        self._at += 1
        return self._content[self._at - 1] if self._at <= len(self._content) else 0

    def take(self, size):
        self._at += size
        return self._content[self._at - size : self._at]

    def pick(self, options):
        return options[self.byte() % len(options)]

    def datagrams(self):
        return [b"\x5a" * self.pick(_SIZES)] * self.pick([1, 2, 3, 1, 9])


def spoil(script, body):
    """Half of the time it is left as it is."""
    way = script.byte() % 8
    if way < 4:
        return body
    if way < 6:
        try:
            head, tail = packet.split_body(body, 12)
        except packet.Rejected:
            pass
        else:
            while head and head[-1] is None:
                head.pop()
            return packet.pack_head(_spoil_item(script, head)) + tail
    at = script.byte() % (len(body) + 1)
    if way == 7:
        return body[:at]
    patch = script.take(1 + script.byte() % 4)
    return body[:at] + patch + body[at + len(patch) :]


def _spoil_item(script, item):
    way = script.byte() % 8
    if type(item) is list and way < 7:
        at = script.byte() % (len(item) + 1)
        return [*item[:at], _spoil_item(script, (*item, None)[at]), *item[at + 1 :]]
    if type(item) is int and way < 3 and abs(item) < 1 << 62:
        return item + script.byte() - 128
    return script.pick(_EDGES if way < 6 else _ODDITIES)


def hello(script):
    wanted = Hello(
        hop=script.pick([1, 0, 2, 3, 7, 8]),
        source=script.byte() % 3,
        serial=script.byte(),
        max_packet=script.pick([576, 1400, 8900]),
        terms=script.pick(TERMS),
        extensions=Extensions(~script.byte() & Extensions.ALL),
        ceiling=script.pick([0, 600, 8900]),
        ports=script.pick([1, 3, 64]),
        name=script.pick(NAMES),
        public_key=EPHEMERAL.public,
    )
    return spoil(script, wanted.pack())


def welcome(script):
    size, extensions = script.pick([576, 1400]), Extensions(~script.byte() & Extensions.ALL)
    hops, ports = script.pick([2, 1, 3, 4, 8]), script.pick([1, 3])
    return spoil(script, Welcome(size, extensions, hops, ports, EPHEMERAL.public).pack())


def refusal(script):
    return spoil(script, packet.pack_head([script.byte() % 11, script.byte() % 10]))


def message(script, sent, now):
    """A kind and a body, for a connection that has `sent` so many packets."""
    kind, make = script.pick(_MESSAGES)
    if kind is None:
        kind = script.byte()
    return kind, spoil(script, make(script, sent, now))


def _ack(script, sent, now):
    newest = max(0, sent - 1 - script.byte() % 8)
    came = max(0, int(now * 1e6) + script.pick([0, 1000, 30_000, 200_000, -30_000]))
    held, max_delay = script.pick([0, 1000, 10**6]), script.pick([12_000, 0, 10**6])
    span = max(0, newest - script.byte())
    gaps, rebuilt = _ranges(script, 3), _ranges(script, 2)
    return packet.pack_head([newest, came, held, max_delay, span, gaps, rebuilt])


def _ranges(script, most):
    count = script.byte() % (most + 1)
    return [n for _ in range(count) for n in (script.byte() % 32, 1 + script.byte() % 16)]


def _probe(script, sent, now):
    return packet.pack_head([script.pick([1, 0, 2, 3]), script.pick([0, 576, 1400, 1000, 1])])


def _ping(script, sent, now):
    return packet.pack_head([script.byte() % 3])


def _keepalive(script, sent, now):
    clock, report = int(now * 1e6), [script.byte(), script.byte(), script.byte() == 255, 0]
    warnings = [script.byte() % 14, script.byte() % 9] * (script.byte() % 2)
    news = [warnings, sent, script.byte(), script.pick([8900, 576, 1000])]
    return packet.pack_head([clock, script.pick([None, 0, clock]), *report, *news])


def _request(script, sent, now):
    return packet.pack_head(_ranges(script, 3))


def _record(script, sent, now):
    size, ingress = script.pick([*_SIZES, 65_459]), stamp(now - 2 - script.byte() / 1000)
    part, parts = script.pick([(0, 1), (0, 2), (1, 2), (254, 255)])
    flow = script.pick([0, 1, 2, 65535])
    return RECORD_HEADER.pack(script.byte(), ingress, flow, size, part, parts) + bytes(size)


def _aged_record(script, sent, now):
    return stamp(now - 2).to_bytes(4) + _record(script, sent, now)


def _parity(script, sent, now):
    members = [script.byte() for _ in range(1 + script.byte() % 4)]
    content = _record(script, sent, now)
    return parity_heads(stamp(now - 2), members, script.byte() % 8, 1)[0] + content


def _rescue(script, sent, now):
    head = [script.byte(), script.byte() % 4, bool(script.byte() % 2)]
    return packet.pack_head(head) + script.take(script.byte() % 16)


def _symbols(script, sent, now):
    """Lanes without bytes suit every code. They may be lacking, and tell of any losses."""
    slot = max(0, int(now * 100) + script.byte() % 16 - 8)
    empty, erased = script.take(script.byte() % 3), script.take(script.byte() % 3)
    head = [slot, script.byte() % 4, script.pick([0, -1]), empty, script.pick([False, True])]
    lanes = (script.byte() % 4).to_bytes(2) + script.pick([0xFFFF, 4, 2]).to_bytes(2)
    return packet.pack_head([*head, erased]) + lanes


def _noise(script, sent, now):
    return script.take(script.byte() % 32)


_MESSAGES = [
    *[(packet.ACK, _ack)] * 4,
    (packet.PROBE, _probe),
    (packet.PROBE_ANSWER, _probe),
    (packet.PADDING, _noise),
    (packet.PING, _ping),
    (packet.KEEPALIVE, _keepalive),
    (packet.REQUEST, _request),
    (packet.SKIP, _request),
    (packet.RECORD, _record),
    (packet.AGED_RECORD, _aged_record),
    (packet.RESENT_RECORD, _aged_record),
    (packet.PARITY, _parity),
    (packet.RESCUE, _rescue),
    (packet.SYMBOLS, _symbols),
    (None, _noise),
]

"""Holds the extensions of packet format 1 still. Never regenerate the file; only add to it.

It has a body for each message with given values, and tapes of whole sessions with the randomness
that each node drew. When to acknowledge or to resend is no part of the format, so today's nodes
must understand the tapes, but need not repeat them.
"""

import json
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from random import Random

import pytest
import specification
from burstline.channel.net.machine import FORWARD, LISTEN, Uplink
from burstline.channel.proxy.link import Link
from burstline.channel.wire import packet
from burstline.lab.virtual import Network
from burstline.nodes.destination import Destination
from burstline.nodes.path.ack import Ack
from burstline.nodes.path.size_search import Probe
from burstline.nodes.relay import Relay
from burstline.nodes.session.handshake.refusal import Reason, Refusal
from burstline.nodes.session.hello import Extensions, Hello, Welcome
from burstline.nodes.session.messages import Keepalive, News, PacketCounts, Ping, SenderReport
from burstline.nodes.session.settings import Settings
from burstline.nodes.session.terms import EagerTerms, check_terms
from burstline.nodes.session.warning import Cause, HopWarning
from burstline.nodes.source import Source
from cryptography.exceptions import InvalidTag
from rig import CLIENT, KEY, adaptive, fixed, link, tuning

GOLDEN = json.loads((Path(__file__).parents[1] / "golden_extensions.json").read_text())

PUBLIC = bytes(range(100, 132))
THREE_HOPS = EagerTerms((5000, 6000, 7000), 100_000, max_overhead=2.5)
THREE_HOPS_ITEMS = [1, 5000, 6000, 100_000, 2000, 1, 1, 1, 2500, [5000, 6000, 7000]]
CAUSES = [
    "OLD_NEIGHBOUR",
    "NARROWER_THAN_STREAM",
    "NARROWER_THAN_PROMISE",
    "CAP_BELOW_PROMISE",
    "PARITY_FILLS_LINK",
    "WORSE_THAN_BARE",
    "PACKETS_TOO_LARGE",
    "NOTHING_ARRIVES",
    "END_NOT_READY",
]
REASONS = [
    "UNKNOWN",
    "OTHER_HOPS",
    "DEADLINE_TOO_SHORT",
    "TOO_MANY_RELAYS",
    "LOOP",
    "OTHER_PORTS",
    "UNKNOWN_NAME",
    "NAME_TAKEN",
    "TAKES_NO_CALLS",
]
WARNINGS = frozenset(HopWarning(Cause[name], 8 - number) for number, name in enumerate(CAUSES))
PATH_WARNINGS = frozenset(
    HopWarning(Cause[name], hop)
    for hop, name in enumerate(["PATH_DOWN", "PATH_ELSEWHERE", "ONE_PATH"], 1)
)

# Each with its kind, and the items that docs/protocol.md gives for it.
MESSAGES = {
    "hello": (
        Hello(2, 77, 3, 576, THREE_HOPS, Extensions(7), 1400, 5, b"studio", PUBLIC),
        1,
        [2, 77, 3, 576, THREE_HOPS_ITEMS, 7, 1400, 5, b"studio", PUBLIC],
    ),
    "hello that tunes itself": (
        Hello(1, 77, 1, 576, tuning(200), Extensions.ACKS),
        1,
        [1, 77, 1, 576, [1, 31_833, 31_833, 200_000, 2000, 1, 1, 0, None, []], 1, 0, 1, b"", b""],
    ),
    "hello for one hop": (
        Hello(1, 77, 1, 576, EagerTerms((5000,), 100_000), Extensions.PROBES),
        1,
        [1, 77, 1, 576, [1, 5000, 0, 100_000, 2000, 1, 1, 1, None, [5000]], 2, 0, 1, b"", b""],
    ),
    "hello for an adaptive code": (
        Hello(1, 77, 1, 576, adaptive(2, 3, 6), Extensions.ADAPTIVE),
        1,
        [1, 77, 1, 576, [0, 2, 3, 6, 2, 10_000, 5000, 3], 16, 0, 1, b"", b""],
    ),
    "welcome": (Welcome(576, Extensions.SECRECY, 3, 5, PUBLIC), 2, [576, 4, 3, 5, PUBLIC]),
    "beat": (
        Keepalive(
            10, 20, SenderReport(30, 40, True, 50), News(WARNINGS, PacketCounts(60, 70), 1200)
        ),
        4,
        [
            10,
            20,
            30,
            40,
            True,
            50,
            [0, 8, 1, 7, 2, 6, 3, 5, 4, 4, 5, 3, 6, 2, 7, 1, 8, 0],
            60,
            70,
            1200,
        ],
    ),
    "ack": (Ack(90, 2.5, 0.25, 0.125, 20), 5, [90, 2_500_000, 250_000, 125_000, 70]),
    "ack with gaps": (
        Ack(90, 2.5, 0, 0, 20, [range(30, 33), range(88, 89)]),
        5,
        [90, 2_500_000, 0, 0, 70, [60, 3, 2, 1]],
    ),
    "ack with rebuilt records": (
        Ack(90, 2.5, 0, 0, 20, [], [range(7, 9)]),
        5,
        [90, 2_500_000, 0, 0, 70, [], [7, 2]],
    ),
    "probe": (Probe(2, 1400), 6, [2, 1400]),
    "ping": (Ping(metered=True), 15, [1]),
    "beat about paths": (
        Keepalive(10, 20, SenderReport(30, 40), News(PATH_WARNINGS)),
        4,
        [10, 20, 30, 40, False, 0, [10, 1, 11, 2, 12, 3], 0, 0, 8900],
    ),
    **{
        f"refusal {name.lower()}": (Refusal(Reason[name], 3), 13, [number, 3])
        for number, name in enumerate(REASONS)
    },
    "refusal cannot_adapt": (Refusal(Reason.LACKS_CONSTRUCTION, 3), 13, [9, 3]),
}


@pytest.mark.parametrize("name", MESSAGES)
def test_each_message_has_its_golden_bytes(name):
    (message, kind, items), body = MESSAGES[name], bytes.fromhex(GOLDEN["bodies"][name])
    asked = [MESSAGES["hello"][0]] if kind == packet.WELCOME else []
    assert message.pack() == body
    assert type(message).unpack(body, *asked) == message
    assert list(specification.fields_of(kind, body).values()) == items


PORTS = 3
DATAGRAMS = [(n % PORTS, b"datagram %d" % n) for n in range(5)]  # with their ports' places
REPLIES = [(place, datagram.upper()) for place, datagram in DATAGRAMS]
CASES = {  # terms, relays, and the name of a destination that calls
    "no relay": (tuning(200), [], None),
    "a chain to a destination that calls": (THREE_HOPS, ["relay1", "relay2"], b"studio"),
    "fixed mode": (fixed(1, 1, 3), ["relay"], None),
    "padding": (tuning(200), [], None),
    "two paths": (tuning(200), [], None),
    "adaptive": (adaptive(2, 2, 5), ["relay"], None),
}


def uplinks_of(name, node):
    return (Uplink("a"), Uplink("b")) if (name, node) == ("two paths", "source") else ()


def path_id_of(packet_number):
    return packet_number >> 28 & 7


def record(name):
    """Hop 1 loses a packet. A destination that calls starts late, so the source is refused."""
    (terms, relays, called), network, dice = CASES[name], Network(), Random(1)
    names, tape, draws = ["source", *relays, "destination"], [], defaultdict(list)

    check_terms(terms)  # any tables are at hand, as they were for the tape

    def settings(node):
        def entropy(size):
            draws[node].append(dice.randbytes(size).hex())
            return bytes.fromhex(draws[node][-1])

        return Settings(KEY, 576, entropy=entropy, uplinks=uplinks_of(name, node))

    for ends in [*pairwise(names), *pairwise(names[::-1])]:
        network.links[ends] = Link(link(delay_ms=1), "")
        network.links[ends].on_verdict = lambda sent, lost, ends=ends: tape.append(
            [round(network.now, 6), *ends, sent.hex(), lost]
        )
    for relay, following in pairwise(names[1:]):
        forwards = called is None or following != "destination"
        network.start(relay, Relay(settings(relay), forwards), (following, LISTEN))
    source = Source(settings("source"), terms, PORTS, called or b"")
    network.start("source", source, (names[1], LISTEN))
    network.run_until(0.05 if called else 0)
    exits = [("server", place) for place in range(PORTS)]
    destination = Destination(settings("destination"), PORTS, called)
    network.start("destination", destination, *exits, call=called and (names[-2], LISTEN))
    for address in exits:
        network.applications[address] = lambda sent, sender, address=address: network.send(
            [each.upper() for each in sent], address, sender
        )
    network.run_until(0.2)
    if name == "padding":  # so short a stream would draw none
        source.current.connection.send(packet.PADDING, [bytes(40)], network.now)
    for index, (place, datagram) in enumerate(DATAGRAMS):
        network.links[names[0], names[1]].set_loss(
            link("random:100" if index == 2 else "none").loss
        )
        network.send([datagram], CLIENT, ("source", LISTEN - place))
        network.run_until(network.now + 0.01)
    network.run_until(0.38)
    return {"draws": draws, "tape": tape}


def opened(recording):
    draws = [bytes.fromhex(draw) for each in recording["draws"].values() for draw in each]
    return specification.read(recording["tape"], KEY, [draw for draw in draws if len(draw) == 32])


def replay(name, node, make, port):
    """Give a new node the randomness and the packets that the recorded one had."""
    recording, draws = GOLDEN["sessions"][name], defaultdict(list)
    for draw in recording["draws"][node]:
        draws[len(draw) // 2].append(bytes.fromhex(draw))
    uplinks = uplinks_of(name, node)
    check_terms(CASES[name][0])
    machine = make(Settings(KEY, 576, entropy=lambda size: draws[size].pop(0), uplinks=uplinks))
    machine.tick(0)
    for time, sender, receiver, sent, lost in recording["tape"]:
        if receiver == node and not lost:
            place = path_id_of(packet.packet_number_of(sent := bytes.fromhex(sent)))
            machine.receive(port + place * bool(uplinks), [sent], (sender, place), time + 0.001)
    return machine


@pytest.mark.parametrize("name", CASES)
def test_a_destination_understands_the_tape(name):
    node = replay(name, "destination", lambda s: Destination(s, PORTS, CASES[name][2]), LISTEN)
    trains = [((port - FORWARD) % PORTS, sent) for port, _, sent in node.outbox if port != LISTEN]
    assert sorted((place, d) for place, train in trains for d in train) == sorted(DATAGRAMS)
    assert node.status(0.38)["connected"] and not node.drops["unauthentic"]


@pytest.mark.parametrize("name", CASES)
def test_a_source_understands_the_tape(name):
    terms, relays, called = CASES[name]

    def make(settings):
        source = Source(settings, terms, PORTS, called or b"")
        for place, datagram in DATAGRAMS:  # so that it knows the flows
            source.receive(LISTEN - place, [datagram], CLIENT, 0)
        return source

    node = replay(name, "source", make, FORWARD)
    trains = [(LISTEN - port, sent) for port, _, sent in node.outbox if port < FORWARD]
    assert sorted((place, d) for place, train in trains for d in train) == sorted(REPLIES)
    assert node.current.connection.path_hops == len(relays) + 1
    assert any("no destination with the name" in line for line in node.notices) == bool(called)


@pytest.mark.parametrize("name", CASES)
def test_the_parsers_read_the_tape_as_the_specification_does(name):
    parsers = {1: Hello, 4: Keepalive, 5: Ack, 6: Probe, 7: Probe, 13: Refusal, 15: Ping}
    packets = [each for each in opened(GOLDEN["sessions"][name]) if each.kind in parsers]
    assert len(packets) > 10
    for each in packets:
        again = specification.fields_of(each.kind, parsers[each.kind].unpack(each.body).pack())
        times = {
            f: pytest.approx(again[f], abs=1) for f in ("came", "held", "max_delay") if f in again
        }
        assert each.fields == again | times


@pytest.mark.parametrize("nodes", ["golden", "today's"])
@pytest.mark.parametrize("name", CASES)
def test_the_specification_opens_them(name, nodes):
    terms, relays, called = CASES[name]
    names = ["source", *relays, "destination"]
    packets = opened(GOLDEN["sessions"][name] if nodes == "golden" else record(name))
    for hop, (near, far) in enumerate(pairwise(names), 1):
        there = [each for each in packets if (each.sender, each.receiver) == (near, far)]
        back = [each for each in packets if (each.sender, each.receiver) == (far, near)]
        hello = next(each for each in there if each.kind == 1)
        welcome = next(each for each in back if each.kind == 2)
        assert (hello.fields["hop"], hello.fields["name"]) == (hop, called or b"")
        assert (welcome.fields["hops"], welcome.fields["ports"]) == (len(relays) + 1, PORTS)
        there, back = ([p for p in way if p.session == welcome.session] for way in (there, back))
        check_acknowledgements(there, back)
        assert {each.size for each in there if each.kind == 6 and each.fields["size"]} == {576}
        assert {each.fields["size"] for each in back if each.kind == 7} == {576}
    if terms.mode == "eager":
        records = [each.fields for each in there if "flow" in each.fields]
        assert {(each["flow"] % PORTS, each["bytes"]) for each in records} == set(DATAGRAMS)


def check_acknowledgements(there, back):
    lost = {each.packet_number for each in there if each.lost}
    acks = [each.fields for each in back if each.kind == 5]
    assert acks
    for ack in acks:
        newest, gaps = ack["newest"], ack.get("gaps", [])
        pairs = zip(gaps[::2], gaps[1::2], strict=True)
        missing = {newest - behind + n for behind, count in pairs for n in range(count)}
        assert missing == {
            packet_number for packet_number in lost if 0 <= newest - packet_number <= ack["span"]
        }


@pytest.mark.parametrize("name", CASES)
def test_the_shared_key_alone_opens_no_more_than_the_handshake(name, monkeypatch):
    monkeypatch.setattr(specification, "SECRECY", 0)
    with pytest.raises(InvalidTag):
        opened(GOLDEN["sessions"][name])


def test_the_tapes_hold_every_new_kind_and_field():
    packets = [each for recording in GOLDEN["sessions"].values() for each in opened(recording)]
    for kind, fields in specification.FIELDS.items():
        seen = {field for each in packets if each.kind == kind for field in each.fields}
        assert seen == set(fields.split())
    assert {each.fields["hop"] for each in packets if each.kind == 1} == {0, 1, 2, 3}


def test_each_path_counts_and_acknowledges_its_own_packets():
    packets = [each for each in opened(GOLDEN["sessions"]["two paths"]) if each.kind != 2]
    assert all(each.packet_number >> 31 for each in packets)
    for sender in ("source", "destination"):
        for place in (0, 1):
            sent = [
                p for p in packets if p.sender == sender and path_id_of(p.packet_number) == place
            ]
            packet_numbers = [p.packet_number % (1 << 28) for p in sent if p.kind != 1]
            assert packet_numbers == list(range(len(packet_numbers)))
            assert {path_id_of(p.fields["newest"]) for p in sent if p.kind == 5} == {place}
    (lost,) = {
        (p.fields["number"], path_id_of(p.packet_number)) for p in packets if p.lost and p.kind == 8
    }
    copies = {(p.fields["number"], path_id_of(p.packet_number)) for p in packets if p.kind == 12}
    assert copies == {(lost[0], 1 - lost[1])}


def test_padding_is_taken_and_ignored():
    (padding,) = (each for each in opened(GOLDEN["sessions"]["padding"]) if each.kind == 14)
    assert padding.body == bytes(40) and not padding.lost
    padded, plain = (
        replay(name, "destination", lambda settings: Destination(settings, PORTS), LISTEN)
        for name in ("padding", "no relay")
    )
    assert padded.drops == plain.drops


def coded_bodies(recording):
    packets = opened(recording)
    return [(each.sender, each.receiver, each.body) for each in packets if each.kind >= 128]


def test_an_adaptive_code_sends_the_same_symbols_today():
    assert coded_bodies(record("adaptive")) == coded_bodies(GOLDEN["sessions"]["adaptive"])


def test_an_adaptive_relay_sends_the_tables_that_its_packets_name():
    code, packets = CASES["adaptive"][0].code, opened(GOLDEN["sessions"]["adaptive"])
    hop1, hop2 = (
        [p for p in packets if p.kind >= 128 and (p.sender, p.receiver) == ends]
        for ends in (("source", "relay"), ("relay", "destination"))
    )
    sent = {slot.number: slot for slot in (specification.slot_of(p.body, code.n) for p in hop1)}
    lost = {specification.slot_of(p.body, code.n).number for p in hop1 if p.lost}
    tables = set()
    for slot in (specification.slot_of(p.body, code.n) for p in hop2):
        erased = {slot.number - code.b1 - bit for bit in range(64) if slot.erased >> bit & 1}
        assert erased <= lost
        for place, (time, _) in enumerate(code.hop2[0]):
            diagonal, expected = slot.number - time, 0
            a = next((a for a in range(code.k) if diagonal + a in erased), code.k)
            tables.add(a)
            for row in range(code.k):
                if code.hop2[a][place].vector >> row & 1 and diagonal + row in sent:
                    expected ^= sent[diagonal + row].symbols[row]
            assert slot.symbols[place] == expected
    assert tables == set(range(code.k + 1))

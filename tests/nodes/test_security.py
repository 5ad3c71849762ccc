"""Forged, altered and replayed packets, and nodes that are set up differently."""

import random
from collections import Counter

import pytest
from burstline.channel.net.machine import LISTEN
from burstline.channel.wire import handshake, keys, packet, seal
from burstline.channel.wire.cipher import PureCipher
from burstline.channel.wire.flow_cache import PureFastPath
from burstline.nodes.session.delivery import offload
from burstline.nodes.session.handshake import answering
from burstline.nodes.session.hello import Extensions, Hello
from burstline.nodes.session.settings import Settings
from burstline.nodes.source import Source
from rig import BOTH_MODES, CLIENT, KEY, Rig

pytestmark = pytest.mark.parametrize(**BOTH_MODES)

STRANGER = ("stranger", 7)


def recorded(terms, **more):
    """A rig that has carried a second's stream, and every packet that crossed each way."""
    rig = Rig(terms, connect=False, **more)
    tapes = {way: [] for way in rig.links}
    for way, tape in tapes.items():
        rig.links[way].on_verdict = lambda packet, lost, tape=tape: tape.append(packet)
    rig.applications[rig.EXIT] = lambda datagrams, sender: (
        rig.take(datagrams, sender),
        rig.send([b"reply"], rig.EXIT, sender),
    )
    rig.stream(1)
    rig.wait(1)
    return rig, tapes


def play(rig, packets, to):
    """Send each packet as a stranger, and check that none draws a larger answer."""
    answers = []
    rig.applications[STRANGER] = lambda datagrams, sender: answers.extend(datagrams)
    for sent in list(packets):
        rig.send([sent], STRANGER, to)
        rig.wait(0.001)
        assert sum(map(len, answers)) <= len(sent)
        answers.clear()


def test_nothing_of_the_payload_shows_on_the_wire(terms):
    for key, shows in ((KEY, False), (None, True)):
        rig, tapes = recorded(terms, key=key)
        rig.applications[rig.EXIT] = lambda datagrams, sender: None
        rig.send([b"A" * 1000], CLIENT, rig.ENTRY)
        rig.wait(1)
        for hop in [("source", "relay"), ("relay", "destination")]:
            assert any(b"A" * 50 in sent for sent in tapes[hop]) == shows


@pytest.mark.parametrize("restarted", [False, True], ids=["running", "restarted"])
@pytest.mark.parametrize(("near", "far"), [("source", "relay"), ("relay", "destination")])
def test_a_replayed_session_delivers_nothing(terms, near, far, restarted):
    rig, tapes = recorded(terms)
    del rig.hosts[near]
    if restarted:
        getattr(rig, f"start_{far}")()
    node = rig.hosts[far].machine
    received = [counts.received for counts in node.hops.values()]
    play(rig, tapes[near, far], (far, LISTEN))
    assert [counts.received for counts in node.hops.values()] == received
    assert node.drops["unauthentic" if restarted else "repeated"] > 100
    confirmed = [s for s in node.sessions.values() if s.number not in node.side._half_open]
    assert not any(s.connection.path.address == STRANGER for s in confirmed)


def test_replies_replayed_to_a_source_deliver_nothing(terms):
    rig, tapes = recorded(terms)
    rig.applications[CLIENT] = lambda datagrams, sender: pytest.fail("a replayed reply")
    play(rig, tapes["relay", "source"], ("source", 1))
    assert rig.source.drops["repeated"] > 100
    rig.start_source()
    play(rig, tapes["relay", "source"], ("source", 1))
    assert rig.source.drops["unknown_session"] > 100


@pytest.mark.parametrize("key", [KEY, None], ids=["keyed", "keyless"])
def test_bad_packets_are_counted_by_reason_and_move_nothing(terms, key):
    rig, tapes = recorded(terms, key=key)
    genuine, dice = tapes["source", "relay"][20], random.Random(0)
    ahead = genuine[:7] + b"\x7f" + genuine[8:]
    cases = {
        "foreign": [b"", b"GET / HTTP/1.1", *(dice.randbytes(size) for size in range(1, 99))],
        "version": [b"\x93\x02" + genuine[2:]],
        "truncated": [genuine[:size] for size in range(3, len(genuine), 7)],
        "malformed": [genuine + b"\0"],
        "unauthentic": [ahead, genuine[:-1] + bytes([genuine[-1] ^ 1])],
        "unknown_session": [genuine[:4] + b"abc" + genuine[7:]],
        "repeated": [genuine],
    }
    for reason, packets in cases.items():
        rig.relay.drops.clear()
        play(rig, packets, ("relay", LISTEN))
        assert +rig.relay.drops == {reason: len(packets)}
    assert [s.connection.path.address[0] for s in rig.relay.sessions.values()] == ["source"]
    rig.stream(0.5)
    rig.wait(1)
    assert not rig.missing()


def test_no_nonce_is_used_twice_under_one_key(terms, monkeypatch):
    """With the pure fast path, as the compiled one takes no cipher that can be watched."""
    used = []

    class Watched(PureCipher):
        def __init__(self, key, seed):
            super().__init__(key, seed)
            self.key = key

        def seal(self, *given):
            packets = super().seal(*given)
            used.extend((self.key, packet.packet_number_of(each)) for each in packets)
            return packets

    monkeypatch.setattr(keys, "Cipher", Watched)
    monkeypatch.setattr(offload, "FastPath", PureFastPath)
    rig, tapes = recorded(terms)
    hello = tapes["source", "relay"][0]
    for restart in (rig.start_relay, rig.start_destination, rig.start_source):
        restart()
        play(rig, [hello, hello], ("relay", LISTEN))
        rig.stream(1)
        rig.stream(0.1, rate=2000)
    assert len(set(used)) == len(used) > 1000


@pytest.mark.parametrize("extensions", [Extensions.ALL, Extensions.NONE], ids=["new", "old"])
def test_a_stolen_key_file_opens_a_recording_only_of_0_1_0(terms, extensions):
    _, tapes = recorded(terms, extensions=extensions)
    for near, far in [("source", "relay"), ("relay", "destination")]:
        hello, welcome = tapes[near, far][0], tapes[far, near][0]
        assert handshake.open_hello(KEY, hello)
        cipher = keys.derive(KEY, handshake.salt_of(hello) + handshake.salt_of(welcome), "caller")
        opened = seal.Opener(cipher, Counter()).open(tapes[near, far][1:])
        assert (len(opened) > 100) if extensions == Extensions.NONE else (opened == [])


@pytest.mark.parametrize("public_key", [b"", bytes(32), bytes(31)], ids=["none", "zero", "short"])
def test_an_ephemeral_key_that_would_give_no_secret_is_refused(terms, public_key):
    rig = Rig(terms)
    hello = Hello(1, 7, 1, 1400, terms, Extensions.ALL, public_key=public_key)
    play(rig, handshake.Caller(KEY, 7, hello.pack(), random.randbytes).hello(), ("relay", LISTEN))
    assert rig.relay.drops["malformed"] == 1 and len(rig.relay.sessions) == 1


def test_only_authentic_hellos_within_the_budget_cost_an_exchange(terms, monkeypatch):
    rig, exchanges, agree = Rig(terms), [], keys.Ephemeral.agree
    del rig.hosts["destination"]
    monkeypatch.setattr(keys.Ephemeral, "agree", lambda *both: exchanges.append(1) or agree(*both))
    for key, most in ((bytes(32), 0), (KEY, answering.STRANGERS_A_PERIOD)):
        rig.wait(1)
        for _ in range(2 * answering.STRANGERS_A_PERIOD):
            caller = Source(Settings(key), terms)
            caller.tick(0)
            rig.send(caller.outbox[0].packets, STRANGER, ("relay", LISTEN))
        rig.wait(0.001)
        assert len(exchanges) == most


def test_a_spent_packet_number_seals_nothing(terms):
    sealer = seal.Sealer(keys.derive(KEY, b"salt", "caller"), 1)
    sealer.packet_number = seal.LAST_PACKET_NUMBER - 1
    assert sealer.seal(packet.KEEPALIVE, [b""])
    assert not sealer.seal(packet.KEEPALIVE, [b""])


@pytest.mark.parametrize("other", [bytes(32), None], ids=["another", "none"])
def test_a_wrong_key_is_logged_at_both_ends_but_not_often(terms, other):
    rig = Rig(terms, connect=False)
    rig.settings = Settings(other)
    rig.start_relay()
    rig.wait(15)
    for node in (rig.source, rig.relay):
        assert sum("the same --key-file" in line for line in node.notices) == 2


def test_another_format_version_is_logged(terms):
    rig, tapes = recorded(terms)
    play(rig, [b"\x93\x09" + tapes["source", "relay"][0][2:]] * 50, ("relay", LISTEN))
    assert sum("speaks packet format 9" in line for line in rig.relay.notices) == 1


def test_a_source_with_terms_for_two_hops_pointed_at_a_destination_is_explained(terms):
    rig = Rig(terms)
    astray = rig.start("astray", Source(rig.settings, terms), ("destination", LISTEN)).machine
    rig.wait(1)
    for node in (rig.destination, astray):
        explained = any("point the source at the relay" in line for line in node.notices)
        assert explained == terms.promised


def test_recorded_hellos_cannot_fill_the_table(terms):
    rig = Rig(terms)
    for _ in range(2 * answering.MAX_HALF_OPEN):
        caller = Source(rig.settings, terms)
        caller.tick(0)
        play(rig, caller.outbox[0][2], ("relay", LISTEN))
    assert len(rig.relay.sessions) == answering.MAX_HALF_OPEN + 1
    rig.stream(1)
    rig.wait(answering.HALF_OPEN_SECONDS + 1)
    assert len(rig.relay.sessions) == len(rig.destination.sessions) == 1
    assert not rig.missing()


def test_a_copied_hello_does_not_move_a_half_open_session(terms):
    rig, hellos = Rig(terms, connect=False), []
    del rig.hosts["destination"]
    rig.links["source", "relay"].on_verdict = lambda sent, lost: hellos.append(sent)
    rig.wait(0.05)
    play(rig, hellos, ("relay", LISTEN))
    assert [s.connection.path.address[0] for s in rig.relay.sessions.values()] == ["source"]


def test_a_live_session_draws_no_reset(terms):
    rig, tapes = recorded(terms)
    genuine = tapes["source", "relay"][20]
    rig.applications[STRANGER] = lambda datagrams, sender: pytest.fail("a reset")
    for kind in (packet.HELLO, packet.WELCOME, packet.KEEPALIVE):
        rig.send([genuine[:3] + bytes([kind]) + genuine[4:]], STRANGER, ("relay", LISTEN))
        rig.wait(0.1)
    assert sum(rig.relay.drops.values()) == 3

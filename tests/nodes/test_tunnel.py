"""What the tunnel carries, in both modes: sizes, flows, sources, replies and orders."""

import pytest
from burstline.channel.net.flows import FlowTable
from burstline.channel.net.machine import FORWARD, LISTEN
from burstline.channel.proxy.link import Link
from burstline.nodes import destination, source
from burstline.nodes.session.handshake import answering
from burstline.nodes.session.settings import Settings
from burstline.nodes.source import Source
from rig import BOTH_MODES, CLIENT, Rig, eager, fixed, link

pytestmark = pytest.mark.parametrize(**BOTH_MODES)


def outages(**more):
    return link("ms:24,150", **more), link("ms:34,150", **more)


@pytest.mark.parametrize("max_packet", [576, 1400, 8900])
def test_any_size_crosses_in_packets_within_the_limit(terms, max_packet):
    rig = Rig(terms, *outages(), max_packet=max_packet)
    sizes = []
    for way in rig.links.values():
        way.on_verdict = lambda packet, lost: sizes.append(len(packet))
    for size in [0, 1, 253, 254, 255, 1316, 1400, 1452, 9000, 65506, 65507, *range(900, 940)]:
        rig.offer(size)
        rig.wait(0.017)
    rig.offer(*[1200] * 100)
    rig.finish()
    assert not rig.missing()
    assert max_packet * 0.85 < max(sizes) <= max_packet


def test_the_smallest_max_packet_on_the_path_holds_for_all(terms):
    rig = Rig(terms, connect=False)
    rig.settings = Settings(rig.settings.key, max_packet=700)
    rig.start_destination()
    sizes = []
    rig.links["source", "relay"].on_verdict = lambda packet, lost: sizes.append(len(packet))
    rig.stream(0.5, size=3000)
    rig.finish()
    assert not rig.missing()
    assert max(sizes) <= 700


def test_replies_are_protected_and_find_their_application(terms):
    rig = Rig(terms, *outages())
    rig.links["relay", "source"], rig.links["destination", "relay"] = (
        Link(hop, "back") for hop in outages()
    )
    clients = [("client", port) for port in range(20)]
    heard = {client: [] for client in clients}
    rig.applications[rig.EXIT] = lambda datagrams, sender: rig.send(datagrams, rig.EXIT, sender)
    for client in clients:
        rig.applications[client] = lambda datagrams, sender, inbox=heard[client]: inbox.extend(
            datagrams
        )
    for turn in range(50):
        for client in clients:
            rig.send([f"{client} {turn}".encode()], client, rig.ENTRY)
            rig.wait(0.001)
    rig.wait(1)
    for client in clients:
        assert sorted(heard[client]) == sorted(f"{client} {turn}".encode() for turn in range(50))
    rig.finish()
    assert rig.source.hops[1].lost == rig.relay.hops[2].lost == 0
    assert rig.source.hops[1].repaired and rig.relay.hops[2].repaired


@pytest.mark.sweep
def test_a_hundred_sources_with_their_own_codes_are_never_mixed_up(terms):
    rig = Rig(terms, None, link("ms:9,400"))
    senders, heard = {}, {}

    def serve(datagrams, sender):
        for datagram in datagrams:
            assert senders.setdefault(sender, datagram.split()[0]) == datagram.split()[0]
        rig.send(datagrams, rig.EXIT, sender)

    rig.applications[rig.EXIT] = serve
    for n in range(100):
        own = fixed(1 + n % 3, 2 + n % 4, 9 + n % 11) if n % 2 else eager(n, 10, 150 + n)
        rig.start(f"source{n}", Source(rig.settings, own), ("relay", LISTEN))
        rig.applications[f"app{n}", 0] = lambda datagrams, _, n=n: heard.setdefault(n, []).extend(
            datagrams
        )
    rig.wait(1)
    for turn in range(5):
        for n in range(100):
            rig.send([f"{n} {turn}".encode()], (f"app{n}", 0), (f"source{n}", LISTEN))
            rig.wait(0.0003)
    rig.wait(1)
    assert len(senders) == 100
    for n in range(100):
        assert sorted(heard[n]) == [f"{n} {turn}".encode() for turn in range(5)]


@pytest.mark.parametrize("loss", ["ms:24,150", "gemodel:2,10"])
def test_ordered_delivery_keeps_order_and_the_deadline(terms, loss):
    rig = Rig(terms, link(loss, 60), link(loss, 60), delivery="ordered")
    rig.ragged(8)
    rig.finish()
    assert list(rig.delivered) == [datagram for datagram in rig.sent if datagram in rig.delivered]
    assert bool(rig.missing()) == loss.startswith("gemodel")
    assert rig.destination.hops[2].lost == len(rig.missing())
    if not rig.missing():
        assert max(rig.delays()) <= 0.120 + terms.deadline_us / 1e6


def test_ordered_delivery_does_not_wait_on_a_clean_link(terms):
    early, ordered = (Rig(terms, delivery=delivery) for delivery in ("early", "ordered"))
    for rig in (early, ordered):
        rig.ragged(8)
        rig.finish()
    assert ordered.delivered == early.delivered


def test_paced_delivery_keeps_the_spacing(terms):
    rig = Rig(terms, *outages(), delivery="paced")
    rig.ragged(8)
    rig.finish()
    assert list(rig.delivered) == list(rig.sent)
    assert max(rig.delays()) - min(rig.delays()) < 0.0004
    assert max(rig.delays()) <= terms.deadline_us / 1e6


@pytest.mark.parametrize("delivery", ["early", "ordered", "paced"])
@pytest.mark.sweep
def test_changing_the_terms_loses_nothing(terms, delivery):
    rig = Rig(terms, *outages(delay_ms=10), delivery=delivery)
    for new in [eager(30, 40, 150), fixed(4, 4, 12), eager(25, 35, 90), fixed(6, 8, 24, 5), terms]:
        rig.stream(1, rate=200)
        rig.source.change_terms(new, rig.now)
        rig.settle(rig.hosts["source"])
        rig.stream(1, rate=200)
        assert rig.source.current.terms == new
    rig.wait(10)
    assert not rig.missing()
    assert delivery == "early" or list(rig.delivered) == list(rig.sent)
    assert len(rig.source.sessions) == len(rig.relay.sessions) == len(rig.destination.sessions) == 1


@pytest.mark.sweep
def test_overload_is_shed_and_counted(terms):
    rig = Rig(terms)
    rig.applications[rig.EXIT] = lambda datagrams, sender: None
    for _ in range(30):
        rig.send([bytes(60_000)] * 50, CLIENT, rig.ENTRY)
        rig.wait(0.0001)
    rig.finish()
    assert rig.source.drops["overload"]
    assert rig.source.drops["overload"] + rig.destination.hops[2].delivered == 1500


def test_flows_past_the_limit_are_refused_until_others_fall_silent(terms, monkeypatch):
    monkeypatch.setattr(source, "MAX_FLOWS", 5)
    rig = Rig(terms)
    for port in range(7):
        rig.offer(10, sender=("client", port))
    rig.wait(12)
    rig.offer(10, sender=("client", 99))
    rig.finish()
    assert rig.source.drops["flow_limit"] == len(rig.missing()) == 2


def test_what_has_nowhere_to_go_is_dropped_and_not_also_delivered(terms, monkeypatch):
    monkeypatch.setattr(destination, "MAX_FLOWS", 2)
    rig = Rig(terms)
    for port in range(5):
        rig.offer(10, sender=("client", port))
    rig.wait(1)
    rig.source._flows = FlowTable(1)  # as when it has forgotten a silent application
    rig.send([b"reply"], rig.EXIT, ("destination", FORWARD))
    rig.finish()
    assert (rig.destination.drops["flow_limit"], rig.destination.hops[2].delivered) == (3, 2)
    assert (rig.source.drops["no_flow"], rig.source.hops[1].delivered) == (1, 0)


def test_sessions_past_the_limit_are_refused(terms, monkeypatch):
    monkeypatch.setattr(answering, "MAX_SESSIONS", 3)
    rig = Rig(terms)
    for n in range(5):
        rig.start(f"source{n}", Source(rig.settings, terms), ("relay", LISTEN))
    rig.stream(1)
    rig.wait(1)
    assert len(rig.relay.sessions) == 3
    assert rig.relay.drops["session_limit"]
    assert not rig.missing()


def test_order_holds_across_a_change_of_terms_after_a_silence(terms):
    rig = Rig(terms, link(delay_ms=10), link(delay_ms=10), delivery="paced")
    rig.wait(0.7)
    rig.source.change_terms(eager(1, 1, 20), rig.now)
    rig.settle(rig.hosts["source"])
    rig.wait(0.035)
    rig.stream(0.2)
    rig.finish()
    assert list(rig.delivered) == list(rig.sent)

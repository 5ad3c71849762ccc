"""Restarts, cuts, moves, damage and bad clocks, in both modes, on the virtual clock."""

import itertools

import pytest
from burstline.channel.net.machine import FORWARD, LISTEN
from burstline.channel.wire import seal
from burstline.nodes.session.transport import connection
from rig import BOTH_MODES, Rig, link

pytestmark = pytest.mark.parametrize(**BOTH_MODES)

NODES = ("source", "relay", "destination")
HOPS = (("source", "relay"), ("relay", "destination"))


def lossy(terms, delay_ms=40, **more):
    return Rig(terms, link("ms:24,150", delay_ms), link("ms:34,150", delay_ms), **more)


def assert_whole_after(rig, seconds, rate=100):
    since = rig.now + seconds
    rig.stream(seconds + 1, rate)
    rig.wait(1)
    assert not rig.missing(since)


@pytest.mark.parametrize("order", list(itertools.permutations(NODES)), ids="-".join)
def test_nodes_start_in_any_order(terms, order):
    rig = lossy(terms, connect=False)
    rig.hosts.clear()
    for name in order:
        rig.stream(1.3, rate=20)
        getattr(rig, f"start_{name}")()
    assert_whole_after(rig, 2)


def test_what_is_sent_before_the_path_is_up_waits_for_it(terms):
    rig = Rig(terms, link(delay_ms=100), connect=False)
    rig.stream(1)
    rig.wait(1)
    assert not rig.missing()


@pytest.mark.parametrize("name", NODES)
@pytest.mark.parametrize("down_for", [0, 0.05, 5])
@pytest.mark.sweep
def test_a_restart_heals_in_two_seconds_and_repeats_nothing(terms, name, down_for):
    rig = lossy(terms)
    rig.stream(1.5)
    del rig.hosts[name]
    rig.stream(down_for)
    getattr(rig, f"start_{name}")()
    assert_whole_after(rig, 2)


@pytest.mark.parametrize("name", NODES)
@pytest.mark.parametrize("seed", range(5))
def test_a_restart_heals_while_the_stream_is_silent(terms, name, seed):
    rig = lossy(terms, seed=seed)
    rig.wait(3 + seed / 5)
    getattr(rig, f"start_{name}")()
    rig.wait(2)
    rig.offer(100)
    rig.wait(1)
    assert not rig.missing()


def test_what_a_relay_restart_costs_is_counted_and_flows_keep_their_port(terms):
    rig, ports = lossy(terms), set()
    rig.applications[rig.EXIT] = lambda datagrams, sender: (
        ports.add(sender),
        rig.take(datagrams, sender),
    )
    rig.stream(1.5)
    rig.start_relay()
    rig.stream(3)
    rig.finish()
    assert rig.destination.hops[2].lost == len(rig.missing()) > 0
    assert len(ports) == 1


@pytest.mark.parametrize("hop", HOPS, ids="-".join)
@pytest.mark.sweep
def test_a_hop_cut_for_a_minute(terms, hop):
    rig = lossy(terms)
    rig.stream(1)
    for way in (hop, hop[::-1]):
        rig.links[way].cut(60, rig.now)
    rig.stream(60, rate=5)
    assert not rig.source.status(rig.now)["connected"]
    assert_whole_after(rig, 2)
    rig.finish()
    assert rig.destination.hops[2].lost == len(rig.missing())


def test_a_source_that_moves_loses_nothing_and_replies_follow(terms):
    rig, replies = Rig(terms), []
    rig.applications["client", 1] = lambda datagrams, sender: replies.extend(datagrams)
    rig.applications[rig.EXIT] = lambda datagrams, sender: rig.send(datagrams, rig.EXIT, sender)
    rig.stream(1)
    host = rig.hosts["elsewhere"] = rig.hosts.pop("source")
    host.name, host.alarm, rig.ENTRY = "elsewhere", float("inf"), ("elsewhere", LISTEN)
    rig.settle(host)
    rig.stream(1)
    rig.wait(1)
    assert sorted(replies) == sorted(rig.sent)


@pytest.mark.parametrize("key", [None, bytes(32)], ids=["keyless", "keyed"])
def test_reordering_and_duplication_lose_nothing(terms, key):
    hop = link(delay_ms=5, jitter_ms=2, reorder=0.2, reorder_delay=0.012, duplicate=0.2)
    rig = Rig(terms, hop, hop, key=key)
    rig.ragged(5)
    rig.finish()
    assert not rig.missing()
    assert rig.relay.drops["repeated"] and rig.destination.drops["repeated"]
    assert rig.relay.hops[1].erased == rig.destination.hops[2].erased == 0


@pytest.mark.parametrize("key", [None, bytes(32)], ids=["keyless", "keyed"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.sweep
def test_under_any_damage_nothing_wrong_is_delivered(terms, key, seed):
    damage = {"reorder": 0.1, "reorder_delay": 0.1 * seed, "duplicate": 0.1, "corrupt": 0.1}
    hop = link("gemodel:3,20,80,2", 5, 20, **damage)
    rig = Rig(terms, hop, hop, key=key, seed=seed)
    rig.ragged(5)
    rig.finish()
    assert rig.delivered and rig.relay.drops["unauthentic"]
    assert rig.destination.hops[2].lost == len(rig.missing())


@pytest.mark.parametrize("drifts", [(200, 0, -200), (-200, 200, -200)], ids=str)
@pytest.mark.sweep
def test_clocks_that_drift(terms, drifts):
    rig = lossy(terms, connect=False, delivery="paced")
    for name, ppm in zip(NODES, drifts, strict=True):
        rig.hosts[name].clock_rate = 1 + ppm / 1e6
    rig.connect()
    rig.stream(60, rate=10, size=100)  # long enough to drift past the jitter allowance
    rig.wait(600)
    rig.stream(1)
    rig.finish()
    assert not rig.missing()
    assert max(rig.delays()) <= 0.080 + terms.deadline_us / 1e6


@pytest.mark.parametrize("hop", HOPS, ids="-".join)
@pytest.mark.parametrize("step_ms", [-35, 25, 150])
@pytest.mark.sweep
def test_a_step_in_path_delay(terms, hop, step_ms):
    rig = Rig(terms, link(delay_ms=40), link(delay_ms=40))
    rig.stream(1)
    rig.links[hop].impairments = link(delay_ms=40 + step_ms)
    rig.stream(1.5)
    for way, loss in zip(HOPS, ("ms:24,150", "ms:34,150"), strict=True):
        rig.links[way].set_loss(link(loss).loss)
    settled = rig.now
    rig.stream(2)
    rig.finish()
    assert not rig.missing()
    assert max(rig.delays(settled)) <= (80 + step_ms) / 1000 + terms.deadline_us / 1e6


@pytest.mark.parametrize("name", NODES)
def test_a_node_stopped_for_a_second_catches_up(terms, name):
    rig = Rig(terms, link(delay_ms=5), link(delay_ms=5))
    rig.stream(1.004)
    rig.hosts[name].paused_until = rig.now + 1
    rig.stream(1.5)
    caught_up = rig.now
    rig.stream(1)
    rig.finish()
    assert not rig.missing()
    assert max(rig.delays(caught_up)) <= 0.010 + terms.deadline_us / 1e6


def test_sessions_are_replaced_before_a_packet_number_wraps(terms, monkeypatch):
    monkeypatch.setattr(connection, "WORN", 300)
    monkeypatch.setattr(seal, "LAST_PACKET_NUMBER", 900)
    rig = lossy(terms, delay_ms=5)
    rig.stream(18)
    rig.finish()
    assert rig.source.hops[1].sent_packets > 2 * 900
    assert not rig.missing()


def test_a_cut_that_outlasts_the_session_is_counted(terms):
    rig = Rig(terms)
    rig.stream(1)
    rig.links["source", "relay"].cut(130, rig.now)
    rig.stream(133, rate=2)
    rig.finish()
    assert rig.relay.hops[1].lost == rig.destination.hops[2].lost == len(rig.missing()) > 250


@pytest.mark.parametrize("apart", [0.1, 0.2, 0.25, 0.3, 0.5])
@pytest.mark.sweep
def test_two_restarts_in_a_row_heal_and_are_counted(terms, apart):
    rig = lossy(terms)
    for seconds in (1, apart):
        rig.stream(seconds)
        rig.start_relay()
    assert_whole_after(rig, 2)
    rig.finish()
    assert rig.destination.hops[2].lost == len(rig.missing()) > 0


def test_a_relay_that_asks_nothing_is_not_unanswered(terms):
    rig = Rig(terms)
    del rig.hosts["destination"]
    rig.wait(5)
    assert not rig.relay.status(rig.now)["connected"]
    del rig.hosts["source"]
    rig.wait(5)
    assert rig.relay.status(rig.now)["connected"]


def test_replies_do_not_hide_that_the_way_to_the_destination_is_cut(terms):
    rig = Rig(terms)
    rig.stream(1)
    rig.links["relay", "destination"].cut(60, rig.now)
    for _ in range(50):
        rig.send([b"reply"], rig.EXIT, ("destination", FORWARD))
        rig.wait(0.1)
    assert rig.source.hops[1].delivered > 40 and rig.relay.unanswered(rig.now)


def test_an_end_that_is_not_ready_is_heard_of_at_the_other(terms):
    rig = Rig(terms)
    rig.destination.fault = "nothing listens"
    rig.wait(3)
    assert rig.warnings("source") == {("end_not_ready", None)}


@pytest.mark.parametrize("name", NODES)
@pytest.mark.sweep
def test_a_restart_at_any_point_of_the_handshake(terms, name):
    for milliseconds in range(20, 400, 40):
        rig = lossy(terms, connect=False)
        rig.wait(milliseconds / 1000)
        getattr(rig, f"start_{name}")()
        assert_whole_after(rig, 2, rate=10)

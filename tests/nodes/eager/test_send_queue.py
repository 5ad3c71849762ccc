"""What waits in a node: whose turn it is, what is shed, and what the nodes say of that."""

import math
from collections import Counter
from dataclasses import replace

import pytest
from burstline.channel.proxy.shape_spec import parse_capacity
from burstline.channel.wire.packet import SKIP
from burstline.nodes.eager import overload, queue
from burstline.nodes.eager.queue import SendQueue, Waiting
from burstline.nodes.eager.records import UNNUMBERED, Run
from burstline.nodes.session.hello import Extensions
from burstline.nodes.session.terms import terms_from_wire
from rig import CLIENT, Rig, eager, link, tuning
from scenarios import CALLER, modem, one_hop


class Queue(SendQueue):
    def __init__(self, max_late=0.0):
        self.dropped = Counter()
        super().__init__(max_late, lambda run, reason: self.dropped.update([reason]))

    def put(self, flow, size=1400, count=1, at=0.0):
        self.push(Waiting(flow, Run(UNNUMBERED, at, [bytes(size)] * count)))

    def turns(self, count):
        return [self.pop(99).flow for _ in range(count)]


def test_flows_take_turns_by_bytes_and_a_new_one_goes_first():
    waiting = Queue()
    waiting.put(1, count=20)
    for _ in range(20):
        waiting.put(2, size=700)
    assert waiting.turns(6) == [1, 2, 2, 1, 2, 2]
    waiting.put(3, size=100)
    assert waiting.is_next_sparse() and waiting.turns(1) == [3]
    assert not waiting.is_next_sparse()


def test_a_flow_that_is_always_new_starves_no_other():
    waiting, served = Queue(), []
    waiting.put(1, count=20)
    for _ in range(20):
        waiting.put(2, size=1000)
        served += waiting.turns(1)
    assert served.count(1) >= 8


def test_a_stall_is_sat_out_and_lasting_lateness_is_not():
    waiting = Queue(max_late=1.0)

    def is_shed(now):
        waiting.put(1, at=now - 0.3)
        waiting.shed(0.2, now)
        return not waiting.packets

    assert not is_shed(0.0) and not is_shed(0.9)
    waiting.turns(2)  # a break
    assert [is_shed(now) for now in (1.5, 2.4, 2.5, 3.4, 4.5)] == [False, False, True, True, False]


def test_the_longest_line_gives_way_at_the_bound(monkeypatch):
    monkeypatch.setattr(queue, "MAX_BYTES", 100_000)
    waiting = Queue(max_late=math.inf)
    waiting.put(2)
    for _ in range(100):
        waiting.put(1)
    assert waiting.size < 100_000 and waiting.dropped["overload"] == 101 - waiting.packets
    assert 2 in waiting.turns(2)


@pytest.mark.parametrize("max_late_us", [0, 1_000_000, 2500, None])
@pytest.mark.parametrize("terms", [tuning(), eager()], ids=["tuning", "promise"])
def test_the_source_sets_it_for_the_whole_tunnel(terms, max_late_us):
    terms = replace(terms, max_late_us=max_late_us)
    assert terms_from_wire(terms.to_wire()) == terms


def test_with_no_limit_everything_comes_late():
    rig = one_hop(modem("600kbit"), max_late_us=None)
    rig.stream(4)
    rig.wait(3)
    assert not rig.missing() and max(rig.delays()) > 1.5
    assert rig.destination.hops[1].late == rig.missed(20 + 15)


def test_a_stall_loses_nothing():
    rig = one_hop(modem("steps:700kbit:1200ms,3mbit:1s,0kbit:800ms,3mbit:60s"))
    rig.stream(5)
    rig.wait(1)
    assert rig.missed(20) > 50 and not rig.missing()


@pytest.mark.parametrize("hop", [1, 2])
@pytest.mark.parametrize("replies", [False, True], ids=["there", "back"])
def test_any_hop_sheds_either_way_and_the_far_end_counts_it(hop, replies):
    rig = Rig(tuning(max_late_us=0), link(delay_ms=10), link(delay_ms=10))
    there, back = rig.hops[hop - 1][0]
    (back if replies else there).set_capacity(parse_capacity("700kbit"), 500_000)
    if replies:
        rig.applications[rig.EXIT] = lambda sent, sender: rig.send(sent, rig.EXIT, sender)
        rig.applications[CLIENT] = rig.take
    rig.stream(4)
    rig.wait(3)
    counts, shedding = rig.source.hops[1] if replies else rig.destination.hops[2], hop - 1 + replies
    assert rig.nodes[shedding].drops["expired"] == counts.lost == len(rig.missing()) > 50
    assert rig.missed(20 + 20 * replies + 15) == counts.lost + counts.late < 90


@pytest.mark.parametrize("understood", [True, False])
def test_the_order_does_not_wait_for_what_a_relay_has_shed(understood):
    extensions = Extensions.ALL if understood else Extensions.ALL & ~Extensions.SKIPS
    hops = link(), modem("700kbit", 10)
    rig, kinds = (
        Rig(tuning(200, max_late_us=0), *hops, delivery="ordered", extensions=extensions),
        set(),
    )
    rig.hops[1][0].there.on_verdict = lambda packet, lost: kinds.add(packet[3])
    rig.stream(4)
    rig.wait(1)
    assert list(rig.delivered) == [each for each in rig.sent if each in rig.delivered]
    assert (SKIP in kinds) == understood == (max(rig.delays(since=2)) < 0.010 + 0.2)


def test_a_relay_sends_next_to_nothing_into_a_link_that_has_stalled():
    rig = Rig(tuning(200, max_late_us=0), link(), modem("steps:700kbit:2s,0kbit:3s", 10))
    rig.stream(2.5)
    before = rig.relay.hops[2].sent_packets
    rig.stream(2)
    assert rig.relay.hops[2].sent_packets - before < 15 < 150 < rig.relay.drops["expired"]


def test_a_path_that_is_too_slow_to_help_hides_no_warning():
    rig = one_hop(modem("700kbit"), modem("10mbit", 400))
    rig.stream(3)
    assert ("narrower_than_stream", 1) in rig.warnings("source")


def test_long_datagrams_are_shed_whole_and_counted_once():
    rig = one_hop(modem("700kbit"), max_late_us=0)
    rig.stream(4, rate=25, size=4000)
    rig.finish()
    assert rig.source.drops["expired"] == rig.destination.hops[1].lost == len(rig.missing()) > 10


def test_shedding_falls_on_the_flow_that_is_too_wide():
    rig = one_hop(modem("700kbit"), max_late_us=0)
    for _ in range(200):
        rig.offer(1000, 1000)
        rig.offer(500, sender=CALLER)
        rig.wait(0.02)
    rig.wait(1)
    shed = {len(each) for each, at in rig.sent.items() if each not in rig.delivered and at > 1}
    assert shed == {1000}


@pytest.mark.parametrize("hop", [1, 2])
@pytest.mark.parametrize("deadline", [200, 1000])
def test_a_narrow_link_is_named_within_two_seconds_with_both_rates(hop, deadline):
    rig = Rig(tuning(deadline), link(delay_ms=10), link(delay_ms=10))
    rig.stream(1.3)
    rig.hops[hop - 1][0].there.set_capacity(parse_capacity("680kbit"), 500_000)
    rig.stream(2)
    rates = "the link carries 0.68 Mbit/s, and the stream needs 0.8"
    assert any(rates in line for line in rig.nodes[hop - 1].notices)
    rig.stream(1.5)
    for status in rig.statuses():
        (warning,) = status["warnings"]
        assert (warning["cause"], warning["hop"]) == ("narrower_than_stream", hop)
        assert rates in warning["text"]


@pytest.mark.parametrize("hop", [1, 2])
def test_a_long_queue_is_not_taken_for_a_dead_neighbour(hop):
    rig = Rig(tuning(), link(delay_ms=10), link(delay_ms=10))
    session, there = rig.source.current, rig.hops[hop - 1][0].there
    rig.stream(0.5)
    there.set_capacity(parse_capacity("200kbit"), 1_000_000)
    rig.offer(*[1000] * 200)  # eight seconds of it, before anything can be known
    for _ in range(20):
        rig.stream(0.5, 20)
        assert all(status["connected"] for status in rig.statuses())
    assert rig.source.current is session


def test_a_last_packet_that_was_lost_long_ago_holds_nothing_back():
    rig = one_hop(modem("none"))
    rig.paths[0].there.cut(0.5, rig.now)
    rig.offer(100)
    rig.wait(9)
    since = rig.now
    rig.offer(*[1000] * 20)
    rig.wait(1)
    assert len(rig.delivered) == 20 and max(rig.delays(since)) == pytest.approx(0.02)


def test_a_dense_stream_may_pause(monkeypatch):
    monkeypatch.setattr(overload, "DENSE_RATE", 200)
    rig = one_hop(modem("none"))
    for _ in range(2):
        rig.stream(0.5, 1000, 100)
        rig.wait(3)
    assert not rig.missing()


def test_a_known_loss_that_can_be_in_time_is_resent_whatever_the_queue():
    rig = one_hop(modem("2mbit", loss="random:3"), deadline=1000)
    for _ in range(8):
        rig.offer(*[1200] * 100)
        rig.wait(0.7)
    rig.wait(1)
    assert rig.paths[0].there.counts["erased"] > 10 and not rig.missed(20)


@pytest.mark.parametrize("added", ["slow", "narrow", "stalling", "lossy"])
def test_adding_a_path_costs_at_most_one_datagram_in_500(added):
    other = {
        "slow": modem("10mbit", 400),
        "narrow": modem("100kbit", 10),
        "stalling": modem("steps:10mbit:700ms,0kbit:500ms", 10),
        "lossy": modem("10mbit", 10, "ms:50-400,300-900"),
    }[added]
    rig = one_hop(modem("5mbit"), other)
    for _ in range(150):
        rig.offer(*[1316] * 7)
        rig.wait(1 / 30)
    rig.wait(1)
    assert rig.missed(20) <= len(rig.sent) / 500


@pytest.mark.parametrize("is_dense", [True, False])
def test_a_node_that_falls_behind_a_dense_stream_gives_up_parity(is_dense, monkeypatch):
    monkeypatch.setattr(overload, "DENSE_RATE", 500 if is_dense else math.inf)
    rig = Rig(eager())
    rig.stream(1, 1000, 100)
    rig.hosts["source"].paused_until = rig.now + 0.05
    rig.stream(0.2, 1000, 100)
    spent = rig.source.hops[1].repair_bytes
    rig.stream(0.5, 1000, 100)
    assert (rig.source.hops[1].repair_bytes == spent) == is_dense
    assert rig.warnings("source") == ({("narrower_than_promise", 1)} if is_dense else set())
    rig.stream(0.6, 1000, 100)
    rig.wait(0.5)
    assert rig.source.hops[1].repair_bytes > spent and not rig.missing()


def test_a_link_so_narrow_that_each_packet_looks_like_a_stall_still_gets_a_window():
    rig = one_hop(modem("70kbit"), max_late_us=0)
    rig.stream(10, rate=40)
    assert max(rig.delays(since=6)) < 1 and rig.source.drops["expired"] > 200

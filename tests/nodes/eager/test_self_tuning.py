"""Eager mode with only a deadline: what it repairs, and what that costs. Loss takes both ways."""

import random

import pytest
from burstline.channel.proxy.shape_spec import parse_delay
from rig import Rig, link, tuning

HOPS = (("source", "relay"), ("relay", "destination"))


def both(loss, delay_ms, **more):
    return link(loss, delay_ms, both_ways=True, **more)


def protection(rig):
    return rig.source.status(rig.now)["hops"]["1"]


@pytest.mark.parametrize("delay_ms", [1, 40, 55, 100])
def test_a_clean_link_costs_headers_and_acknowledgements_alone(delay_ms):
    rig = Rig(tuning(120), both("none", delay_ms), both("none", delay_ms))
    rig.stream(10)
    assert rig.total_overhead() <= 0.12
    rig.finish()
    assert not rig.missing() and max(rig.delays()) == pytest.approx(delay_ms / 500)
    assert rig.source.hops[1].repair_bytes == rig.relay.hops[2].repair_bytes == 0


@pytest.mark.parametrize("hop", HOPS, ids="-".join)
@pytest.mark.parametrize("delay_ms", [2, 20, 40])
@pytest.mark.parametrize("outage_ms", [15, 60, 110, 300, 900])
@pytest.mark.sweep
def test_all_that_an_outage_ends_in_time_for_is_saved(hop, delay_ms, outage_ms):
    rig = Rig(tuning(120), both("none", delay_ms), both("none", delay_ms))
    rig.stream(1)
    rig.links[hop].cut(outage_ms / 1000, rig.now)
    ends = rig.now + outage_ms / 1000 - HOPS.index(hop) * delay_ms / 1000
    rig.stream(2)
    rig.finish()
    assert not rig.missed(2 * delay_ms, since=ends - 0.116)


def test_close_outages_on_both_hops():
    rig = Rig(tuning(120), both("ms:29,130-230", 40), both("ms:39,130-230", 40))
    rig.stream(15)
    assert rig.total_overhead() <= 0.70
    rig.finish()
    assert rig.missed(80) <= 0.01 * len(rig.sent)


@pytest.mark.parametrize(("delay_ms", "most"), [(40, 0.25), (100, 0.50)])
def test_independent_loss(delay_ms, most):
    rig = Rig(tuning(120), both("random:3", delay_ms), both("random:3", delay_ms))
    rig.stream(40)
    assert rig.total_overhead() <= most
    assert bool(protection(rig)["parity"]) != protection(rig)["resending"]
    rig.finish()
    assert rig.missed(2 * delay_ms) <= 0.003 * len(rig.sent)


def test_parity_comes_with_the_loss_and_goes_when_the_link_has_long_been_clean():
    rig = Rig(tuning(120), both("none", 100))
    rig.stream(2)
    assert protection(rig)["protection"] == "none"
    rig.links[HOPS[0]].set_loss(link("ms:25,200").loss)
    rig.stream(1)
    learnt = rig.now
    rig.stream(4)
    assert protection(rig)["protection"] == "parity"
    rig.links[HOPS[0]].set_loss(link().loss)
    rig.stream(35)
    spent = rig.source.hops[1].repair_bytes
    rig.stream(1)
    assert protection(rig)["protection"] == "none" and rig.source.hops[1].repair_bytes == spent
    rig.finish()
    assert not rig.missed(100, since=learnt)


@pytest.mark.parametrize("delay_ms", [87, 90, 92, 94, 96, 99])
def test_no_round_trip_falls_between_resending_and_parity(delay_ms):
    rig = Rig(tuning(200), both("random:3", delay_ms))
    rig.stream(12, rate=50, size=172)
    rig.finish()
    assert rig.links[HOPS[0]].counts["erased"] > 10 and rig.missed(delay_ms) <= 3


def test_reordering_is_no_loss_and_draws_no_parity():
    rig = Rig(tuning(120), both("none", 100, reorder=0.05))
    rig.stream(2, rate=500)
    assert protection(rig)["loss"] == rig.source.hops[1].repair_bytes == 0


def test_a_relay_counts_a_datagram_that_comes_with_an_acknowledgement():
    rig = Rig(tuning(200), link(delay_ms=10), link(delay_ms=10))
    rig.wait(2.3)
    rig.offer(100)
    rig.wait(0.0101)
    rig.offer(101)
    rig.hosts["relay"].paused_until = rig.now + 0.035
    rig.wait(5)
    assert (rig.relay.hops[1].delivered, rig.relay.hops[1].lost) == (2, 0)


def test_each_hop_and_direction_tunes_for_itself():
    rig = Rig(tuning(120), link("none", 100), link("random:5", 10))
    rig.links["relay", "source"].set_loss(link("random:5").loss)
    rig.applications[rig.EXIT] = lambda datagrams, sender: rig.send(datagrams, rig.EXIT, sender)
    rig.stream(5)
    relay = rig.relay.status(rig.now)["hops"]
    assert protection(rig)["protection"] == "none"
    assert (relay["1"]["protection"], relay["2"]["protection"]) == ("parity", "resending")
    assert rig.source.hops[1].repaired and rig.destination.hops[2].repaired


def test_a_lone_datagram_is_resent_on_each_hop():
    rig = Rig(tuning(200), both("none", 10), both("none", 10))
    rig.links[HOPS[0]].cut(0.03, rig.now)
    rig.links[HOPS[1]].cut(0.15, rig.now)
    rig.offer(100)
    rig.finish()
    assert not rig.missed(20) and rig.source.hops[1].resent and rig.relay.hops[2].resent


def test_a_loss_before_the_first_round_trip_is_resent_once_that_is_known():
    rig = Rig(tuning(4000), both("none", 10), connect=False)
    while rig.source.current is None:
        rig.wait(0.001)
    rig.links[HOPS[0]].cut(0.001, rig.now)
    rig.offer(100)
    rig.wait(0.5)
    assert not rig.missing()


def test_a_neighbour_that_is_heard_gets_its_last_chance_however_long_the_deadline(monkeypatch):
    monkeypatch.setattr("burstline.nodes.eager.probe_timeout.MAX_RETRANSMISSIONS", 0)
    rig = Rig(tuning(4000), both("none", 10))
    rig.wait(0.5)
    rig.links[HOPS[0]].cut(0.001, rig.now)
    rig.offer(100)
    rig.wait(4.1)
    assert not rig.missed(10)


@pytest.mark.parametrize("delay_ms", [20, 100])
def test_video_frames_survive_outages_that_take_them_whole(delay_ms):
    rig = Rig(tuning(150), both("ms:30,300-600", delay_ms))
    for frame in range(300):
        rig.offer(*[1200] * (60 if frame % 60 == 0 else 8))
        rig.wait(1 / 30)
    rig.finish()
    assert rig.links[HOPS[0]].counts["erased"] > 150
    assert rig.missed(delay_ms, since=2) <= 0.005 * len(rig.sent)


def test_repair_follows_a_delay_that_steps_up_and_down():
    steps = parse_delay("steps:0ms:4s,130ms:4s")
    rig = Rig(tuning(150), both("random:3", 20, extra_delay=steps))
    seen = set()
    for _ in range(24):
        rig.stream(1)
        seen.add(protection(rig)["protection"])
    rig.finish()
    assert {"resending", "parity"} <= seen
    assert len(rig.missing()) <= 0.008 * len(rig.sent)


def test_a_dense_stream_is_repaired_long_before_a_round_trip():
    rig = Rig(tuning(150), both("random:2", 40))
    rig.stream(3, rate=1500)
    assert protection(rig)["protection"] == "resending and parity"
    rig.finish()
    assert not rig.missing()
    assert sum(delay > 0.040 + 0.025 for delay in rig.delays(since=1)) <= 3


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.sweep
def test_whatever_the_links_do_each_datagram_comes_once_or_is_counted(seed):
    dice = random.Random(seed)

    def hop():
        loss = dice.choice(["none", "random:10", "gemodel:2,20", "ms:5-300,50-900"])
        damage = {"reorder": dice.choice([0, 0.1]), "duplicate": dice.choice([0, 0.1])}
        return both(loss, dice.uniform(0, 120), jitter_ms=dice.choice([0, 20]), **damage)

    rig = Rig(tuning(dice.choice([30, 120, 600])), hop(), hop(), seed)
    rig.ragged(5)
    rig.wait(1)
    for name in HOPS:  # the last sender report has to get through
        rig.links[name].set_loss(link().loss)
    rig.wait(2)
    rig.finish()
    assert rig.destination.hops[2].delivered == len(rig.delivered)
    assert rig.destination.hops[2].lost == len(rig.missing())

"""Repair never crowds the data: it yields to a queue, to a policer, and to --max-overhead."""

import random
from dataclasses import replace

import pytest
from burstline.channel.proxy.shape_spec import parse_capacity, parse_delay
from burstline.nodes.eager.budget import LASTING_TOKENS, TOKEN_LIFETIME
from rig import Rig, eager, link, narrow, tuning

HOP1 = ("source", "relay")


@pytest.mark.parametrize("delay_ms", [20, 100])
@pytest.mark.parametrize("terms", [tuning(120), eager(29, 19, 120)], ids=["tuning", "promise"])
@pytest.mark.sweep
def test_a_link_that_fits_the_stream_carries_it_in_time(terms, delay_ms):
    rig = Rig(terms, narrow(1.2, delay_ms=delay_ms))
    rig.stream(20, rate=200)
    assert rig.warnings("source") == ({("narrower_than_promise", 1)} if terms.promised else set())
    rig.finish()
    assert not rig.missing() and rig.missed(delay_ms) <= 0.01 * len(rig.sent)
    assert max(rig.delays(since=10)) <= delay_ms / 1000 + 0.045


def test_what_room_there_is_goes_to_repair():
    rig = Rig(tuning(120), narrow(1.15, "random:3"))
    rig.stream(20, rate=200)
    rig.finish()
    assert rig.missed(20) <= 9


def test_the_promise_returns_when_the_link_widens():
    rig = Rig(eager(29, 19, 120, resend=False), narrow(1.2))
    rig.stream(5, rate=200)
    rig.links[HOP1].set_capacity(parse_capacity("20mbit"))
    rig.stream(8, rate=200)
    assert not rig.warnings("source")
    widened = rig.now
    rig.links[HOP1].set_loss(link("ms:29,120").loss)
    rig.stream(3, rate=200)
    rig.finish()
    assert not rig.missed(20, since=widened)


def test_a_capacity_that_steps_up_and_down():
    capacity = parse_capacity("steps:6mbit:3s,1850kbit:3s")
    rig = Rig(tuning(120), link("random:3", 20, capacity=capacity, both_ways=True))
    rig.stream(18, rate=200)
    rig.finish()
    assert rig.missed(20) <= 0.003 * len(rig.sent)


def test_a_link_that_stalls_is_sent_no_copies_once_that_is_known():
    capacity = parse_capacity("steps:6mbit:1s,0kbit:150ms")
    rig = Rig(tuning(200), link("none", 20, capacity=capacity, queue_bytes=500_000))
    rig.stream(2, rate=300)
    at_first = rig.source.hops[1].resent
    rig.stream(10, rate=300)
    rig.finish()
    assert rig.source.hops[1].resent == at_first and not rig.missed(20)


@pytest.mark.parametrize("width", [1.1, 1.2])
def test_the_first_outage_on_a_narrow_link_costs_no_more_than_it_takes(width):
    rig = Rig(tuning(200), narrow(width, queue_bytes=200_000))
    rig.stream(2, rate=200)
    rig.links[HOP1].cut(0.3, rig.now)
    rig.stream(3, rate=200)
    rig.finish()
    assert rig.missed(20) <= 0.3 * 200 + 1


def test_a_delay_that_ramps_up_is_not_taken_for_a_queue():
    ramp = ",".join(f"{3 * step}ms:250ms" for step in range(40))
    rig = Rig(tuning(300), link("random:3", 20, extra_delay=parse_delay(f"steps:{ramp},120ms:60s")))
    rig.stream(14)
    rig.finish()
    assert len(rig.missing()) <= 5 and not rig.missing(since=11)
    assert not any("warning" in line for line in rig.source.notices)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.sweep
def test_heavy_jitter_is_not_taken_for_a_queue(seed):
    rig = Rig(tuning(200), link("ms:80,500-1500", 20, jitter_ms=40, both_ways=True), seed=seed)
    rig.stream(15)
    rig.finish()
    assert rig.links[HOP1].counts["erased"] > 100 and len(rig.missing(since=3)) <= 3


def test_overflow_is_left_for_the_application_to_see():
    rig = Rig(tuning(120), narrow(0.9))
    rig.stream(15, rate=200)
    assert rig.warnings("destination") == {("narrower_than_stream", 1)}
    assert rig.source.hops[1].repair_bytes == 0
    rig.finish()
    assert rig.source.drops["expired"] == len(rig.missing()) == rig.destination.hops[2].lost
    assert rig.source.hops[1].sent_datagrams == len(rig.delivered) > 0.85 * len(rig.sent)


def test_parity_that_feeds_a_policer_is_stopped():
    rig = Rig(tuning(120), narrow(1.06, "random:4", 100, queue_bytes=1200))
    rig.stream(18, rate=200)
    assert rig.source.status(rig.now)["hops"]["1"]["protection"] == "none, yielding to the policer"
    rig.finish()
    assert len(rig.missing(since=8)) <= 0.05 * 10 * 200


def test_heavy_random_loss_is_not_taken_for_a_policer():
    rig = Rig(tuning(120), link("random:35", 20, both_ways=True))
    rig.stream(20)
    rig.finish()
    assert rig.missed(20) <= 0.04 * len(rig.sent)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.sweep
def test_the_cap_holds_over_any_few_seconds(seed):
    dice = random.Random(seed)
    cap = dice.choice([0, 0.05, 0.2, 0.5])
    terms = replace(dice.choice([tuning(120), eager(20, 20, 120, scatter=2)]), max_overhead=cap)
    loss = dice.choice(["random:25", "ms:80,100-300"])
    hop = link(loss, dice.choice([5, 40, 100]), both_ways=True)
    rig = Rig(terms, hop, hop, seed)
    rig.stream(4, rate=200)
    for counts in (rig.source.hops[1], rig.relay.hops[2]):
        repair, payload = counts.repair_bytes, counts.payload_bytes
        rig.stream(4, rate=200)
        saved = LASTING_TOKENS + cap * TOKEN_LIFETIME * 200_000
        assert counts.repair_bytes - repair <= cap * (counts.payload_bytes - payload) + saved
        assert min(cap, 0.2) / 2 <= counts.repair_bytes / counts.payload_bytes <= cap
    rig.ragged(3)
    assert rig.source.hops[1].repair_bytes <= cap * rig.source.hops[1].payload_bytes


def test_a_cap_that_breaks_the_promise_is_named():
    rig = Rig(eager(max_overhead=0.05))
    rig.stream(3)
    assert rig.warnings("source") == {("cap_below_promise", 1), ("cap_below_promise", 2)}

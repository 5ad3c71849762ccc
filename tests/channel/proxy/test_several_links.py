"""What a link needs to be one of several: a phase, one outage, a plug, and a fair shadow."""

from itertools import groupby
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest
from burstline import UsageError
from burstline.channel.net.machine import LISTEN
from burstline.channel.proxy.link import Link, Shadow
from burstline.channel.proxy.loss_spec import parse_loss
from burstline.channel.proxy.phase import out_of_step
from burstline.channel.proxy.proxy import Proxy
from burstline.channel.proxy.shape_spec import parse_capacity, parse_delay
from burstline.channel.wire.packet import OPENING, SYMBOLS
from rig import link


def lost_milliseconds(spec, count, seed=0, load=None):
    loss = parse_loss(spec, load)(Random(seed))
    return {ms for ms in range(count) if loss.drops(b"", ms / 1000 + 1e-7 * bool(ms))}


@pytest.mark.parametrize("count", [2, 3, 5])
def test_regular_outages_never_meet(count):
    specs = out_of_step("ms:30,150", count)
    lost = [lost_milliseconds(spec, 1800, seed) for seed, spec in enumerate(specs)]
    assert [len(each) for each in lost] == pytest.approx([300] * count, abs=10)
    assert len(set().union(*lost)) == sum(map(len, lost))


@pytest.mark.parametrize("form", ["trace", "trace-packets"])
def test_each_link_begins_a_recording_elsewhere(form):
    trace = SimpleNamespace(lost=np.array([0, 1, 0, 0, 0, 0], bool), interval_ms=1)
    specs = out_of_step(f"{form}:file", 2)
    assert [lost_milliseconds(spec, 12, load=lambda _: trace) for spec in specs] == [
        {1, 7},
        {4, 10},
    ]


def test_steps_begin_at_their_phase():
    capacity = parse_capacity("from:50%:steps:8kbit:1s,0kbit:1s")
    assert capacity.time_for(capacity.bytes_by(0) + 500) == 1.5
    delay = parse_delay("from:50%:steps:10ms:1s,60ms:1s")
    assert (delay.at(0.5), delay.at(1.5), delay.least) == (0.06, 0.01, 0.01)


def test_what_has_no_cycle_gets_no_phase():
    assert out_of_step("random:3", 2) == ["random:3"] * 2
    assert out_of_step("ms:30,150", 1) == ["ms:30,150"]


@pytest.mark.parametrize(
    ("spec", "hint"),
    [
        ("from:100%:ms:30,150", "below 100"),
        ("from:50%:random:3", "a recording, steps: or ms:"),
        ("once:3000", "once:3000,5000"),
        ("once:nan,0", "once:3000,5000"),
    ],
)
def test_a_mistake_says_how_to_write_it(spec, hint):
    with pytest.raises(UsageError, match=hint):
        parse_loss(spec)


def test_one_outage_comes_once():
    assert lost_milliseconds("once:30,100", 5000) == set(range(100, 130))


def test_a_proxy_that_is_pulled_out_passes_nothing_either_way_nor_does_its_shadow():
    proxy = Proxy(Link(link(), "there"), Link(link(), "back"))
    ways = [proxy.forward, proxy.reverse, Shadow(proxy.forward), Shadow(proxy.forward, draws=True)]
    proxy.plug(False, 0)
    proxy.forward.set_loss(parse_loss("none"))
    proxy.receive(LISTEN, [b"train"] * 20, ("127.0.0.1", 9), 100)
    assert not proxy.outbox and not any(way.carry(b"", 100) for way in ways)
    assert proxy.status(100)["plugged"] is False
    proxy.plug(True, 101)
    assert all(way.carry(b"", 101) for way in ways)


def test_the_shadow_of_an_idle_link_draws_its_own_loss():
    shadow = Shadow(Link(link("random:20"), "idle"), draws=True)
    lost = [not shadow.carry(b"", ms / 1000) for ms in range(5000)]
    assert sum(lost) == pytest.approx(1000, rel=0.1)
    assert max(len(list(run)) for verdict, run in groupby(lost) if verdict) < 10


def test_a_burst_of_slots_ends_when_the_slots_go_elsewhere():
    way = Link(link("slots:3,12"), "left")
    for slot in range(20):
        if not way.carry(OPENING + bytes([SYMBOLS + slot]) + b"abc", slot / 100):
            break
    assert way.is_down(slot / 100) and not way.is_down(2)

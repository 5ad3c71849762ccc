"""Injected bursts, the running score and the feed, each on a clock of the test's own."""

import asyncio
import json
from itertools import groupby

import pytest
from burstline.channel.proxy.injection import PATIENCE, Injection, SlotInjection
from burstline.channel.proxy.link import Impairments, Link
from burstline.channel.proxy.loss_spec import parse_loss
from burstline.channel.wire.packet import OPENING, SYMBOLS
from burstline.dashboard.feed import KEPT, Feed
from burstline.dashboard.score import GRACE, Deadlines, Score
from burstline.lab.probe import Probe


def slot_packet(slot):
    return OPENING + bytes([SYMBOLS + slot % 128]) + b"abc"


@pytest.mark.parametrize("ordered_at", range(100, 145))
def test_an_injected_burst_is_whole_slots_with_a_clean_stretch_on_each_side(ordered_at):
    way = Link(Impairments(loss=parse_loss("worst1:3,4,12")), "seed")
    erased = []
    for packet in range(600):  # three to a slot of 10 ms
        now = packet / 300
        if packet == ordered_at:
            way.injection = SlotInjection(5, 0.141, now)
        erased.append(not way.carry(slot_packet(packet // 3), now))
    runs = [(lost, len(list(run))) for lost, run in groupby(erased)]
    place = runs.index((True, 5 * 3))
    assert sum(length for _, length in runs[:place]) % 3 == 0
    assert min(runs[place - 1][1], runs[place + 1][1]) >= 12 * 3
    assert (True, 3 * 3) in runs[place + 1 :]


def test_an_injected_outage_is_exact_and_holds_back_the_other_loss():
    way = Link(Impairments(loss=parse_loss("random:100")), "seed")
    way.injection = Injection(0.030, 0.100, now=0)
    passed = [ms for ms in range(300) if way.carry(b"", (ms + 0.5) / 1000)]
    assert passed == [*range(100), *range(130, 230)]


def test_a_burst_that_finds_no_slot_lets_go():
    way = Link(Impairments(loss=parse_loss("random:100")), "seed")
    way.injection = SlotInjection(3, 0.1, now=0)
    assert way.carry(b"not a slot", 1)
    assert not way.carry(b"not a slot", 1 + PATIENCE)
    assert way.injection.began is None


def test_a_datagram_is_lost_only_once_it_is_overdue_and_only_until_it_comes():
    probe, deadlines = Probe(1), Deadlines()
    deadlines.set(0.1, 0, 0)
    score = Score(probe, deadlines)
    quick, slow, _never = (probe.make(b"", 0) for _ in range(3))
    score.settle(0)
    probe.take(quick, 0.05)
    score.settle(0.1)
    assert (score.due, score.lost) == (0, 0)
    score.settle(0.2 + GRACE)
    assert (score.due, score.lost) == (3, 2)
    probe.take(slow, 1)
    assert (score.lost, score.late) == (1, 1)


def test_each_datagram_is_held_to_the_deadline_of_its_own_time():
    deadlines = Deadlines()
    deadlines.set(0.1, 0, 0)
    deadlines.set(0.5, 10, 11)
    deadlines.set(0.2, 20, 21)
    assert [deadlines.at(time) for time in (9, 10.5, 20.5, 22)] == [0.1, 0.5, 0.5, 0.2]


def test_a_reader_gets_each_tick_in_turn_unless_it_is_too_far_behind():
    async def serials_after(*serials):
        feed = Feed()
        for _ in range(100):
            feed.publish({})
        asyncio.get_running_loop().call_later(0.01, feed.publish, {})
        ticks = await asyncio.gather(*map(feed.after, serials))
        return [json.loads(tick)["serial"] for tick in ticks]

    oldest = 100 - KEPT
    assert asyncio.run(serials_after(99, oldest, oldest - 1, 100, 0, 500)) == [
        *(100, oldest + 1),
        *(101, 101, 101, 101),
    ]

"""Capacities, the queue in front of them, and delay that varies."""

from collections import deque
from itertools import count
from random import Random

import pytest
from burstline import UsageError
from burstline.channel.net.machine import LISTEN
from burstline.channel.proxy.capacity import Opportunities
from burstline.channel.proxy.delay import RecordedDelay
from burstline.channel.proxy.link import Link, Shadow
from burstline.channel.proxy.proxy import Proxy
from burstline.channel.proxy.shape_spec import parse_capacity, parse_delay
from rig import link

KILOBYTE = bytes(972)  # with its headers


def narrow(spec, **more):
    return Link(link(capacity=parse_capacity(spec), **more), "seed")


def outs(way, times, packet=KILOBYTE):
    return [out for time in times for out, _ in way.carry(packet, time)]


def test_a_queue_holds_its_bytes_and_drops_the_tail():
    way = narrow("8mbit", queue_bytes=3000, delay_ms=10)
    trains = way.carry_train([KILOBYTE] * 10, 5)
    assert [time for time, _ in trains] == pytest.approx([5.011, 5.012, 5.013, 5.014])
    assert way.counts == {"received": 10, "erased": 0, "overflowed": 6}
    assert way.wire_bytes == 10_000
    assert outs(way, [9, 9]) == pytest.approx([9.011, 9.012]), "idle time is not saved up"


def test_ipv6_headers_take_more_of_the_link():
    proxy = Proxy(narrow("8kbit"), Link(link(), "back"))
    proxy.receive(LISTEN, [bytes(52)], ("::1", 1, 0, 0), 0)
    assert (proxy.wake(), proxy.status(0)["wire_bytes"]) == (pytest.approx(0.1), 100)


@pytest.mark.parametrize("excess", [1.1, 1.5, 7])
def test_no_queue_at_all_polices_to_the_rate(excess):
    times = outs(narrow("8mbit", queue_bytes=0), [n / 1000 / excess for n in range(7000)])
    assert len(times) == pytest.approx(7000 / excess, abs=2)


def test_what_is_lost_takes_no_room():
    way = narrow("8mbit", loss="packets:1,1", queue_bytes=4000)
    assert outs(way, [0] * 10) == pytest.approx([0.001, 0.002, 0.003, 0.004, 0.005])


def test_a_rate_steps_stalls_and_repeats():
    way = narrow("steps:8mbit:2ms,0mbit:5ms,4mbit:2ms,0kbit:1ms")
    assert [1000 * (out - 3) for out in outs(way, [3] * 7)] == pytest.approx(
        [1, 2, 9, 11, 12, 19, 21]
    )
    assert outs(way, [4.004]) == pytest.approx([4.009])


def one_opportunity_at_a_time(recording, arrivals):
    coming, queue, left = deque(arrivals), deque(), []
    for turn in count():
        rounds, place = divmod(turn, len(recording))
        now, room = rounds * recording[-1] + recording[place], 1500
        while coming and coming[0][0] < now:
            queue.append(coming.popleft()[1])
        while queue and queue[0] <= room:
            room -= queue.popleft()
            left.append(now)
        if queue:
            queue[0] -= room
        elif not coming:
            return left


@pytest.mark.parametrize("seed", range(20))
def test_a_recording_is_used_byte_by_byte_as_mahimahi_does(seed):
    dice = Random(seed)
    recording = sorted([*dice.choices(range(40), k=12), 40])
    times = sorted([0, *(dice.randrange(1600) / 2 for _ in range(300))])
    arrivals = [(time, dice.choice([28, 500, 750, 1500, 4000])) for time in times[:: 1 + seed % 3]]
    way = Link(link(capacity=Opportunities(recording), queue_bytes=10**7), "seed")
    left = [way.carry(bytes(size - 28), 7 + time / 1000)[0][0] for time, size in arrivals]
    expected = one_opportunity_at_a_time(recording, arrivals)
    assert [1000 * (time - 7) for time in left] == pytest.approx(expected)


def test_a_new_capacity_takes_over_behind_what_is_queued():
    way = narrow("8kbit")
    assert outs(way, [0, 0]) == pytest.approx([1, 2])
    way.set_capacity(parse_capacity("8mbit"), queue_bytes=3000)
    assert outs(way, [0.5] * 5) == pytest.approx([2.001, 2.002])
    way.set_capacity(None)
    assert outs(way, [1, 3, 3]) == pytest.approx([2.002, 3, 3])


@pytest.mark.parametrize(("at", "wait"), [(None, 0.001), (19.5, 0.501 + 0.2)])
def test_starting_over_rewinds_capacity_and_delay(at, wait):
    way = narrow("steps:8mbit:0.3s,0mbit:0.7s", extra_delay=parse_delay("steps:0s:1s,0.2s:9s"))
    assert outs(way, [0.4, 2.8]) == pytest.approx([0.401, 3.601])
    way.start_over(way.impairments, at)
    assert outs(way, [20]) == pytest.approx([20 + wait])


def test_a_shadow_has_a_queue_of_its_own_and_follows_the_width():
    way, alone = (narrow("8mbit", queue_bytes=5000, delay_ms=3) for _ in range(2))
    shadow = Shadow(way)
    assert len(outs(way, [0] * 20)) == 6
    assert outs(shadow, [0] * 9) == outs(alone, [0] * 9)
    assert outs(way, [0.0065]) == pytest.approx([0.0105])
    way.set_capacity(parse_capacity("8kbit"))
    assert outs(shadow, [1]) == pytest.approx([2.003])


def test_a_delay_that_falls_keeps_the_order():
    way = Link(link(delay_ms=5, extra_delay=RecordedDelay([0.02, 0.05, 0.01, 0.03], 0.01)), "seed")
    times = outs(way, [1 + n / 100 for n in range(6)])
    assert times == pytest.approx([1.025, 1.065, 1.065, 1.065, 1.065, 1.105])
    assert way.impairments.least_delay == pytest.approx(0.015)


@pytest.mark.parametrize(
    "spec",
    [
        *("", "10", "10mbps", "0mbit", "-1mbit", "nanmbit", "999gbit", "none:1", "2mbit:1s"),
        *("steps:", "steps:1mbit", "steps:1mbit:5", "steps:1mbit:0s", "steps:0mbit:1s"),
        *("trace:", "trace:lte.up"),
    ],
)
def test_a_bad_capacity_is_explained(spec):
    with pytest.raises(UsageError, match=r"like|such as"):
        parse_capacity(spec)


@pytest.mark.parametrize(
    "spec",
    ["", "20ms", "steps:20:5s", "steps:61s:1s", "trace:f", "trace:f,10ms", "trace:f,ns,10"],
)
def test_a_delay_without_its_units_is_refused(spec):
    with pytest.raises(UsageError, match="like"):
        parse_delay(spec)

"""Injected bursts, the running score, the feed, orders and the terminal, with no process."""

import asyncio
import json
from itertools import groupby

import pytest
from burstline.channel.proxy.injection import PATIENCE, Injection, SlotInjection
from burstline.channel.proxy.link import Impairments, Link
from burstline.channel.proxy.loss_spec import parse_loss
from burstline.channel.wire.packet import OPENING, SYMBOLS
from burstline.cli.options.terms import terms_from_flags
from burstline.dashboard.feed import KEPT, Feed
from burstline.dashboard.monitor import Monitor
from burstline.dashboard.own_traffic import Streams
from burstline.dashboard.promise import describe_terms, ordered_terms
from burstline.dashboard.score import GRACE, Deadlines, Score
from burstline.dashboard.terminal import view
from burstline.lab.probe import Probe
from burstline.lab.testbed import PARTS
from burstline.lab.traffic import Stream
from burstline.nodes.fixed.planner import Traffic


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


@pytest.mark.parametrize(
    ("in_force", "order", "flags", "promised"),
    [
        ("--code 3,4,12", {}, "--mode eager --outage-ms 30,40 --deadline-ms 141", [30, 40]),
        ("--code 3,4,12", {"deadline_ms": 150}, "--deadline-ms 150", None),
        (
            "--mode eager --outage-ms 9,9 --scatter 2 --max-overhead 0.3",
            {"deadline_ms": 150},
            "--deadline-ms 150 --max-overhead 0.3",
            None,
        ),
        (
            "--deadline-ms 150",
            {"deadline_ms": 90, "outage1_ms": 10, "outage2_ms": 20},
            "--mode eager --outage-ms 10,20 --deadline-ms 90",
            [10, 20],
        ),
    ],
)
def test_a_deadline_alone_orders_no_promise_and_shows_none(in_force, order, flags, promised):
    terms = terms_from_flags(in_force)
    shown = describe_terms(ordered_terms({"mode": "eager", **order}, terms, {terms.mode: terms}))
    assert (shown["flags"], shown["promised"]) == (flags, promised)


@pytest.mark.parametrize(("T", "construction"), [(7, "adaptive"), (41, "mixed")])
def test_another_code_stays_adaptive_as_far_as_that_goes(T, construction):
    terms = terms_from_flags("--code 2,3,6 --construction adaptive")
    order = {"mode": "fixed", "b1": 3, "b2": 3, "T": T, "slot_ms": 10}
    code = describe_terms(ordered_terms(order, terms, {"fixed": terms}))["code"]
    assert (code["construction"], len(code["hop1_delays"])) == (construction, code["k"])


def test_the_terminal_shows_conditions_faults_and_each_warning_once():
    monitor = Monitor(dict.fromkeys(PARTS), None, terms_from_flags, Traffic())
    monitor.keep_score(Streams(Stream(None, None), Stream(None, None)))
    hop = {"round_trip_ms": 80.2, "queue_ms": 3, "loss": 0.02, "protection": "resending"}
    warning = {"cause": "any", "hop": 1, "text": "hop 1: " + "long " * 20 + "cure"}
    for name, fault in (("source", None), ("relay", "no route")):
        part = monitor.parts[name]
        hops = {"1": hop | {"repaired": 0}, "2": {"loss": None}}
        part.up, part.status = True, {"hops": hops, "warnings": [warning], "fault": fault}
    lines = view(monitor, None, 79)
    text = "\n".join(lines)
    assert "round trip 80 ms, queue 3 ms, loss 2.0%; resending" in text
    assert "FAULT        relay: no route" in text
    assert (text.count("WARNING"), text.count("not measured"), text[-4:]) == (1, 1, "cure")
    assert max(map(len, lines)) <= 79


def bonded_monitor(**proxies):
    monitor = Monitor(dict.fromkeys([*PARTS, "hop1-path2"]), None, terms_from_flags, Traffic())
    for name, status in proxies.items():
        part = monitor.parts[name.replace("_", "-")]
        part.up, part.status = True, status
    return monitor


def test_a_hop_has_its_fastest_delay_and_only_the_settings_that_its_paths_share():
    monitor = bonded_monitor(
        hop1={"delay_ms": 60, "loss": "from:0%:ms:30,150", "capacity": "1mbit"},
        hop1_path2={"delay_ms": 10, "loss": "from:50%:ms:30,150", "capacity": "none"},
        hop2={"delay_ms": 5},
    )
    assert monitor.path_ms == 15
    assert (monitor.setting(1, "loss"), monitor.setting(1, "capacity")) == ("ms:30,150", None)


def test_the_terminal_shows_each_path():
    figures = {"round_trip_ms": 40.2, "queue_ms": 3, "loss": 0.02, "share": 1}
    paths = [
        {"number": 1, "state": "down", "metered": False, **dict.fromkeys(figures)},
        {"number": 2, "state": "up", "metered": True, **figures},
    ]
    monitor = bonded_monitor(
        source={"hops": {"1": {"paths": paths}}},
        hop1={"forward": {"received": 10, "erased": 10}},
        hop1_path2={"forward": {"received": 90, "erased": 2}},
    )
    monitor.keep_score(Streams(Stream(None, None), Stream(None, None)))
    text = "\n".join(view(monitor, None, 79))
    assert "hop 1        erased 12 (12.0%) packets" in text
    assert "  path 1     DOWN; not measured" in text
    assert "  path 2     up, metered; share 100%, round trip 40 ms, queue 3 ms, loss 2.0%" in text
    assert "unprotected on path 1 alone" in text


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

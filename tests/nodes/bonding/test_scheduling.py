"""What several paths gain, and what they cost."""

import random

import pytest
from bonded import Bonded, clean
from burstline.channel.proxy.shape_spec import parse_capacity
from burstline.channel.wire.packet import PARITY, RECORD
from rig import Rig, eager, link, narrow


def test_clean_paths_cost_little_more_than_one_and_keep_the_order():
    rig = Bonded([clean(), clean()], 120)
    assert rig.run(5) == 0
    assert sum(rig.loads()) < 1.15
    assert list(rig.delivered) == list(rig.sent)


def test_each_datagram_takes_the_faster_path():
    rig = Bonded([clean(60), clean(10)])
    rig.run(3)
    assert max(rig.delays()) == pytest.approx(0.01)
    assert rig.shown("share") == rig.shown("share", "relay") == [0, 1]
    assert rig.shown("round_trip_ms") == [pytest.approx(120), pytest.approx(20)]


def test_one_path_and_then_the_other_is_cut_and_nothing_is_missed():
    rig = Bonded([clean(), clean()], 120)
    rig.cut(0, after=2)
    rig.cut(1, after=6)
    assert rig.run(10) == 0
    assert sum(rig.loads()) < 1.2


def test_a_slow_path_stands_in_for_a_fast_one_until_that_is_back():
    rig = Bonded([clean(10), clean(60)])
    rig.cut(0, after=1)
    assert rig.run(9) == 0
    assert max(rig.delays(since=rig.now - 2)) == pytest.approx(0.01)


@pytest.mark.parametrize("widths", [(0.65, 0.65), (0.9, 0.4), (0.35,) * 4], ids=str)
def test_paths_add_up_when_none_is_wide_enough(widths):
    rig = Bonded([narrow(width) for width in widths])
    assert rig.run(6, rate=200) <= 12  # 1%
    assert rig.missed(20, since=rig.now - 6) == 0
    assert not rig.warnings("source")


def test_paths_that_are_too_narrow_together_are_reported():
    rig = Bonded([narrow(0.3), narrow(0.3)])
    rig.stream(8, rate=200)
    assert ("narrower_than_stream", 1) in rig.warnings("source")


def test_outages_longer_than_the_deadline_cost_less_than_a_copy_on_both():
    paths = [link("ms:50-400,300-1500", 20, both_ways=True)] * 2
    rig, on_both = Bonded(paths, 120), 0
    for _ in range(1500):
        on_both += all(path.there.is_down(rig.now) for path in rig.paths)
        rig.stream(0.01)
    rig.wait(1)
    assert rig.missed(20) < on_both > 20
    assert sum(rig.loads()) < 1.6


def test_a_path_that_stalls_without_losing_is_covered_by_the_other():
    stalling = link("none", 20, capacity=parse_capacity("steps:10mbit:1.5s,1kbit:0.5s"))
    rig = Bonded([stalling, clean(40)])
    assert rig.run(8, rate=200) == 0


BAD_PATHS = {
    "dead": link("random:100", 20, both_ways=True),
    "one way": link("random:100", 20),
    "lossy": link("random:30", 5, both_ways=True),
    "slow": clean(400),
    "tiny": narrow(0.05),
    "jittery": link("none", 5, 300),
}


@pytest.mark.parametrize("name", BAD_PATHS)
@pytest.mark.sweep
def test_a_bad_path_does_not_spoil_a_good_one(name):
    good = link("ms:20-60,200-600", 20, both_ways=True)
    alone, both = Bonded([good], 120), Bonded([good, BAD_PATHS[name]], 120)
    both.own_delay_ms = alone.own_delay_ms
    assert both.run(8) <= alone.run(8)


@pytest.mark.parametrize(
    ("loss", "other", "most"),
    [
        ("ms:20-150,50-1500", None, 0.75),
        ("ms:29,130-230", None, 1),
        ("ms:29,130-230", "random:20", 1),
    ],
)
@pytest.mark.sweep
def test_a_second_path_helps_or_does_no_harm_with_no_time_to_resend(loss, other, most):
    paths = [link(each, 100, both_ways=True) for each in (loss, other or loss)]
    alone, both = Bonded(paths[:1], 120), Bonded(paths, 120)
    for rig in (alone, both):
        rig.run(2)
    assert both.run(12) <= most * alone.run(12)


def test_parity_takes_the_other_path_if_outages_outlast_its_groups():
    rig, sent = Bonded([link("ms:200-300,1500-2500", 100)] * 2, 120), []
    rig.run(5)
    for place, path in enumerate(rig.paths):
        path.there.on_verdict = lambda packet, lost, place=place: sent.append((packet[3], place))
    rig.run(10)
    data_path, apart = None, 0
    for kind, place in sent:
        data_path = place if kind == RECORD else data_path
        apart += kind == PARITY and place != data_path
    assert apart > 50


def test_a_promise_is_kept_beside_a_path_that_breaks_it():
    paths = [link("ms:30,130", 100), link("random:20", 100)]
    rig = Rig(eager(resend=False), paths)
    rig.wait(2)
    rig.stream(8)
    rig.wait(1)
    assert rig.missed(100) == 0


def test_replies_use_every_path_too():
    rig = Bonded([narrow(0.65), narrow(0.65)])
    for path in rig.paths:
        path.back.set_capacity(path.there.impairments.capacity, 50_000)
    rig.echo()
    rig.stream(5, rate=200)
    rig.wait(1)
    assert len(rig.missing()) <= 10
    assert all(path.back.wire_bytes > 400_000 for path in rig.paths)


def test_replies_survive_a_cut():
    rig = Bonded([clean(10), clean(30)])
    rig.echo()
    rig.cut(0, after=1)
    rig.run(5)
    assert not rig.missing() and max(rig.delays()) < 2 * 0.21


@pytest.mark.parametrize("delivery", ["ordered", "paced"])
def test_delivery_restores_the_order_that_spreading_spoils(delivery):
    paths = [narrow(0.65, delay_ms=15), narrow(0.65, delay_ms=45)]
    early, rig = Bonded(paths), Bonded(paths, delivery=delivery)
    early.run(4, rate=200)
    rig.run(4, rate=200)
    assert list(early.delivered) != list(early.sent)
    assert list(rig.delivered) == list(rig.sent)
    if delivery == "ordered":  # it waits for the slower path, and not for the deadline
        assert max(rig.delays(rig.now - 4)) <= max(early.delays(early.now - 4)) + 0.001


@pytest.mark.parametrize("seed", range(4))
def test_any_traffic_over_any_paths_arrives_once_and_is_counted(seed):
    dice = random.Random(seed)
    losses = ["none", "random:5", "ms:20-300,200-900"]
    paths = [
        link(dice.choice(losses), dice.randrange(80), dice.randrange(8), duplicate=0.02)
        for _ in range(dice.choice([2, 3, 8]))
    ]
    rig = Bonded(paths, seed=seed)
    rig.ragged(6)
    rig.finish()
    counts = rig.destination.hops[2]
    assert (counts.delivered, counts.lost) == (len(rig.delivered), len(rig.missing()))
    assert len(rig.missing()) < len(rig.sent) / 100


def test_an_idle_metered_path_takes_under_5_megabytes_a_day():
    rig = Bonded([clean(40), clean(10)], metered=[1])
    before = rig.path_bytes()[1]
    rig.stream(144, rate=2)
    assert 0 < (rig.path_bytes()[1] - before) * 600 < 5e6
    assert rig.shown("state") == rig.shown("state", "relay") == ["up", "standby"]


def test_a_metered_path_is_spared_while_the_other_can_repair_in_time():
    rig = Bonded([link("random:2", 20), clean(10)], metered=[1])
    rig.echo()
    rig.run(8)
    assert not rig.missing() and rig.loads()[1] < 0.005


def test_a_metered_path_takes_over_and_is_given_up_again():
    rig = Bonded([clean(20), clean(40)], metered=[1])
    rig.cut(0, after=1)
    assert rig.run(7) == 0
    before = rig.path_bytes()[1]
    assert rig.run(3) == 0
    assert rig.path_bytes()[1] - before < 500


def test_a_metered_path_takes_only_what_does_not_fit_on_the_other():
    rig = Bonded([narrow(0.65), clean()], metered=[1])
    assert rig.run(6, rate=200) == 0
    assert rig.loads()[1] < 0.5

"""Eager mode's groups and resending, on the virtual clock."""

import itertools
import random

import pytest
from burstline.channel.wire.packet import PARITY, RECORD
from burstline.codec import groups
from burstline.nodes.eager.requests import RESEND_SHARE
from burstline.nodes.session.hello import Extensions
from rig import Rig, eager, link


class Scattered:
    """Loses as many packets as it may: `count` within any `window`."""

    def __init__(self, count, window, dice):
        self.count, self.window, self.dice, self.lost = count, window, dice, []

    def drops(self, packet, now):
        self.lost = [at for at in self.lost if at >= now - self.window]
        drop = len(self.lost) < self.count and self.dice.random() < 0.4
        self.lost += [now] * drop
        return drop


class FirstOfEachKind:
    """Loses the first record and the first parity."""

    def __init__(self):
        self.kinds = {RECORD, PARITY}

    def drops(self, packet, now):
        is_first = packet[3] in self.kinds
        self.kinds.discard(packet[3])
        return is_first


def test_a_clean_link_adds_no_delay():
    rig = Rig(eager())
    rig.ragged(5)
    assert not rig.missing()
    assert max(rig.delays()) == 0


def test_a_lone_datagram_survives_an_outage_on_each_hop():
    for hop2_begins in range(0, 130, 3):
        rig = Rig(eager(30, 40, 130, resend=False))
        rig.links["source", "relay"].cut(0.030, rig.now)
        rig.offer(100)
        rig.wait(hop2_begins / 1000)
        rig.links["relay", "destination"].cut(0.040, rig.now)
        rig.wait(1)
        assert not rig.missing()
        assert 0.030 <= max(rig.delays()) <= 0.130


def test_overhead_under_the_closest_outages():
    hops = [link(f"ms:{length},130-230", delay_ms=40) for length in (29, 39)]
    rig = Rig(eager(29, 39, 120), *hops)
    rig.stream(15)
    rig.finish()
    assert not rig.missing()
    assert max(rig.delays()) <= 0.200
    assert 0.5 < sum(rig.overheads()) / 2 <= 0.70


@pytest.mark.parametrize("scatter", [2, 3, 8])
@pytest.mark.parametrize("seed", range(3))
def test_scatter_survives_any_few_packets_a_deadline(scatter, seed):
    rig = Rig(eager(10, 15, 100, scatter=scatter, resend=False), seed=seed)
    for hop in [("source", "relay"), ("relay", "destination")]:
        rig.links[hop].set_loss(lambda dice: Scattered(scatter, 0.1, dice))
    rig.ragged(5)
    rig.finish()
    assert rig.relay.hops[1].repaired and rig.destination.hops[2].repaired
    assert not rig.missing()
    assert max(rig.delays()) <= 0.100


asked_or_not = pytest.mark.parametrize(
    "extensions", [Extensions.NONE, Extensions.ALL], ids=["on request", "by acknowledgements"]
)


def resending(extensions, delay_ms, loss="ms:70,400", **more):
    hops = link(loss, delay_ms), link("none", delay_ms)
    rig = Rig(eager(10, 10, 120, **more), *hops, extensions=extensions)
    rig.stream(6)
    rig.links["source", "relay"].set_loss(link().loss)
    rig.stream(0.1)  # a gap shows only once something follows it
    rig.finish()
    return rig


@asked_or_not
def test_resending_repairs_past_the_promise_on_a_short_path(extensions):
    assert not resending(extensions, 5).missing()
    without = resending(extensions, 5, resend=False)
    assert without.missing()
    assert without.relay.hops[1].requested == without.source.hops[1].resent == 0


@asked_or_not
def test_nothing_is_asked_for_that_cannot_come_in_time(extensions):
    rig = resending(extensions, 70)
    assert rig.missing()
    assert rig.relay.hops[1].requested == rig.destination.hops[2].requested == 0
    assert rig.source.hops[1].resent == 0


@asked_or_not
def test_what_is_resent_comes_in_time(extensions):
    events = []
    rig = Rig(
        eager(10, 10, 120), link("ms:70,400", 40), journal=events.append, extensions=extensions
    )
    rig.stream(6)
    datagrams = list(rig.sent)
    resent = [datagrams[event["unit"]] for event in events if event["event"] == "resent"]
    assert resent
    assert max(rig.delivered[datagram] - rig.sent[datagram] for datagram in resent) <= 0.040 + 0.120


def test_two_gaps_in_one_burst_are_resent_on_one_request():
    class SecondAndFourth:
        records = 0

        def drops(self, packet, now):
            self.records += packet[3] == RECORD
            return packet[3] == RECORD and self.records in (2, 4)

    rig = Rig(eager(30, 40, 1000), link(delay_ms=5), extensions=Extensions.NONE)
    rig.links["source", "relay"].set_loss(lambda dice: SecondAndFourth())
    rig.offer(*[100] * 20)
    rig.wait(0.025)
    assert not rig.missing() and rig.relay.hops[1].requested == 2


def test_resending_on_request_is_capped():
    rig = resending(Extensions.NONE, 2, "random:60")
    assert rig.source.drops["resend_cap"]
    assert 0 < rig.source.hops[1].resent <= RESEND_SHARE * len(rig.sent)


def test_a_loss_is_not_left_to_a_parity_that_is_far_off():
    rig = Rig(eager(30, 40, 1000), link(delay_ms=5))
    rig.stream(0.2)
    rig.wait(2)
    rig.links["source", "relay"].set_loss(lambda dice: FirstOfEachKind())
    rig.offer(*[100] * 3)
    rig.wait(2)
    assert not rig.missing() and max(rig.delays()) < 0.1


def test_losses_past_the_promise_are_counted_exactly():
    rig = Rig(eager(), link("gemodel:3,8", 60), link("gemodel:3,8", 60))
    rig.ragged(10)
    rig.finish()
    assert rig.destination.hops[2].lost == len(rig.missing()) > rig.relay.hops[1].lost > 0


def test_any_parities_rebuild_as_many_members():
    dice = random.Random(1)
    members = [dice.randbytes(dice.randrange(1, 90)) for _ in range(groups.MAX_MEMBERS)]
    rounds, indices = [[member] for member in members], range(groups.MAX_PARITIES)
    parities = [groups.parity_of_each(rounds, index, [b""])[0] for index in indices]
    for count in range(1, groups.MAX_PARITIES + 1):
        for chosen in itertools.combinations(range(groups.MAX_PARITIES), count):
            lost = sorted(dice.sample(range(len(members)), count))
            known = [None if place in lost else member for place, member in enumerate(members)]
            rebuilt = groups.rebuild(known, {index: parities[index] for index in chosen[::-1]})
            assert rebuilt == [members[place].ljust(len(parities[0]), b"\0") for place in lost]


@pytest.mark.parametrize("hop", [("source", "relay"), ("relay", "destination")], ids="-".join)
def test_many_long_datagrams_in_one_outage(hop):
    rig = Rig(eager(resend=False))
    rig.links[hop].cut(0.025, rig.now)
    rig.offer(*[1451] * 600)
    rig.finish()
    assert not rig.missing()
    assert rig.relay.hops[1].lost == 0

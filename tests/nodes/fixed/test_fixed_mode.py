"""Fixed mode's promise, overhead and counts, on the virtual clock."""

import pytest
from burstline.nodes.session.terms import FixedTerms
from rig import Rig, adaptive, fixed, link, worst

PAPER = [(3, 4, 12), (4, 3, 12)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "triple",
    [*PAPER, (1, 1, 2), (2, 2, 5), (3, 3, 10), (2, 3, 7), (5, 7, 27), (7, 5, 27), (20, 30, 128)],
    ids=str,
)
@pytest.mark.sweep
def test_worst_case_bursts_lose_nothing_and_keep_the_deadline(triple, seed):
    terms = fixed(*triple, slot_ms=10 if triple[2] < 100 else 3)
    rig = Rig(terms, *worst(triple, delay_ms=7), seed=seed)
    rig.ragged(5)
    rig.finish()
    assert not rig.missing()
    assert max(rig.delays()) <= 0.014 + terms.deadline_us / 1e6
    for counts in (rig.relay.hops[1], rig.destination.hops[2]):
        assert counts.erased and counts.repaired
        assert (counts.delivered, counts.late, counts.lost) == (len(rig.sent), 0, 0)
    assert rig.relay.hops[2].resent == 0, "nothing needed rescue"


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("triple", "outages"), [(PAPER[0], (25, 35)), (PAPER[1], (35, 25))], ids=str
)
def test_outages_that_know_nothing_of_slots(triple, outages, seed):
    rig = Rig(fixed(*triple), *(link(f"ms:{length},150") for length in outages), seed=seed)
    rig.stream(3, rate=330)
    rig.finish()
    assert not rig.missing()
    assert max(rig.delays()) < 0.160


@pytest.mark.parametrize("triple", PAPER, ids=str)
@pytest.mark.parametrize(("rate", "size", "limit"), [(1000, 1000, 0.60), (100, 160, 0.85)])
def test_overhead(triple, rate, size, limit):
    rig = Rig(fixed(*triple), key=None)
    rig.stream(5, rate, size)
    rig.finish()
    assert all(4 / 9 < overhead <= limit for overhead in rig.overheads())


@pytest.mark.parametrize(
    "terms", [*(fixed(*each) for each in PAPER), adaptive(2, 3, 6)], ids=FixedTerms.flags
)
@pytest.mark.parametrize("hop", [0, 1])
def test_one_slot_too_many_is_lost_counted_and_recovered_from(terms, hop):
    hops = [link(), link()]
    hops[hop] = link(f"slots:{(terms.b1, terms.b2)[hop] + 1},40")
    rig = Rig(terms, *hops)
    rig.stream(3, rate=300)
    for way in rig.links.values():
        way.set_loss(link().loss)
    clean_from = rig.now
    rig.stream(1, rate=300)
    rig.finish()
    assert rig.destination.hops[2].lost == len(rig.missing()) > 0
    assert rig.relay.hops[1].lost == (len(rig.missing()) if hop == 0 else 0)
    assert not rig.missing(since=clean_from)


@pytest.mark.parametrize("triple", [*PAPER, (3, 3, 10)], ids=str)
@pytest.mark.parametrize("loss", ["slots:4-30,1-40", "random:15"])
def test_what_reaches_the_relay_whole_is_delivered(triple, loss):
    rig = Rig(fixed(*triple), link(loss))
    rig.ragged(8)
    rig.finish()
    assert rig.missing()
    assert len(rig.delivered) == rig.relay.hops[1].delivered


@pytest.mark.parametrize("make", [fixed, adaptive], ids=["extended", "adaptive"])
def test_a_long_outage_on_hop_1_makes_nothing_before_it_late(make):
    rig = Rig(make(), link("ms:300,500"))
    rig.stream(5)
    rig.finish()
    assert max(rig.delays()) <= rig.terms.deadline_us / 1e6


def test_a_lost_packet_hurts_only_its_lane():
    rig = Rig(fixed(), link("random:2"))  # nearly every slot loses a packet
    rig.stream(1, rate=10_000, size=1000)
    rig.finish()
    assert len(rig.missing()) < 0.02 * len(rig.sent)


@pytest.mark.parametrize("make", [fixed, adaptive], ids=["extended", "adaptive"])
def test_the_link_falls_quiet_but_for_keepalives(make):
    rig = Rig(make())
    rig.stream(1)
    rig.wait(0.3)
    before = [way.counts["received"] for way in rig.links.values()]
    rig.wait(10)
    after = [way.counts["received"] for way in rig.links.values()]
    assert all(0 < now - then <= 10 for now, then in zip(after, before, strict=True))


def test_a_source_that_stalls_under_worst_case_bursts_loses_nothing():
    rig = Rig(fixed(), *worst((3, 4, 12)))
    for _ in range(40):
        rig.stream(0.37, rate=300)
        rig.hosts["source"].paused_until = rig.now + 0.035
    rig.wait(0.1)
    rig.finish()
    assert not rig.missing()

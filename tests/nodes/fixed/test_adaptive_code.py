"""Fixed mode with the adaptive construction, on the virtual clock."""

from dataclasses import replace

import pytest
from burstline.channel.net.machine import LISTEN
from burstline.codec.adaptive import construction, parities
from burstline.nodes.session.hello import Extensions
from burstline.nodes.session.terms import FixedTerms
from burstline.nodes.session.transport.code_finder import MAX_SEARCHES, CodeFinder
from burstline.nodes.source import Source
from rig import CLIENT, Rig, adaptive, fixed, link, tuning, worst


@pytest.mark.parametrize(
    "triple", [(1, 1, 2), (2, 3, 6), (3, 3, 7), (6, 1, 8), (1, 6, 8), (9, 7, 20)], ids=str
)
@pytest.mark.sweep
def test_worst_case_bursts_lose_nothing_and_keep_the_deadline(triple):
    terms = adaptive(*triple)
    rig = Rig(terms, *worst(triple, delay_ms=7, jitter_ms=4), seed=sum(triple))
    rig.ragged(2)
    for pause in range(terms.T - 1, 2 * terms.T + 4, 2):  # the hops rest, and wake into bursts
        rig.offer(3000)
        rig.wait(pause / 100)
    rig.finish()
    assert not rig.missed(2 * (7 + 4))
    for counts in (rig.relay.hops[1], rig.destination.hops[2]):
        assert counts.erased and counts.repaired
        assert (counts.delivered, counts.late, counts.lost) == (len(rig.sent), 0, 0)
    assert rig.relay.hops[2].resent == 0, "nothing needed rescue"


@pytest.mark.parametrize("triple", [(2, 3, 6), (3, 3, 7)], ids=str)
def test_it_sends_fewer_bytes_than_mixed(triple):
    def busier_hop(terms):
        rig = Rig(terms, *worst(triple))
        for _ in range(200):
            rig.offer(*[1000] * 10)
            rig.wait(0.005)
        rig.finish()
        assert not rig.missing()
        return max(rig.overheads())

    assert 3 / 4 < busier_hop(adaptive(*triple)) < busier_hop(fixed(*triple))


def test_replies_take_the_code_for_the_other_way():
    rig, replies = Rig(adaptive(1, 3, 5)), []
    rig.applications[rig.EXIT] = lambda datagrams, sender: rig.send(datagrams, rig.EXIT, sender)
    rig.applications[CLIENT] = lambda datagrams, sender: replies.extend(datagrams)
    rig.links["destination", "relay"].set_loss(link("slots:3,5").loss)
    rig.links["relay", "source"].set_loss(link("slots:1,5").loss)
    rig.stream(0.5)
    rig.wait(0.3)
    assert sorted(replies) == sorted(rig.sent) and rig.source.hops[1].repaired


@pytest.mark.parametrize("triple", [(2, 3, 6), (4, 1, 7)], ids=str)
@pytest.mark.parametrize("loss", ["slots:4-30,1-40", "random:15"])
def test_what_reaches_the_relay_whole_is_delivered(triple, loss):
    rig = Rig(adaptive(*triple), link(loss))
    rig.ragged(4)
    rig.finish()
    assert rig.missing()
    assert rig.relay.hops[2].resent or loss.startswith("slots"), "scattered loss strands lanes"
    assert len(rig.delivered) == rig.relay.hops[1].delivered


def test_each_lane_has_its_own_table():
    rig = Rig(adaptive(2, 3, 6), link("random:2"), link("random:2"))
    for size in range(60):  # most slots lose a packet on each hop
        rig.offer(*[1000] * (20 + size % 7 * 10))
        rig.wait(0.01)
    rig.finish()
    assert rig.relay.hops[1].repaired and len(rig.missing()) < 0.02 * len(rig.sent)


@pytest.mark.parametrize("triple", [(3, 4, 9), (5, 2, 9)], ids=str)
def test_a_source_that_stalls_under_worst_case_bursts_loses_nothing(triple):
    rig = Rig(adaptive(*triple), *worst(triple))
    for _ in range(12):
        rig.stream(0.23)
        rig.hosts["source"].paused_until = rig.now + triple[1] / 100 - 0.005
    rig.wait(0.1)
    rig.finish()
    assert not rig.missing()


def test_a_relay_finds_the_tables_in_steps_while_it_carries_another_session(monkeypatch):
    rig, terms = Rig(tuning()), adaptive(7, 9, 30)
    monkeypatch.setattr(construction, "_found", {})  # as in a relay's own process
    choose, chosen = parities._choose, []
    monkeypatch.setattr(
        parities, "_choose", lambda *given: chosen.append(rig.now) or choose(*given)
    )
    newcomer = Source(rig.settings, terms)
    rig.start("newcomer", newcomer, ("relay", LISTEN))
    rig.stream(0.02)
    assert chosen and newcomer.current is None
    rig.stream(0.3)
    assert len(set(chosen)) == len(chosen) > 100, "one parity at a time"
    assert max(rig.delays()) < 1e-6
    rig.offer(500, to=("newcomer", LISTEN))
    rig.wait(0.4)
    assert not rig.missing()


def test_only_so_many_searches_wait(monkeypatch):
    monkeypatch.setattr(construction, "_found", {})
    finder = CodeFinder()
    wanted = [FixedTerms(1, 1, T, "adaptive", 10_000) for T in range(2, MAX_SEARCHES + 6)]
    assert not any(finder.is_ready(terms, 0) for terms in wanted)
    while finder.wake < 60:
        finder.step(finder.wake)
    assert sum(finder.is_ready(terms, 60) for terms in wanted) == MAX_SEARCHES


def test_the_source_hears_of_a_destination_that_cannot_adapt():
    rig = Rig(adaptive(2, 3, 6), connect=False)
    rig.settings = replace(rig.settings, extensions=Extensions.ALL & ~Extensions.ADAPTIVE)
    rig.start_destination()
    rig.wait(1)
    status = rig.source.status(rig.now)
    assert not status["connected"] and "end of hop 2 runs an older release" in status["fault"]

"""A dense stream leaves Python asleep, and loses nothing by it."""

from collections import Counter

import pytest
from bonded import Bonded, clean
from burstline.channel.net.machine import LISTEN, punt_everything
from burstline.nodes.session.terms import EagerTerms
from rig import CLIENT, Rig, eager, link, tuning

RATE = 2000


class Watched(Rig):
    """Counts each node's turns in Python."""

    def __init__(self, *given, fast=True, **more):
        self.turns, self.fast = Counter(), fast
        super().__init__(*given, **more)
        self.stream(0.3, RATE, 200)
        self.turns.clear()

    def settle(self, host):
        self.turns[host.name] += 1
        if not self.fast:
            host.machine.fast_path = punt_everything
        super().settle(host)


def counts(rig):
    keys = ["sent_datagrams", "payload_bytes", "delivered", "lost", "late", "repaired", "erased"]
    return {
        (name, number, key): hop[key]
        for name, host in rig.hosts.items()
        for number, hop in host.machine.status(rig.now)["hops"].items()
        for key in keys
    }


@pytest.mark.parametrize("delivery", ["early", "ordered"])
def test_python_is_woken_by_the_clock_and_not_by_data(delivery):
    rig = Watched(tuning(150), link(delay_ms=10), link(delay_ms=10), delivery=delivery)
    rig.applications[rig.EXIT] = lambda sent, sender: rig.send(sent, rig.EXIT, sender)
    rig.applications[CLIENT] = rig.take
    since = rig.now
    rig.stream(0.05, RATE, 200)
    rig.turns.clear()
    rig.stream(1.5, RATE, 200)
    assert max(rig.turns.values()) < 0.15 * 1.5 * RATE
    rig.wait(1)
    assert not rig.missing(since) and max(rig.delays(since)) == pytest.approx(0.04)


def test_several_applications_and_sizes_share_the_fast_path():
    rig, senders = Watched(tuning(150)), {}

    def take(datagrams, sender):
        rig.take(datagrams, sender)
        for datagram in datagrams:
            assert senders.setdefault(len(datagram) % 5, sender) == sender

    rig.wait(0.1)
    rig.applications[rig.EXIT] = take
    for n in range(RATE):
        rig.offer(5 * rig.dice.randrange(1, 260) + n % 5, sender=("client", n % 5))
        rig.wait(1 / RATE)
    assert rig.turns["source"] < RATE / 10 > rig.turns["destination"]
    assert not rig.missing() and len(set(senders.values())) == 5


@pytest.mark.parametrize("terms", [tuning(150), eager()], ids=["tuning", "promise"])
@pytest.mark.parametrize("loss", ["none", "ms:25,200"])
@pytest.mark.sweep
def test_the_counts_and_the_cost_are_those_of_python_alone(terms, loss):
    rigs = [Watched(terms, link(loss, 10), link(loss, 10), fast=fast) for fast in (True, False)]
    for rig in rigs:
        rig.stream(1.5, RATE, 1000)
        rig.finish()
        assert rig.missed(20) == 0
        assert rig.source.hops[1].wire_bytes == rig.links["source", "relay"].wire_bytes
        assert rig.relay.hops[1].received == (
            rig.links["source", "relay"].counts["received"]
            - rig.links["source", "relay"].counts["erased"]
            - 1  # the HELLO
        )
    fast, slow = map(counts, rigs)
    exact = [key for key in fast if loss == "none" or key[2] not in ("erased", "repaired")]
    assert [fast[key] for key in exact] == [slow[key] for key in exact]
    assert rigs[0].total_overhead() < rigs[1].total_overhead() + 0.02
    assert rigs[0].source.status(0)["hops"]["1"]["round_trip_ms"] == pytest.approx(20)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.sweep
def test_a_promise_holds_for_a_dense_stream_at_any_deadline(seed):
    outages = 10 + 7 * (seed % 4), 35 - 6 * (seed % 3)
    deadline = sum(outages) + 9 + (0, 3, 11, 25, 40, 60, 90, 130)[seed]
    terms = EagerTerms(tuple(1000 * each for each in outages), 1000 * deadline, resend=False)
    hops = [link(f"ms:{each},{deadline}-{2 * deadline}", 30) for each in outages]
    rig = Watched(terms, *hops, seed=seed)
    rig.stream(1.5, RATE, 100)
    rig.wait(1)
    assert rig.missed(60) == 0 and rig.destination.hops[2].repaired > 100


def test_damaged_repeated_and_reordered_packets_are_punted_and_counted():
    harm = {"duplicate": 0.01, "reorder": 0.01, "corrupt": 0.01}
    rig = Watched(tuning(150), link("none", 10, **harm), link("none", 10, **harm))
    rig.stream(1.5, RATE, 200)
    rig.finish()
    assert not rig.missing()
    assert all(rig.destination.drops[reason] > 10 for reason in ("repeated", "unauthentic"))


def test_a_new_session_takes_the_stream_over_from_the_fast_path():
    rig = Watched(tuning(150), link(delay_ms=10), link(delay_ms=10))
    old = rig.source.current
    rig.source.change_terms(eager(), rig.now)
    rig.settle(rig.hosts["source"])
    rig.stream(0.1, RATE, 200)
    sent = old.connection.path.last_data
    rig.stream(0.5, RATE, 200)
    rig.finish()
    assert rig.source.current is not old and old.connection.path.last_data == sent
    assert not rig.missing() and rig.destination.hops[2].lost == 0


def test_a_source_that_is_stopping_carries_nothing_more():
    rig = Watched(tuning(150))
    rig.source.stop(rig.now)
    rig.settle(rig.hosts["source"])
    rig.stream(0.01, RATE, 200)
    assert rig.source.drops["stopping"] == len(rig.missing()) == 20


def test_a_dense_stream_outlives_a_cut_of_the_path_that_it_was_offloaded():
    rig = Bonded([clean(10), clean(30)])
    rig.cut(0, after=0.5, seconds=0.5)
    rig.stream(0.4, RATE, 200)
    assert rig.source.flow_cache.entries[LISTEN, CLIENT].records
    rig.stream(1.2, RATE, 200)
    rig.wait(1)
    assert rig.missed(10) == 0


@pytest.mark.parametrize("terms", [tuning(150), eager()], ids=["tuning", "promise"])
def test_a_backlog_behind_a_gap_goes_back_to_the_fast_path(terms):
    rig = Rig(terms)
    rig.stream(0.1, RATE, 200)
    arrive, backlog = rig._arrive, []
    rig._arrive = lambda packets, sender, to: (
        backlog.append((packets, sender, to)) if to[0] == "relay" else arrive(packets, sender, to)
    )
    rig.wait(0.001)
    before = rig.relay.status(rig.now)["fast_path"]
    rig.offer(*[200] * 300)
    rig.wait(0.001)
    rig._arrive = arrive
    packets, sender, to = max(backlog, key=lambda each: len(each[0]))
    arrive(packets[1:150] + packets[151:], sender, to)
    assert rig.relay.status(rig.now)["fast_path"] - before == 296
    rig.wait(1)
    assert not rig.missing() and rig.relay.hops[1].repaired == 2

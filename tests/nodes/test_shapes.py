"""Two machines, chains of relays, a destination that calls, and several ports."""

import itertools
import random
from dataclasses import replace

import pytest
from burstline.channel.net.machine import LISTEN
from burstline.lab.topology import in_a_row
from burstline.nodes.destination import Destination
from burstline.nodes.relay import Relay
from burstline.nodes.session.hello import Extensions
from burstline.nodes.session.terms import EagerTerms
from burstline.nodes.source import Source
from rig import BOTH_MODES, CLIENT, Rig, fixed, link, tuning


class Chain(Rig):
    """Every datagram is echoed, and counts as delivered once it is back."""

    def __init__(self, terms, hops, **settings):
        super().__init__(terms, in_a_row(*hops), connect=False, **settings)
        self.names = self.topology.nodes
        self.applications[self.EXIT] = lambda sent, sender: self.send(sent, self.EXIT, sender)
        self.applications[CLIENT] = self.take
        self.wait(4)


def said(node, words):
    return any(words in line for line in node.notices)


@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_only_a_deadline_serves_any_number_of_hops(count):
    rig = Chain(tuning(200), [link("random:2", 5, both_ways=True)] * count)
    rig.stream(4, rate=50)
    rig.wait(1)
    assert not rig.missing() and max(rig.delays()) <= 2 * (0.005 * count + 0.2)
    for place, name in enumerate(rig.names):
        hops = rig.hosts[name].machine.status(rig.now)["hops"]
        assert list(hops) == [str(hop) for hop in (place, place + 1) if 1 <= hop <= count]
        assert all(hop["delivered"] == 200 and hop["lost"] == 0 for hop in hops.values())
        assert all(hop["round_trip_ms"] == pytest.approx(10) for hop in hops.values())


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.sweep
def test_a_promise_for_each_hop_holds_in_both_directions(seed):
    dice = random.Random(seed)
    outages = [dice.randrange(40) for _ in range(dice.choice([1, 3, 4]))]
    deadline = round((sum(outages) + 4 * len(outages) + 1) * dice.choice([1, 1.5]))
    terms = EagerTerms(tuple(1000 * each for each in outages), 1000 * deadline, resend=False)
    rig = Chain(terms, [link("none", 30, both_ways=True)] * len(outages))
    for hop, outage in zip(itertools.pairwise(rig.names), outages, strict=True):
        rig.links[hop].set_loss(link(f"ms:{outage},{deadline}").loss)
    rig.stream(3)
    rig.wait(2)
    assert not rig.missing() and max(rig.delays()) <= 2 * (30 * len(outages) + deadline) / 1000


@pytest.mark.parametrize(
    ("terms", "count", "words"),
    [
        (fixed(), 1, "the path has one hop, and fixed mode's code is for two"),
        (fixed(), 3, "the path has 3 hops, and fixed mode's code is for two"),
        (EagerTerms((9000, 9000), 99_000), 4, "the path has 4 hops, and --outage-ms is for 2"),
        (EagerTerms((9000,), 99_000), 2, "the path has two hops, and --outage-ms is for 1"),
        (EagerTerms((), 12_000, scatter=2), 5, "too short for the promise over 5 hops"),
        (tuning(), 9, "more than 7 relays"),
    ],
)
def test_terms_that_do_not_fit_the_path_are_explained_at_the_source(terms, count, words):
    rig = Chain(terms, [link(delay_ms=5)] * count)
    status = rig.source.status(rig.now)
    assert words in status["fault"] and not status["connected"]
    assert said(rig.source, words) and not said(rig.source, "no answer")


@pytest.mark.parametrize("back_to", ["relay1", "relay2", "relay3"])
def test_a_loop_of_relays_is_reported_and_heals_when_it_is_mended(back_to):
    rig = Chain(tuning(), [link(delay_ms=5)] * 4)
    rig.start("relay3", Relay(rig.settings), (back_to, LISTEN))
    rig.wait(3)
    assert all(said(rig.hosts[name].machine, "form a loop") for name in ("source", back_to))
    sent = rig.links["source", "relay1"].counts["received"]
    rig.wait(1)
    assert rig.links["source", "relay1"].counts["received"] < sent + 20
    rig.start("relay3", Relay(rig.settings), ("destination", LISTEN))
    rig.wait(2)
    rig.stream(0.2)
    rig.wait(1)
    assert not rig.missing()


@pytest.mark.parametrize(**BOTH_MODES)
def test_each_port_leads_to_its_own_and_replies_come_from_it(terms):
    rig, heard = Rig(terms, link("ms:24,150"), link("ms:34,150"), connect=False), []
    servers = [("server", port) for port in range(3)]
    rig.start("source", Source(rig.settings, terms, ports=3), ("relay", LISTEN))
    rig.start("destination", Destination(rig.settings, ports=3), *servers)
    for server in servers:
        rig.applications[server] = lambda datagrams, sender, server=server: rig.send(
            [b"%s %d" % (datagram, server[1]) for datagram in datagrams], server, sender
        )
    calls = list(itertools.product(range(4), range(3)))
    for client, place in calls:
        rig.applications["client", client] = lambda replies, sender, client=client: heard.extend(
            (client, LISTEN - sender[1], reply) for reply in replies
        )
        rig.send([b"%d" % client], ("client", client), ("source", LISTEN - place))
    rig.wait(3)
    assert sorted(heard) == [(client, place, b"%d %d" % (client, place)) for client, place in calls]


@pytest.mark.parametrize("old", [False, True], ids=["new", "old"])
def test_lists_of_ports_that_do_not_match_are_reported(old):
    rig = Rig(tuning(), connect=False)
    source = rig.start(
        "source", Source(rig.settings, rig.terms, ports=2), ("relay", LISTEN)
    ).machine
    if old:
        settings = replace(rig.settings, extensions=Extensions.NONE)
        rig.start("relay", Relay(settings), ("destination", LISTEN))
    rig.stream(1)
    assert said(source, "listens on 2 ports, and the destination forwards to 1")
    assert not rig.delivered and not source.status(rig.now)["connected"]

"""A destination that calls a relay which has no --forward, in both modes."""

import itertools

import pytest
from burstline.channel.net.machine import LISTEN
from burstline.nodes.destination import Destination
from burstline.nodes.relay import Relay
from burstline.nodes.session.settings import Settings
from burstline.nodes.source import Source
from rig import BOTH_MODES, CLIENT, Rig, link

pytestmark = pytest.mark.parametrize(**BOTH_MODES)

NODES = ("source", "relay", "destination")
RELAY = ("relay", LISTEN)


class Rendezvous(Rig):
    def __init__(self, terms, **more):
        super().__init__(terms, link("ms:24,150", 20), link("ms:34,150", 20), **more)

    def start_relay(self, name="relay"):
        self.relay = Relay(self.settings, forwards=False)
        self.start("relay", self.relay)

    def start_destination(self):
        self.destination = Destination(self.settings, calls_as=b"")
        self.start("destination", self.destination, self.EXIT, call=RELAY)

    def add_destination(self, host, name):
        """Returns it, and what it delivers."""
        node, heard = Destination(self.settings, calls_as=name), []
        self.start(host, node, (f"{host} app", 0), call=RELAY)
        self.applications[f"{host} app", 0] = lambda datagrams, sender: heard.extend(datagrams)
        return node, heard

    def assert_whole_after(self, seconds):
        since = self.now + seconds
        self.stream(seconds + 1, rate=50)
        self.wait(1)
        assert not self.missing(since)


@pytest.mark.parametrize("order", list(itertools.permutations(NODES)), ids="-".join)
def test_nodes_start_in_any_order(terms, order):
    rig = Rendezvous(terms, connect=False)
    rig.hosts.clear()
    for name in order:
        rig.wait(4.3)
        getattr(rig, f"start_{name}")()
    rig.assert_whole_after(2)
    assert all(host.machine.status(rig.now)["connected"] for host in rig.hosts.values())


@pytest.mark.parametrize("name", NODES)
@pytest.mark.parametrize("down_for", [0, 0.7, 20])
@pytest.mark.sweep
def test_a_restart_heals_in_two_seconds(terms, name, down_for):
    rig = Rendezvous(terms)
    rig.stream(1.3, rate=50)
    del rig.hosts[name]
    rig.stream(down_for, rate=5)
    getattr(rig, f"start_{name}")()
    rig.assert_whole_after(2)


def test_a_destination_whose_address_changes_keeps_its_session_and_its_replies(terms):
    rig = Rendezvous(terms)
    rig.applications[rig.EXIT] = lambda datagrams, sender: rig.send(datagrams, rig.EXIT, sender)
    rig.applications[CLIENT] = rig.take
    rig.links["relay", "source"].set_loss(link().loss)
    rig.wait(1)
    session, host = rig.source.current, rig.hosts.pop("destination")
    rig.hosts["elsewhere"], host.name, host.alarm = host, "elsewhere", float("inf")
    rig.settle(host)
    rig.assert_whole_after(0.7)
    assert rig.source.current is session


def test_an_idle_destination_keeps_its_mapping_alive(terms):
    rig, times = Rendezvous(terms), []
    del rig.hosts["source"]
    rig.links["destination", "relay"].on_verdict = lambda packet, lost: times.append(rig.now)
    rig.wait(300)
    assert max(later - earlier for earlier, later in itertools.pairwise(times)) < 2
    rig.start_source()
    rig.assert_whole_after(1)


def test_one_relay_joins_several_pairs_by_name(terms):
    rig = Rendezvous(terms)
    heard = {name: rig.add_destination(name, name.encode())[1] for name in ("north", "south")}
    for name in (*heard, "west"):
        rig.start(f"to {name}", Source(rig.settings, terms, name=name.encode()), RELAY)
        rig.send([name.encode()], CLIENT, (f"to {name}", LISTEN))
    rig.assert_whole_after(0)
    assert heard == {"north": [b"north"], "south": [b"south"]}
    assert rig.relay.status(rig.now)["names"] == ["", "north", "south"]
    lonely = rig.hosts["to west"].machine.status(rig.now)
    assert "no destination with the name 'west'" in lonely["fault"] and not lonely["connected"]


def test_a_source_with_a_wrong_name_does_not_make_the_relay_unready(terms):
    rig = Rendezvous(terms, connect=False)
    rig.start("source", Source(rig.settings, terms, name=b"west"), RELAY)
    rig.wait(2)
    assert rig.relay.drops["turned_away"] and rig.relay.status(rig.now)["fault"] is None


def test_a_doubled_name_stays_with_the_first_until_that_is_gone(terms):
    rig = Rendezvous(terms)
    second, heard = rig.add_destination("second", b"")
    rig.assert_whole_after(0)
    rig.links["relay", "destination"].cut(1.5, rig.now)
    rig.assert_whole_after(4)
    status = second.status(rig.now)
    assert "another destination with no --name" in status["fault"] and not status["connected"]
    assert not heard
    del rig.hosts["destination"]
    rig.stream(7, rate=10)
    assert heard and second.status(rig.now)["connected"]


@pytest.mark.parametrize("holder", ["running", "gone", "the relay restarted"])
def test_a_replayed_or_forged_call_draws_no_stream_away(terms, holder):
    rig, tape, drawn = Rendezvous(terms, connect=False), [], []
    rig.links["destination", "relay"].on_verdict = lambda packet, lost: tape.append(packet)
    rig.connect()
    rig.stream(1)
    recorded = tape.copy()
    rig.start("forger", Destination(Settings(bytes(32)), calls_as=b""), ("x", 0), call=RELAY)
    if holder != "running":
        del rig.hosts["destination"]
        rig.wait(4)
    if holder == "the relay restarted":
        rig.start_relay()
    rig.applications["stranger", 7] = lambda packets, sender: drawn.extend(packets)
    for packet in recorded * 2:
        rig.send([packet], ("stranger", 7), RELAY)
        rig.stream(0.02, rate=50)
        assert sum(map(len, drawn)) <= len(packet)
        drawn.clear()
    rig.wait(1)
    assert rig.relay.status(rig.now)["names"] == [""] * (holder == "running")
    assert holder != "running" or not rig.missing()


@pytest.mark.parametrize("called", ["relay", "destination"])
def test_a_call_to_a_node_that_takes_none_is_explained(terms, called):
    rig = Rig(terms)
    caller = Destination(rig.settings, calls_as=b"")
    rig.start("caller", caller, rig.EXIT, call=(called, LISTEN))
    rig.wait(5)
    assert "a relay that has no --forward" in caller.status(rig.now)["fault"]


def test_a_destination_refuses_a_call_for_another_name(terms):
    """It has taken over the address that the relay still has for that name."""
    rig = Rendezvous(terms, connect=False)
    rig.add_destination("studio", b"a")
    rig.wait(0.1)
    other, heard = rig.add_destination("studio", b"b")
    rig.start("source", Source(rig.settings, terms, name=b"a"), RELAY)
    rig.stream(2, 50)
    assert not heard and other.drops["turned_away"]

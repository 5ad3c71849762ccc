"""How paths are found, proved, lost and shown."""

from dataclasses import replace

import pytest
from bonded import Bonded, clean
from burstline.channel.net.machine import FORWARD, LISTEN, Uplink
from burstline.channel.wire import packet
from burstline.nodes.destination import Destination
from burstline.nodes.monitoring.metrics import Metrics
from burstline.nodes.relay import Relay
from burstline.nodes.session.hello import Extensions
from prometheus_client.parser import text_string_to_metric_families
from rig import Rig, fixed, link, tuning

RELAY, STRANGER = ("relay", LISTEN), ("stranger", 1)
DEAD = link("random:100", 20, both_ways=True)


def said(node, words):
    return any(words in line for line in node.notices)


@pytest.mark.parametrize("absent", [0, 1])
def test_a_path_that_is_absent_at_the_start_joins_when_it_comes(absent):
    rig = Bonded([DEAD if place == absent else clean() for place in range(2)])
    session = rig.source.current
    assert rig.run(2) == 0
    assert rig.shown("state")[absent] == "down" and rig.warnings("source") == {("path_down", 1)}
    rig.paths[absent].there.set_loss(clean().loss)
    rig.cut(1 - absent, after=1.5)
    assert rig.run(6) == 0
    rig.wait(6)
    assert rig.shown("state") == ["up", "up"] and not rig.warnings("source")
    assert rig.source.current is session


def test_a_node_whose_every_path_is_dead_is_not_healthy_and_recovers():
    rig = Bonded([clean(), clean()])
    for place in range(2):
        rig.cut(place, after=0, seconds=8)
    rig.stream(7.5, rate=10)
    assert not rig.source.status(rig.now)["connected"]
    assert rig.shown("state") == ["down", "down"]
    rig.wait(2)
    assert rig.run(1) == 0 and rig.source.status(rig.now)["connected"]


class Translated(Bonded):
    """Path 1 passes a NAT, which may give it another address."""

    outside = "source"

    def send(self, packets, sender, to):
        if sender == ("source", FORWARD):
            for time, train in self.paths[0].there.carry_train(packets, self.now):
                self.at(time, self._arrive, train, (self.outside, FORWARD), to)
        elif to[1] != FORWARD or to[0] not in ("source", "moved"):
            super().send(packets, sender, to)
        elif to[0] == self.outside:
            super().send(packets, sender, ("source", FORWARD))


def test_a_path_that_changes_its_address_leaves_no_gap():
    rig = Translated([clean(10), clean(40)])
    rig.echo()
    rig.stream(1)
    rig.outside = "moved"
    rig.run(3)
    assert not rig.missing() and max(rig.delays()) < 2 * 0.21
    assert max(rig.delays(since=rig.now - 2)) == pytest.approx(0.02)


@pytest.mark.parametrize("raced", [False, True], ids=["replayed", "raced ahead"])
def test_packets_copied_from_another_address_divert_nothing(raced):
    rig, drawn = Bonded([clean(), clean(30)]), []
    rig.echo()
    rig.applications[STRANGER] = lambda packets, sender: drawn.extend(packets)
    for path in rig.paths:
        path.there.on_verdict = lambda sent, lost: rig.at(
            rig.now + (0.001 if raced else 0.1), rig.send, [sent], STRANGER, RELAY
        )
    rig.run(3)
    assert not rig.missing()
    assert {each[3] for each in drawn} == ({packet.PING} if raced else set())
    assert rig.relay.drops["repeated"] > 300


def test_a_path_to_another_node_is_an_error_and_is_not_used():
    class Astray(Bonded):
        def send(self, packets, sender, to):
            super().send(
                packets, sender, ("other", LISTEN) if sender == ("source", FORWARD + 1) else to
            )

        def start_source(self):
            self.start("other", Relay(self.settings), ("destination", LISTEN))
            super().start_source()

    rig = Astray([clean(0), clean(0)])
    assert rig.run(5) == 0
    assert sorted(rig.shown("state")) == ["elsewhere", "up"]
    assert ("path_elsewhere", 1) in rig.warnings("source")
    assert said(rig.source, "leads to a different node")


@pytest.mark.parametrize("name", ["source", "relay", "destination"])
def test_after_a_restart_both_paths_work_again(name):
    rig = Bonded([clean(), clean()])
    rig.stream(1)
    getattr(rig, f"start_{name}")()
    rig.stream(2)
    rig.cut(0, after=0.5, seconds=1)
    rig.cut(1, after=2.5, seconds=1)
    assert rig.run(4) == 0
    assert not said(rig.source, "different node")


def test_beside_a_node_that_cannot_bond_one_path_is_used_and_that_is_said():
    rig = Bonded([clean(), clean()], connect=False)
    older = replace(rig.settings, extensions=Extensions.ALL & ~Extensions.PATHS)
    rig.start("relay", Relay(older), ("destination", LISTEN))
    rig.start_source()
    rig.wait(1)
    assert rig.run(2) == 0
    assert ("one_path", 1) in rig.warnings("source")
    assert sorted(rig.shown("state")) == ["down", "up"]


class LastHop(Rig):
    """Hop 2 has two paths: a relay's, or those of a destination that calls."""

    def __init__(self, caller, with_source=True, terms=None):
        super().__init__(terms or tuning(200), connect=False)
        if not with_source:
            del self.hosts["source"]
        bonded = replace(self.settings, uplinks=(Uplink("a"), Uplink("b")))
        if caller == "relay":
            self.paths = [self.join((caller, FORWARD + n), "destination", clean()) for n in (0, 1)]
            self.start("relay", Relay(bonded), ("destination", LISTEN))
        else:
            self.paths = [self.join((caller, LISTEN - n), "relay", clean()) for n in (0, 1)]
            self.start("relay", Relay(self.settings, forwards=False))
            self.start(caller, Destination(bonded, calls_as=b""), self.EXIT, call=RELAY)
        self.wait(3)


@pytest.mark.parametrize("caller", ["relay", "destination"])
def test_the_last_hop_bonds_whichever_end_calls(caller):
    rig = LastHop(caller)
    for path in rig.paths:
        rig.stream(1.5)
        path.there.cut(4, rig.now)
        rig.stream(4)
        assert ("path_down", 2) in rig.warnings("source")
    rig.wait(1)
    assert rig.missed(20) == 0


def test_fixed_mode_keeps_to_one_path_and_its_promise_until_that_path_dies():
    rig = LastHop("relay", terms=fixed())
    rig.stream(0.5)
    spare, used = sorted(rig.paths, key=lambda path: path.there.wire_bytes)
    used.there.set_loss(link("ms:34,150").loss)
    spare.there.set_loss(link("random:3").loss)
    rig.stream(5)
    rig.wait(1)
    assert not rig.missing() and spare.there.wire_bytes < 20_000
    spare.there.set_loss(link().loss)
    used.there.cut(10, died := rig.now)
    rig.stream(2)
    rig.wait(1)
    assert not rig.missing(died + 0.3)


def test_a_destination_that_calls_tells_of_a_dead_path_before_any_source_comes():
    rig = LastHop("destination", with_source=False)
    assert not rig.hosts["destination"].machine.sessions and not rig.warnings("destination")
    rig.paths[0].there.cut(10, rig.now)
    rig.wait(6)
    assert {cause for cause, _ in rig.warnings("destination")} == {"path_down"}
    assert rig.hosts["destination"].machine.status(rig.now)["connected"]


def test_packets_fit_the_path_with_the_smallest_mtu():
    class Tight(Bonded):
        def send(self, packets, sender, to):
            if ("source", FORWARD + 1) in (sender, to):
                packets = [each for each in packets if len(each) <= 900]
            if packets:
                super().send(packets, sender, to)

    rig = Tight([clean(10), clean(20)])
    rig.wait(3)
    rig.cut(0, after=1)
    assert rig.run(4) == 0
    assert said(rig.source, "hop 1 path 2 carries packets of up to 900 bytes")


def test_the_metrics_show_each_path():
    rig = Bonded([link("random:10", 10), DEAD, clean(40)], metered=[2])
    rig.run(3)
    text = Metrics(lambda: rig.source.status(rig.now)).render().decode()

    def values(name, state=None):
        (family,) = (
            f for f in text_string_to_metric_families(text) if f.name == f"burstline_{name}"
        )
        return {s.labels["path"]: s.value for s in family.samples if s.labels.get("state") == state}

    assert values("path_state", "down") == {"1": 0, "2": 1, "3": 0}
    assert values("path_metered") == {"1": 0, "2": 0, "3": 1}
    assert values("path_round_trip_seconds") == {"1": 0.02, "3": 0.08}
    assert values("path_loss_ratio")["1"] == pytest.approx(0.1, abs=0.06)
    assert values("path_queue_seconds")["1"] == 0 and values("path_share_ratio")["1"] > 0.95
    assert values("path_wire_bytes")["1"] == pytest.approx(rig.paths[0].there.wire_bytes, rel=0.001)

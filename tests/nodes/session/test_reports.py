"""What the nodes say of their hops: in the status, the metrics and the log."""

from dataclasses import replace

import pytest
from burstline.channel.proxy.shape_spec import parse_capacity
from burstline.nodes.monitoring.metrics import Metrics
from burstline.nodes.session.hello import Extensions
from prometheus_client.parser import text_string_to_metric_families
from rig import BOTH_MODES, Rig, fixed, link, narrow, tuning

NODES = ("source", "relay", "destination")


@pytest.mark.parametrize(**BOTH_MODES)
def test_each_hop_is_measured_by_the_node_that_sends_on_it(terms):
    rig = Rig(terms, link("random:5", 30), link("none", 10))
    rig.stream(6, rate=400)
    first, second = rig.source.status(rig.now)["hops"]["1"], rig.relay.status(rig.now)["hops"]["2"]
    assert (first["round_trip_ms"], second["round_trip_ms"]) == pytest.approx((60, 20), abs=0.1)
    assert (first["loss"], second["loss"]) == pytest.approx((0.05, 0), abs=0.02)
    assert first["queue_ms"] < 0.1 and first["protection"] != "none"
    text = Metrics(lambda: rig.source.status(rig.now)).render().decode()
    gauges = {f.name: f.samples[0].value for f in text_string_to_metric_families(text) if f.samples}
    assert gauges["burstline_round_trip_seconds"] == pytest.approx(0.06, abs=0.001)
    assert gauges["burstline_loss_ratio"] == first["loss"]
    assert gauges["burstline_resending"] == (terms.mode == "eager")
    rig.wait(10)
    assert rig.source.status(rig.now)["hops"]["1"]["loss"] is None


def test_a_queue_on_the_way_back_is_not_taken_for_one_on_the_way_there():
    rig = Rig(tuning(), link("none", 10), link("none", 10))
    rig.stream(1)
    rig.links["relay", "source"].impairments = link("none", 90)
    rig.links["relay", "destination"].start_over(narrow(1.0, delay_ms=10))
    rig.stream(2, rate=200)
    assert rig.source.status(rig.now)["hops"]["1"]["queue_ms"] < 1
    assert rig.relay.status(rig.now)["hops"]["2"]["queue_ms"] == pytest.approx(86, abs=10)


def test_a_large_change_gets_one_line_and_a_steady_link_none():
    rig = Rig(tuning(120), link("none", 20))

    def lines(seconds):
        rig.source.notices.clear()
        rig.stream(seconds)
        return list(rig.source.notices)

    assert lines(20) == ["hop 1: round trip 40 ms, queue 0 ms, loss 0.0%; protection: resending"]
    for ends in (("source", "relay"), ("relay", "source")):
        rig.links[ends].impairments = link("none", 100)
    assert 1 <= len(changed := lines(10)) <= 2 and "round trip 200 ms, queue 0 ms" in changed[-1]
    assert lines(20) == []


@pytest.mark.parametrize(
    ("hops", "cause", "hop"),
    [
        ((narrow(1.2), None), "parity_fills_link", 1),
        ((None, narrow(1.2)), "parity_fills_link", 2),
        ((link("random:20"), None), "worse_than_bare", None),
        ((None, link("random:20")), "worse_than_bare", None),
    ],
)
@pytest.mark.sweep
def test_fixed_mode_says_at_every_node_when_it_does_harm(hops, cause, hop):
    rig = Rig(fixed(), *hops)
    rig.stream(12, rate=200)
    for name in NODES:
        assert (cause, hop) in rig.warnings(name)
        warnings = [line for line in getattr(rig, name).notices if line.startswith("warning")]
        assert 1 <= len(warnings) <= 2 and all("only --deadline-ms" in line for line in warnings)
    for each in rig.links.values():
        each.start_over(link())
    rig.stream(20, rate=200)
    assert not any(map(rig.warnings, NODES))


def test_nodes_behind_a_dead_hop_say_that_nothing_comes():
    rig = Rig(tuning())
    rig.stream(1)
    rig.links["source", "relay"].cut(60, rig.now)
    rig.stream(8, rate=10)
    assert ("silent", 1) in rig.warnings("relay") and ("silent", 2) in rig.warnings("destination")


def test_a_warning_is_still_in_the_closing_status():
    rig = Rig(fixed(), narrow(1.2))
    rig.stream(4, rate=200)
    rig.finish()
    assert ("parity_fills_link", 1) in rig.warnings("source")


def test_a_queue_that_a_stall_fills_at_once_is_not_taken_for_a_longer_route():
    rig = Rig(fixed(), link(delay_ms=20))
    rig.stream(2, rate=200)
    rig.links["source", "relay"].set_capacity(
        parse_capacity("steps:0kbit:200ms,1970kbit:60s"), 50_000
    )
    rig.stream(8, rate=200)
    assert ("parity_fills_link", 1) in rig.warnings("source")


@pytest.mark.parametrize(
    "hops",
    [
        (link("worst1:3,4,12"), link("worst2:3,4,12")),
        (link("random:2"), link("random:2")),
        (link("ms:400,1500"), None),
        (narrow(2.5), None),
    ],
    ids=["worst case", "light loss", "long outages", "wide enough"],
)
@pytest.mark.sweep
def test_fixed_mode_does_not_warn_while_it_does_no_harm(hops):
    rig = Rig(fixed(), *hops)
    rig.stream(8, rate=200)
    rig.start_relay()
    rig.stream(8, rate=200)
    logs = [line for name in NODES for line in getattr(rig, name).notices]
    assert [line for line in logs if "warning" in line] == []


@pytest.mark.parametrize("old", ["relay", "destination"])
def test_a_hop_with_no_acknowledgements_falls_back_and_says_so(old):
    rig = Rig(tuning(200), link("ms:25,250", 60), link("ms:25,250", 60), connect=False)
    rig.settings = replace(rig.settings, extensions=Extensions.NONE)
    getattr(rig, f"start_{old}")()
    rig.connect()
    rig.stream(5)
    assert rig.warnings("source") == {("old_neighbour", 1 if old == "relay" else 2)}
    assert rig.relay.status(rig.now)["hops"]["2"]["parity"] > 0.1
    rig.finish()
    assert len(rig.missing()) <= 2

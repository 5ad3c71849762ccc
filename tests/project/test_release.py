"""Nodes of each earlier release run beside today's."""

import itertools

import pytest
from burstline.lab.layout import free_addresses
from burstline.nodes.monitoring.client import fetch_status
from every_extension import ExtendedTunnel
from processes import BURSTLINE, burstline
from releases import FIRST, ROLES, SECOND, TERMS, echo_through, needs_releases

pytestmark = needs_releases

LOSSES = {
    "fixed": ["worst1:3,4,12", "worst2:3,4,12"],
    "eager": ["packets:1,80"] * 2,
    "tuning": ["packets:1,80"] * 2,
    "adaptive": ["worst1:2,3,6", "worst2:2,3,6"],
}
ALONE, PAIRS = (["+".join(old) for old in itertools.combinations(ROLES, n)] for n in (1, 2))


def lossy_hops(mode):
    return [["--loss", loss, "--reverse-loss", loss] for loss in LOSSES[mode]]


# Each role alone already puts old and new both ways round on each hop, and at the two ends.
@pytest.mark.parametrize(
    ("version", "mode", "old"),
    [
        *itertools.product([FIRST], ["fixed", "eager"], ALONE + PAIRS),
        *itertools.product([SECOND], TERMS, ALONE),
    ],
)
def test_old_and_new_nodes_repair_loss_together(processes, released, version, mode, old):
    command, key = released(version)
    programs = dict.fromkeys(old.split("+"), command)
    tunnel = processes.tunnel(TERMS[mode], *lossy_hops(mode), nodes=key, programs=programs)
    count = echo_through(tunnel.entry, tunnel.exit, 100)
    counts = tunnel.stop()
    for name, hop in (("destination", "2"), ("source", "1")):
        assert counts[name]["hops"][hop]["delivered"] == count
        assert counts[name]["hops"][hop]["lost"] == 0
    for hop in ("hop1", "hop2"):
        assert counts[hop]["forward"]["erased"] + counts[hop]["reverse"]["erased"]
    if version == SECOND:
        assert_no_fallback(tunnel.parts.values())


def assert_no_fallback(nodes):
    for node in nodes:
        assert "runs a release" not in node.log and "no forward secrecy" not in node.log, node.log


@pytest.mark.parametrize("old", ROLES)
def test_bonds_ports_a_calling_destination_and_a_new_key_suit_the_second_release(
    processes, released, tmp_path, old
):
    (tmp_path / "key").write_text(burstline("keygen").stdout)
    programs = {old: released(SECOND).command}
    tunnel = ExtendedTunnel(processes, programs, ["--key-file", tmp_path / "key"])
    ports = zip(tunnel.entries, tunnel.exits, strict=True)
    count = sum(echo_through(entry, exit, 100) for entry, exit in ports)
    counts = {role: tunnel.nodes[role].stop() for role in ROLES}
    for name, hop in (("destination", "2"), ("source", "1")):
        assert counts[name]["hops"][hop]["delivered"] == count
        assert counts[name]["hops"][hop]["lost"] == 0
    assert_no_fallback(tunnel.nodes.values())


@pytest.mark.parametrize("old", ["relay", "destination"])
def test_only_a_deadline_falls_back_beside_0_1_0_and_says_so(processes, released, old):
    command, key = released(FIRST)
    terms = ["--deadline-ms", 2000]
    tunnel = processes.tunnel(terms, *lossy_hops("tuning"), nodes=key, programs={old: command})
    echo_through(tunnel.entry, tunnel.exit, 100)
    hop = 1 if old == "relay" else 2
    tunnel.parts["source"].wait_for(f"warning: hop {hop}: one end runs a release that does not")
    tunnel.parts["source" if old == "relay" else "relay"].wait_for("with no forward secrecy")


@pytest.mark.parametrize(("old", "hop"), [("relay", 1), ("destination", 2)])
@pytest.mark.parametrize(
    ("version", "later"), [(FIRST, "--construction=adaptive"), (SECOND, "--scatter=2")]
)
def test_a_release_is_no_neighbour_for_a_later_construction(
    processes, released, version, later, old, hop
):
    entry, relay, destination, exit = free_addresses(4)
    for role, listen, forward in (
        ("destination", destination, exit),
        ("relay", relay, destination),
    ):
        program = released(version).command if role == old else BURSTLINE
        processes.run(*program, role, "--listen", listen, "--forward", forward)
    code = ["--code", "2,3,6", later]
    source = processes.burstline("source", "--listen", entry, "--forward", relay, *code)
    source.wait_for(f"refused: the node at the end of hop {hop} runs an older release")
    assert "connected" not in source.log


def test_a_bonded_source_takes_one_path_to_0_1_0_and_says_so(processes, released):
    command, key = released(FIRST)
    entry, relay, destination, exit, metrics = free_addresses(5)
    processes.burstline("destination", "--listen", destination, "--forward", exit, *key)
    processes.run(*command, "relay", "--listen", relay, "--forward", destination, *key)
    paths = ["--forward", relay, "--forward", f"{relay},from=127.0.0.2"]
    options = [*key, "--deadline-ms", 2000, "--metrics", metrics]
    source = processes.burstline("source", "--listen", entry, *paths, *options)
    source.wait_for("connected")
    echo_through(entry, exit, 100)
    source.wait_for("warning: hop 1: the next node runs a release that cannot bond")
    status = fetch_status(metrics)
    assert "one_path" in [warning["cause"] for warning in status["warnings"]]
    assert status["connected"] and not status["fault"]

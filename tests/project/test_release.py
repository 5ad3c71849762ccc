"""Holds the release: it is installed from the repository's history, and run beside today's code."""

import itertools
import json
import os
import random
import re
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path
from types import SimpleNamespace

import pytest
from burstline.lab.testbed import free_addresses
from burstline.nodes.monitoring.client import fetch, fetch_status
from processes import BURSTLINE, STALL_PROOF, needs, udp_socket
from prometheus_client.parser import text_string_to_metric_families

RELEASE = "44235d0"
ROOT = Path(__file__).parents[2]
ROLES = ("source", "relay", "destination")
MODES = {
    "fixed": ["--code", "3,4,12", "--slot-ms", "10", *STALL_PROOF],
    "eager": ["--mode", "eager", "--outage-ms", "30,40", "--deadline-ms", "1000"],
}


def in_history():
    asking = ["git", "-C", ROOT, "cat-file", "-e", f"{RELEASE}^{{commit}}"]
    return (ROOT / ".git").exists() and subprocess.run(asking, capture_output=True).returncode == 0


pytestmark = [
    needs("git"),
    pytest.mark.skipif(
        not os.environ.get("CI") and not in_history(), reason=f"commit {RELEASE} is not here"
    ),
]


def run(*command, **more):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **more)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """The command that runs the release."""
    folder = tmp_path_factory.mktemp("release")
    run("git", "-C", ROOT, "archive", "--output", folder / "release.tar", "--prefix=x/", RELEASE)
    venv.create(folder / "venv", symlinks=True)
    python = folder / "venv" / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    run(*pip, "install", "--no-deps", folder / "release.tar")
    # Borrow the dependencies. A folder added in this way has its own .pth files ignored.
    (site,) = folder.glob("venv/lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert run(python, "-P", "-c", "import burstline; print(burstline.__file__)").startswith(
        str(site)
    )
    return [python, *BURSTLINE[1:]]


@pytest.fixture
def key(released, tmp_path):
    run(*released, "keygen", "--output", tmp_path / "key")
    return ["--key-file", tmp_path / "key"]


def echo_through(tunnel, count):
    dice = random.Random(0)
    sent = [dice.randbytes(size) for size in [0, 1, 9000, *[1316] * count]]
    with udp_socket(tunnel.exit) as server, udp_socket() as client:
        for datagram in sent:
            client.sendto(datagram, tunnel.entry)
        for _ in sent:
            server.sendto(*server.recvfrom(65536))
        assert sorted(client.recv(65536) for _ in sent) == sorted(sent)
    return len(sent)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "old", [*itertools.combinations(ROLES, 1), *itertools.combinations(ROLES, 2)], ids="+".join
)
def test_old_and_new_nodes_repair_loss_together(processes, released, key, old, mode):
    losses = ["worst1:3,4,12", "worst2:3,4,12"] if mode == "fixed" else ["packets:1,80"] * 2
    hops = [["--loss", loss, "--reverse-loss", loss] for loss in losses]
    programs = dict.fromkeys(old, released)
    tunnel = processes.tunnel(MODES[mode], *hops, nodes=key, programs=programs)
    count = echo_through(tunnel, 100)
    counts = tunnel.stop()
    for name, hop in (("destination", "2"), ("source", "1")):
        assert counts[name]["hops"][hop]["delivered"] == count
        assert counts[name]["hops"][hop]["lost"] == 0
    for hop in ("hop1", "hop2"):
        assert counts[hop]["forward"]["erased"] + counts[hop]["reverse"]["erased"]


@pytest.mark.parametrize("old", ["relay", "destination"])
def test_only_a_deadline_falls_back_beside_an_old_node_and_says_so(processes, released, key, old):
    hop = ["--loss", "packets:1,80", "--reverse-loss", "packets:1,80"]
    tunnel = processes.tunnel(
        ["--deadline-ms", 2000], hop, hop, nodes=key, programs={old: released}
    )
    echo_through(tunnel, 100)
    hop = 1 if old == "relay" else 2
    tunnel.parts["source"].wait_for(f"warning: hop {hop}: one end runs a release that does not")
    tunnel.parts["source" if old == "relay" else "relay"].wait_for("with no forward secrecy")


@pytest.mark.parametrize(("old", "hop"), [("relay", 1), ("destination", 2)])
def test_an_adaptive_code_is_refused_beside_an_old_node_and_says_so(processes, released, old, hop):
    entry, relay, destination, exit = free_addresses(4)
    for role, listen, forward in (
        ("destination", destination, exit),
        ("relay", relay, destination),
    ):
        program = released if role == old else BURSTLINE
        processes.run(*program, role, "--listen", listen, "--forward", forward)
    code = ["--code", "2,3,6", "--construction", "adaptive"]
    source = processes.burstline("source", "--listen", entry, "--forward", relay, *code)
    source.wait_for(f"refused: the node at the end of hop {hop} runs an older release")
    assert "connected" not in source.log


def test_a_bonded_source_takes_one_path_to_an_old_node_and_says_so(processes, released, key):
    entry, relay, destination, exit, metrics = free_addresses(5)
    processes.burstline("destination", "--listen", destination, "--forward", exit, *key)
    processes.run(*released, "relay", "--listen", relay, "--forward", destination, *key)
    paths = ["--forward", relay, "--forward", f"{relay},from=127.0.0.2"]
    options = [*key, "--deadline-ms", 2000, "--metrics", metrics]
    source = processes.burstline("source", "--listen", entry, *paths, *options)
    source.wait_for("connected")
    echo_through(SimpleNamespace(entry=entry, exit=exit), 100)
    source.wait_for("warning: hop 1: the next node runs a release that cannot bond")
    status = fetch_status(metrics)
    assert "one_path" in [warning["cause"] for warning in status["warnings"]]
    assert status["connected"] and not status["fault"]


FLAGS = """
import importlib, json
from burstline.cli.main import COMMANDS
from burstline.cli.parser import Parser

flags = []
for name in COMMANDS:
    parser = Parser()
    importlib.import_module(f"{folder}.{name}").add_arguments(parser)
    for action in parser._actions:
        for flag in action.option_strings or [action.dest]:
            flags += [f"{name} {flag}", f"{name} {flag} takes a value: {action.nargs != 0}"]
            flags += [f"{name} {flag} {choice}" for choice in action.choices or ()]
            flags += [f"{name} {flag} may be left out"] * (not action.required)
print(json.dumps(flags))
"""

NAMES = """
import inspect, json, burstline, burstline.codec

def describe(name, thing):
    yield name
    if inspect.isfunction(thing):
        for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
            yield f"{name} argument {place}: {parameter.name}, default {parameter.default!r}"
    elif inspect.isclass(thing):
        for member in {*vars(thing), *getattr(thing, "__annotations__", ())}:
            if member == "__init__" or not member.startswith("_"):
                yield from describe(f"{name}.{member}", getattr(thing, member, None))

print(json.dumps([
    line
    for module in (burstline, burstline.codec)
    for name in module.__all__
    for line in describe(f"{module.__name__}.{name}", getattr(module, name))
]))
"""


def test_every_released_flag_is_still_there(released):
    old = json.loads(run(released[0], "-P", "-c", f"folder = 'burstline.cli'{FLAGS}"))
    new = json.loads(run(sys.executable, "-P", "-c", f"folder = 'burstline.cli.commands'{FLAGS}"))
    assert len(old) > 400 and set(old) - set(new) == set()


def test_every_released_name_is_still_there(released):
    old, new = (json.loads(run(py, "-P", "-c", NAMES)) for py in (released[0], sys.executable))
    assert len(old) > 40 and set(old) - set(new) == set()


def keys(value, path=""):
    """The path of every key in a JSON value. Which reasons for drops a run meets is chance."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    if not isinstance(value, dict) or path.endswith(".drops"):
        return {path}
    return {path}.union(*(keys(item, f"{path}.{name}") for name, item in value.items()))


@pytest.mark.parametrize(
    "command",
    [
        "code 3 4 12",
        "coverage --max-t 6",
        "trace link.txt --interval-ms 10",
        "plan --outage-ms 45,20 --deadline-ms 170 --rate 20",
        "plan --trace link.txt --interval-ms 10 --deadline-ms 120 --mode eager --holdout",
        "simulate --code 3,4,12 --seconds 1",
        "simulate --mode eager --outage-ms 20,20 --deadline-ms 100 --seconds 1",
        f"demo --seconds 0.2 --no-page {' '.join(STALL_PROOF)}",
    ],
    ids=lambda command: "-".join(re.findall(r"\w+", command)[:2]),
)
def test_every_released_json_key_is_still_there(released, command, tmp_path):
    (tmp_path / "link.txt").write_text("\n".join(("0" * 40 + "11") * 4))
    old, new = (
        keys(json.loads(run(*program, *command.split(), "--json", cwd=tmp_path)))
        for program in (released, BURSTLINE)
    )
    assert len(old) > 5 and old - new == set()


def test_every_released_status_key_metric_and_route_is_still_there(processes, released):
    def surface(program):
        at = dict(zip((*ROLES, "hop1"), free_addresses(4), strict=True))
        serving = {name: ["--metrics", address, "--control"] for name, address in at.items()}
        tunnel = processes.tunnel(MODES["fixed"], programs=dict.fromkeys(at, program), **serving)
        ends = ["--send", tunnel.entry, "--listen", tunnel.exit, "--nodes", at["relay"]]
        report = run(*program, "measure", *ends, "--seconds=0.1", "--deadline-ms=9", "--json")
        found = keys(json.loads(report), "measure")
        echo_through(tunnel, 1)
        for name, address in at.items():
            found |= keys(fetch_status(address), name)
            found |= {
                f"{name} {family.type} {sample.name} {sorted(sample.labels)}"
                for family in text_string_to_metric_families(fetch(address, "/metrics"))
                for sample in family.samples
                if "reason" not in sample.labels
            }
            assert fetch(address, "/health") == fetch(address, "/ready") == "ok\n"
        for name, control, order in (
            ("relay", "events", {}),
            ("source", "terms", {"flags": " ".join(MODES["fixed"])}),
            ("hop1", "loss", {"spec": "none"}),
            ("hop1", "burst", {}),
        ):
            answer = json.loads(fetch(at[name], f"/control/{control}", order))
            found |= {f"{control}.{key}" for key in answer}
        assert "burstline_drops_total" in fetch(at["relay"], "/metrics")
        # Whether a node's timer has rung yet is chance.
        return {key for key in found if not key.startswith("hop1.timer_lateness")}

    old, new = surface(released), surface(BURSTLINE)
    assert len(old) > 100 and old - new == set()

"""Every flag, name, JSON key, metric and route of each earlier release is still there."""

import json
import re

import pytest
from burstline.lab.layout import free_addresses
from burstline.nodes.monitoring.client import fetch, fetch_status
from every_extension import ExtendedTunnel
from installing import run
from live_demo import PageServer
from processes import BURSTLINE, STALL_PROOF, eventually
from prometheus_client.parser import text_string_to_metric_families
from releases import COMMITS, FIRST, ROLES, SECOND, TERMS, echo_through, needs_releases

pytestmark = needs_releases

FLAGS = """
import importlib, json
from burstline import __version__
from burstline.cli.main import COMMANDS
from burstline.cli.parser import Parser

folder = "burstline.cli" if __version__ == "0.1.0" else "burstline.cli.commands"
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

# Which of these a run meets is chance.
BY_CHANCE = (".drops", ".warnings")


@pytest.fixture
def holds(released):
    """Compares what `survey` finds in today's program and in each release from `since` on."""

    def holds(survey, more_than, since=FIRST):
        new, versions = survey(BURSTLINE), list(COMMITS)
        for version in versions[versions.index(since) :]:
            old = survey(released(version).command)
            assert len(old) > more_than and old - new == set(), version

    return holds


def test_every_released_flag_is_still_there(holds):
    holds(lambda program: set(json.loads(run(program[0], "-P", "-c", FLAGS))), more_than=400)


def test_every_released_name_is_still_there(holds):
    holds(lambda program: set(json.loads(run(program[0], "-P", "-c", NAMES))), more_than=40)


def keys(value, path="", opaque=BY_CHANCE):
    """The path of every key in a JSON value."""
    if path.endswith(opaque) or not isinstance(value, list | dict):
        return {path}
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]", opaque)}
    return {path}.union(*(keys(item, f"{path}.{name}", opaque) for name, item in value.items()))


SHORT_DEMO = "demo --seconds 0.2 --no-page"
COMMANDS = {
    "code 3 4 12": FIRST,
    "coverage --max-t 6": FIRST,
    "trace link.txt --interval-ms 10": FIRST,
    "plan --outage-ms 45,20 --deadline-ms 170 --rate 20": FIRST,
    "plan --trace link.txt --interval-ms 10 --deadline-ms 120 --mode eager --holdout": FIRST,
    "simulate --code 3,4,12 --seconds 1": FIRST,
    "simulate --mode eager --outage-ms 20,20 --deadline-ms 100 --seconds 1": FIRST,
    f"{SHORT_DEMO} {' '.join(STALL_PROOF)}": FIRST,
    "code 2 3 6 --construction adaptive": SECOND,
    "plan --deadline-ms 120 --rate 20 --relay r:5 --destination-calls --ports 2": SECOND,
    "simulate --deadline-ms 120 --seconds 5 --rate 50 --capacity2 300kbit --queue-kb 10": SECOND,
    "simulate --deadline-ms 120 --seconds 1 --paths 2": SECOND,
    f"{SHORT_DEMO} --paths 2 --deadline-ms 4000 --loss1 none --loss2 none": SECOND,
}


@pytest.mark.parametrize(
    "command", COMMANDS, ids=lambda command: "-".join(re.findall(r"\w+", command)[:2])
)
def test_every_released_json_key_is_still_there(holds, command, tmp_path):
    (tmp_path / "link.txt").write_text("\n".join(("0" * 40 + "11") * 4))
    # On the virtual clock, warnings are no chance.
    opaque = BY_CHANCE if command.startswith("demo") else ".drops"

    def survey(program):
        report = run(*program, *command.split(), "--json", cwd=tmp_path)
        return keys(json.loads(report), opaque=opaque)

    holds(survey, more_than=5, since=COMMANDS[command])


def served(name, address):
    """The keys of its status, and its metrics with their types and labels."""
    assert fetch(address, "/health") == fetch(address, "/ready") == "ok\n"
    return keys(fetch_status(address), name) | {
        f"{name} {family.type} {sample.name} {sorted(sample.labels)}"
        for family in text_string_to_metric_families(fetch(address, "/metrics"))
        for sample in family.samples
        if "reason" not in sample.labels
    }


def answers(at, *orders):
    return {
        f"{control}.{key}"
        for name, control, order in orders
        for key in json.loads(fetch(at[name], f"/control/{control}", order))
    }


def test_every_released_status_key_metric_and_route_is_still_there(processes, released, holds):
    def survey(program):
        at = dict(zip((*ROLES, "hop1"), free_addresses(4), strict=True))
        serving = {name: ["--metrics", address, "--control"] for name, address in at.items()}
        tunnel = processes.tunnel(TERMS["fixed"], programs=dict.fromkeys(at, program), **serving)
        ends = ["--send", tunnel.entry, "--listen", tunnel.exit, "--nodes", at["relay"]]
        report = run(*program, "measure", *ends, "--seconds=0.1", "--deadline-ms=9", "--json")
        found = keys(json.loads(report), "measure")
        echo_through(tunnel.entry, tunnel.exit, 1)
        found = found.union(*(served(name, address) for name, address in at.items()))
        found |= answers(
            at,
            ("relay", "events", {}),
            ("source", "terms", {"flags": " ".join(TERMS["fixed"])}),
            ("hop1", "loss", {"spec": "none"}),
            ("hop1", "burst", {}),
        )
        if program != released(FIRST).command:
            more = ("hop1", "capacity", {"spec": "none"}), ("hop1", "plug", {"plugged": True})
            found |= answers(at, *more)
        assert "burstline_drops_total" in fetch(at["relay"], "/metrics")
        processes.kill_all()
        # Whether a node's timer has rung yet is chance.
        return {key for key in found if not key.startswith("hop1.timer_lateness")}

    holds(survey, more_than=100)


def test_every_released_status_key_and_metric_of_the_extensions_is_still_there(processes, holds):
    def survey(program):
        tunnel = ExtendedTunnel(processes, dict.fromkeys(ROLES, program), key=[])
        echo_through(tunnel.entries[0], tunnel.exits[0], 20)
        at_each = tunnel.metrics.values()
        eventually(lambda: all("timer_lateness_ms" in fetch_status(at) for at in at_each))
        found = set().union(*(served(role, at) for role, at in tunnel.metrics.items()))
        processes.kill_all()
        return found

    holds(survey, more_than=100, since=SECOND)


def test_every_released_route_of_the_page_is_still_there(processes, holds):
    def survey(program):
        options = ["--page", *free_addresses(1), "--seconds", 200, *STALL_PROOF]
        page = PageServer(processes.run(*program, "demo", *options))
        page.tick_when(lambda tick: True)
        found = {(path, page.ask(path)[0]) for path in ("/", "/health", "/live")}
        for control in ("burst", "loss", "plug", "terms", "width"):
            found.add((control, page.ask(f"/control/{control}", {})[0]))
        processes.kill_all()
        assert {status for _, status in found} == {200, 400}
        return found

    holds(survey, more_than=7, since=SECOND)

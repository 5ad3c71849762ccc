"""The README's commands, read from the page and run. tests/docker runs its first block."""

import re
import shlex
from pathlib import Path

from burstline.cli.main import main
from hosted import carries_both_ways
from namespaces import needs_namespaces
from recipe_page import follow

README = (Path(__file__).parents[2] / "README.md").read_text()
BLOCKS = re.findall(r"```sh\n(.*?)```", README, re.DOTALL)
_, TWO_MACHINES, ONE_MACHINE, THE_PAPER = (block.strip().splitlines() for block in BLOCKS)


@needs_namespaces
def test_a_stream_between_two_machines(network):
    field, studio = network.add_behind_nat("field"), network.add("studio")
    field.know({"studio.example.net": studio.address})
    keygen, destination, source = (line for line in TWO_MACHINES if line.startswith("burstline"))
    field.shell(f"{keygen}\ncp burstline.key {studio.folder}")
    follow(network.hosts, [("studio", f"{destination} &"), ("field", f"{source} &")])
    application = ("127.0.0.1", 5000)
    with field.udp_socket("127.0.0.1") as client, studio.udp_socket("127.0.0.1", 6000) as server:
        carries_both_ways(client, application, server)


@needs_namespaces
def test_a_tunnel_on_one_machine(host):
    *nodes, _pause, measure, stop = ONE_MACHINE
    follow({"here": host}, [("here", node) for node in nodes])
    assert re.search(r"delivered +300\b", host.shell(measure)) and stop.startswith("kill")


def test_the_papers_results(capsys):
    expected = ["9/13", r"\n60 +25 +5 +20 +25 ", "2/3", r"lost or late +0 "]
    for command, result in zip(THE_PAPER, expected, strict=True):
        assert main(shlex.split(command, comments=True)[1:]) == 0
        assert re.search(result, capsys.readouterr().out)


def test_the_library_example(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    assert len([line for line in example.splitlines() if line]) <= 10
    exec(example, {})
    lines = sorted(capsys.readouterr().out.splitlines())
    assert lines == [f"b'slot {slot:4}'" for slot in range(25)]

"""The commands that serve the page: real processes, and no browser."""

import asyncio
import contextlib
import json
import os
import pty
import re
import socket
import subprocess
import time

import pytest
from burstline.cli.commands.demo import USUAL_PAGE
from burstline.cli.main import main
from burstline.lab import testbed
from burstline.lab.layout import free_addresses
from burstline.lab.topology import Topology
from live_demo import PageServer, delivered, losses, start_demo
from processes import BURSTLINE, STALL_PROOF, burstline, eventually


def test_a_new_code_loses_nothing_and_the_worst_loss_follows_it(processes):
    demo = start_demo(processes, "--loss2", "slots:1,40")
    demo.tick_when(delivered)
    # Hop 1's old bursts of three slots would break this code.
    demo.order("terms", mode="fixed", b1=1, b2=2, T=5, slot_ms=8)
    followed = demo.tick_when(lambda tick: losses(tick) == ["worst1:1,2,5", "slots:1,40"])
    erased = followed["parts"]["hop1"]["forward"]["erased"]
    demo.tick_when(lambda tick: tick["parts"]["hop1"]["forward"]["erased"] > erased + 20)
    report = demo.process.stop()
    assert (report["lost"], report["corrupt"], report["terms_changes"]) == (0, 0, 1)
    assert report["flags"] == "--code 1,2,5 --slot-ms 8 --jitter-ms 1000"
    assert (report["deadline_ms"], report["bound"]) == (2049, "2/3")


def watch_options(bed):
    addresses = {
        "send": bed.entry,
        "listen": bed.exit,
        "shadow-send": bed.shadow_entry,
        "shadow-listen": bed.shadow_exit,
        "page": free_addresses(1)[0],
    }
    return [
        f"--{name.partition('-path')[0]}={at}" for name, at in (addresses | bed.metrics).items()
    ]


def test_watch_waits_for_a_tunnel_and_learns_its_terms(processes):
    bed = testbed.Testbed()
    options = watch_options(bed)
    watch = PageServer(processes.burstline("watch", *options, "--page-host=Lab.Example", "--json"))
    assert watch.ask("/health")[0] == 200
    assert watch.ask("/", headers={"Host": "lab.example:8080"})[0] == 200
    assert not any(part["up"] for part in watch.tick()["parts"].values())
    assert watch.ask("/control/terms", {"mode": "eager"})[0] == 503

    async def run_tunnel():
        code = ["--code", "2,2,6", "--construction", "mixed", *STALL_PROOF]
        async with bed.running({"source": code, "hop1": ["--loss=worst1:2,2,6"]}):
            tick = await asyncio.to_thread(watch.tick_when, lambda tick: delivered(tick) > 300)
            return tick, await asyncio.to_thread(watch.process.stop)

    tick, report = asyncio.run(run_tunnel())
    assert tick["following"] == [True, False]
    assert report["flags"] == "--code 2,2,6 --slot-ms 10 --construction mixed --jitter-ms 1000"
    assert report["delivered"] == report["sent"] > 300
    assert report["unprotected_lost"] > 0
    assert report["hops"]["1"]["repaired"] > 0 == report["hops"]["2"]["erased"]


def test_watch_gives_a_restarted_proxy_its_loss_again_and_says_what_happened(processes):
    bed = testbed.Testbed()
    watch = PageServer(
        processes.burstline("watch", *watch_options(bed), "--loss1=worst", "--loss2=random:1")
    )
    wanted = ["worst1:2,2,6", "random:1"]
    assert watch.ask("/ready")[0] == 503

    async def until(condition):
        return await asyncio.to_thread(watch.tick_when, condition)

    async def run_tunnel():
        async with bed.running({"source": ["--code", "2,2,6"]}):
            assert losses(await until(lambda tick: delivered(tick) > 1000)) == wanted
            await asyncio.to_thread(eventually, lambda: watch.ask("/ready")[0] == 200)
            await bed.parts["hop1"].kill()
            await until(lambda tick: tick["incidents"])
            assert watch.ask("/ready") == (503, b"no answer from hop1\n")
            await bed.start("hop1")
            await until(lambda tick: len(tick["incidents"]) > 1 and losses(tick) == wanted)

    asyncio.run(run_tunnel())
    watch.process.wait_for("the proxy hop1 stopped answering")
    watch.process.wait_for("the proxy hop1 has restarted")


def test_watch_takes_a_proxy_for_each_path(processes):
    bed = testbed.Testbed(Topology([[(), ()], [()]]))
    watch = PageServer(processes.burstline("watch", *watch_options(bed), "--json"))

    def pull_the_second():
        watch.tick_when(delivered)
        watch.order("plug", hop=1, path=2, plugged=False)
        watch.tick_when(lambda t: t["parts"]["source"]["hops"]["1"]["paths"][1]["state"] == "down")
        return watch.process.stop()

    async def run_tunnel():
        async with bed.running({"source": ["--deadline-ms=2000"]}):
            return await asyncio.to_thread(pull_the_second)

    report = asyncio.run(run_tunnel())
    assert report["hops"]["1"]["paths"][1]["state"] == "down"
    assert (report["lost"], report["unprotected_lost"]) == (0, 0)


def test_watch_refuses_one_proxy_for_two_paths(capsys):
    bed = testbed.Testbed()
    assert main(["watch", *watch_options(bed), f"--hop1={bed.metrics['hop1']}"]) == 2
    assert "give --hop1 once for each path's own proxy" in capsys.readouterr().err


def occupied(address):
    """Another test's demo may have it for now, and would free it too soon. What keeps it for a
    whole minute will do as the occupant."""
    for _ in range(600):
        with contextlib.suppress(OSError):
            return socket.create_server(address)
        time.sleep(0.1)
    return contextlib.nullcontext()


def test_a_terminal_gets_a_live_view_and_a_taken_port_is_no_obstacle():
    screen, terminal = pty.openpty()
    with occupied(USUAL_PAGE):
        command = [*BURSTLINE, "demo", "--seconds", "1", "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
            os.close(terminal)
            shown = b""
            with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as lines:
                while chunk := lines.read(4096):
                    shown += chunk
            assert json.load(process.stdout)["sent"] == 500
    text = shown.decode()
    assert "http://127.0.0.1:" in text
    assert not re.search(rf"{re.escape(str(USUAL_PAGE))}(?!\d)", text)
    for words in ("hop 1        erased", "relay        repaired", "unprotected", "--code 3,4,12"):
        assert words in text


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        (["--page", "0.0.0.0:8080"], "stays on loopback"),
        (["--page", "127.0.0.1:8080", "--no-page"], "not both"),
    ],
)
def test_the_demo_serves_on_loopback_or_not_at_all(options, hint):
    result = burstline("demo", *options)
    assert (result.returncode, hint in result.stderr) == (2, True)

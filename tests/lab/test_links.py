"""Narrow, slow and two-way links, through `simulate`, `demo` and a running proxy."""

import json
from time import monotonic
from types import SimpleNamespace
from urllib.error import HTTPError

import pytest
from burstline.channel.net.running.process import READY
from burstline.cli.main import main
from burstline.cli.options.link import worst_loss
from burstline.lab.layout import free_addresses
from burstline.nodes.monitoring.client import fetch, fetch_status
from processes import burstline, eventually, udp_socket
from rig import Rig, fixed, link

CLEAN = "--code 3,4,12 --loss1 none --loss2 none"


@pytest.fixture
def simulate(capsys):
    def run(options):
        assert main(f"simulate {CLEAN} --json {options}".split()) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_a_link_that_fits_only_the_bare_stream(simulate):
    report = simulate("--seconds 4 --capacity2 1mbit --queue-kb 20")
    assert report["unprotected_missed"] == 0 < report["lost"]


def test_the_unprotected_stream_overflows_and_waits(simulate):
    report = simulate("--seconds 4 --size 972 --capacity1 400kbit --queue-kb 20")
    assert report["unprotected_lost"] == pytest.approx(400 - 200 - 20, abs=2)
    # The nth waits 10 n + 20 ms, and the deadline is 141.
    assert report["unprotected_missed"] == 400 - 13


def test_lumps_overflow_a_queue_that_an_even_stream_does_not(simulate):
    narrow = "--seconds 1 --size 972 --capacity1 8mbit --queue-kb 5"
    even, lumpy = simulate(narrow), simulate(f"{narrow} --lump 30")
    assert (even["sent"], even["unprotected_lost"]) == (100, 0)
    assert (lumpy["sent"], lumpy["unprotected_lost"]) == (100, 3 * 24 + 4)


def test_recordings_set_the_length_and_the_path(simulate, tmp_path):
    (tmp_path / "delay").write_text("30\n" * 90 + "330\n" * 10)
    (tmp_path / "width").write_text("\n".join(map(str, range(1, 2001))))
    report = simulate(f"--extra-delay2 trace:{tmp_path}/delay,ms,10ms --delay-ms 5")
    assert (report["seconds"], report["path_ms"]) == (1, 40)
    assert (report["unprotected_lost"], report["unprotected_missed"]) == (0, 10)
    report = simulate(f"--capacity1 trace:{tmp_path}/width")
    assert (report["seconds"], report["lost"]) == (2, 0)


def test_the_total_overhead_adds_the_way_back(simulate):
    report = simulate("--seconds 5 --size 100")
    assert report["overhead"] < report["total_overhead"] < report["overhead"] + 0.2


@pytest.mark.parametrize("both_ways", [False, True])
def test_a_virtual_hop_can_lose_its_way_back(both_ways):
    rig = Rig(fixed(), link(both_ways=both_ways))
    rig.links["source", "relay"].cut(5, rig.now)
    rig.stream(3)
    back = rig.links["relay", "source"]
    assert bool(back.carry(b"", rig.now)) != both_ways
    assert rig.links["destination", "relay"].carry(b"", rig.now)


def test_terms_that_promise_nothing_meet_a_quarter_of_the_deadline():
    assert worst_loss(SimpleNamespace(promised=False, deadline_us=200_000)) == ["ms:50,500-700"] * 2


def test_the_demo_narrows_its_shadow_too():
    narrow = "--capacity2 400kbit --queue-kb 20 --both-ways --rate 200 --seconds 1"
    result = burstline(*f"demo --no-page --json {CLEAN} {narrow}".split())
    report = json.loads(result.stdout)
    assert 0 < report["unprotected_lost"] < report["unprotected_missed"]
    assert report["total_overhead"] > 0


def test_a_running_proxy_is_narrowed_and_widened(processes):
    listen, forward, control = free_addresses(3)
    ends = ["--listen", listen, "--forward", forward, "--metrics", control]
    proxy = processes.burstline("proxy", *ends, "--control", "--json").wait_for(READY)

    def width():
        status = fetch_status(control)
        return status["capacity"], status["queue_kb"]

    assert width() == ("none", 100)
    fetch(control, "/control/capacity", {"spec": "1kbit", "queue_kb": 0})
    for route, order in [
        ("capacity", {}),
        ("capacity", {"spec": "trace:lte.up"}),
        ("capacity", {"spec": "2mbit", "queue_kb": -1}),
        ("loss", {"at": "soon"}),
    ]:
        with pytest.raises(HTTPError, match="400"):
            fetch(control, f"/control/{route}", order)
    fetch(control, "/control/loss", {"at": monotonic()})
    assert width() == ("1kbit", 0)
    with udp_socket() as sender:
        for _ in range(5):
            sender.sendto(bytes(20_000), listen)
    eventually(lambda: fetch_status(control)["forward"]["received"] == 5)
    fetch(control, "/control/capacity", {"spec": "none"})
    assert width() == ("none", 0)
    assert proxy.stop()["forward"]["overflowed"] == 3

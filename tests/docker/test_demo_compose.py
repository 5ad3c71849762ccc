"""`docker compose up` on a real engine, through its published ports."""

import contextlib
import json
import os
import re
import signal
import time

import pytest
from burstline.lab.layout import free_addresses
from burstline.lab.testbed import PARTS
from compose import Project, docker
from live_demo import Page, delivered, losses
from own_datagrams import assorted, round_trip
from processes import PATIENCE, Processes, burstline, eventually
from stand_in import base_image

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]

# Both leave room for a machine that stalls.
SETTINGS = {
    "fixed": {"code": "2,3,8", "construction": "mixed", "jitter_ms": 500},
    "eager": {"code": "2,3,20", "slot_ms": 40},
}
WORST = {"fixed": ["worst1:2,3,8", "worst2:2,3,8"], "eager": ["ms:80,851", "ms:120,851"]}
MEASURE = ["measure", "--rate", 200, "--size", 300, "--seconds", 1, "--json"]


class Demo(Project):
    def __init__(self, mode):
        self.mode, (page, self.udp) = mode, free_addresses(2)
        ports = {"page_port": page.port, "udp_port": self.udp.port}
        super().__init__(mode=mode, rate=200, **ports, **SETTINGS[mode])
        self.page = Page(f"localhost:{page.port}")

    def is_ready(self):
        assert self.up.popen.poll() is None, self.up.log
        with contextlib.suppress(OSError):
            return self.page.ask("/ready")[0] == 200

    def report(self):
        return json.loads(self.page.ask("/report")[1])

    def await_whole_stream(self):
        """A stretch of the test picture comes through the worst loss with none lost."""

        def is_whole_for_a_while():
            first = self.page.tick()["streams"]["protected"]
            last = self.page.tick_when(lambda tick: delivered(tick) > first["delivered"] + 100)
            return last["streams"]["protected"]["lost"] == first["lost"]

        eventually(self.is_ready, "readiness")
        assert losses(self.page.tick_when(delivered)) == WORST[self.mode]
        eventually(is_whole_for_a_while, "a whole stream")


@pytest.fixture(scope="module", params=SETTINGS)
def demo(request, tmp_path_factory):
    """In the foreground, as people run it."""
    processes = Processes(tmp_path_factory.mktemp("compose"))
    with Demo(request.param) as demo:
        # An image that is left from before must not be run. This one could run nothing.
        docker("tag", base_image(), "burstline-demo")
        demo.up = processes.run(
            "docker", *demo.command, "up", env=demo.environment, process_group=0
        )
        while not demo.is_ready():  # a first build takes minutes
            time.sleep(0.2)
        yield demo
        processes.kill_all()


def test_a_program_on_the_host_gets_its_datagrams_back_whole(demo):
    demo.up.wait_for(demo.page.url).wait_for(f"send UDP to {demo.udp}")
    assert "<title>Burstline" in demo.page.ask("/")[1].decode()
    assert losses(demo.page.tick()) == WORST[demo.mode]
    datagrams = assorted(500, 9, 1400)
    assert sorted(round_trip(demo.udp, datagrams)) == sorted(datagrams)
    assert sorted(round_trip(demo.udp, [b"x", bytes(65_507)])) == [bytes(65_507), b"x"]

    # What a stall has made overdue counts as lost until it comes. A true loss never ends.
    eventually(lambda: demo.report()["lost"] == 0, "none lost")
    report = demo.report()
    assert (report["mode"], report["own"]["delivered"]) == (demo.mode, 502)
    assert report["unprotected_lost"] and all(hop["repaired"] for hop in report["hops"].values())


def test_measure_works_from_the_host_and_plots_from_inside(demo):
    inside = ["exec", "-T", "traffic"]
    plotting = [*MEASURE, "--send", "127.0.0.1:5000", "--plot", "latency.png"]
    for done in (
        burstline(*MEASURE, "--send", demo.udp),
        demo.compose(*inside, "burstline", *plotting),
    ):
        report = json.loads(done.stdout)
        assert (report["sent"], report["delivered"], done.returncode) == (200, 200, 0)
        assert report["latency_ms"]["p50"] > 0
    assert demo.compose(*inside, "cat", "latency.png").stdout.startswith(b"\x89PNG")


def test_all_are_healthy_and_only_traffic_is_published_on_loopback(demo):
    published = {}
    for service in ("traffic", *PARTS):
        demo.await_health(service)
        ports = demo.inspect(service)["HostConfig"]["PortBindings"] or {}
        published |= {(service, port): [at["HostIp"] for at in ports[port]] for port in ports}
    assert published == {("traffic", port): ["127.0.0.1"] for port in ("8080/tcp", "5000/udp")}


@contextlib.contextmanager
def restarted(demo, service):
    yield
    demo.compose("restart", "--no-deps", service)


@contextlib.contextmanager
def killed(demo, service):
    docker("kill", demo.id_of(service))
    yield
    docker("start", demo.id_of(service))


@contextlib.contextmanager
def paused(demo, service):
    docker("pause", demo.id_of(service))
    yield
    docker("unpause", demo.id_of(service))


@contextlib.contextmanager
def recreated(demo, service):
    yield
    demo.compose("up", "--detach", "--no-deps", "--force-recreate", service)


@contextlib.contextmanager
def disconnected(demo, service):
    network, container = f"{demo.name}_tunnel", demo.id_of(service)
    docker("network", "disconnect", network, container)
    yield
    docker("network", "connect", "--alias", service, network, container)


@pytest.mark.parametrize(
    ("mishap", "services", "news"),
    [
        (restarted, {"fixed": "relay", "eager": "source"}, "has restarted"),
        (killed, {"fixed": "source", "eager": "hop2"}, "has restarted"),
        (paused, {"fixed": "destination", "eager": "relay"}, "paused or cut off"),
        (recreated, {"fixed": "hop1", "eager": "destination"}, "has restarted"),
        (disconnected, {"fixed": "hop2", "eager": "relay"}, "paused or cut off"),
    ],
    ids=["restart", "kill", "pause", "recreate", "disconnect"],
)
def test_the_stream_returns_unaided_and_the_page_says_what_happened(demo, mishap, services, news):
    service, began = services[demo.mode], time.time()

    def page_says(words):
        return demo.page.tick_when(
            lambda tick: any(
                each["time"] > began and each["part"] == service and words in each["text"]
                for each in tick["incidents"]
            )
        )

    with mishap(demo, service):
        if mishap in (killed, paused, disconnected):
            page_says("stopped answering")
            assert not demo.is_ready()
    page_says(news)
    demo.await_whole_stream()
    datagrams = assorted(50)
    assert sorted(round_trip(demo.udp, datagrams)) == sorted(datagrams)
    report = demo.report()
    assert (report["corrupt"], report["duplicates"], report["strays"]) == (0, 0, 0)


def test_ctrl_c_stops_all_cleanly_and_the_report_is_where_it_said(demo):
    demo.up.wait_for("docker compose logs traffic")
    os.killpg(demo.up.popen.pid, signal.SIGINT)
    demo.up.popen.wait(PATIENCE)
    for service in ("traffic", *PARTS):
        eventually(lambda name=service: not demo.inspect(name)["State"]["Running"], "the end")
        assert demo.inspect(service)["State"]["ExitCode"] == 0, demo.log(service)
    assert re.search(r"corrupt, duplicates +0, 0\n(.*\n)*your own datagrams", demo.log("traffic"))


def test_a_bad_value_gets_one_clear_line_and_starts_nothing():
    with Project(code="3,4,5") as project:
        assert project.compose("up", "--detach", check=False).returncode
        (line,) = project.log("check").splitlines()
        assert "smallest T that works is 7" in line and "BURSTLINE_CODE" in line
        assert project.compose("ps", "--quiet").stdout.split() == []

"""What the page's server refuses, and what a bad client cannot do to the stream."""

import json
import os
import socket

import psutil
import pytest
from live_demo import JSON, delivered, losses, start_demo
from processes import Processes

WORST = ["worst1:3,4,12", "worst2:3,4,12"]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Shared by the tests that change nothing."""
    processes = Processes(tmp_path_factory.mktemp("demo"))
    started = start_demo(processes)
    started.tick_when(delivered)
    yield started
    processes.kill_all()


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8080", 200),
        ("127.0.0.1", 200),
        ("[::1]:1", 200),
        ("other.example", 403),
        ("localhost.other.example:8080", 403),
        ("localhost:80@other.example", 403),
    ],
)
def test_only_loopback_names_are_served(demo, host, status):
    for path in ("/", "/live"):
        assert demo.ask(path, headers={"Host": host})[0] == status
    assert demo.ask("/health", headers={"Host": host})[0] == 200


def test_controls_refuse_all_but_the_page_itself(demo):
    order = {"hop": 1, "spec": "none"}
    for headers in (
        JSON | {"Origin": "http://other.example"},
        JSON | {"Origin": "http://127.0.0.1:1"},
        JSON | {"Origin": "null"},
        JSON | {"Origin": "http://other.example", "Host": "other.example"},
        {"Content-Type": "text/plain"},
    ):
        assert demo.ask("/control/loss", order, headers)[0] == 403, headers
        assert demo.ask("/control/width", {"hop": 1, "times": 1}, headers)[0] == 403, headers
    assert losses(demo.tick()) == WORST
    own = JSON | {"Origin": f"http://{demo.address}"}
    assert demo.ask("/control/terms", {"mode": "fixed"}, own)[0] == 200


def test_orders_out_of_range_are_refused_and_change_nothing(demo):
    code = {"mode": "fixed", "b1": 3, "b2": 4, "T": 12, "slot_ms": 10}
    eager = {"mode": "eager", "outage1_ms": 30, "outage2_ms": 40}
    before = demo.tick()["terms"]
    for control, order, hint in [
        ("burst", {"hop": 3, "slots": 1}, "hop"),
        ("burst", {"hop": True, "slots": 1}, "hop"),
        ("burst", {"hop": 1, "slots": 0}, "from 1 to 24"),
        ("burst", {"hop": 1, "slots": 25}, "from 1 to 24"),
        ("burst", {"hop": 1, "slots": 2.5}, "whole number"),
        ("burst", {"hop": 1, "ms": 30}, "slots"),
        ("burst", [], "one JSON object"),
        ("loss", {"hop": 1, "spec": "random:101"}, "out of range"),
        ("loss", {"hop": 1, "spec": f"trace:{os.path.basename(__file__)}"}, "cannot be used here"),
        ("loss", {"hop": 1, "spec": "x" * 101}, "100 characters"),
        ("plug", {"hop": 1, "path": 2, "plugged": False}, "path as a whole number from 1 to 1"),
        ("plug", {"hop": 1, "path": 1, "plugged": "no"}, "true or false"),
        ("terms", {"mode": "lazy"}, "fixed or eager"),
        ("terms", code | {"T": 6}, "smallest T that works is 7"),
        ("terms", code | {"T": 129}, "from 1 to 128"),
        ("terms", code | {"slot_ms": float("nan")}, "slot_ms"),
        ("terms", code | {"slot_ms": "10 --mode eager"}, "slot_ms"),
        ("terms", eager | {"deadline_ms": 50}, "cannot be repaired"),
        ("terms", eager | {"deadline_ms": 1e9}, "deadline_ms"),
        ("terms", {"mode": "eager", "deadline_ms": 1}, "smallest --deadline-ms"),
        ("terms", {"mode": "eager", "deadline_ms": 150, "outage1_ms": 30}, "outage2_ms"),
        ("width", {"hop": 0, "times": 2}, "hop"),
        ("width", {"hop": 1}, "times"),
        ("width", {"hop": 1, "times": 0.01}, "from 0.5 to 100"),
        ("width", {"hop": 1, "times": "trace:link.up"}, "from 0.5 to 100"),
    ]:
        status, body = demo.ask(f"/control/{control}", order)
        assert (status, hint in json.loads(body)["error"]) == (400, True), (order, body)
    assert demo.ask("/live?after=soon")[0] == 400
    after = demo.tick()
    assert (after["terms"], losses(after)) == (before, WORST)
    assert after["parts"]["hop1"]["capacity"] == "none"


def test_a_client_that_stops_reading_holds_up_nothing_and_is_kept_no_queue(demo):
    process = psutil.Process(demo.process.popen.pid)
    host, port = demo.address.split(":")
    first = demo.tick()
    demo.tick_when(lambda tick: tick["serial"] > first["serial"] + 2)
    memory = process.memory_info().rss
    with socket.create_connection((host, int(port))) as stalled:
        # Some 250 MB of answers, were they all made.
        request = f"GET /live?after={first['serial']} HTTP/1.1\r\nHost: localhost\r\n\r\n"
        stalled.sendall(request.encode() * 2000)
        later = demo.tick_when(lambda tick: delivered(tick) > delivered(first) + 1000)
        assert process.memory_info().rss - memory < 40 << 20
        assert stalled.recv(12) == b"HTTP/1.1 200"
    assert later["streams"]["protected"]["lost"] == 0

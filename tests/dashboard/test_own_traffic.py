"""What people send through a real demo themselves, and what they read of it."""

import base64
import json
import random
import socket
from contextlib import closing
from http.client import HTTPConnection

import pytest
from burstline.channel.net.address import parse_address
from burstline.dashboard import output
from burstline.lab.layout import free_addresses
from live_demo import BYTES, delivered, start_demo
from own_datagrams import assorted, round_trip
from processes import PATIENCE, Processes, burstline, udp_socket


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    processes = Processes(tmp_path_factory.mktemp("demo"))
    started = start_demo(processes, "--code", "2,3,8", "--rate", 200)
    started.udp = parse_address(started.tick_when(delivered)["own"]["address"])
    yield started
    processes.kill_all()


def test_datagrams_of_any_size_come_back_whole_and_are_counted_apart(processes):
    (door,) = free_addresses(1)
    demo = start_demo(processes, "--code", "2,3,8", "--udp-port", door.port)
    demo.process.wait_for(f"send UDP to {door}")
    datagrams = [b"", *assorted(), bytes(65_507)]
    assert sorted(round_trip(door, datagrams)) == sorted(datagrams)

    so_far = json.loads(demo.ask("/report")[1])
    assert (so_far["lost"], so_far["own"]["delivered"]) == (0, len(datagrams))
    assert so_far["sent"] == so_far["delivered"] + so_far["in_flight"] > so_far["delivered"]

    report = demo.process.stop()
    assert (report["own"]["sent"], report["own"]["lost"]) == (len(datagrams), 0)
    assert (report["lost"], report["corrupt"], report["strays"]) == (0, 0, 0)
    assert all(hop["repaired"] for hop in report["hops"].values())


def test_a_stray_at_the_tunnels_entrance_is_no_damage(processes):
    demo = start_demo(processes)
    demo.tick_when(delivered)
    (listen,) = [word for word in demo.node("source").cmdline() if word.startswith("--listen=")]
    with udp_socket() as stranger:
        stranger.sendto(b"hello", parse_address(listen.partition("=")[2]))
    demo.tick_when(lambda tick: json.loads(demo.ask("/report")[1])["strays"])
    report = demo.process.stop()
    assert (report["strays"], report["corrupt"]) == (1, 0)


def test_measure_needs_no_listen_and_says_so(demo):
    measure = ["measure", "--send", demo.udp, "--rate", 200, "--size", 300, "--seconds", 0.5]
    report = json.loads(burstline(*measure, "--json").stdout)
    assert (report["sent"], report["delivered"]) == (100, 100)
    assert report["latency_ms"]["p50"] > 0

    mistaken = burstline(*measure, "--listen", *free_addresses(1))
    assert (mistaken.returncode, "leave out --listen" in mistaken.stderr) == (1, True)


def test_a_parcel_is_whole_through_the_tunnel_and_has_holes_without(demo):
    parcel = random.Random(1).randbytes(100_001)
    status, body = demo.ask("/send", parcel, BYTES)
    outcome = json.loads(body)
    assert status == 200
    assert base64.b64decode(outcome["protected"]["content"]) == parcel
    piece, missing = outcome["piece"], outcome["unprotected"]["missing"]
    expected = bytearray(parcel)
    for number in missing:
        hole = slice(number * piece, (number + 1) * piece)
        expected[hole] = bytes(len(parcel[hole]))
    assert missing and base64.b64decode(outcome["unprotected"]["content"]) == expected

    assert demo.ask("/send", b"", BYTES)[0] == 400
    assert demo.ask("/send", bytes(2_000_001), BYTES)[0] == 413


def test_output_is_ones_own_bytes_in_order_whatever_another_reader_does(demo):
    datagrams = assorted(200)
    with (
        socket.create_connection(parse_address(demo.address)) as stalled,
        closing(HTTPConnection(demo.address, timeout=PATIENCE)) as player,
    ):
        stalled.sendall(b"GET /output HTTP/1.1\r\nHost: localhost\r\n\r\n")
        player.request("GET", "/output")
        watched = player.getresponse()
        round_trip(demo.udp, datagrams)
        assert watched.read(sum(map(len, datagrams))) == b"".join(datagrams)


def test_a_slow_reader_misses_whole_datagrams_and_the_others_none():
    outlet = output.Output()
    with outlet.reader() as slow, outlet.reader() as quick:
        for _ in range(100):
            outlet.write(bytes(60_000))
            assert len(quick.waiting) == 60_000
            quick.waiting.clear()
        assert len(slow.waiting) == 60_000 * (100 - outlet.skipped) <= output.MAX_WAITING_BYTES


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "other.example"},
    ],
)
def test_another_sites_page_can_neither_send_nor_read(demo, headers):
    assert demo.ask("/send", b"hello", BYTES | headers)[0] == 403
    for path in ("/output", "/report"):
        assert demo.ask(path, headers=headers)[0] == 403


def test_a_form_cannot_send(demo):
    assert demo.ask("/send", b"hello", {"Content-Type": "text/plain"})[0] == 403


def test_a_taken_udp_port_is_one_clear_error():
    with udp_socket() as occupant:
        done = burstline("demo", "--udp-port", occupant.getsockname()[1])
    assert done.returncode == 2
    assert "is in use" in done.stderr and done.stderr.count("\n") == 1

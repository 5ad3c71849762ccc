"""`burstline demo` and `burstline measure`, as real processes."""

import csv
import json
import random
import signal
import subprocess
import threading

import psutil
import pytest
from burstline.lab.layout import free_addresses
from processes import BURSTLINE, STALL_PROOF, burstline, eventually, udp_socket


@pytest.fixture
def files(tmp_path):
    (tmp_path / "in").write_bytes(random.Random(0).randbytes(700_001))
    return ["--input", tmp_path / "in", "--output", tmp_path / "out"]


@pytest.mark.parametrize("code", ["3,4,12", "4,3,12"])
def test_a_file_arrives_identical_under_worst_case_bursts(files, code):
    done = burstline("demo", "--code", code, "--slot-ms", 10, *STALL_PROOF, *files, "--json")
    report = json.loads(done.stdout)
    assert done.returncode == 0
    assert files[3].read_bytes() == files[1].read_bytes()
    assert (report["lost"], report["corrupt"], report["rate"]) == (0, 0, "9/13")
    assert report["unprotected_lost"] and all(hop["repaired"] for hop in report["hops"].values())


def test_a_pipe_goes_in_and_comes_out_with_the_report_apart():
    content = random.Random(0).randbytes(100_001)
    command = [*BURSTLINE, "demo", "--input", "-", "--output", "-", *STALL_PROOF, "--json"]
    done = subprocess.run(command, input=content, capture_output=True)
    assert (done.returncode, done.stdout) == (0, content)
    assert json.loads(done.stderr.splitlines()[-1])["identical"]

    nothing = burstline("demo", "--input", "-", "--output", "-", input="")
    assert (nothing.returncode, "--interactive" in nothing.stderr) == (2, True)


def test_an_adaptive_code_carries_a_file_too(files):
    code = ["--code", "2,3,6", "--construction", "adaptive", "--rate", 2000]
    report = json.loads(burstline("demo", *code, *STALL_PROOF, *files, "--json").stdout)
    assert files[3].read_bytes() == files[1].read_bytes()
    assert report["rate"] == "4/7" and all(hop["repaired"] for hop in report["hops"].values())


def test_one_slot_too_many_fails_and_is_counted_truthfully(files):
    done = burstline("demo", "--loss2", "slots:5,12", *STALL_PROOF, *files, "--json")
    report = json.loads(done.stdout)
    assert done.returncode == 1 and not report["identical"]
    assert report["hops"]["2"]["lost"] == report["lost"] > 0


def test_eager_mode_prints_its_table():
    done = burstline("demo", "--mode", "eager", "--seconds", 1)
    assert done.returncode == 0
    for row in ("hop 1", "hop 2", "lost unprotected", "real overhead", "p99", "deadline"):
        assert row in done.stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
def test_no_process_is_left_behind(processes, number):
    demo = processes.burstline("demo", "--seconds", 100)
    parent = psutil.Process(demo.popen.pid)
    eventually(lambda: len(parent.children()) >= 5)
    children = parent.children()
    eventually(lambda: all(child.net_connections("udp") for child in children[:5]))
    demo.popen.send_signal(number)
    demo.popen.wait(60)
    assert "Traceback" not in demo.log

    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert eventually(lambda: all(map(gone, children)))


def test_measure_sees_what_a_bad_tunnel_does(tmp_path):
    entry, exit = free_addresses(2)

    def bad_tunnel(sock):
        for number in range(50):
            datagram = sock.recv(2000)
            copies = {3: [], 7: [datagram[:-9] + b"?" + datagram[-8:]], 9: [datagram] * 2}
            for copy in copies.get(number, [datagram]):
                sock.sendto(copy, exit)

    with udp_socket(entry) as sock:
        threading.Thread(target=bad_tunnel, args=(sock,), daemon=True).start()
        outputs = ["--csv", tmp_path / "m.csv", "--plot", tmp_path / "m.png"]
        done = burstline(
            "measure", "--send", entry, "--listen", exit, "--seconds", 0.5, *outputs, "--json"
        )
    report = json.loads(done.stdout)
    assert done.returncode == 1
    assert [report[key] for key in ("sent", "delivered", "lost", "corrupt", "duplicates")] == [
        50,
        48,
        2,
        1,
        1,
    ]
    assert (
        0
        < report["latency_ms"]["p50"]
        <= report["latency_ms"]["p99"]
        <= report["latency_ms"]["max"]
    )
    rows = csv.DictReader((tmp_path / "m.csv").read_text().splitlines())
    assert [row["number"] for row in rows if row["lost"] == "1"] == ["3", "7"]
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")

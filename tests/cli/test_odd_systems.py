"""A log that nobody reads, and systems that lack something or do it their own way."""

import contextlib
import gzip
import logging
import os
import subprocess
import sys
import sysconfig
from types import SimpleNamespace

import pytest
from burstline import _speedups
from burstline.channel.net.running import log_writer
from burstline.channel.net.running.alarm import find_settime
from burstline.lab.layout import free_addresses
from burstline.nodes.monitoring.client import fetch_status
from hosted import crosses
from live_demo import JSON, Page
from processes import BURSTLINE, PATIENCE, burstline, eventually, needs, udp_socket
from prometheus_client.parser import text_string_to_metric_families


@contextlib.contextmanager
def full_pipe():
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writing, b"\n" * 4096)
    os.set_blocking(writing, True)
    with open(reading, "rb", 0) as reader, open(writing, "wb", 0) as writer:
        yield reader, writer


@pytest.mark.parametrize("sink", ["a stalled reader", "a full disk"])
def test_a_log_that_cannot_be_written_stops_neither_the_stream_nor_sigterm(processes, sink):
    entry, middle, exit, metrics = free_addresses(4)
    processes.burstline("destination", "--listen", middle, "--forward", exit)
    options = [f"--listen={entry}", f"--forward={middle}", f"--metrics={metrics}"]
    with full_pipe() as (_, pipe), open("/dev/full", "wb") as disk:
        out = pipe if sink == "a stalled reader" else disk
        source = subprocess.Popen([*BURSTLINE, "source", *options], stdout=out, stderr=out)
        try:
            with udp_socket() as client, udp_socket(exit) as server:
                crosses(client, entry, server)
            if out is disk:
                eventually(lambda: fetch_status(metrics)["log_lines_dropped"])
            source.terminate()
            assert source.wait(PATIENCE) == 0
        finally:
            source.kill()


def test_lines_past_the_bound_are_counted_and_the_log_says_so_when_it_resumes():
    with full_pipe() as (reader, pipe):
        writer, read = log_writer.LogWriter(pipe.fileno()), b""
        for number in range(log_writer.MOST_LINES + 7):
            writer.emit(logging.makeLogRecord({"msg": f"line {number}"}))
        assert writer.dropped == 7
        while b"could not" not in read:
            read += reader.read(1 << 16)
    assert read.endswith(b"line 999\n7 lines of the log could not be written\n")


def test_a_line_that_a_full_disk_cuts_does_not_run_into_the_next(tmp_path):
    script = """
import logging, resource
from burstline.channel.net.running.log_writer import LogWriter
writer, (_, most) = LogWriter(1), resource.getrlimit(resource.RLIMIT_FSIZE)
for room, text in ((5, "first line"), (5, "second line"), (most, "third line")):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, most))
    writer.emit(logging.makeLogRecord({"msg": text}))
    writer.flush()
"""
    with open(tmp_path / "log", "wb") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, check=True)
    lines = (tmp_path / "log").read_text().splitlines()
    assert lines == ["first", "third line", "2 lines of the log could not be written"]


@pytest.mark.parametrize("lacking", ["python3-dev", "gcc"])
def test_the_advice_on_a_build_names_what_is_really_lacking(monkeypatch, tmp_path, lacking):
    (tmp_path / ("Python.h" if lacking == "gcc" else "other.h")).touch()
    monkeypatch.delenv("BURSTLINE_PURE", raising=False)
    monkeypatch.setattr(sysconfig, "get_path", lambda name: str(tmp_path))
    monkeypatch.setattr("shutil.which", lambda name: lacking != "gcc")
    advice = _speedups.lack("codec._never_built")
    assert [name for name in ("python3-dev", "gcc") if name in advice] == [lacking]


def test_an_openssl_that_refuses_the_ciphers_gets_one_line(tmp_path):
    settings = tmp_path / "openssl.cnf"
    settings.write_text("openssl_conf=a\n[a]\nalg_section=b\n[b]\ndefault_properties=fips=yes\n")
    variables = {"OPENSSL_CONF": str(settings), "BURSTLINE_KEY": "A" * 43 + "="}
    ends = [
        f"--{end}={at}" for end, at in zip(("listen", "forward"), free_addresses(2), strict=True)
    ]
    result = burstline("source", *ends, env=os.environ | variables)
    assert result.returncode == 2 and result.stderr.count("\n") == 1
    assert "the FIPS setting in openssl.cnf" in result.stderr


@needs("cc")
@pytest.mark.skipif(bool(_speedups.lack()), reason="the fast path is not compiled")
def test_libcrypto_4_is_tried_and_one_that_refuses_leaves_the_work_to_the_twin(tmp_path):
    names = "CIPHER_CTX_new CIPHER_CTX_free aes_256_gcm CipherInit_ex CipherUpdate CipherFinal_ex"
    functions = [*names.split(), "CIPHER_CTX_ctrl"]

    def stand_in(library, result):
        code = "".join(f"long EVP_{name}(void) {{ return {result}; }}\n" for name in functions)
        building = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / library]
        subprocess.run(building, input=code.encode(), check=True)

    def lack():
        asking = "from burstline import _speedups; print(_speedups.lack())"
        variables = os.environ | {"LD_LIBRARY_PATH": str(tmp_path)}
        return subprocess.check_output([*BURSTLINE[:2], "-c", asking], env=variables, text=True)

    for library in ("libcrypto.so.4", "libcrypto.so.3", "libcrypto.so.1.1"):
        stand_in(library, 0)
    assert "libcrypto refuses AES-256-GCM" in lack()
    stand_in("libcrypto.so.4", 1)
    assert lack() == "None\n"


def test_a_32_bit_system_with_64_bit_time_gets_the_wide_timer_structure():
    wide, narrow = object(), object()
    libc = SimpleNamespace(timerfd_settime=narrow, __timerfd_settime64=wide)
    function, structure = find_settime(libc)
    assert function is wide and structure.format == "4q"
    assert find_settime(SimpleNamespace(timerfd_settime=narrow))[0] is narrow


def test_a_request_is_not_unpacked_and_a_proxys_outcomes_add_up(processes):
    entry, exit, metrics = free_addresses(3)
    ends = ["--listen", entry, "--forward", exit, "--metrics", metrics, "--control"]
    processes.burstline("proxy", *ends, "--loss=packets:1,3").wait_for("listening")
    page, packed = Page(str(metrics)), gzip.compress(b'{"plugged": false}')
    assert page.ask("/control/plug", packed, JSON | {"Content-Encoding": "gzip"})[0] == 400
    assert fetch_status(metrics)["plugged"]
    with udp_socket() as client, udp_socket(exit):
        for _ in range(40):
            client.sendto(b"x", entry)
        eventually(lambda: fetch_status(metrics)["forward"]["received"] == 40)
    families = text_string_to_metric_families(page.ask("/metrics")[1].decode())
    (outcomes,) = (each for each in families if each.name == "burstline_proxy_outcomes")
    counts = {s.labels["outcome"]: s.value for s in outcomes.samples if s.value}
    assert counts == {"passed": 30, "erased": 10}

"""A signal ends every command however early it comes, even as a container's process 1."""

import signal
import sys

import pytest
from burstline.cli.main import COMMANDS
from burstline.lab.layout import free_addresses
from processes import PATIENCE, needs

pytestmark = needs("unshare", root=True)

SERVICES = ("source", "relay", "destination", "proxy")

# Each has the process signal itself at one exact moment. The kernel treats that as it treats
# `docker stop`.
ON_IMPORT = """
sys.addaudithook(lambda event, what: event == "import" and what[0] == {module!r} and stop())
"""
ON_OPENING_THE_KEY = """
sys.addaudithook(lambda event, what: event == "open" and str(what[0]) == "the.key" and stop())
"""
WHILE_BLOCKED = """
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
stop()
"""
BEFORE_A_WORKER_HAS_HANDLERS = """
# A new worker has its parent stopped, and goes on only once that has passed the signal on.
heard, tell = os.pipe()
os.register_at_fork(after_in_child=lambda: (stop(), os.read(heard, 1)))
kill = os.kill
os.kill = lambda pid, number: (kill(pid, number), pid > 1 and os.write(tell, b"."))
"""


@pytest.fixture
def stopped(processes):
    def run(moment, number, *words):
        script = (
            "import os, signal, sys\n"
            f"def stop(): os.kill(1, {int(number)})\n"
            "assert os.getpid() == 1\n"
            # A shell has its background jobs ignore it, and the tests may be one.
            "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
            f"{moment}\n"
            "from burstline.cli.main import main\n"
            "sys.exit(main())"
        )
        as_process_1 = ["unshare", "--pid", "--fork", "--kill-child"]
        process = processes.run(*as_process_1, sys.executable, "-P", "-c", script, *words)
        status = process.popen.wait(PATIENCE)
        assert "Traceback" not in process.log
        return status, process.log

    return run


def ends():
    listen, forward = free_addresses(2)
    return ["--listen", listen, "--forward", forward]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_every_command_ends_before_its_imports(number, stopped):
    for command in COMMANDS:
        status = 0 if command in SERVICES else 128 + number
        moment = ON_IMPORT.format(module="argparse")
        assert stopped(moment, number, command, "--help") == (status, ""), command


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_that_a_launcher_held_back_is_heeded(number, stopped):
    assert stopped(WHILE_BLOCKED, number, "relay", "--help") == (0, "")
    assert stopped(WHILE_BLOCKED, number, "keygen") == (128 + number, "")


def test_a_node_ends_at_any_step_of_its_start(stopped):
    keyed = ["relay", *ends(), "--key-file", "the.key"]
    assert stopped(ON_OPENING_THE_KEY, signal.SIGTERM, *keyed) == (0, "")
    watched = ["source", *ends(), "--metrics", *free_addresses(1)]
    assert stopped(ON_IMPORT.format(module="aiohttp"), signal.SIGTERM, *watched) == (0, "")


def test_a_command_with_no_handler_ends_in_the_middle_of_its_work(stopped, tmp_path):
    moment = ON_OPENING_THE_KEY.replace("the.key", str(tmp_path / "key"))
    assert stopped(moment, signal.SIGTERM, "keygen", "--output", tmp_path / "key") == (143, "")


def test_workers_that_have_only_just_been_forked_end_too(stopped):
    words = ["relay", *ends(), "--workers", 2]
    status, log = stopped(BEFORE_A_WORKER_HAS_HANDLERS, signal.SIGTERM, *words)
    assert status == 0 and "starting another" not in log

"""A key comes from a file, a pipe or a variable, and one that cannot be read is not replaced."""

import os
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from burstline import UsageError
from burstline.channel.net.running.process import READY
from burstline.channel.wire.keys import new_key_text, read_key
from burstline.cli.main import main
from burstline.lab.layout import free_addresses
from processes import BURSTLINE, PATIENCE, needs, udp_socket

KEY = "S2V5cyBvZiB0ZXN0cyBhcmUgbm8gc2VjcmV0cyAhISE="
RELAY = ["relay", "--listen", "127.0.0.1:9", "--forward", "127.0.0.1:7"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@needs(root=True)
@pytest.mark.parametrize(
    ("owner", "mode", "folder_mode", "cure"),
    [
        (1000, 0o600, 0o755, "belongs to user 1000 and has mode 600; run chown 10001 on it"),
        (10001, 0o200, 0o755, "belongs to user 10001 and has mode 200; run chmod 400"),
        (10001, 0o400, 0o700, "secrets belongs to user 0 and has mode 700; let user 10001 into"),
    ],
)
def test_an_unreadable_key_names_the_user_the_owner_and_the_cure(owner, mode, folder_mode, cure):
    with tempfile.TemporaryDirectory(suffix="secrets") as folder:  # pytest's own are private
        path = Path(folder, "key")
        path.write_text(KEY)
        os.chown(path, owner, owner)
        path.chmod(mode)
        path.parent.chmod(folder_mode)
        os.seteuid(10001)
        try:
            with pytest.raises(UsageError, match=r"^user 10001 may not read") as raised:
                read_key(path)
        finally:
            os.seteuid(0)
    assert cure in str(raised.value) and "keygen" not in str(raised.value)


@pytest.mark.parametrize(
    ("variables", "words", "mend"),
    [
        ({"KEY": KEY[:-2]}, [], "BURSTLINE_KEY does not hold a key"),
        ({"KEY": KEY}, ["--insecure"], "BURSTLINE_KEY or --insecure"),
        ({"KEY": KEY, "KEY_FILE": "./absent"}, [], "BURSTLINE_KEY or BURSTLINE_KEY_FILE"),
        ({"KEY": KEY}, ["--key-file", "absent"], "cannot read the key file absent"),
        ({"KEY_FILE": KEY}, [], "put the key itself in BURSTLINE_KEY"),
        ({"KEY": ""}, ["--forward", "0.0.0.0:7"], "there is no key"),
        ({}, ["--key-file", "."], "is a folder"),
    ],
)
def test_a_mistake_is_one_line_that_shows_no_key(variables, words, mend, monkeypatch, capsys):
    for name, value in variables.items():
        monkeypatch.setenv(f"BURSTLINE_{name}", value)
    assert main([*RELAY, *words]) == 2
    error = capsys.readouterr().err
    assert mend in error and error.count("\n") == 1 and KEY[:20] not in error


def test_a_variable_is_the_same_key_as_a_file_that_holds_it(processes, tmp_path):
    entry, hop, exit_ = free_addresses(3)
    (tmp_path / "key").write_text(key := new_key_text())
    processes.burstline("destination", "--listen", hop, "--forward", exit_, "--key-file", "key")
    source = processes.burstline(
        "source", "--listen", entry, "--forward", hop, env={**os.environ, "BURSTLINE_KEY": key}
    )
    with udp_socket() as sender, udp_socket(exit_) as receiver:
        source.wait_for("connected")
        sender.sendto(b"sealed", entry)
        assert receiver.recv(99) == b"sealed"


@pytest.mark.parametrize("kind", ["pipe", "socket"])
def test_a_key_comes_on_standard_input_that_stays_open(kind):
    reader, writer = os.pipe() if kind == "pipe" else (end.detach() for end in socket.socketpair())
    listen, forward = free_addresses(2)
    words = ["relay", f"--listen={listen}", f"--forward={forward}", "--key-file=/dev/stdin"]
    os.write(writer, KEY.encode())
    node = subprocess.Popen([*BURSTLINE, *words], stdin=reader, stdout=subprocess.PIPE, text=True)
    try:
        assert any(READY in line for line in node.stdout)
    finally:
        node.kill()
        node.communicate(timeout=PATIENCE)
        os.close(reader)
        os.close(writer)


def test_standard_input_with_nothing_on_it(processes):
    node = processes.burstline(*RELAY, "--key-file", "/dev/stdin")
    assert node.popen.wait(PATIENCE) == 2 and "--interactive" in node.log

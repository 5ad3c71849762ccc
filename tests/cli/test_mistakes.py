"""A person's mistake gets exit status 2 and one line that says how to mend it."""

import shlex
import socket

import pytest
from burstline.channel.wire.keys import read_key
from burstline.cli.main import COMMANDS, main

ENDS = "--listen 127.0.0.1:9 --forward 127.0.0.1:7"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept").write_text("0\n1\n0\n")


@pytest.mark.parametrize(
    ("command", "mend"),
    [
        ("sauce", "choose one of"),
        ("relay", "--listen"),
        ("source", "--listen, --forward"),
        ("relay --listen 127.0.0.1:9 --workers 2", "leave out --workers"),
        ("destination --forward 127.0.0.1:7", "--call RELAY"),
        (f"destination {ENDS} --call 127.0.0.1:8", "not both"),
        (f"destination {ENDS} --name studio", "give --call"),
        ("destination --call 192.0.2.1:7 --forward 127.0.0.1:7", "--key-file"),
        (f"source {ENDS} --name {'n' * 65}", "1 to 64 bytes"),
        ("source --listen 127.0.0.1:9-8 --forward 127.0.0.1:7", "like 5000-5001"),
        ("source --listen 127.0.0.1:100-164 --forward 127.0.0.1:7", "up to 64"),
        ("source --listen 127.0.0.1:8-9,9 --forward 127.0.0.1:7", "give it once"),
        ("source --listen 127.0.0.1:6-9 --forward 127.0.0.1:7", "change one"),
        (f"source {ENDS} --outage-ms 9,9,9 --deadline-ms 200", "--mode eager"),
        (f"source {ENDS} --mode eager --outage-ms 1,1,1,1,1,1,1,1,1", "at most 8"),
        ("simulate --mode eager --outage-ms 20", "two hops"),
        ("relay --listen 9000 --forward x:1", "host:port"),
        ("relay --listen ::1:9000 --forward x:1", "[v6]:port"),
        ("relay --listen 127.0.0.1:70000 --forward x:1", "1 to 65535"),
        ("relay --listen 127.0.0.1:9 --forward 127.0.0.1:9", "change one"),
        ("relay --listen 0.0.0.0:9 --forward 127.0.0.1:7", "--insecure"),
        ("destination --listen [::]:9 --forward 127.0.0.1:7", "--key-file"),
        (f"relay {ENDS} --key-file absent", "burstline keygen"),
        (f"relay {ENDS} --key-file kept", "burstline keygen"),
        (f"relay {ENDS} --key-file kept --insecure", "not both"),
        (f"relay {ENDS} --max-packet 100", "from 576"),
        (f"relay {ENDS} --control", "--metrics"),
        (f"source {ENDS} --mode fixed", "--outage-ms D1,D2"),
        (f"source {ENDS} --mode fixed --deadline-ms 99", "--outage-ms D1,D2"),
        (f"source {ENDS} --deadline-ms 3", "is 9"),
        (f"source {ENDS} --max-overhead -1", "from 0"),
        (f"source {ENDS} --max-late-ms never", "or inf to shed nothing"),
        (f"source {ENDS} --code 3,4,12 --max-late-ms 0", "--mode eager"),
        (f"source {ENDS} --code 3,4,12 --max-overhead 0.2", "--mode eager"),
        (f"source {ENDS} --code 3,4", "like 3,4,12"),
        (f"source {ENDS} --code 3,4,6", "7"),
        (f"source {ENDS} --code 3,4,129", "128"),
        (f"source {ENDS} --code 3,4,12 --slot-ms nan", "from 0.5"),
        (f"source {ENDS} --code 3,4,128 --slot-ms 1000", "shorten"),
        (f"source {ENDS} --code 3,4,12 --deadline-ms 100", "not both"),
        (f"source {ENDS} --code 3,4,12 --scatter 7", "the smallest T that works is 14"),
        (f"source {ENDS} --outage-ms 45 --deadline-ms 99", "like 45,20"),
        (f"source {ENDS} --outage-ms 45,20", "give both"),
        (f"source {ENDS} --outage-ms 45,20 --deadline-ms 70", "is 87.2"),
        (f"proxy {ENDS} --loss lots", "ms:30,130-230"),
        (f"proxy {ENDS} --loss trace:kept", "--interval-ms"),
        ("relay --listen localhost:9 --forward 127.0.0.1:9", "change one"),
        ("simulate --code 3,4,12 --mode eager --loss1 slots:3,12", "ms:30,150"),
        ("measure --send 127.0.0.1:9 --listen 127.0.0.1:7 --csv a --plot b/../a", "change one"),
        ("demo --input kept --output new --seconds 2", "leave out --seconds"),
        ("demo --input kept", "give both"),
        ("demo --input absent --output new", "--input"),
        ("demo --input kept --output kept --force", "another name"),
        ("measure --send 127.0.0.1:9 --listen 127.0.0.1:7 --csv kept", "--force"),
        ("measure --send 127.0.0.1:9 --listen 127.0.0.1:7 --size 3", "from 20"),
        ("keygen --output kept", "another name"),
        ("plan --outage-ms 45,20 --deadline-ms 60 --mode eager", "is 74"),
        ("plan --trace kept", "--interval-ms"),
        ("plan --trace kept --deadline-ms 100", "--interval-ms"),
        ("plan --trace kept --deadline-ms 100 --code 3,4,12", "leave one out"),
        ("plan --code 3,4,12 --target-loss 1", "--trace"),
        ("simulate --code 3,4,12 --loss1 random:many", "random:3"),
    ],
)
def test_one_line_says_how_to_mend_it(command, mend, capsys, tmp_path):
    assert main(shlex.split(command)) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and mend in err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "0\n1\n0\n")]


def test_a_port_in_use(capsys):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        assert main(["relay", "--listen", listen, "--forward", "127.0.0.1:7"]) == 2
    assert "is in use" in capsys.readouterr().err


def test_the_command_line_wins_over_the_environment(monkeypatch, capsys):
    monkeypatch.setenv("BURSTLINE_CODE", "9,9,9")
    monkeypatch.setenv("BURSTLINE_JSON", "yes")
    assert main(["simulate", "--seconds", "0.1"]) == 2
    assert "BURSTLINE_CODE" in capsys.readouterr().err
    assert main(["simulate", "--seconds", "0.1", "--code=1,1,2"]) == 0
    assert capsys.readouterr().out.startswith("{")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_key_opens_however_it_was_saved(encoding, tmp_path, capsys):
    main(["keygen"])
    text = capsys.readouterr().out
    (tmp_path / "plain").write_text(text)
    (tmp_path / "saved").write_text(text, encoding, newline="\r\n")
    assert read_key(tmp_path / "saved") == read_key(tmp_path / "plain")


def test_a_key_file_is_private_and_kept(tmp_path):
    assert main(["keygen", "--output", "key"]) == 0
    key = read_key(tmp_path / "key")
    assert main(["keygen", "--output", "key", "--keep"]) == 0
    assert read_key(tmp_path / "key") == key
    assert (tmp_path / "key").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command, capsys):
    with pytest.raises(SystemExit) as ended:
        main([command, "--help"])
    assert ended.value.code == 0 and f"usage: burstline {command}" in capsys.readouterr().out

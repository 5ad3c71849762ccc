"""Several paths on the command line, and each mistake in them."""

import errno
import shlex
import socket

import pytest
from burstline.channel.net.address import Address
from burstline.channel.net.machine import Uplink
from burstline.channel.net.sockets import egress
from burstline.channel.net.sockets.egress import Egress
from burstline.channel.net.sockets.options import SocketOptions
from burstline.cli.commands import destination, relay, source
from burstline.cli.main import main
from burstline.cli.options.node import print_counts
from burstline.cli.options.paths import parse_paths
from burstline.lab.layout import free_addresses

NEXT = "127.0.0.1:7"
SOURCE = "source --listen 127.0.0.1:9 --forward"
CALLERS = [SOURCE, "relay --listen 127.0.0.1:9 --forward", f"destination --forward {NEXT} --call"]


def complaint(command, capsys):
    assert main(shlex.split(command)) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1
    return err


def test_a_path_is_named_as_it_was_written_less_metered():
    (path,) = parse_paths("relay.example:9001,metered,from=[2001:DB8::1],via=wwan0")
    assert path.uplink == Uplink("relay.example:9001,from=[2001:DB8::1],via=wwan0", True)
    assert path.address == Address("relay.example", 9001)
    assert path.egress == Egress("wwan0", "2001:db8::1", metered=True)


@pytest.mark.parametrize("caller", CALLERS, ids=lambda caller: caller.split()[0])
@pytest.mark.parametrize(
    ("paths", "mend"),
    [
        (" ".join(f"127.0.0.1:{port}" for port in range(11, 20)), "at most 8"),
        (f"{NEXT} {NEXT},metered", "give it once"),
        (f"{NEXT},via=lo,from=127.0.0.1 {NEXT},from=127.0.0.1,via=lo", "give it once"),
        (f"{NEXT},dev=eth0", "[,via=INTERFACE]"),
        (f"{NEXT},metered=1", "[,metered]"),
        (f"{NEXT},via", "[,via=INTERFACE]"),
        (f"{NEXT},", "[,via=INTERFACE]"),
        ("", "host:port"),
        (f"{NEXT},via=a,via=b", "repeat the whole path"),
        (f"{NEXT},via=", "ip link"),
        (f"{NEXT},via=eth0:1", "ip link"),
        (f"{NEXT},via={'e' * 16}", "ip link"),
        (f"{NEXT},from=eth0", "IP addresses"),
        (f"{NEXT},from=127.0.0.1:5", "no port"),
        (f"{NEXT},from=0.0.0.0", "IP addresses"),
        (f"{NEXT},from=::1", "an IPv4 address"),
        ("[::1]:7,from=127.0.0.1", "an IPv6 address"),
        ("[::1]:7,from=fe80::1%eth0", "from=fe80::1,via="),
        (f"{NEXT},metered", "leave metered off"),
        (f"{NEXT},metered 127.0.0.1:8,metered", "leave metered off"),
        (f"{NEXT} 192.0.2.1:7", "--key-file"),
        (f"{NEXT} {NEXT},from=192.0.2.1", "--key-file"),
    ],
)
def test_one_line_says_how_to_mend_it(caller, paths, mend, capsys):
    assert mend in complaint(f"{caller} '{paths}'", capsys)


def test_fixed_mode_takes_one_path(capsys):
    command = f"{SOURCE} {NEXT} --forward 127.0.0.1:8 --code 3,4,12"
    assert "give one --forward" in complaint(command, capsys)


def test_no_path_may_circle(capsys):
    assert "change one" in complaint(f"{SOURCE} {NEXT} --forward 127.0.0.1:9", capsys)


def test_via_needs_linux(monkeypatch, capsys):
    monkeypatch.setattr(egress, "LINUX", False)
    assert "with from=" in complaint(f"{SOURCE} {NEXT},via=en0", capsys)


def test_via_needs_permission_on_an_old_kernel(monkeypatch, capsys):
    def refuse(options, sock):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(SocketOptions, "apply", refuse)
    assert "CAP_NET_RAW" in complaint(f"{SOURCE} {NEXT},via=eth0", capsys)


@pytest.fixture
def served(monkeypatch):
    """Runs a command as far as `serve`, and returns what that was given."""

    class Served(Exception):
        pass

    def serve(services, metrics, controls, remarks, chores=()):
        for listener in services[0].wiring.listeners:
            listener.close()
        raise Served(services[0], controls)

    def run(command):
        for module in (source, relay, destination):
            monkeypatch.setattr(module, "serve", serve)
            monkeypatch.setattr(module, "start_log", lambda name, args: None)
        with pytest.raises(Served) as raised:
            main(command.replace("127.0.0.1:9", str(free_addresses(1)[0])).split())
        return raised.value.args

    return run


@pytest.mark.parametrize("caller", CALLERS, ids=lambda caller: caller.split()[0])
def test_a_variable_gives_several_paths_and_the_command_line_replaces_them(
    caller, served, monkeypatch
):
    command, option = caller.rsplit(" ", 1)
    variable = f"BURSTLINE_{option.removeprefix('--').upper()}"
    monkeypatch.setenv(variable, f"{NEXT},via=lo\n  127.0.0.1:8,from=127.0.0.2,metered")
    (machine, wiring), _ = served(command)
    assert [name.name.port for name in wiring.calls or wiring.forwards] == [7, 8]
    assert wiring.egresses == [Egress("lo"), Egress("", "127.0.0.2", metered=True)]
    assert machine._hops.settings.uplinks == (
        Uplink(f"{NEXT},via=lo"),
        Uplink("127.0.0.1:8,from=127.0.0.2", metered=True),
    )
    (_, wiring), _ = served(f"{caller} 127.0.0.1:5 {option} 127.0.0.1:6")
    assert [name.name.port for name in wiring.calls or wiring.forwards] == [5, 6]


def test_a_bonded_source_is_not_changed_to_fixed_mode(served):
    _, controls = served(f"{SOURCE} {NEXT} --forward 127.0.0.1:8 --control --metrics 127.0.0.1:6")
    with pytest.raises(ValueError, match="fixed mode takes one path"):
        controls["terms"]({"flags": "--code 3,4,12"})


def test_a_relay_says_if_the_system_will_not_steer():
    with socket.socket(type=socket.SOCK_DGRAM) as unshared:
        (remark,) = relay._spread_sessions([unshared])
    assert "leave out --workers" in remark


def test_the_summary_shows_each_path(capsys):
    counts = ["received", "erased", "delivered", "repaired", "late", "lost", "sent_datagrams"]
    figures = {"round_trip_ms": 40.25, "queue_ms": 0, "loss": 0.02, "share": 1, "wire_bytes": 900}
    paths = [
        {"number": 1, "name": "a:1", "state": "up", "metered": False, **figures},
        {"number": 2, "name": "b:1", "state": "down", "metered": True, **dict.fromkeys(figures)},
    ]
    hop = {**dict.fromkeys(counts, 0), "overhead": None, "paths": paths}
    print_counts({"role": "source", "hops": {"1": hop}, "drops": {}}, as_json=False)
    assert capsys.readouterr().out.splitlines()[1:3] == [
        "source: hop 1: path 1 (a:1): up, round trip 40.2 ms, queue 0.0 ms, loss 2.0%, "
        "share 100%, sent 900 bytes",
        "source: hop 1: path 2 (b:1): down, metered",
    ]

"""A --forward name that resolves late, or moves, heals with no restart."""

import json

from burstline.channel.net.running.process import READY
from namespaces import needs_namespaces
from processes import STALL_PROOF, eventually

pytestmark = needs_namespaces

ENTRY, EXIT = "127.0.0.1:5000", "127.0.0.1:5001"


def start(host, role, listen, forward):
    code = ["--code", "3,4,12", *STALL_PROOF] if role == "source" else []
    addresses = ["--listen", listen, "--forward", forward]
    return host.start("burstline", role, *addresses, "--key-file", "key", *code)


def arrives_whole(host):
    options = ["--send", ENTRY, "--listen", EXIT, "--rate", 100, "--seconds", 0.3, "--json"]
    report = json.loads(host.attempt("burstline", "measure", *options).stdout)
    assert report["corrupt"] == 0
    return report["delivered"] == report["sent"] > 0


def heals(host):
    """A stream that begins before the new session does may lose its start."""
    return eventually(lambda: arrives_whole(host), "a whole stream")


def test_names_that_resolve_late_and_then_move(host):
    host.run("burstline", "keygen", "--output", "key")
    source = start(host, "source", ENTRY, "relay.test:7000")
    relay = start(host, "relay", "127.0.0.2:7000", "studio.test:7001")
    destination = start(host, "destination", "127.0.0.3:7001", EXIT)
    source.wait_for("cannot find relay.test")
    relay.wait_for("cannot find studio.test")
    destination.wait_for(READY)

    host.know({"relay.test": "127.0.0.2", "studio.test": "127.0.0.3"})
    source.wait_for("connected")
    assert heals(host)

    destination.kill()
    start(host, "destination", "127.0.0.4:7001", EXIT).wait_for(READY)
    host.know({"relay.test": "127.0.0.2", "studio.test": "127.0.0.4"})
    relay.wait_for("studio.test:7001 is at 127.0.0.4:7001")
    assert heals(host)

    relay.kill()
    start(host, "relay", "[::1]:7000", "studio.test:7001").wait_for(READY)
    host.know({"relay.test": "::1", "studio.test": "127.0.0.4"})
    source.wait_for("relay.test:7000 is at [::1]:7000")
    assert heals(host)

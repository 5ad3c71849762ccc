"""Nodes on the hosts of `namespaces.py`."""

import http.client
import itertools
import json
import random
import select
import time
from typing import NamedTuple

from burstline.channel.net.running.process import READY
from processes import PATIENCE, eventually

EAGER = ["--mode", "eager", "--outage-ms", "30,40", "--deadline-ms", "1000"]
METRICS_PORTS = {"source": 8001, "relay": 8002, "destination": 8003}

_labels = itertools.count()


class Node:
    def __init__(self, host, role, listen, forward, *options, metrics=False, **variables):
        """Only one with `metrics` can be asked anything. They double the cost of its start."""
        self.host, self._port = host, METRICS_PORTS[role]
        arguments = [role, "--listen", listen, "--forward", forward, "--insecure", "--json"]
        arguments += [*options, *["--metrics", f"127.0.0.1:{self._port}"] * metrics]
        arguments += EAGER if role == "source" and "--deadline-ms" not in options else []
        self.process = host.start("burstline", *arguments, **variables)
        self.wait_for, self.stop = self.process.wait_for, self.process.stop

    def get(self, path):
        def ask():
            connection = http.client.HTTPConnection("127.0.0.1", self._port, timeout=PATIENCE)
            connection.request("GET", path)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()

        return self.host.call(ask)

    def status(self):
        return json.loads(self.get("/status")[1])

    def complaint(self):
        """Why it is not ready, if it is not."""
        code, text = self.get("/ready")
        assert code in (200, 503)
        return text if code == 503 else ""


class Nodes(NamedTuple):
    source: Node
    relay: Node
    destination: Node

    def connect(self):
        self.destination.wait_for(READY)
        self.relay.wait_for(READY)
        self.source.wait_for(READY)
        self.source.wait_for("connected")
        return self


def tunnel_on(host, entry, exit, source=(), destination=(), metrics=False, **variables):
    """All three on one host. `metrics` is for the two ends."""
    ends = {"metrics": metrics, **variables}
    return Nodes(
        Node(host, "source", entry, "127.0.0.1:7001", *source, **ends),
        Node(host, "relay", "127.0.0.1:7001", "127.0.0.1:7002", **variables),
        Node(host, "destination", "127.0.0.1:7002", exit, *destination, **ends),
    ).connect()


def crosses(sender, entry, receiver):
    """Send until one comes out, and return the address that it came from."""
    label = b"label %d" % next(_labels)

    def attempt():
        sender.sendto(label, entry)
        try:
            while (received := receiver.recvfrom(99))[0] != label:
                pass
        except TimeoutError:
            return None
        return received[1]

    receiver.settimeout(0.1)
    try:
        return eventually(attempt, "a datagram crossing")
    finally:
        receiver.settimeout(PATIENCE)


def echoes(client, entry, server):
    """Returns the address that the reply came from."""
    server.sendto(b"reply", crosses(client, entry, server))
    reply, sender = client.recvfrom(99)
    assert reply == b"reply"
    return sender[:2]


def carries_both_ways(client, entry, server, count=100):
    """Once the way is open, each of a stream of datagrams arrives once, in each direction."""
    ways = [(client, entry, server), (server, crosses(client, entry, server), client)]
    dice = random.Random(next(_labels))
    streams = [[b"data" + dice.randbytes(dice.randint(8, 200)) for _ in range(count)] for _ in ways]
    for datagrams in zip(*streams, strict=True):
        for (sender, address, _), datagram in zip(ways, datagrams, strict=True):
            sender.sendto(datagram, address)
        time.sleep(0.005)
    for received, stream in zip(_collect(ways, count), streams, strict=True):
        assert sorted(received) == sorted(stream)


def _collect(ways, count):
    """Labels keep each way busy meanwhile. The loss of a stream's last packets shows to nobody, so
    they are resent on a guess, and where round trips are slow only two guesses are made."""
    received = {receiver: [] for _, _, receiver in ways}

    def all_came():
        while readable := select.select(received, [], [], 0)[0]:
            for receiver in readable:
                if not (datagram := receiver.recv(999)).startswith(b"label"):
                    received[receiver].append(datagram)
        waiting = [way for way in ways if len(received[way[2]]) < count]
        for sender, address, _ in waiting:
            sender.sendto(b"label", address)
        return not waiting

    eventually(all_came, "the arrival of every datagram")
    return received.values()


def patched(folder, code):
    """Variables with which each Python process runs `code` first."""
    (folder / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": str(folder)}

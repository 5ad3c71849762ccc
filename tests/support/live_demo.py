"""A real demo, and the requests that its page would make."""

import json
import re
from contextlib import closing
from http.client import HTTPConnection

import psutil
from burstline.lab.layout import free_addresses
from processes import PATIENCE, STALL_PROOF, eventually

JSON = {"Content-Type": "application/json"}
BYTES = {"Content-Type": "application/octet-stream"}


class Page:
    def __init__(self, address):
        self.url, self.address = f"http://{address}/", address

    def tick(self):
        return json.loads(self.ask("/live")[1].partition(b"\n")[0])

    def tick_when(self, condition):
        def streaming_and_so():
            tick = self.tick()
            return tick["streams"] and condition(tick) and tick

        return eventually(streaming_and_so)

    def ask(self, path, order=None, headers=JSON):
        """The status code, and the body."""
        method = "GET" if order is None else "POST"
        body = order if isinstance(order, bytes | None) else json.dumps(order)
        with closing(HTTPConnection(self.address, timeout=PATIENCE)) as connection:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, response.read()

    def order(self, control, **fields):
        status, body = self.ask(f"/control/{control}", fields)
        assert status == 200, body
        return json.loads(body)


class PageServer(Page):
    """A `demo` or a `watch`, once it has printed its URL."""

    def __init__(self, process):
        self.process = process.wait_for("http://")
        super().__init__(re.search(r"http://(\S+)/", process.log)[1])

    def node(self, role):
        children = psutil.Process(self.process.popen.pid).children()
        (node,) = [child for child in children if role in child.cmdline()]
        return node


def start_demo(processes, *options, jitter=STALL_PROOF):
    arguments = ["--page", *free_addresses(1), "--seconds", 200, "--json", *jitter, *options]
    return PageServer(processes.burstline("demo", *arguments))


def delivered(tick):
    return tick["streams"]["protected"]["delivered"]


def losses(tick):
    return [tick["parts"][hop]["loss"] for hop in ("hop1", "hop2")]

"""A stream that runs there and back through a tunnel, while a test does things to its links."""

import select
import threading
import time

from processes import eventually

INTERVAL, MOST_DATAGRAMS = 0.01, 20_000


class EchoStream:
    """On leaving its block, it asserts that every datagram has come back, once and intact."""

    def __init__(self, client, entry, server):
        self._client, self._entry, self._server = client, entry, server
        self._sent, self._echoed = [], []
        self._sending = self._running = True
        self._thread = threading.Thread(target=self._run)

    def goes_on(self):
        """Wait until all that was sent by now, and some more, has come back."""
        count = len(self._sent) + 20
        eventually(lambda: len(self._sent) >= count, "sending")
        eventually(lambda: set(self._sent[:count]) <= set(self._echoed), "every echo")

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, failure, *_):
        try:
            if failure is None:
                self.goes_on()
                self._sending = False
                eventually(lambda: len(self._echoed) >= len(self._sent), "the last echo")
                assert sorted(self._echoed) == self._sent
        finally:
            self._running = False
            self._thread.join()

    def _run(self):
        due = time.monotonic()
        while self._running:
            if self._sending and time.monotonic() >= due and len(self._sent) < MOST_DATAGRAMS:
                self._sent.append(b"%08d" % len(self._sent) * 100)
                self._client.sendto(self._sent[-1], self._entry)
                due = time.monotonic() + INTERVAL
            readable, _, _ = select.select([self._client, self._server], [], [], INTERVAL)
            if self._server in readable:
                self._server.sendto(*self._server.recvfrom(2000))
            if self._client in readable:
                self._echoed.append(self._client.recv(2000))

"""A virtual tunnel whose first hop has several paths."""

from rig import CLIENT, Rig, link, tuning


def clean(delay_ms=20):
    return link("none", delay_ms, both_ways=True)


class Bonded(Rig):
    def __init__(self, paths, deadline=200, **more):
        super().__init__(tuning(deadline), paths, **more)
        self.own_delay_ms = 1000 * min(path.delay for path in paths)
        self.wait(2)
        self._bytes_before = self.path_bytes()

    def cut(self, path_id, after, seconds=3):
        self.at(self.now + after, lambda: self.paths[path_id].there.cut(seconds, self.now))

    def echo(self):
        """A datagram then counts as delivered once it is back."""
        self.applications[self.EXIT] = lambda sent, sender: self.send(sent, self.EXIT, sender)
        self.applications[CLIENT] = self.take

    def run(self, seconds, rate=100):
        """Returns how many datagrams missed the deadline."""
        since = self.now
        self.stream(seconds, rate)
        self.wait(1)
        return self.missed(self.own_delay_ms, since)

    def path_bytes(self):
        return [path.there.wire_bytes + path.back.wire_bytes for path in self.paths]

    def loads(self):
        """Each path's bytes in both directions, for each byte of the stream."""
        payload = sum(map(len, self.sent))
        pairs = zip(self.path_bytes(), self._bytes_before, strict=True)
        return [(now - before) / payload for now, before in pairs]

    def shown(self, key, name="source", hop="1"):
        """That item of each path, in a node's status."""
        paths = self.hosts[name].machine.status(self.now)["hops"][hop]["paths"]
        return [path[key] for path in paths]

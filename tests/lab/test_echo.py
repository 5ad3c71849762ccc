"""People's own datagrams on their way through the demo, on a virtual clock."""

import pytest
from burstline.channel.net.machine import FORWARD, LISTEN
from burstline.lab import echo
from burstline.lab.probe import GRACE

ALLOWED = 0.15
ANN, BEN = ("127.0.0.1", 1), ("127.0.0.1", 2)


class Rig:
    def __init__(self):
        self.output = []
        self.echo = echo.Echo(lambda: ALLOWED, self.output.append)

    def send(self, sender, *datagrams, now=0.0):
        self.echo.receive(LISTEN, list(datagrams), sender, now)

    def sent(self):
        outbox, self.echo.outbox = self.echo.outbox, []
        return [tuple(each) for each in outbox]

    def counts(self, *names):
        return [self.echo.status(0)[name] for name in names]


@pytest.fixture
def rig():
    return Rig()


def test_each_sender_is_a_flow_and_gets_its_own_back(rig):
    rig.send(ANN, b"", b"a")
    rig.send(BEN, b"b")
    assert rig.sent() == [(FORWARD, None, [b"", b"a"]), (FORWARD + 1, None, [b"b"])]
    assert all(rig.echo.hand_back(datagram, 0.1) for datagram in (b"b", b"a", b""))
    assert rig.sent() == [(LISTEN, BEN, [b"b"]), (LISTEN, ANN, [b"a"]), (LISTEN, ANN, [b""])]
    assert rig.counts("sent", "delivered", "lost", "late") == [3, 3, 0, 0]


def test_nothing_goes_back_that_nobody_sent_and_nothing_goes_back_twice(rig):
    rig.send(ANN, b"same")
    rig.send(BEN, b"same")
    rig.sent()
    assert [rig.echo.hand_back(each, 0.1) for each in (b"sane", *[b"same"] * 3)] == [0, 1, 1, 0]
    assert rig.sent() == [(LISTEN, ANN, [b"same"]), (LISTEN, BEN, [b"same"])]


def test_the_output_is_in_order_and_waits_for_a_lost_one_only_so_long(rig):
    rig.send(ANN, b"1", b"2", b"3", b"4")
    for datagram in (b"2", b"1", b"4"):
        rig.echo.hand_back(datagram, 0.1)
    assert rig.output == [b"1", b"2"]
    assert rig.echo.wake() == ALLOWED + GRACE
    rig.echo.tick(rig.echo.wake())
    assert (rig.output, rig.counts("lost")) == ([b"1", b"2", b"4"], [1])

    assert rig.echo.hand_back(b"3", 5.0)
    assert rig.counts("delivered", "lost", "late") == [4, 0, 1]
    assert rig.output == [b"1", b"2", b"4"]


def test_flows_and_memory_are_bounded(rig, monkeypatch):
    for port in range(echo.MAX_FLOWS + 10):
        rig.send(("127.0.0.1", port), b"x")
    assert len({port for port, _, _ in rig.sent()}) == echo.MAX_FLOWS

    monkeypatch.setattr(echo, "MAX_HELD_BYTES", 200_000)
    for number in range(100):
        rig.send(ANN, bytes([number]) * 10_000)
    assert 80 < rig.echo.drops["overload"] < 100
    for second in range(1, 50):
        rig.echo.tick(second)
        rig.send(ANN, second.to_bytes(10_000), now=second)
    assert not rig.echo.hand_back((1).to_bytes(10_000), 50)
    assert rig.echo.hand_back((48).to_bytes(10_000), 50)

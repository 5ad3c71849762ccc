"""Flows that each send one query from a new port, as DNS makes them."""

from burstline.channel.net.flows import FlowTable
from burstline.lab.topology import Topology
from burstline.nodes import destination, source
from rig import CLIENT, Rig, link, tuning


def test_the_least_recently_used_gives_way_and_a_busy_one_never_does():
    forgotten = []
    table = FlowTable(2, on_forget=forgotten.append)
    old, replied_to = table.number("old", 0), table.number("replied to", -1)
    table.name(replied_to, 1.5)
    assert table.number("new", 1.9) is None
    assert table.number("new", 2.1) not in (None, old, replied_to) and forgotten == [old]


def test_no_query_goes_unanswered_at_300_a_second_and_a_stream_keeps_its_socket(monkeypatch):
    for role in (source, destination):
        monkeypatch.setattr(role, "MAX_FLOWS", 1024)
    rig, streams_socket = Rig(tuning(), Topology([[link("none", 20)]])), set()

    def answer(datagrams, sender):
        streams_socket.update(sender for datagram in datagrams if len(datagram) == 100)
        rig.send(datagrams, rig.EXIT, sender)

    rig.applications[rig.EXIT], rig.applications[CLIENT] = answer, rig.take
    for port in range(2, 1800):
        rig.applications["client", port] = rig.take
        rig.offer(40, sender=("client", port))
        if port % 30 == 0:
            rig.offer(100)
        rig.wait(1 / 300)
    rig.wait(1)
    assert not rig.missing() and len(streams_socket) == 1

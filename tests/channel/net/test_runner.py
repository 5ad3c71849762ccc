"""What the runner tells a machine of the time."""

import asyncio

import pytest
from burstline.channel.net.machine import Machine
from burstline.channel.net.routing.wiring import Wiring
from burstline.channel.net.running import runner
from burstline.channel.net.sockets import udp
from burstline.channel.net.sockets.receiving import Train

SLOT = 0.005


class Slotted(Machine):
    def __init__(self):
        super().__init__()
        self.times = []

    def receive(self, port, packets, sender, now):
        self.times.append(now)


def test_a_late_source_is_given_each_datagram_s_own_time_within_a_bound(monkeypatch):
    monkeypatch.setattr(runner, "monotonic", lambda: 100.0)
    monkeypatch.setattr(runner, "time", lambda: 5000.0)
    machine, ages = Slotted(), [3600, 2.5 * SLOT, 1.5 * SLOT, 0.5 * SLOT, -3600]

    async def main():
        running = runner.Runner(machine, Wiring([udp.open_socket(("127.0.0.1", 0))], []))
        running._waiting = SLOT
        trains = [Train(("127.0.0.1", 9), [b""], 5000 - age) for age in ages]
        running._receive(running.ports.listeners[0], trains)
        running.close()

    asyncio.run(main())
    assert [(100 - time) / SLOT for time in machine.times] == pytest.approx([3, 2.5, 1.5, 0.5, 0])

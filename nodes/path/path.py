"""One way to a neighbour: where its packets go, and what is known of it."""

import math

from ...channel.net.address import SocketAddress
from ...channel.net.schedule import Schedule
from .ack import Ack
from .acknowledger import USUAL_DELAYS
from .bottleneck import Bottleneck
from .flight import Batch, Flight
from .losses import LossHistory, LossRun
from .round_trip import RoundTrip
from .size_search import SizeSearch

REORDERING = 0.015


class Path:
    """The queue and the loss are those of the way there."""

    def __init__(
        self, port: int, address: SocketAddress | None, deadline: float, jitter: float
    ) -> None:
        """Without an address, it leads to `--forward`."""
        self.port, self.address, self.sizes = port, address, SizeSearch()
        self.round_trip, self.losses = RoundTrip(), LossHistory()
        self.bottleneck = Bottleneck(deadline, jitter)
        self.ack_delay = USUAL_DELAYS[0]
        self.last_ack = -math.inf
        self.sent_bytes = self.repair_bytes = 0  # the first includes the second
        self._flight = Flight()
        self._gaps: Schedule[LossRun] = Schedule()  # by when each counts as lost

    def sent(self, first: int, packets: list[bytes], wire_bytes: int, now: float) -> None:
        """Packets that will be acknowledged, by the counter of the first."""
        self.sent_bytes += wire_bytes
        wait = self.bottleneck.sent(wire_bytes, now)
        self.sizes.sent(largest := max(map(len, packets)))
        self._flight.add(Batch(first, len(packets), now, wire_bytes, largest, wait))

    def take_ack(self, ack: Ack, now: float) -> None:
        self.ack_delay, self.last_ack = ack.max_delay, now
        if (outcome := self._flight.settle(ack)) is not None:
            round_trip = max(0.0, now - outcome.newest.time - ack.held)
            self.round_trip.add(round_trip)
            self.sizes.crossed(outcome.largest_crossed)
            self.losses.add(outcome.packets, self._confirm_losses(ack, outcome.losses, now), now)
            self.bottleneck.measure(outcome, ack, round_trip, self._flight.batches, now)

    def silence(self, now: float) -> float:
        """How long the oldest packet in flight has gone without any acknowledgement."""
        batches = self._flight.batches
        return now - max(batches[0].time, self.last_ack) if batches else 0.0

    def _confirm_losses(self, ack: Ack, gaps: list[LossRun], now: float) -> list[LossRun]:
        """A gap is resent at once, but is no loss if it fills by itself."""
        runs = [
            run._replace(packets=min(run.packets, missing))
            for run in self._gaps.take_due(now)
            if (missing := ack.missing(run.counters.start, len(run.counters)).bit_count())
        ]
        for run in gaps:
            self._gaps.add(now + REORDERING, run)
        return runs

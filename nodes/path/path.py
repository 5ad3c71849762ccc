"""One way to a neighbour: where its packets go, and what is known of it."""

import math
from typing import NamedTuple

from ...channel.net.address import SocketAddress
from ...channel.net.schedule import Schedule
from ...channel.wire.handshake import Ciphers
from ...channel.wire.packet import BONDED
from ..monitoring.conditions import PathState
from .ack import Ack
from .acknowledger import USUAL_DELAYS, Acknowledger
from .bottleneck import Bottleneck
from .flight import Flight, SentPackets
from .losses import LossHistory, LossRun
from .round_trip import RoundTrip
from .size_search import ProbeEcho, SizeSearch

REORDERING = 0.015
FIRST_WINDOW = 7000


class Timing(NamedTuple):
    """What all the paths of a connection share."""

    opened: float
    deadline: float
    jitter: float
    repair_time: float | None
    """How long a sender has to resend. None on a hop without acknowledgements."""
    slotted: bool
    """Its packets are timed by slots, so a change of path upsets them."""


class Path:
    """It counts its own packets. The queue and the loss are those of the way there."""

    def __init__(
        self,
        path_id: int,
        port: int,
        address: SocketAddress | None,
        ciphers: Ciphers,
        timing: Timing,
    ) -> None:
        """Without an address, it leads to `--forward` or `--call`."""
        self.path_id, self.port, self.address = path_id, port, address
        self.state, self.metered = PathState.UP, False
        self.sealer, self.opener = ciphers
        self._first = self.sealer.packet_number
        self.sizes, self.echo = SizeSearch(), ProbeEcho()
        self.round_trip, self.losses = RoundTrip(), LossHistory()
        self.bottleneck = Bottleneck(timing.deadline, timing.jitter, bonded=self._first >= BONDED)
        self.acknowledger: Acknowledger | None = None
        if timing.repair_time is not None:
            self.acknowledger = Acknowledger(
                self.opener.gaps, self.round_trip, timing.repair_time, timing.opened, self._first
            )
        self.ack_delay, self.jitter = USUAL_DELAYS[0], max(timing.jitter, 0.001)
        self.last_ack = self.last_sent = self.last_data = -math.inf
        self.sent_bytes = self.repair_bytes = 0  # the first includes the second
        self.received_bytes = 0  # of data, and only on a bonded hop
        self.quickest_answer = math.inf
        """Like `answer_time`, but with no queue, and no allowance for past stalls."""
        self._flight = Flight()
        self._gaps: Schedule[LossRun] = Schedule()  # by when each counts as lost

    @property
    def packets_out(self) -> int:
        return self.sealer.packet_number - self._first

    @property
    def packets_in(self) -> int:
        """With those that were lost."""
        return self.opener.packet_number - self._first

    @property
    def answer_time(self) -> float:
        """By when the acknowledgement of a packet normally comes."""
        round_trip = self.round_trip
        return round_trip.smoothed + self.ack_delay + max(self.jitter, round_trip.variation)

    def has_sent(self, packet_number: int) -> bool:
        return self._first <= packet_number < self.sealer.packet_number

    def sent(self, batch: SentPackets) -> None:
        """Packets that carry data."""
        self.sent_bytes += int(batch.wire_bytes)
        self.last_sent = self.last_data = batch.time
        batch.expected_wait = self.bottleneck.sent(batch.wire_bytes, batch.time)
        self.sizes.sent(batch.largest)
        self._flight.add(batch)

    def pinged(self, packet_number: int, wire_bytes: int, now: float) -> None:
        self.last_sent, wait = now, self.bottleneck.wait(now)
        self._flight.add(
            SentPackets(packet_number, 1, now, wire_bytes, 0, wait, now - self.last_data)
        )

    def take_ack(self, ack: Ack, now: float) -> None:
        self.ack_delay, self.last_ack = ack.max_delay, now
        if (outcome := self._flight.settle(ack)) is not None:
            round_trip = max(0.0, now - outcome.newest.time - ack.held)
            self.round_trip.add(round_trip)
            self.sizes.crossed(outcome.largest_crossed)
            self.losses.add(outcome.packets, self._confirm_losses(ack, outcome.losses, now), now)
            self.bottleneck.measure(outcome, ack, round_trip, self._flight.batches, now)
            unqueued = max(0.0, self.round_trip.recent - self.bottleneck.queue)
            self.quickest_answer = unqueued + self.ack_delay + self.jitter

    def silence(self, now: float) -> float:
        """How long the oldest packet in flight has gone without any acknowledgement."""
        batches = self._flight.batches
        return now - max(batches[0].time, self.last_ack) if batches else 0.0

    def overdue(self, now: float) -> float:
        """How much longer the oldest packet has been in flight than its queue explains."""
        return max(0.0, now - self.answer_due(now))

    def answer_due(self, now: float) -> float:
        """For the oldest packet in flight, or else for one that is sent now."""
        if not (batches := self._flight.batches):
            return now + self.quickest_answer
        return batches[0].time + self.quickest_answer + self.bottleneck.explained(batches[0])

    def wait(self, now: float) -> float:
        """How much later than on the empty path a packet that is sent now should arrive."""
        backlog = self._flight.wire_bytes / self.bottleneck.capacity - self.quickest_answer
        return max(self.bottleneck.wait(now) + self.overdue(now), backlog)

    def is_past_first_window(self) -> bool:
        """Whether it has more in flight than is safe to send into a link of unknown capacity."""
        return self.bottleneck.capacity == math.inf and self._flight.wire_bytes > FIRST_WINDOW

    def is_failing(self, now: float) -> bool:
        """Whether it is slower to answer than its queue and its jitter explain."""
        return self.overdue(now) > min(2 * self.bottleneck.spread, self.bottleneck.limit / 2)

    def _confirm_losses(self, ack: Ack, gaps: list[LossRun], now: float) -> list[LossRun]:
        """A gap is resent at once, but is no loss if it fills by itself."""
        runs = [
            run._replace(packets=min(run.packets, missing))
            for run in self._gaps.take_due(now)
            if (
                missing := ack.missing(
                    run.packet_numbers.start, len(run.packet_numbers)
                ).bit_count()
            )
        ]
        for run in gaps:
            self._gaps.add(now + REORDERING, run)
        return runs

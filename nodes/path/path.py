"""One way to a neighbour: where its packets go, and what is known of it."""

import math
from typing import NamedTuple

from ...channel.net.address import SocketAddress
from ...channel.net.schedule import Schedule
from ...channel.wire.handshake import Ciphers
from ..monitoring.conditions import PathState
from .ack import Ack
from .acknowledger import USUAL_DELAYS, Acknowledger
from .bottleneck import Bottleneck
from .flight import Flight, SentPackets
from .losses import LossHistory, LossRun
from .round_trip import RoundTrip
from .size_search import ProbeEcho, SizeSearch
from .window import MEMORY, Window

NOISE_MARGIN = 3
"""A delay of up to so many times the usual error may be all jitter."""
LOST_TARGETS = 1.5
"""A known loss joins a queue of so many of the window's targets: data alone keeps it at one."""
OUTAGE_ERROR = 1.5
"""An outage is timed by the packets that it took, and may seem so much longer than it was."""
REORDERING = 0.015
"""A gap that fills by itself within this time was no loss."""
DEAD_SECONDS, BREAKER_SECONDS = 3.0, 8.0
"""A path that has not answered for so long gets no repair on the chance that it is back, and then
next to nothing (RFC 8084). Until then its data may be crossing, with only the answers lost."""
PROBE_BACKOFF, SLOWEST_PROBES = 1 / 2, 1.5
"""A full path that is silent takes one more packet after this share of its silence. Without that,
an outage that took all that was in flight would never be seen to end."""


class Timing(NamedTuple):
    """What all the paths of a connection share."""

    opened: float
    deadline: float
    jitter: float
    repair_time: float | None
    """How long a sender has to resend. None on a hop without acknowledgements."""
    promised_outage: float | None
    """The longest that parity is to repair, if anything is promised."""


class Settled(NamedTuple):
    """The packets that an acknowledgement has passed, whether they came or not."""

    ack: Ack
    packets: list[SentPackets]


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
        self.deadline, self.jitter = timing.deadline, max(timing.jitter, 0.001)
        self.bottleneck = Bottleneck(self.deadline, self.jitter)
        self.delay = self.bottleneck.delay
        self.window = Window(self.delay, self.deadline)
        self.acknowledger: Acknowledger | None = None
        if timing.repair_time is not None:
            self.acknowledger = Acknowledger(
                self.opener.gaps,
                self.round_trip,
                timing.repair_time,
                timing.opened,
                self._first,
                timing.promised_outage is not None,
            )
        self.ack_delay = USUAL_DELAYS[0]
        self.last_heard = self.last_ack = self.last_sent = self.last_data = -math.inf
        self.sent_bytes = self.repair_bytes = 0  # the first includes the second
        self.received_bytes = 0  # of data, and only on a bonded hop
        self.quickest_answer = math.inf
        """Like `answer_time`, but with no queue, and no allowance for past stalls."""
        self.own_delay, self._promised_outage = 0.0, timing.promised_outage or 0.0
        self.flight = Flight()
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

    @property
    def is_queued(self) -> bool:
        return self.delay.queue > self.bottleneck.limit

    @property
    def worst_delay(self) -> float:
        """The most that it must be expected to add to its least."""
        return self.delay.peak + self.bottleneck.unsteadiness

    @property
    def unpromised_loss(self) -> float:
        is_covered = self.losses.longest_outage < OUTAGE_ERROR * self._promised_outage
        return self.losses.scattered_share if is_covered else self.losses.share

    def has_sent(self, packet_number: int) -> bool:
        return self._first <= packet_number < self.sealer.packet_number

    def sent(self, packets: SentPackets, is_data: bool = True) -> None:
        self.last_sent = now = packets.time
        if is_data:
            self.sent_bytes += int(packets.wire_bytes)
            self.last_data = now
            self.sizes.sent(packets.largest)
            self.window.on_sent(now)
        self.bottleneck.on_sent(packets)
        self.flight.add(packets)

    def take_ack(self, ack: Ack, now: float) -> Settled:
        self.ack_delay, self.last_ack = ack.max_delay, now
        settled = self.flight.take_up_to(ack.newest)
        if settled and (newest := settled[-1]).first + newest.count > ack.newest:
            outcome = self.flight.judge(settled, ack)
            round_trip = max(0.0, now - newest.time - ack.held)
            self.round_trip.add(round_trip)
            self.sizes.crossed(outcome.largest_crossed)
            self.losses.add(outcome.packets, self._confirm_losses(ack, outcome.losses, now), now)
            self.delay.measure(ack.came - newest.time, round_trip, self.ack_delay, now)
            self.bottleneck.on_ack(
                settled, outcome, self.flight.sent, self.window.applies(now), now
            )
            self.window.on_ack(newest.time, now)
            self.own_delay = self.delay.own
            unqueued = max(0.0, self.round_trip.recent - self.delay.queue)
            self.quickest_answer = unqueued + self.ack_delay + self.jitter
        return Settled(ack, settled)

    def room(self, now: float) -> float:
        """The bytes of data that it can take now."""
        window = self.window.size(self.bottleneck.rate, self.ack_delay, now)
        if window > self.flight.wire_bytes and self.unheard(now) < BREAKER_SECONDS:
            return window - self.flight.wire_bytes
        return float(now >= self.probe_time())

    def room_for_repair(self, is_speculative: bool, now: float) -> float:
        """Heavy jitter looks like a link that is barely wide enough, so it voids the forecast."""
        is_jitter = max(self.bottleneck.limit, self.delay.queue) < NOISE_MARGIN * self.delay.spread
        if is_jitter and not self.window.applies(now):
            return self.room(now)
        return self._room_for_a_burst(is_speculative, now)

    def _room_for_a_burst(self, is_speculative: bool, now: float) -> float:
        """Repair comes in bursts, and must not build a queue even where no window applies."""
        bottleneck = self.bottleneck
        longest = bottleneck.limit if is_speculative else LOST_TARGETS * self.window.target(now)
        if not self.window.applies(now):  # what is not of our making may be no queue at all
            longest += self.delay.unexcused_step + NOISE_MARGIN * bottleneck.unsteadiness
        return min(self.room(now), bottleneck.room_below(longest, now))

    def room_for_parity(self, now: float) -> float:
        """A promise rests on parity, so that yields to no mere forecast."""
        has_queued = now < self.bottleneck.queued_at + MEMORY
        return self._room_for_a_burst(True, now) if has_queued else self.room(now)

    def probe_time(self) -> float:
        """When a path that is full takes one packet more."""
        quiet_since = max(self.last_data, self.last_ack)
        pause = max(self.answer_time, PROBE_BACKOFF * self.silence(quiet_since))
        is_broken = self.unheard(quiet_since + SLOWEST_PROBES) >= BREAKER_SECONDS
        return quiet_since + (BREAKER_SECONDS if is_broken else min(SLOWEST_PROBES, pause))

    def silence(self, now: float) -> float:
        """How long the oldest packet in flight has gone without any acknowledgement."""
        sent = self.flight.sent
        return now - max(sent[0].time, self.last_ack) if sent else 0.0

    def unheard(self, now: float) -> float:
        """How much of its silence passed with nothing at all from the neighbour."""
        return min(self.silence(now), now - self.last_heard)

    def overdue(self, now: float) -> float:
        """How much longer the oldest packet has been in flight than its queue explains."""
        return max(0.0, now - self.answer_due(now))

    def answer_due(self, now: float) -> float:
        """For the oldest packet in flight, or else for one that is sent now."""
        if not (sent := self.flight.sent):
            return now + self.quickest_answer
        return sent[0].time + self.quickest_answer + self.bottleneck.explained(sent[0])

    def wait(self, now: float) -> float:
        """How much later than on the empty path a packet that is sent now should arrive."""
        backlog = self.flight.wire_bytes / self.bottleneck.rate - self.quickest_answer
        return max(self.bottleneck.wait(now) + self.overdue(now), backlog)

    def is_full_since(self, then: float, now: float) -> bool:
        """Whether it answers, with a queue of the stream's making or with data held back."""
        has_backlog = self.is_queued or self.delay.pressed_at > then
        return has_backlog and self.window.applies(now) and self.last_ack > then

    def is_failing(self, now: float) -> bool:
        """Whether it is slower to answer than its queue and its jitter explain."""
        return self.overdue(now) > min(NOISE_MARGIN * self.delay.spread, self.bottleneck.noticeable)

    def _confirm_losses(self, ack: Ack, gaps: list[LossRun], now: float) -> list[LossRun]:
        """A gap is resent at once, but is no loss if it fills by itself."""
        runs = []
        for run in self._gaps.take_due(now):
            if missing := ack.missing(run.packet_numbers.start, len(run.packet_numbers)):
                runs.append(run._replace(packets=min(run.packets, missing.bit_count())))
        for run in gaps:
            self._gaps.add(now + REORDERING, run)
        return runs

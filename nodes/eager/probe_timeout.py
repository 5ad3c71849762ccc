"""When records that are not acknowledged are sent again on suspicion, and on which path.

A receiver learns of an outage only when it ends, but a sender misses its acknowledgements after one
round trip. So, besides a known loss, there are two reasons to send again:

- The probe timeout (RFC 9002) has passed. That is a guess: the answer may be what was lost.
- It is the last chance on some path, and the record is still in doubt. This saves every record
  whose outage ends before its deadline, and no scheme can save more.
"""

import math

from ..path import scheduler
from ..path.path import DEAD_SECONDS, Path
from ..path.scheduler import Routes
from ..session.terms import EagerTerms
from .history import SentRun

MAX_RETRANSMISSIONS = 4
"""Before the last chance. The link is then down, and more would only be waste."""
BACKOFF = 4
"""Each timeout is so many times the one before, to last through a long outage."""
LOOK_SHARE = 1 / 16
"""Of the deadline: how often a record is looked at while another path could take it. Two packets
that leave closer together would share one fate."""
NOISE_MARGIN, MOST_MARGIN_SHARE = 2.0, 1 / 8
"""A last chance must be in time nearly always. So it allows for twice the mean jitter, of the path
and of this node's timers, up to this share of the deadline."""
LATE_SHARE = 1 / 8
"""A record that has used so much of its deadline was repaired on an earlier hop."""
WORTH_ANOTHER = 0.01
"""A path that loses so much of what is sent after an outage is not trusted with only one packet."""
MEAN_GAIN = 1 / 48
"""Slow enough that one outage or one late timer moves a mean little."""


class ProbeTimeout:
    def __init__(self, terms: EagerTerms, routes: Routes) -> None:
        self._routes = routes
        self._deadline, self._last_moment = terms.deadline_us / 1e6, terms.last_moment_us / 1e6
        self._look = LOOK_SHARE * self._deadline
        self._lateness = 0.0  # of this node's own timers, on average
        self._loss_after_outage = 2 * WORTH_ANOTHER

    def note_lateness(self, seconds: float) -> None:
        self._lateness += (min(seconds, self._deadline) - self._lateness) * MEAN_GAIN

    def note_loss_after_outage(self, share: float) -> None:
        self._loss_after_outage += (share - self._loss_after_outage) * MEAN_GAIN

    def next_look(self, sent: SentRun, now: float, is_new: bool = False) -> float:
        """When `is_due` may next have another answer. Infinite after its last chance."""
        last, look = math.inf, self._timeout(sent)
        look = look if look > now else math.inf
        if sent.path.answer_time == math.inf:  # it has no timeout until its round trip is known
            look = now + self._look
        for path in self._routes.usable:
            chance = self.last_chance(sent, path, now)
            if now < chance < last:
                last = chance
            if path is sent.path:
                continue
            suspect = self._suspect_at(sent)
            look = min(look, suspect if suspect > now else now + self._look)
            if is_new and chance <= now and self._could_be_in_time(sent, path, now):
                return now
        return look if look < last - self._look < math.inf else last

    def is_due(self, sent: SentRun, path: Path, is_best: bool, now: float) -> bool:
        """Whether to send it again now, on this path."""
        silence, is_same = path.silence(now), path is sent.path
        if path.unheard(now) >= DEAD_SECONDS or (is_same and path.bottleneck.stalls(now)):
            return False
        if now >= self.last_chance(sent, path, now) and self._is_in_doubt(sent, path, now):
            return path not in sent.had_last_chance
        if not is_best or silence >= self._deadline:
            return False
        if is_same:
            return now >= self._timeout(sent)
        return now >= self._suspect_at(sent) and self._is_let_down(sent, now)

    def last_chance(self, sent: SentRun, path: Path, now: float) -> float:
        """Each path has its own, so that a slow one costs a fast one none of its time."""
        delay = path.delay
        noise = NOISE_MARGIN * (delay.spread + self._lateness)
        margin = max(delay.queue, delay.spread) + min(noise, MOST_MARGIN_SHARE * self._deadline)
        if delay.peak < self._deadline < sent.path.worst_delay and path is not sent.path:
            margin = max(margin, delay.peak - delay.excused)  # it is sure, if it is used in time
        if path is not sent.path and not path.is_failing(now):  # it has no outage to wait out
            margin += self._look
        beyond_allowance = max(0.0, margin - path.jitter / 2) + scheduler.lag(path, self._routes)
        return sent.ingress + self._last_moment - beyond_allowance

    def _timeout(self, sent: SentRun) -> float:
        """Unless the path has outages, there is time for one acknowledgement to be lost."""
        if sent.retransmissions >= MAX_RETRANSMISSIONS:
            return math.inf
        path = sent.path
        timeout = path.answer_time + path.round_trip.variation
        if not path.losses.has_outages:
            timeout += NOISE_MARGIN * path.round_trip.variation + path.ack_delay
        return sent.last_sent + timeout * int(BACKOFF**sent.retransmissions)

    def _suspect_at(self, sent: SentRun) -> float:
        """Another path is a lesser risk, and need not allow for this one's stalls."""
        if sent.retransmissions >= MAX_RETRANSMISSIONS:
            return math.inf
        return sent.last_sent + sent.path.quickest_answer + self._look

    def _could_be_in_time(self, sent: SentRun, path: Path, now: float) -> bool:
        delay = scheduler.lag(path, self._routes) + path.delay.queue
        return now + delay < sent.ingress + self._deadline

    def _is_in_doubt(self, sent: SentRun, path: Path, now: float) -> bool:
        taken = sent.path
        if sent.lost & sent.unacked:
            return True
        if path is not taken:
            return self._is_let_down(sent, now) or (not path.metered and self._is_risky(sent, now))
        if sent.last_sent >= sent.outage_ended:
            return self._loss_after_outage > WORTH_ANOTHER
        if now >= sent.first_sent + path.answer_time or sent.is_doubted:
            return True
        if path.round_trip.smoothed == math.inf:  # the session is new, and has not been answered
            return True
        # It came here with too little time left to be missed, and has no parity either.
        came_late = sent.first_sent - sent.ingress > LATE_SHARE * self._deadline
        return came_late and not sent.bundles and not path.losses.is_clean(now)

    def _is_let_down(self, sent: SentRun, now: float) -> bool:
        """By the path that it took last. One that only queues it, and not for too long, will do."""
        taken = sent.path
        spent = sent.last_sent - sent.ingress + scheduler.lag(taken, self._routes)
        return taken.is_failing(now) or spent + taken.wait(now) > self._deadline

    def _is_risky(self, sent: SentRun, now: float) -> bool:
        """Whether the path that it took may yet let it down, too late for that to be seen."""
        taken = sent.path
        spent = sent.last_sent - sent.ingress + scheduler.lag(taken, self._routes)
        if sent.retransmissions or spent + taken.worst_delay - taken.delay.excused > self._deadline:
            return True
        unheard = sent.last_sent + taken.quickest_answer > self.last_chance(sent, taken, now)
        return unheard and taken.losses.share > WORTH_ANOTHER and not sent.bundles

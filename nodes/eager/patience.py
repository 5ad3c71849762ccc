"""How long a sender waits before it sends a record again on a guess."""

import math
from collections.abc import Container

from ..path.path import Path
from ..path.scheduler import Scheduler
from ..session.terms import EagerTerms
from .pending import Pending

MAX_COPIES = 4
BACKOFF = (1, 4, 16)
LONGEST_VERDICT = 2.0

NOISE_MARGIN, MOST_MARGIN_SHARE = 2.0, 1 / 8
"""A last copy must be in time nearly always, so it allows for more than the mean jitter."""

LOOK_SHARE = 1 / 16
"""Of the deadline: how often a record is looked at while another path could take it."""

WORTH_ANOTHER = 0.01
"""A copy that left after the link came back is followed by another, if so many of them are lost."""


class Patience:
    def __init__(self, terms: EagerTerms, scheduler: Scheduler, grouped: Container[int]) -> None:
        """`grouped` holds the numbers of the records that have parity."""
        self._scheduler, self._grouped = scheduler, grouped
        self._deadline, self._last_moment = terms.deadline_us / 1e6, terms.last_moment_us / 1e6
        self._lateness = 0.0  # of this node's own timers, on average
        self._copy_loss = 2 * WORTH_ANOTHER  # of those that left after the link came back

    def note_lateness(self, seconds: float) -> None:
        self._lateness += (min(seconds, self._deadline) - self._lateness) / 32

    def note_copy_loss(self, share: float) -> None:
        self._copy_loss += (share - self._copy_loss) / 64

    def _overdue_at(self, pending: Pending) -> float:
        """Unless the path has outages, there is time for one acknowledgement to be lost."""
        if pending.copies >= MAX_COPIES:
            return math.inf
        path = pending.path
        patience = path.answer_time + path.round_trip.variation
        if not path.losses.has_outages:
            patience += 2 * path.round_trip.variation + path.ack_delay
        return pending.last_sent + patience * BACKOFF[min(pending.copies, len(BACKOFF) - 1)]

    def _suspect_at(self, pending: Pending) -> float:
        """A copy on another path is a lesser risk, and need not allow for this one's stalls."""
        if pending.copies >= MAX_COPIES or len(self._scheduler.usable) == 1:
            return math.inf
        return pending.last_sent + pending.path.quickest_answer + self._deadline * LOOK_SHARE

    def is_overdue(self, pending: Pending, path: Path, now: float) -> bool:
        """For a copy on this path."""
        if path is pending.path:
            return now >= self._overdue_at(pending)
        return now >= self._suspect_at(pending) and self._is_let_down(pending, now)

    def next_look(self, pending: Pending, now: float) -> float:
        """When it may next be overdue."""
        overdue, suspect = self._overdue_at(pending), self._suspect_at(pending)
        if suspect == math.inf:
            return overdue
        suspect = suspect if now < suspect else now + self._deadline * LOOK_SHARE
        return min(suspect, overdue) if now < overdue else suspect

    def last_moment(self, pending: Pending, path: Path, now: float) -> float:
        """Each path has its own, so that a slow one costs a fast one none of its time."""
        bottleneck = path.bottleneck
        noise = NOISE_MARGIN * (bottleneck.spread + self._lateness)
        margin = bottleneck.usual_wait + min(noise, MOST_MARGIN_SHARE * self._deadline)
        if path is not pending.path and not path.is_failing(now):  # it has no outage to wait out
            margin += LOOK_SHARE * self._deadline
        beyond_allowance = max(0.0, margin - path.jitter / 2) + self._scheduler.lag(path)
        return pending.run.ingress + self._last_moment - beyond_allowance

    def is_in_time(self, pending: Pending, path: Path, now: float) -> bool:
        delay = self._scheduler.lag(path) + path.bottleneck.wait(now)
        return now + delay < pending.run.ingress + self._deadline

    def verdict_at(self, pending: Pending) -> float:
        """By when any repair of it has been acknowledged."""
        answered = min(2 * pending.path.answer_time, LONGEST_VERDICT)
        return pending.run.ingress + self._deadline + answered

    def is_in_doubt(self, pending: Pending, path: Path, now: float) -> bool:
        """At its last moment on this path."""
        if path is not pending.path:
            return self._doubts_its_path(pending, path, now)
        if pending.copied and pending.copied[-1].packet_number > pending.link_back_by:
            return self._copy_loss > WORTH_ANOTHER or bool(pending.lost & pending.lacking)
        if path.round_trip.smoothed == math.inf:  # the session is new, and has not been answered
            return True
        if now >= pending.first_sent + path.answer_time or pending.doubted:
            return len(self._scheduler.usable) == 1 or self._doubts_its_path(pending, path, now)
        # It came here with too little time left to be missed, and has no parity either.
        came_late = pending.first_sent - pending.run.ingress > self._deadline / 8
        return came_late and self._is_alone(pending) and not path.losses.is_clean(now)

    def _is_let_down(self, pending: Pending, now: float) -> bool:
        """By the path that it took last. One that only queues it, and not for too long, will do."""
        taken = pending.path
        spent = pending.last_sent - pending.run.ingress + self._scheduler.lag(taken)
        return taken.is_failing(now) or spent + taken.wait(now) > self._deadline

    def _doubts_its_path(self, pending: Pending, other: Path, now: float) -> bool:
        taken = pending.path
        if pending.lost & pending.lacking or self._is_let_down(pending, now):
            return True
        if other.metered:
            return False
        if pending.copies or taken.bottleneck.stalls(now):  # its forecast may be wrong again
            return True
        unheard = pending.last_sent + taken.quickest_answer > self.last_moment(pending, taken, now)
        return unheard and taken.losses.share > WORTH_ANOTHER and self._is_alone(pending)

    def _is_alone(self, pending: Pending) -> bool:
        return pending.run.first not in self._grouped

"""Lets the fast path stand in for `Outgoing`, for as long as there is nothing to decide."""

import math

from ...channel.wire.flow_cache import FlowEntry
from ..path.scheduler import STICKINESS
from ..session.delivery.offload import ReadInterval
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection
from .log_reader import FINE, TimedRun, coarse_grain
from .outgoing import Outgoing

WIDE = 8
"""A path that carries so many times the stream takes a key frame as it would a single packet."""
ROOMY = 1.25
"""The same for a node that is short of CPU, and cannot afford to choose for each datagram."""


class StandIn:
    def __init__(self, terms: EagerTerms, connection: Connection, outgoing: Outgoing) -> None:
        self._connection, self._outgoing = connection, outgoing
        self._path, self._coarse_grain = connection.path, coarse_grain(terms.deadline_us / 1e6)
        self.grain = 0.0
        """How far apart the records of one run may be."""

    def give_orders(self, entry: FlowEntry, now: float) -> ReadInterval:
        """The log is read before a record could need a retransmission or a parity."""
        outgoing, fec = self._outgoing, self._outgoing.fec
        path = self._path = self._connection.best_path(now)
        entry.sealer, entry.packet_number = path.sealer, path.sealer.packet_number
        entry.outlet = path.port, path.address
        stream = fec.rate * (fec.longest + self._connection.framing)
        is_dense = outgoing.overload.is_dense
        is_wide = path.bottleneck.rate > (ROOMY if is_dense else WIDE) * stream
        entry.until, answer_time = math.inf, path.answer_time
        if len(self._connection.routes.usable) > 1:  # until another might be the better
            is_settled = is_wide and path.wait(now) <= STICKINESS
            entry.until = path.answer_due(now) if is_settled else -math.inf
            answer_time = path.quickest_answer
        if is_dense:  # until it has filled the window
            entry.until = min(entry.until, now + path.room(now) / stream)
        elif path.is_queued or path.room(now) < math.inf:
            entry.until = -math.inf
        if outgoing.queue.packets or outgoing.history.is_full:
            entry.until = -math.inf
        is_calm = not path.is_queued and path.losses.is_clean(now)
        self.grain = fec.leeway.grain(self._coarse_grain if is_calm or is_dense else FINE)
        fec.grouper.cadence = self.grain if fec.rate * self.grain > 2 else 0.0
        return ReadInterval(min(answer_time, fec.leeway.patience), is_calm)

    def note_carried(self, entry: FlowEntry, timed_runs: list[TimedRun]) -> None:
        path, first = self._path, entry.packet_number - len(entry.records)
        for run, times in timed_runs:
            sent = self._outgoing.note_sent(run, path, times[0], times[-1])
            self._connection.note_sent(path, first, run.size, run.longest, times, sent)
            first += len(times)

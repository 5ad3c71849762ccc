"""Takes one hop's packets, and gives each record once: received, rebuilt or resent.

A record is given only if it lies past all others, or is taken out of `_gaps`, so never twice.
"""

import struct
from collections import deque
from dataclasses import dataclass

from ...channel.wire.flow_cache import FlowEntry
from ...channel.wire.packet import (
    AGED_RECORD,
    PARITY,
    RECORD,
    RECORD_HEADER,
    RESENT_RECORD,
    Rejected,
    stamp,
)
from ...channel.wire.ranges import Ranges
from ...codec.groups import rebuild
from ..session.delivery.offload import ReadInterval
from ..session.delivery.remote_clock import RemoteClock
from ..session.messages import unpack_ranges
from ..session.terms import EagerTerms
from ..session.transport.connection import Connection, Inlet
from .by_number import ByNumber
from .log_reader import TimedRun, cut, ingress_of
from .records import MAX_HELD_BYTES, Run, elapsed, part_size, unpack_parity
from .requests import Requester

LATENESS = 0.2
"""How long past the deadline records are kept, for a late parity to use."""

LONGEST_STALL = 5.0
"""After a longer silence the source's clock is read afresh, as it may have drifted."""

MAX_STUCK_GROUPS = MAX_GAPS = 4096

Members = tuple[int, ...]

_number_and_rest = struct.Struct(f">I{RECORD_HEADER.size - 4}s").unpack_from


@dataclass(slots=True)
class _Held:
    came: float
    run: Run


@dataclass(slots=True)
class _Offloaded:
    inlet: Inlet
    expected: int
    """The packet number at which the fast path's log begins."""
    ack_by: float


class Incoming:
    _offloaded: _Offloaded

    def __init__(self, terms: EagerTerms, hop: int, connection: Connection) -> None:
        self._connection = connection
        self._part_size = part_size(terms, connection.max_packet)
        self._asks = terms.resend and not connection.acknowledges
        self._deadline, self._spacing = terms.deadline_us / 1e6, terms.spacing_us(hop) / 1e6
        self.clock = RemoteClock(terms.jitter_us / 1e6, max(LONGEST_STALL, 2 * self._deadline))
        self._runs: ByNumber[Run] = ByNumber()
        self._held: deque[_Held] = deque()
        self._held_bytes = self._floor = self._expected = 0
        self._whole_from = self._highest = 0  # every record between them has been given
        self._gaps = Ranges()  # below `_highest`
        self.requester = Requester(terms.jitter_us / 1e6, self._runs, connection)
        # Groups that lack more members than they have parities, and each lacked record's group.
        self._stuck: dict[Members, dict[int, bytes]] = {}
        self._wanted_by: dict[int, Members] = {}
        self._stamp, self._stamp_time = 0, 0.0  # the latest, and the local time that it stands for

    def receive(self, kind: int, bodies: list[bytes], now: float) -> tuple[list[Run], list[Run]]:
        """The new records: those that came in these packets, and those that they rebuilt."""
        came: list[Run] = []
        rebuilt: list[Run] = []
        if kind == RECORD:
            self._read_clock(bodies[-1][4:8], now)
            self._admit(bodies, came, now)
        elif kind in (AGED_RECORD, RESENT_RECORD):
            self._read_clock(bodies[-1][:4], now, is_aged=True)
            self._admit([body[4:] for body in bodies], came, now)
        elif kind == PARITY:
            self._read_clock(bodies[-1][:4], now, is_aged=True)
            self._take_parities(bodies, rebuilt, now)
        else:
            self._connection.drops["malformed"] += len(bodies)
        if self._wanted_by or self._connection.journal is not None:
            for run in came:
                for number in run.numbers:
                    self._follow_up(
                        number, "resent" if kind == RESENT_RECORD else "arrived", rebuilt, now
                    )
        return came, rebuilt

    def skip(self, bodies: list[bytes]) -> list[range]:
        """The records that a relay says that it has shed."""
        try:
            return unpack_ranges(bodies, 1 << 32)
        except Rejected as rejection:
            self._connection.drops[rejection.reason] += len(bodies)
            return []

    def give_orders(self, entry: FlowEntry, now: float) -> ReadInterval:
        connection, inlet = self._connection, self._connection.inlet
        assert inlet is not None and inlet.path.acknowledger is not None
        patience = inlet.path.acknowledger.delay
        entry.opener, entry.expected = inlet.path.opener, inlet.path.opener.packet_number
        self._offloaded = _Offloaded(inlet, entry.expected, now + patience)
        entry.number, entry.largest = self._expected, self._part_size
        # If every packet of a group's time has come, so has every member.
        is_whole = now > connection.last_gap + self._deadline + LATENESS
        entry.skips_parity = is_whole and connection.bond is None
        return ReadInterval(patience, inlet.path.acknowledger.is_calm(now))

    def read_log(self, entry: FlowEntry, grain: float, is_batch: bool) -> list[TimedRun]:
        timed_runs, offloaded = list(cut(entry, grain)), self._offloaded
        for run, times in timed_runs:
            self._read_clock(run.records[-1][4:8], times[-1])
        for run, times in timed_runs:  # all by one offset, as they are counted together
            run.ingress = self._local_ingress(ingress_of(run.records[0]), times[0])
            self._hold(run, times[-1])
        packets, size = entry.expected - offloaded.expected, sum(run.size for run, _ in timed_runs)
        offloaded.expected = entry.expected
        ack_by = offloaded.ack_by if is_batch else None
        self._connection.note_received(offloaded.inlet, packets, size, entry.came, ack_by)
        self.forget(entry.came)
        return timed_runs

    def forget(self, now: float) -> None:
        held, horizon = self._held, now - self._deadline - LATENESS
        while held and (held[0].came < horizon or self._held_bytes > 2 * MAX_HELD_BYTES):
            run = held.popleft().run
            self._held_bytes -= run.weight
            self._floor = max(self._floor, run.numbers.stop)
        self._runs.forget_before(self._floor)
        self._gaps.keep_highest(MAX_GAPS)
        while self._stuck and min(oldest := next(iter(self._stuck))) < self._floor:
            self._release(oldest)

    def _read_clock(self, field: bytes, now: float, is_aged: bool = False) -> None:
        expected, reading = now - self.clock.offset, int.from_bytes(field)
        remote = expected + elapsed(reading, stamp(expected))
        self.clock.observe(remote, now, is_aged)
        self._stamp, self._stamp_time = reading, remote + self.clock.offset

    def _admit(self, records: list[bytes], admitted: list[Run], now: float) -> None:
        start = 0
        while start < len(records):
            stop, length = start + 1, len(records[start])
            if length < RECORD_HEADER.size:
                self._connection.drops["malformed"] += 1
            else:
                first, rest = _number_and_rest(records[start])
                if first >= self._expected:  # so those that follow it are new too
                    for record in records[stop:]:
                        if len(record) != length or _number_and_rest(record) != (
                            first + stop - start,
                            rest,
                        ):
                            break
                        stop += 1
                self._admit_run(records[start:stop], admitted, now)
            start = stop

    def _admit_run(self, records: list[bytes], admitted: list[Run], now: float) -> None:
        first, ingress, _, size, _, _ = RECORD_HEADER.unpack_from(records[0])
        if size != len(records[0]) - RECORD_HEADER.size or size > self._part_size:
            self._connection.drops["malformed"] += len(records)
        elif first < self._highest and not self._gaps.remove(first):
            self._connection.drops["too_old" if first < self._floor else "already_repaired"] += 1
        else:
            ingress = self._local_ingress(ingress, now)
            if first > self._expected:
                self._expect(first, ingress + self._deadline, now)
            admitted.append(Run(first, ingress, records))
            self._hold(admitted[-1], now)

    def _local_ingress(self, ingress: int, now: float) -> float:
        """A time far in the future would hold whatever waits for its deadline."""
        return min(self._stamp_time + elapsed(ingress, self._stamp), now + self._deadline)

    def _hold(self, run: Run, now: float) -> None:
        stop = run.first + len(run.records)
        if run.first > self._highest:
            self._whole_from = run.first
            self._gaps.append(range(self._highest, run.first))
        self._highest, self._expected = max(self._highest, stop), max(self._expected, stop)
        self._runs.put(run.first, stop, run)
        self._held.append(_Held(now, run))
        self._held_bytes += run.weight

    def _expect(self, stop: int, due: float, now: float) -> None:
        """The records before `stop` have been sent, and the last of them is due by `due`."""
        if stop > self._expected:
            if self._asks:
                self.requester.miss(self._expected, stop, due, now)
            self._expected = stop

    def _take_parities(self, bodies: list[bytes], rebuilt: list[Run], now: float) -> None:
        for body in bodies:
            try:
                members, index, start = unpack_parity(body)
            except Rejected as rejection:
                self._connection.drops[rejection.reason] += 1
                continue
            lowest = min(members)
            if lowest < self._floor or self._whole_from <= lowest <= max(members) < self._highest:
                continue
            if all(map(self._runs.get, members)):
                continue
            parities = self._stuck.get(members, {})
            parities[index] = body[start:]
            if not self._solve(members, parities, rebuilt, now) and members not in self._stuck:
                self._stick(members, parities)
                due = self._stamp_time + self._deadline - self._spacing
                self._expect(max(members) + 1, due, now)

    def _solve(
        self, members: Members, parities: dict[int, bytes], rebuilt: list[Run], now: float
    ) -> bool:
        """Whether the group is done with."""
        known = list(map(self._record, members))
        lost = [number for number, record in zip(members, known, strict=True) if record is None]
        if len(lost) > len(parities):
            return False
        if lost and min(members) >= self._floor:
            for number, padded in zip(lost, rebuild(known, parities), strict=True):
                named, _, _, size, _, _ = RECORD_HEADER.unpack_from(padded)
                if named != number:
                    self._connection.drops["malformed"] += 1
                    continue
                self._admit_run([padded[: RECORD_HEADER.size + size]], rebuilt, now)
                self._connection.report_rebuilt(number, now)
                if self._connection.journal is not None:
                    self._connection.journal(
                        {"event": "rebuilt", "unit": number, "members": members}
                    )
        self._release(members)
        return True

    def _record(self, number: int) -> bytes | None:
        run = self._runs.get(number)
        return None if run is None else run.records[number - run.first]

    def _stick(self, members: Members, parities: dict[int, bytes]) -> None:
        if len(self._stuck) >= MAX_STUCK_GROUPS:
            self._release(next(iter(self._stuck)))
        self._stuck[members] = parities
        self._wanted_by.update({n: members for n in members if n not in self._runs})

    def _release(self, members: Members) -> None:
        if self._stuck.pop(members, None) is not None:
            for number in members:
                self._wanted_by.pop(number, None)

    def _follow_up(self, number: int, event: str, rebuilt: list[Run], now: float) -> None:
        """A record that came after its parity may be what the rest of its group waited for."""
        if self._connection.journal is not None:
            self._connection.journal({"event": event, "unit": number})
        members = self._wanted_by.pop(number, ())
        if members in self._stuck:
            self._solve(members, self._stuck[members], rebuilt, now)

"""Takes one hop's packets, and gives each record once: received, rebuilt or resent.

Every number from `_floor` up that has been given is in `_records`, so none is given twice.
"""

import struct
from collections import deque

from ...channel.packet import AGED_RECORD, PARITY, RECORD, RESENT_RECORD, Rejected
from ...codec.groups import rebuild
from ..follower import Follower
from ..stage import Wire
from ..terms import EagerTerms
from .outgoing import MAX_HELD_BYTES, Record
from .records import RECORD_HEADER, elapsed, stamp, unpack_parity
from .requests import Requests

LATENESS = 0.2
"""How long past the deadline records are kept, to tell a late one from a repeated one."""

MAX_STUCK_GROUPS = 4096

Members = tuple[int, ...]

_identity_of = struct.Struct(">IIxxH").unpack_from  # number, birth, size


class Incoming:
    def __init__(self, terms: EagerTerms, hop: int, wire: Wire) -> None:
        self._wire, self._resend = wire, terms.resend
        self._deadline, self._spacing = terms.deadline_us / 1e6, terms.spacing_us(hop) / 1e6
        self.clock = Follower(terms.jitter_us / 1e6, silence=max(1.0, 2 * self._deadline))
        self._records: dict[int, bytes] = {}
        self._batches: deque[tuple[float, list[Record], int]] = deque()
        self._held_bytes = self._floor = self._expected = 0
        self.requests = Requests(terms.jitter_us / 1e6, self._records, wire)
        # Groups that lack more members than they have parities, and each lacked record's group.
        self._stuck: dict[Members, dict[int, bytes]] = {}
        self._wanted_by: dict[int, Members] = {}
        self._reading = (0, 0.0)  # a stamp, and the local time that it stands for

    def receive(
        self, kind: int, bodies: list[bytes], now: float
    ) -> tuple[list[Record], list[Record]]:
        """The new records: those that came straight from the source, and the others."""
        straight: list[Record] = []
        others: list[Record] = []
        if kind == RECORD:
            self._read_clock(bodies[-1][4:8], now)
            self._admit(bodies, straight, now)
        elif kind in (AGED_RECORD, RESENT_RECORD):
            self._read_clock(bodies[-1][:4], now)
            self._admit([body[4:] for body in bodies], others, now)
        elif kind == PARITY:
            self._read_clock(bodies[-1][:4], now)
            self._take_parities(bodies, others, now)
        else:
            self._wire.drops["malformed"] += len(bodies)
        if self._wire.journal is not None and kind != PARITY:
            for number, _, _ in straight + others:
                event = "resent" if kind == RESENT_RECORD else "arrived"
                self._wire.journal({"event": event, "unit": number})
        if self._stuck:
            self._unstick(straight + others, others, now)
        if straight or others:
            self._hold(straight + others, now)
        return straight, others

    def _read_clock(self, field: bytes, now: float) -> None:
        expected, reading = now - self.clock.offset, int.from_bytes(field)
        remote = expected + elapsed(reading, stamp(expected))
        self.clock.observe(remote, now)
        self._reading = (reading, remote + self.clock.offset)

    def _admit(self, records: list[bytes], admitted: list[Record], now: float) -> None:
        held, (reading, read_at) = self._records, self._reading
        last_birth, birth_at = reading, read_at
        for record in records:
            size = len(record) - RECORD_HEADER.size
            if size < 0:
                self._wire.drops["malformed"] += 1
                continue
            number, birth, claimed = _identity_of(record)
            if birth != last_birth:
                last_birth, birth_at = birth, read_at + elapsed(birth, reading)
            if number == self._expected and claimed == size:
                self._expected += 1
            elif not self._admit_out_of_turn(number, claimed == size, birth_at, now):
                continue
            held[number] = record
            admitted.append((number, birth_at, record))

    def _admit_out_of_turn(self, number: int, well_formed: bool, birth: float, now: float) -> bool:
        if not well_formed or number < self._floor or number in self._records:
            reason = "too_old" if number < self._floor else "already_repaired"
            self._wire.drops[reason if well_formed else "malformed"] += 1
            return False
        self._expect(number, birth + self._deadline, now)
        self._expected = max(self._expected, number + 1)
        return True

    def _expect(self, stop: int, due: float, now: float) -> None:
        """The records before `stop` have been sent, and the last of them is due by `due`."""
        if stop > self._expected:
            if self._resend:
                self.requests.miss(self._expected, stop, due, now)
            self._expected = stop

    def _take_parities(self, bodies: list[bytes], rebuilt: list[Record], now: float) -> None:
        has = self._records.__contains__
        for body in bodies:
            try:
                _, members, index, start = unpack_parity(body)
            except Rejected as rejection:
                self._wire.drops[rejection.reason] += 1
                continue
            if all(map(has, members)) or min(members) < self._floor:
                continue
            parities = self._stuck.get(members, {})
            parities[index] = body[start:]
            if not self._solve(members, parities, rebuilt, now) and members not in self._stuck:
                self._stick(members, parities)
                self._expect(
                    max(members) + 1, self._reading[1] + self._deadline - self._spacing, now
                )

    def _solve(
        self, members: Members, parities: dict[int, bytes], rebuilt: list[Record], now: float
    ) -> bool:
        """Whether the group is done with."""
        known = [self._records.get(number) for number in members]
        lost = [number for number, record in zip(members, known, strict=True) if record is None]
        if len(lost) > len(parities):
            return False
        if lost and min(members) >= self._floor:
            for number, padded in zip(lost, rebuild(known, parities), strict=True):
                named, _, size = _identity_of(padded)
                if named != number:
                    self._wire.drops["malformed"] += 1
                    continue
                self._admit([padded[: RECORD_HEADER.size + size]], rebuilt, now)
                if self._wire.journal is not None:
                    self._wire.journal({"event": "rebuilt", "unit": number, "members": members})
        self._release(members)
        return True

    def _stick(self, members: Members, parities: dict[int, bytes]) -> None:
        if len(self._stuck) >= MAX_STUCK_GROUPS:
            self._release(next(iter(self._stuck)))
        self._stuck[members] = parities
        self._wanted_by.update({n: members for n in members if n not in self._records})

    def _release(self, members: Members) -> None:
        if self._stuck.pop(members, None) is not None:
            for number in members:
                self._wanted_by.pop(number, None)

    def _unstick(self, arrived: list[Record], rebuilt: list[Record], now: float) -> None:
        """A record that came after its parity may be what the rest of its group waited for."""
        for number, _, _ in arrived:
            members = self._wanted_by.pop(number, ())
            if members in self._stuck:
                self._solve(members, self._stuck[members], rebuilt, now)

    def _hold(self, records: list[Record], now: float) -> None:
        size = sum([len(record[2]) for record in records]) + 200 * len(records)
        batches, held = self._batches, self._records
        batches.append((now, records, size))
        self._held_bytes += size
        horizon = now - self._deadline - LATENESS
        while batches[0][0] < horizon or self._held_bytes > 2 * MAX_HELD_BYTES:
            _, old, size = batches.popleft()
            self._held_bytes -= size
            self._floor = max(self._floor, max(old)[0] + 1)
            for number, _, _ in old:
                del held[number]
        while self._stuck and min(oldest := next(iter(self._stuck))) < self._floor:
            self._release(oldest)

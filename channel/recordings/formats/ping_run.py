"""One run of ping, and what holds for it whether or not its lines are numbered."""

from dataclasses import dataclass

import numpy as np

from .... import UsageError
from ..trace import Flags, Floats
from .ping_grammar import REQUESTS, Kind
from .ping_lines import NONE, Lines
from .ping_marks import Header, Summary
from .text import line_number, quoted

UNREAD = (Kind.TORN, Kind.DOUBTFUL, Kind.OTHER)
NO_BEGINNING = "A run has lost its beginning, so its summary is not used."


@dataclass(frozen=True)
class Run:
    """A log that was cut or filtered may lack the header, the summary or both."""

    header: Header | None
    lines: Lines
    summary: Summary | None

    def has_requests(self) -> bool:
        """With no header, words of failure alone may be another program's."""
        if self.header:
            return bool(self.lines.are(*REQUESTS).any())
        return bool((self.lines.are(Kind.REPLY) | (self.lines.numbers != NONE)).any())

    def position(self) -> int:
        """That of its first request, or else of its summary or its header."""
        marks = (mark.position for mark in (self.summary, self.header) if mark)
        return int([*self.lines.positions[self.lines.are(*REQUESTS)][:1], *marks][0])

    def is_numbered(self) -> bool:
        """Not so on Windows, or where a loop runs ping -c 1 and every reply has one number."""
        numbers = self.lines.numbers[self.lines.are(Kind.REPLY)]
        known = numbers[numbers != NONE]
        if len(known) > 1 and not np.ptp(known) and not self.summary:
            return False
        if len(numbers):
            return 2 * len(known) >= len(numbers)
        if self.summary:
            return not self.summary.by_windows
        return bool((self.lines.numbers != NONE).any())

    def torn_replies(self, torn: Flags) -> Flags:
        """One for each reply: a line that is torn in two leaves pieces side by side."""
        unfinished = torn | (self.lines.are(Kind.REPLY) & np.isnan(self.lines.round_trips_ms))
        return torn & ~np.concatenate(([False], unfinished))[:-1]

    def round_trips_ms(self) -> Floats:
        return self.lines.round_trips_ms[~np.isnan(self.lines.round_trips_ms)]

    def check_one_sender(self) -> None:
        whole = ~np.isnan(self.lines.round_trips_ms) & (self.lines.hosts != NONE)
        hosts = self.lines.hosts[whole]
        if len(others := hosts[hosts != hosts[:1]]):
            first, second = (quoted(self.lines.host_names[host]) for host in (hosts[0], others[0]))
            raise UsageError(
                f"one run mixes replies from {first} and {second}; keep the lines of one host"
            )

    def contradicted(self, summary: Summary, noun: str, counted: int, listed: int) -> UsageError:
        """The refusal of a run whose lines do not add up to its summary."""
        place = f"the summary on line {line_number(self.lines.text, summary.position)}"
        finding = f"{place} counts {counted} {noun}, but {listed} are listed"
        for kinds in ((Kind.TORN, Kind.DOUBTFUL), UNREAD if listed else ()):
            if (unread := self.lines.are(*kinds)).any():
                return UsageError(
                    f"{finding}, and {self.lines.cite(int(unread.argmax()))}, is not understood; "
                    "mend such lines, or record with another ping"
                )
        if not listed:
            return UsageError(f"{finding}, so it holds only totals; record without -q or -f")
        return UsageError(
            f"{finding}, so the losses cannot be placed; give the log as ping wrote it, or delete "
            "the summary to go by the other lines"
        )

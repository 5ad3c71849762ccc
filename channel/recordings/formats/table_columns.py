"""Which columns of a table tell of loss. A table whose rows are not packets is refused here."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from .... import UsageError
from ..trace import Floats
from . import totals
from .clock import stamp_of
from .sequence import counts_up
from .table_cells import Mark, is_flag, mark_of, number_of
from .table_headings import Role, role_of
from .table_layout import Layout, flag_columns
from .text import quoted

NO_LOSS_COLUMN = (
    "it is a table with no column of 0s and 1s, and none headed seq or rtt_ms that shows a loss; "
    "add one, with 1 for lost"
)
_OF_TOTALS = (Role.COUNT, Role.LOSS_TOTAL, Role.RATE, Role.HOP)
_LARGEST_COUNT = 1e9  # more is a time


class Columns(NamedTuple):
    flag: int | None
    sequence: int | None
    timing: int | None
    """A round trip or a time of arrival, which only a packet that came can have."""


def label(layout: Layout, column: int) -> str:
    heading = layout.heading(column)
    return f"{column + 1} ({quoted(heading)})" if heading else str(column + 1)


def numbers_in(layout: Layout, column: int) -> Floats:
    """Those of the sample that can be read."""
    numbers = np.array([number_of(cell) for cell in layout.cells(column)])
    readable: Floats = numbers[np.isfinite(numbers)]
    return readable


def choose_columns(layout: Layout, wanted: str | None) -> Columns:
    roles = [_role(layout, column) for column in range(len(layout.headings))]

    def having(*among: Role) -> list[int]:
        return [column for role in among for column, its in enumerate(roles) if its is role]

    counters = [i for i in having(Role.INDEX, Role.COUNT) if counts_up(numbers_in(layout, i))]
    sequence = next(iter(having(Role.SEQUENCE) + counters), None)
    timing = next(iter(having(Role.ROUND_TRIP, Role.ARRIVAL)), None)
    for column in having(Role.COUNT, Role.HOP):
        _check_not_counts(layout, column, has_sequence=sequence is not None)
    for column in having(Role.HOST):
        _check_one_host(layout, column)
    named = having(Role.LOSS) or having(Role.STATUS)
    # A packet's own row may carry a running figure. Its number, or the person, shows that it does.
    summaries = having(Role.LOSS_TOTAL) * (not named) + having(Role.RATE) * (sequence is None)
    flags = [
        column
        for column in flag_columns(layout.sample)
        if column not in (sequence, timing, *having(*_OF_TOTALS))
        # An unnamed column that never changes can only say that all or nothing was lost.
        and (column in named or not layout.headings or _varies(layout, column))
    ]
    is_bare = not layout.headings or (layout.width == 1 and roles[0] is None)

    if wanted is not None:
        column = _find(layout, wanted, [] if summaries else flags)
        if column in (sequence, timing):
            return Columns(None, sequence, timing if column == timing else None)
        if column in having(*_OF_TOTALS):
            raise totals_in(layout, column)
        return Columns(column, sequence, timing)
    if summaries:
        raise totals_in(layout, summaries[0])
    choices = (flag_columns(layout.sample) if is_bare else named) or flags
    if len(choices) == 1 and (is_bare or named):
        return Columns(choices[0], sequence, timing)
    for column in having(Role.LOSS):
        _check_not_counts(layout, column, has_sequence=False)
    if choices:  # a column of 0s and 1s may be any other flag, so its heading must speak of loss
        offered = [*choices, timing] if timing is not None else choices
        raise _choose_among(layout, "it does not say which column marks the losses", offered)
    if sequence is None and timing is None:
        raise UsageError(NO_LOSS_COLUMN)
    return Columns(None, sequence, timing)


def totals_in(layout: Layout, column: int, example: str = "") -> UsageError:
    refusal = totals.refusal(f"column {label(layout, column)} holds totals{example}, not packets")
    if role_of(layout.heading(column)) in (Role.COUNT, Role.RATE):
        return UsageError(f"{refusal}. If each row is one packet after all, delete that column")
    return refusal


def _role(layout: Layout, column: int) -> Role | None:
    """By its heading, unless its values show that the heading has another sense."""
    role, cells = role_of(layout.heading(column)), layout.cells(column)
    if role not in (Role.LOSS, Role.STATUS, Role.TIME, Role.ROUND_TRIP):
        return role
    if role is Role.STATUS or role is Role.ROUND_TRIP:
        has_words = any(mark_of(cell) is Mark.RECEIVED for cell in cells)
        return Role.STATUS if has_words else None if role is Role.STATUS else role
    numbers = numbers_in(layout, column)
    rises = len(numbers) > 1 and np.mean(np.diff(numbers) >= 0) > 0.9 and numbers[-1] > numbers[0]
    if role is Role.TIME:  # ping calls its round trip "time"
        is_clock = rises or len(numbers) < 2 or stamp_of(cells[0].encode())
        return role if is_clock else Role.ROUND_TRIP
    # "received" may head the times of arrival.
    is_timed = rises and numbers.max() > 2 * len(cells) and not any(map(is_flag, cells[1:]))
    return Role.ARRIVAL if is_timed else role


def _varies(layout: Layout, column: int) -> bool:
    return len({mark_of(cell) for cell in layout.cells(column) if is_flag(cell)}) > 1


def _check_not_counts(layout: Layout, column: int, has_sequence: bool) -> None:
    """Under `sent`, a packet's own row has a 1, its number, or the time at which it left."""
    numbers = numbers_in(layout, column)
    if len(numbers) < 2 or not 1 < numbers.max() < _LARGEST_COUNT or (numbers % 1).any():
        return
    steps = np.diff(numbers)
    if role_of(layout.heading(column)) is Role.HOP:
        is_per_packet = np.mean(steps == 1) < 0.5
    else:
        is_per_packet = counts_up(numbers) or (has_sequence and bool((steps > 0).all()))
    if not is_per_packet:
        raise totals_in(layout, column, f" such as {numbers.max():.0f}")


def _check_one_host(layout: Layout, column: int) -> None:
    """A lost packet's row may name none, and a name that stands once may be torn."""
    named = Counter(cell for cell in layout.cells(column) if np.isinf(number_of(cell)))
    hosts = [host for host, rows in named.items() if rows > 1]
    if len(hosts) > 1:
        raise UsageError(
            f"column {label(layout, column)} mixes {quoted(hosts[0])} and {quoted(hosts[1])}; "
            "keep the rows of one host"
        )


def _find(layout: Layout, wanted: str, flags: list[int]) -> int:
    name = wanted.strip().lower()
    named = [i for i, heading in enumerate(layout.headings) if heading.lower() == name]
    columns = named or [i for i in range(max(map(len, layout.sample))) if str(i + 1) == wanted]
    if len(columns) != 1:
        raise _choose_among(layout, f"no single column is {quoted(wanted)}", flags)
    return columns[0]


def _choose_among(layout: Layout, problem: str, columns: list[int]) -> UsageError:
    listed = ", ".join(label(layout, column) for column in columns[:8])
    mend = f"give --column with one of {listed}" if columns else "leave out --column"
    return UsageError(f"{problem}; {mend}")

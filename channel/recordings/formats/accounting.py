"""The rule of every reader: what it does not take at its word, it reports. A little of that gets a
note, and more is refused. Either way the first such line is quoted."""

from dataclasses import dataclass

from .... import UsageError

_FEW_LINES, _FEW_SHARE = 2, 0.01
_MAX_PASSED_OVER = 1_500_000  # a spreadsheet may save a million empty rows


def check_passed_over(lines: int) -> None:
    if lines > _MAX_PASSED_OVER:
        raise UsageError(f"over {_MAX_PASSED_OVER:,} of its lines hold no packet; delete them")


@dataclass(frozen=True)
class Irregular:
    """Lines of one kind that could not be read as they stand."""

    what: str
    count: int = 0
    first: str = ""

    def noted(self, outcome: str) -> tuple[str, ...]:
        if not self.count:
            return ()
        example = "It is" if self.count == 1 else "The first is"
        what = self.what[0].upper() + self.what[1:]
        return (f"{what}, {outcome}: {self.count:,}. {example} {self.first}.",)

    def check_few(self, total: int, share: float = _FEW_SHARE) -> None:
        """Refuse the file if these are enough, of `total` lines, to put its result in doubt."""
        if self.count > max(_FEW_LINES, share * total) or 0 < total <= self.count:
            raise UsageError(
                f"it has {self.what}, {self.count:,} of {total:,}, and the first is {self.first}; "
                "mend or delete them, or record again"
            )

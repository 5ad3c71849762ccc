"""What commands print and write: JSON, tables, and files that overwrite nothing unasked."""

import argparse
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .. import UsageError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, nothing else")


def add_force_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace output files that exist")


def as_json_line(result: Mapping[str, object]) -> str:
    return json.dumps(result, allow_nan=False)


def print_json(result: Mapping[str, object]) -> None:
    print(as_json_line(result))


def print_table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> None:
    """Print aligned columns, as plain text that survives a pipe or a paste."""
    lines = [[str(cell) for cell in row] for row in ([header, *rows] if header else rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if header:
        lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def check_output(path: Path | None, force: bool) -> None:
    """Refuse, before any work is done, a path that cannot be written or would be overwritten."""
    if path is None:
        return
    if path.is_dir():
        raise UsageError(f"{path} is a folder; give a file name")
    if path.exists() and not force:
        raise UsageError(f"{path} exists; give another name, or --force to replace it")
    if not path.parent.is_dir():
        raise UsageError(f"there is no folder {path.parent}; make it, or give another path")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise UsageError(f"{path} cannot be written; give a path that you may write to")


def new_figure(width: float, height: float) -> "Figure":
    """A figure of that size in inches. Call it before long work: matplotlib may be missing."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise UsageError(
            'plots need matplotlib; in the checkout, run pip install ".[plot]"'
        ) from None
    return Figure(figsize=(width, height), dpi=110, layout="constrained")

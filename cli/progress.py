"""Progress on standard error: a bar on a terminal, and an occasional line anywhere else."""

import asyncio
import contextlib
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from time import monotonic

_LINE_INTERVAL = 5.0


@contextlib.contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with how much is done."""
    if not sys.stderr.isatty():
        next_line = monotonic() + _LINE_INTERVAL

        def print_line(done: float) -> None:
            nonlocal next_line
            if monotonic() >= next_line:
                next_line = monotonic() + _LINE_INTERVAL
                print(f"{label}: {done / total:.0%}", file=sys.stderr)

        yield print_line
        return
    from rich.console import Console
    from rich.progress import Progress

    # Drawn when told, and not by a thread that would contend with the timing.
    with Progress(console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done, refresh=True)


@contextlib.asynccontextmanager
async def progress_bar(label: str, total: float, done: Callable[[], float]) -> AsyncIterator[None]:
    async def follow(show: Callable[[float], None]) -> None:
        while True:
            show(done())
            await asyncio.sleep(0.25)

    with progress(label, total) as show:
        following = asyncio.create_task(follow(show))
        try:
            yield
        finally:
            following.cancel()

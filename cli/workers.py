"""Keeps several worker processes running, until a signal comes."""

import contextlib
import multiprocessing
import os
import select
import signal
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from .. import UsageError
from ..channel.net.running.process import end_with_parent
from .signals import STOP_SIGNALS, hold_signals, release_signals

Status = dict[str, Any]

_RESTART_PAUSE = 0.2


def supervise(work: Callable[[int], Status], count: int) -> dict[int, Status]:
    """Run `work(index)` in each worker, and return what each returned.

    A worker that dies is replaced. The sockets that it inherited stay open here meanwhile, so the
    kernel moves no other worker's sessions.
    """
    workers: dict[Any, tuple[int, BaseProcess]] = {}
    stopping, statuses, mistake = False, {}, None

    def start(index: int) -> None:
        reader, writer = multiprocessing.Pipe(duplex=False)
        process = multiprocessing.get_context("fork").Process(
            target=_run, args=(work, index, writer)
        )
        hold_signals()  # or the worker would spend one on the handler that it inherits
        try:
            process.start()
            writer.close()
            workers[reader] = (index, process)
            if stopping:
                process.terminate()
        finally:
            release_signals()

    def stop(*_: object) -> None:
        nonlocal stopping
        stopping = True
        for _index, process in workers.values():
            process.terminate()

    for number in STOP_SIGNALS:
        signal.signal(number, stop)
    for index in range(count):
        start(index)
    while workers:
        reader: Any = wait(list(workers))[0]
        try:
            outcome = reader.recv()
        except EOFError:
            outcome = None
        index, process = workers.pop(reader)
        process.join()
        reader.close()
        if isinstance(outcome, UsageError):
            mistake = outcome
            stop()
        elif stopping and outcome is not None:
            statuses[index] = outcome
        elif not stopping:
            if select.select([], [sys.stderr], [], 0)[1]:  # a stalled reader must not stop this
                with contextlib.suppress(OSError):
                    print(f"worker {index} ended; starting another", file=sys.stderr)
            time.sleep(_RESTART_PAUSE)
            start(index)
    if mistake is not None:
        raise mistake
    return dict(sorted(statuses.items()))


def _run(work: Callable[[int], Status], index: int, writer: Connection) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    os.setpgrp()  # Ctrl-C reaches the parent alone, which passes it on once
    end_with_parent()
    release_signals()
    try:
        writer.send(work(index))
    except UsageError as error:
        writer.send(error)

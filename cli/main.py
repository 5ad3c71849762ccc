"""The `burstline` command: finds the subcommand, and turns a person's mistake into one line.

A command is a module with `add_arguments(parser)` and `run(args) -> int`. Only the one that is
asked for is imported, so that a node starts quickly.
"""

import importlib
import os
import sys
from collections.abc import Callable, Sequence

from .. import UsageError, __version__
from .signals import STOP_SIGNALS, exiting_on, unheeded_signals

COMMANDS = {
    "demo": "run the whole tunnel on this machine, through two lossy links",
    "watch": "stream through a tunnel that is already running, and serve its live page",
    "plan": "choose settings from outage lengths, or from a recording of your link",
    "keygen": "print a new key for --key-file",
    "source": "take datagrams from applications and send them to a relay or a destination",
    "relay": "repair one hop and protect the next",
    "destination": "repair the last hop and hand the datagrams to an application",
    "health": "ask a running node whether it is ready, for a container's health check",
    "proxy": "forward any UDP traffic, with loss, delay and damage",
    "measure": "send test datagrams through any UDP tunnel and report loss and latency",
    "trace": "describe the loss in a ping log, a capture or another recording",
    "simulate": "run the nodes on a virtual clock against a loss model or a recording",
    "code": "show the streaming code for bursts B1, B2 and delay T",
    "coverage": "compare the constructions: which codes each reaches, and at what rate",
}

_SERVICES = ("source", "relay", "destination", "proxy")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    name = words[0] if words else "--help"
    # Nothing here multiplies matrices, and numpy's BLAS would start a thread for each core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return _dispatch(name, words[1:])
    except UsageError as error:
        program = f"burstline {name}" if name in COMMANDS else "burstline"
        print(f"{program}: {error}", file=sys.stderr)
        return 1 if name == "health" else 2  # Docker reserves 2 in a health check
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:  # a full disk, a name that is too long, and the like
        where = f" with {error.filename}" if error.filename else ""
        print(
            f"burstline {name}: the system refused{where}: {error.strerror or error}",
            file=sys.stderr,
        )
        return 1


def _dispatch(name: str, words: list[str]) -> int:
    if name in _SERVICES:  # being stopped is their usual end, however early it comes
        with exiting_on(STOP_SIGNALS, status=0):
            return _load(name)(words)
    with exiting_on(unheeded_signals()):
        with exiting_on(STOP_SIGNALS):
            command = _load(name)
        return command(words)


def _load(name: str) -> Callable[[list[str]], int]:
    """Whatever is slow to import is imported here, where a signal is no longer lost."""
    if name in ("-h", "--help"):
        return _print_commands
    if name == "--version":
        return _print_version
    if name not in COMMANDS:
        from .intent import closest

        meant = closest(name, list(COMMANDS))
        mend = f"did you mean {meant}?" if meant else f"choose one of {', '.join(COMMANDS)}"
        raise UsageError(f"there is no command {name!r}; {mend}")
    from argparse import RawDescriptionHelpFormatter

    from .environment import with_origins
    from .parser import Parser

    module = importlib.import_module(f".commands.{name}", __package__)
    parser = Parser(
        prog=f"burstline {name}",
        description=module.__doc__,
        formatter_class=RawDescriptionHelpFormatter,
    )
    module.add_arguments(parser)

    def run(words: list[str]) -> int:
        try:
            return int(module.run(parser.parse_with_environment(words, os.environ)))
        except UsageError as error:
            raise UsageError(with_origins(str(error), parser.inherited)) from None

    return run


def _print_commands(words: list[str]) -> int:
    print("usage: burstline COMMAND [options]    (burstline COMMAND --help says more)\n")
    for command, summary in COMMANDS.items():
        print(f"  {command:<12} {summary}")
    return 0


def _print_version(words: list[str]) -> int:
    from .._speedups import describe

    print(f"burstline {__version__} ({describe()})")
    return 0

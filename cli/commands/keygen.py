"""Print a new key. Save it, and give it to every node with --key-file or BURSTLINE_KEY."""

import argparse
import os
from pathlib import Path

from ... import UsageError
from ...channel.wire.keys import new_key_text, read_key


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--output", type=Path, metavar="F", help="write a new file that only you can read, instead")
    add(
        "--keep", action="store_true", help="with --output: a key that is there already is no error"
    )


def run(args: argparse.Namespace) -> int:
    if args.output is None:
        print(new_key_text())
        return 0
    try:
        descriptor = os.open(args.output, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        if not args.keep:
            raise UsageError(
                f"{args.output} exists, and a key is never replaced; give another name"
            ) from None
        read_key(args.output)
        return 0
    except OSError as error:
        raise UsageError(
            f"user {os.geteuid()} cannot write {args.output} ({error.strerror}); "
            "give another path, or leave out --output and save what is printed"
        ) from None
    with open(descriptor, "w") as file:
        print(new_key_text(), file=file)
    return 0

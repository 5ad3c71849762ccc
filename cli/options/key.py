"""Where a node's key comes from: a file, or a variable. No option takes it, as `ps` shows those."""

import argparse
import os
from pathlib import Path

from ... import UsageError
from ...channel.wire.keys import decode_key, read_key

VARIABLE = "BURSTLINE_KEY"


def add_key_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--key-file",
        type=Path,
        metavar="F",
        help=f"encrypt with this key, from burstline keygen; or put the key itself in {VARIABLE}",
    )
    add("--insecure", action="store_true", help="run off loopback without a key")


def has_key(args: argparse.Namespace) -> bool:
    return args.key_file is not None or bool(os.environ.get(VARIABLE))


def key_from(args: argparse.Namespace) -> bytes | None:
    text, inherited_file = os.environ.get(VARIABLE), os.environ.get("BURSTLINE_KEY_FILE")
    if args.key_file is not None:
        if args.insecure:
            raise UsageError("give --key-file or --insecure, not both")
        if text and inherited_file and args.key_file == Path(inherited_file):
            raise UsageError(f"set {VARIABLE} or BURSTLINE_KEY_FILE, not both")
        if decode_key(os.fsencode(args.key_file)) and not os.path.exists(args.key_file):
            raise UsageError(f"--key-file takes a file's name; put the key itself in {VARIABLE}")
        return read_key(args.key_file)
    if not text:
        return None
    if args.insecure:
        raise UsageError(f"give {VARIABLE} or --insecure, not both")
    if (key := decode_key(os.fsencode(text))) is None:  # never shown: it may be most of a key
        raise UsageError(
            f"{VARIABLE} does not hold a key; set it to the 44 characters in the key file, "
            "or give that file's name in BURSTLINE_KEY_FILE"
        )
    return key

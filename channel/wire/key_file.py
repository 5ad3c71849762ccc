"""Reads a key file, and says what keeps it from being read."""

import errno
import os
import stat
from collections.abc import Iterator
from pathlib import Path

STANDARD_INPUT = Path("/dev/stdin")
COPY_OR_MAKE = "copy the other nodes' key, or for a new tunnel make one with burstline keygen"

_LONGEST = 1024


def read_so_far(path: Path) -> Iterator[bytes]:
    """All that has come, after each piece: a pipe's writer need not close it. Raises OSError."""
    # Opening standard input anew fails if it is a socket, or another user's pipe.
    inherited = path == STANDARD_INPUT
    with open(0 if inherited else path, "rb", buffering=0, closefd=not inherited) as file:
        saved = b""
        while piece := file.read(_LONGEST - len(saved)):
            yield (saved := saved + piece)


def explain_unreadable(path: Path, error: OSError) -> str:
    """A file that is there may hold the key that other nodes share, so no new key is advised."""
    if error.errno == errno.EACCES:
        return f"user {os.geteuid()} may not read the key file {path}{_denial(path)}"
    if error.errno == errno.EISDIR:
        return (
            f"the key file {path} is a folder, as Docker makes when a volume's file is not on the "
            "host; give the file's path"
        )
    mend = COPY_OR_MAKE if error.errno == errno.ENOENT else "check its path"
    return f"cannot read the key file {path} ({error.strerror}); {mend}"


def _denial(path: Path) -> str:
    user, real = os.geteuid(), Path(os.path.realpath(path))
    # What lies inside a closed folder cannot even be looked at.
    obstacle = next(each for each in (real, *real.parents) if os.path.exists(each))
    found = obstacle.stat()
    facts = f"belongs to user {found.st_uid} and has mode {stat.S_IMODE(found.st_mode):03o}"
    if obstacle != real:
        return f": its folder {obstacle} {facts}; let user {user} into it, or move the file"
    if found.st_mode & (stat.S_IRUSR if found.st_uid == user else stat.S_IROTH):
        return f", though it {facts}; see to its SELinux label, as a volume's :z does, or its ACL"
    if found.st_uid == user:
        return f", which {facts}; run chmod 400 on it"
    return (
        f", which {facts}; run chown {user} on it (for a container, on the host's file), "
        f"or run as user {found.st_uid}"
    )

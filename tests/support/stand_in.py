"""Makes a base image from Debian's packages, for machines that can pull none.

Run as a program, it makes the image unless it is there, and prints its name.
"""

import fcntl
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

NAME = "burstline-standin"

_PACKAGES = "ca-certificates,python-is-python3,python3-dev,python3-pip,python3-venv"
_CERTIFICATES = "etc/ssl/certs/ca-certificates.crt"


def base_image():
    """BASE_IMAGE may name one that can be had."""
    if given := os.environ.get("BASE_IMAGE"):
        return given
    with Path(tempfile.gettempdir(), f"{NAME}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if subprocess.run(["docker", "image", "inspect", NAME], capture_output=True).returncode:
            _make()
    return NAME


def _make():
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "root")
        # In a mount namespace of its own, so that a run which is cut short leaves no /proc here.
        making = ["debootstrap", "--variant=minbase", f"--include={_PACKAGES}", "bookworm", root]
        subprocess.run(["unshare", "--mount", *making], check=True, stdout=subprocess.DEVNULL)
        # pip must trust whatever this machine trusts.
        shutil.copy(Path("/", _CERTIFICATES), root / _CERTIFICATES)
        (root / "etc/pip.conf").write_text(f"[global]\ncert = /{_CERTIFICATES}\n")
        # Like the real base image, it has no bytecode.
        unwanted = ["--exclude=__pycache__", "--exclude=*.deb", "--exclude=./usr/share/doc"]
        subprocess.run(
            ["tar", "-cf", "root.tar", *unwanted, "-C", root, "."], cwd=folder, check=True
        )
        importing = ["docker", "import", "root.tar", NAME]
        subprocess.run(importing, cwd=folder, check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    print(base_image())

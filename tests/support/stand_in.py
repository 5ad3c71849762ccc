"""Makes a base image from Debian's packages, for machines that can pull none.

Run as a program, it makes the image unless it is there, and prints its name.
"""

import fcntl
import os
import subprocess
import tempfile
from pathlib import Path

NAME = "burstline-standin"

_PACKAGES = "ca-certificates,python-is-python3,python3-dev,python3-pip,python3-venv"
_CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"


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
        archive = Path(folder, "root.tar")
        steps = [
            # pip must trust whatever this machine trusts.
            f"upload {_CERTIFICATES} {_CERTIFICATES}",
            f'printf "[global]\\ncert = {_CERTIFICATES}\\n" > "$1/etc/pip.conf"',
            # Like the real base image, it has no bytecode.
            'find "$1/usr" -name __pycache__ -prune -exec rm -r {} +',
        ]
        making = ["mmdebstrap", "--quiet", "--variant=apt", f"--include={_PACKAGES}"]
        making += ["--dpkgopt=path-exclude=/usr/share/doc/*"]
        making += [f"--customize-hook={step}" for step in steps]
        # In a mount namespace of its own, so that a run which is cut short leaves no /proc here.
        subprocess.run(["unshare", "--mount", *making, "bookworm", archive], check=True)
        subprocess.run(["docker", "import", archive, NAME], check=True, stdout=subprocess.DEVNULL)


if __name__ == "__main__":
    print(base_image())

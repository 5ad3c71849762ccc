"""Copies of the checkout, and environments in which Burstline is installed anew."""

import shutil
import subprocess
import sysconfig
import venv
from pathlib import Path

import pytest
from processes import needs

ROOT = Path(__file__).parents[2]
QUICK_BUILD = {"CFLAGS": "-O0"}

needs_checkout = [
    needs("git"),
    pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout"),
]


def run(*command, **more):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **more)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def copy_checkout(copy):
    """Without what git ignores, so that no earlier build can stand in for a new one."""
    listed = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    return copy


def empty_environment(home):
    """Returns its site-packages."""
    venv.create(home, symlinks=True)
    (site,) = home.glob("lib/*/site-packages")
    return site


def borrow_dependencies(site):
    """The editable Burstline beside them stays out of sight, since a folder added in this way has
    its own .pth files ignored."""
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

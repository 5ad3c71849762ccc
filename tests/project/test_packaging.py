"""The ways to install Burstline give a whole program, which runs away from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from processes import STALL_PROOF, needs

ROOT = Path(__file__).parents[2]
PACKAGED = ("channel", "cli", "codec", "dashboard", "lab", "nodes")

pytestmark = [
    needs("git"),
    pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout"),
]


def run(*command, cwd):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A copy without what git ignores, so that no earlier build can stand in for this one."""
    monkeypatch.delenv("BURSTLINE_PURE", raising=False)
    copy = tmp_path / "checkout"
    listed = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    return copy


def install_and_run_the_demo(requirement, checkout):
    """Returns what `burstline --version` says."""
    home = checkout.parent / "venv"
    venv.create(home, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin" / "python"]
    run(*pip, "install", "--no-deps", "--no-cache-dir", requirement, cwd=home)

    (site,) = home.glob("lib/*/site-packages")
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["burstline"]
    files = [path for name in PACKAGED for path in (checkout / name).rglob("*") if path.is_file()]
    wanted = [path.relative_to(checkout) for path in files if path.suffix not in (".c", ".h")]
    assert [
        name for name in [*wanted, "py.typed"] if not (site / "burstline" / name).exists()
    ] == []
    shutil.rmtree(checkout)

    # Borrow the dependencies. The editable Burstline beside them stays out of sight, since a
    # folder added in this way has its own .pth files ignored.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    burstline = home / "bin" / "burstline"
    report = json.loads(run(burstline, "demo", "--seconds=0.5", *STALL_PROOF, "--json", cwd=home))
    assert report["delivered"] == report["sent"] > 0
    assert report["hops"]["1"]["erased"] and report["hops"]["2"]["erased"]
    return run(burstline, "--version", cwd=home)


@needs("cc")
def test_the_wheel_built_from_the_sdist(checkout, tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, checkout, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    assert "XOR: C, GF(256): C, frames: C, receive: C, fast path: C" in install_and_run_the_demo(
        wheel, checkout
    )


def test_a_git_url_on_a_machine_with_no_compiler(checkout, monkeypatch):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.net"]
    for command in ("init", "add .", "commit --no-gpg-sign --no-verify -m test"):
        run(*git, *command.split(), cwd=checkout)
    monkeypatch.setenv("CC", "no-such-compiler")
    version = install_and_run_the_demo(f"git+{checkout.as_uri()}", checkout)
    assert (
        "XOR: pure Python, GF(256): pure Python, frames: pure Python, receive: pure Python"
        in version
    )

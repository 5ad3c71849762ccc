"""The ways to install Burstline give a whole program, which runs away from the checkout."""

import json
import shutil
import sys

import pytest
from installing import borrow_dependencies, copy_checkout, empty_environment, needs_checkout, run
from processes import STALL_PROOF, needs

PACKAGED = ("channel", "cli", "codec", "dashboard", "lab", "nodes")

pytestmark = [pytest.mark.install, *needs_checkout]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    monkeypatch.delenv("BURSTLINE_PURE", raising=False)
    return copy_checkout(tmp_path / "checkout")


def install_and_run_the_demo(requirement, checkout):
    """Returns what `burstline --version` says."""
    home = checkout.parent / "venv"
    site = empty_environment(home)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin" / "python"]
    run(*pip, "install", "--no-deps", "--no-cache-dir", requirement, cwd=home)

    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["burstline"]
    files = [path for name in PACKAGED for path in (checkout / name).rglob("*") if path.is_file()]
    wanted = [path.relative_to(checkout) for path in files if path.suffix not in (".c", ".h")]
    assert [
        name for name in [*wanted, "py.typed"] if not (site / "burstline" / name).exists()
    ] == []
    shutil.rmtree(checkout)

    borrow_dependencies(site)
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

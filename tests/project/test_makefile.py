"""`make demo` builds the C when it changes, shows why it could not, and runs without it."""

import json
import os
import subprocess

import pytest
from installing import (
    QUICK_BUILD,
    borrow_dependencies,
    copy_checkout,
    empty_environment,
    needs_checkout,
    run,
)
from processes import needs

pytestmark = [pytest.mark.install, needs("make"), *needs_checkout]

SHORT_DEMO = {"SECONDS": "0.2", "JITTER_MS": "1000", "NO_PAGE": "1", "JSON": "1"}


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """Its environment has the dependencies and the build tools already."""
    for name in ("BURSTLINE_PURE", "MAKEFLAGS", "MAKELEVEL", "CC"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PIP_NO_BUILD_ISOLATION", "0")  # pip reads it as the value of isolation
    copy = copy_checkout(tmp_path / "checkout")
    borrow_dependencies(empty_environment(copy / ".venv"))
    pip = copy / ".venv" / "bin" / "pip"
    pip.write_text(f'#!/bin/sh\nexec "{pip.with_name("python")}" -m pip "$@"\n')
    pip.chmod(0o755)
    return copy


def make(checkout, *words):
    settings = {f"BURSTLINE_{name}": value for name, value in SHORT_DEMO.items()}
    command = ["make", "--silent", *words]
    return subprocess.run(
        command,
        cwd=checkout,
        env=os.environ | QUICK_BUILD | settings,
        capture_output=True,
        text=True,
    )


def version(checkout):
    return run(checkout / ".venv" / "bin" / "burstline", "--version")


def is_up_to_date(checkout, *words):
    return make(checkout, "--question", *words, ".venv/installed").returncode == 0


@needs("cc")
def test_changed_c_is_built_again_and_its_errors_are_shown(checkout):
    built = make(checkout, ".venv/installed")
    assert (built.returncode, built.stderr) == (0, "")
    assert "pure Python" not in version(checkout) and is_up_to_date(checkout)
    sources = [path.relative_to(checkout) for path in checkout.glob("[cn]*/**/*.[ch]")]
    assert {source.suffix for source in sources} == {".c", ".h"}
    assert [name for name in sources if is_up_to_date(checkout, f"--what-if={name}")] == []

    with (checkout / "channel" / "fast_path.h").open("a") as header:
        header.write("#error a slip of the pen\n")
    broken = make(checkout, "demo")
    assert broken.returncode != 0 and broken.stdout == ""
    assert "fast_path.h" in broken.stderr and "a slip of the pen" in broken.stderr
    assert "fast path: pure Python" in version(checkout), "the last build is not left in its place"
    assert not is_up_to_date(checkout)


def test_the_demo_runs_with_a_note_where_there_is_no_compiler(checkout):
    done = make(checkout, "demo", "CC=no-such-compiler")
    assert done.returncode == 0, done.stderr
    assert "Note: some C parts were not built" in done.stderr and "a C compiler" in done.stderr
    report = json.loads(done.stdout)
    assert report["delivered"] == report["sent"] > 0
    assert ": C" not in version(checkout) and is_up_to_date(checkout)

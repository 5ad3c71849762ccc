"""Runs Python, or the fuzzer, on a copy of Burstline whose C is built with ASan and UBSan.

python tests/support/sanitized.py -m pytest tests/channel/test_twins.py
python tests/support/sanitized.py fuzz -runs=1000000        # needs clang
python tests/support/sanitized.py fuzz-frames -runs=1000000
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
PACKAGES = ("channel", "cli", "codec", "dashboard", "lab", "nodes")
FLAGS = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
FLAGS += ["-I", sysconfig.get_path("include")]
FUZZERS = {
    "fuzz": ("fuzz_fast_path.c", "channel/_fast_path.so"),
    "fuzz-frames": ("fuzz_frames.c", "nodes/fixed/_framing.so"),
}
IS_SANITIZED = "from burstline import _speedups as s; assert {!r} in s.__file__ and not s.lack()"


def build(package, *compiler):
    for name in PACKAGES:
        shutil.copytree(ROOT / name, package / name, ignore=shutil.ignore_patterns("*.so"))
    for module in ROOT.glob("*.py"):
        shutil.copy(module, package)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    for module in project["tool"]["setuptools"]["ext-modules"]:
        target = package.parent / f"{module['name'].replace('.', '/')}.so"
        command = [*compiler, *FLAGS, "-shared", "-fPIC", *module["sources"], "-o", target]
        subprocess.run(command, cwd=package, check=True)


def run_python(folder, environment, arguments):
    build(folder / "burstline", "gcc")
    libraries = (["gcc", f"-print-file-name={name}"] for name in ("libasan.so", "libstdc++.so.6"))
    preloaded = " ".join(subprocess.check_output(each, text=True).strip() for each in libraries)
    environment |= {"LD_PRELOAD": preloaded}
    check = IS_SANITIZED.format(str(folder))
    subprocess.run([sys.executable, "-P", "-c", check], env=environment, check=True)
    return subprocess.run([sys.executable, "-P", *arguments], env=environment).returncode


def run_fuzzer(folder, environment, name, *arguments):
    build(folder / "burstline", "clang", "-fsanitize=fuzzer-no-link")
    directory, version = sysconfig.get_config_vars("LIBDIR", "LDVERSION")
    linked = [f"-L{directory}", f"-Wl,-rpath,{directory}", f"-lpython{version}", "-o", folder / "f"]
    harness, module = FUZZERS[name]
    sources = [HERE / harness, folder / "burstline" / module]
    subprocess.run(["clang", "-fsanitize=fuzzer", *FLAGS, *sources, *linked], check=True)
    environment["PYTHONPATH"] += f":{HERE}:{sysconfig.get_path('purelib')}"
    environment["PYTHONHOME"] = sys.base_prefix
    environment["ASAN_OPTIONS"] += ":malloc_context_size=0:quarantine_size_mb=1"
    return subprocess.run([folder / "f", "-max_len=128", *arguments], env=environment).returncode


def main(arguments):
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {
            "PYTHONPATH": folder,
            "PYTHONMALLOC": "malloc",  # Python's own pools would hide an overrun
            "ASAN_OPTIONS": "detect_leaks=0",
        }
        if arguments and arguments[0] in FUZZERS:
            return run_fuzzer(Path(folder), environment, *arguments)
        return run_python(Path(folder), environment, arguments)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

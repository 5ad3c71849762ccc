"""The Dockerfile and docker-compose.yml, as far as they can be run with no Docker engine."""

import fcntl
import json
import os
import re
import shlex
import shutil
import subprocess
from fnmatch import fnmatch
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import yaml
from burstline.cli.options.link import worst_loss
from burstline.cli.options.terms import terms_from_flags
from namespaces import Network, environment, needs_namespaces
from processes import PATIENCE, STALL_PROOF, eventually, needs

ROOT = Path(__file__).parents[2]
HOME = "/opt/burstline"

DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
BUILD_STAGE, LAST_STAGE = (
    re.findall(r"^([A-Z]+) (.*)", stage, re.MULTILINE) for stage in DOCKERFILE.split("\nFROM ")[1:]
)
IMAGE = dict(LAST_STAGE)


def build(work, home):
    """The build stage's steps on just the files that it copies. This machine has the compiler."""
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    admitted = [rule[1:] for rule in rules if rule.startswith("!")]
    ignored = shutil.ignore_patterns(*(rule[3:] for rule in rules if rule.startswith("**/")))
    work.mkdir()
    for instruction, text in BUILD_STAGE:
        if instruction == "COPY":
            *patterns, target = text.split()
            for pattern in patterns:
                assert any(fnmatch(pattern, rule) for rule in admitted), f"{pattern} is ignored"
                for path in list(ROOT.glob(pattern)) or pytest.fail(f"there is no {pattern}"):
                    if path.is_dir():
                        shutil.copytree(path, work / target, ignore=ignored)
                    else:
                        shutil.copy(path, work / target)
        elif instruction == "RUN" and not text.startswith("apt-get"):
            command = text.replace(HOME, str(home))
            subprocess.run(
                command, shell=True, cwd=work, env=os.environ | environment(), check=True
            )
    shutil.rmtree(work)


@pytest.fixture(scope="session")
def image(tmp_path_factory, worker_id):
    """What the last stage copies. It is built once, by whichever worker comes first."""
    assert IMAGE["COPY"] == f"--from=build {HOME} {HOME}"
    own = tmp_path_factory.getbasetemp()
    shared = own if worker_id == "master" else own.parent
    with (shared / "image.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (shared / "image" / "bin" / "burstline").exists():
            build(own / "context", shared / "image")
    return shared / "image"


def configuration(mode):
    """The services, as compose itself reads them."""
    variables = environment(**({"BURSTLINE_MODE": mode} if mode else {}))
    command = ["docker-compose", "config"]
    result = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    return yaml.safe_load(result.stdout.replace("$$", "$"))["services"]


class Project:
    """Stands in for the engine: a namespace for each service, and a folder for each volume."""

    def __init__(self, services, image, network, folder):
        self.services, self.running = services, {}
        self.hosts = {name: network.add(name) for name in services}
        after = {name: service.get("depends_on", ()) for name, service in services.items()}
        self.order = list(TopologicalSorter(after).static_order())
        self._path = IMAGE["ENV"].replace(HOME, str(image)).replace("$PATH", os.defpath)
        for name, service in services.items():
            for volume in service.get("volumes", ()):
                source, target, access = volume.split(":")
                if not (folder / source).exists():
                    assert IMAGE["RUN"].endswith(f" {target}"), "root would own the new volume"
                    making = IMAGE["RUN"].replace(target, str(folder / source))
                    subprocess.run(making, shell=True, check=True)
                assert target.startswith("/run/"), "only /run is a host's own"
                self.hosts[name].run("mkdir", target)
                self.hosts[name].run("mount", "--bind", "-o", access, folder / source, target)

    def _as_in(self, name, *command):
        user, group = IMAGE["USER"].split(":")
        # Python and the image may lie in folders that only root can enter. It gains no writing.
        reading = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
        drop = ["setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups", *reading]
        variables = [f"{k}={v}" for k, v in self.services[name].get("environment", {}).items()]
        return [*drop, "env", self._path, *variables, *command]

    def start(self, name, *more):
        service = self.services[name]
        command = service.get("entrypoint", json.loads(IMAGE["ENTRYPOINT"]))
        command = self._as_in(name, *command, *shlex.split(service["command"]), *more)
        self.running[name] = self.hosts[name].start(*command)
        for host in self.hosts.values():  # as with Docker, a name resolves once its service runs
            host.know({each: self.hosts[each].address for each in self.running})
        return self.running[name]

    def healthy(self, name):
        _, *check = self.services[name]["healthcheck"]["test"]
        return self.hosts[name].attempt(*self._as_in(name, *check)).returncode == 0

    def await_health(self, name):
        process = self.running[name]
        eventually(lambda: self.healthy(name) or process.popen.poll() is not None, name)
        assert process.popen.poll() is None, process.log

    def status(self, name):
        return json.loads(self.hosts[name].run("curl", "-sf", "127.0.0.1:9100/status"))


@needs("docker-compose")
def test_only_the_page_is_published_and_only_on_loopback():
    services = configuration(None)
    published = [(name, port) for name in services for port in services[name].get("ports", ())]
    assert published == [("traffic", "127.0.0.1:8080:8080/tcp")]
    assert services["source"]["environment"]["BURSTLINE_MODE"] == "fixed"


@needs("cc")
def test_the_image_has_the_c_extensions(image):
    version = subprocess.check_output([image / "bin" / "burstline", "--version"], env={}, text=True)
    assert "XOR: C, GF(256): C, frames: C, receive: C, fast path: C" in version
    assert IMAGE["USER"].split(":")[0] not in ("0", "root")


def stream_for_a_while(project):
    """Run the traffic until each hop has repaired more, then stop it. Returns its report."""

    def repairs():
        hops = [project.status("relay")["hops"]["1"], project.status("destination")["hops"]["2"]]
        return min(hop["repaired"] for hop in hops)

    enough = repairs() + 100
    traffic = project.start("traffic", "--json")
    project.await_health("traffic")
    page = project.hosts["key"].run("curl", "-sf", "-H", "Host: localhost:8080", "traffic:8080")
    assert "<title>Burstline" in page
    eventually(lambda: repairs() > enough, "repair on both hops")
    report = traffic.stop()
    assert report["corrupt"] == report["duplicates"] == 0
    assert report["unprotected_lost"] > 0
    return report


@needs_namespaces
@needs("docker-compose", "setpriv", "curl")
@pytest.mark.parametrize("mode", ["fixed", "eager"])
def test_up_streams_whole_and_stops_cleanly(mode, image, tmp_path, processes):
    (tmp_path / "volumes").mkdir()
    with Network(tmp_path, processes) as network:
        project = Project(configuration(mode), image, network, tmp_path / "volumes")
        first, *parts, last = project.order
        assert (first, last) == ("key", "traffic")
        keys = set()
        for _up in range(2):
            keygen = project.start("key")
            assert keygen.popen.wait(PATIENCE) == 0, keygen.log
            keys.add((tmp_path / "volumes" / "key" / "key").read_text())
        assert len(keys) == 1

        for name in parts:
            assert not project.healthy(name)
            project.start(name, *(STALL_PROOF if (name, mode) == ("source", "fixed") else ()))
        for name in parts:
            project.await_health(name)
        terms = terms_from_flags(project.status("source")["flags"])
        assert terms.mode == mode
        assert [project.status(hop)["loss"] for hop in ("hop1", "hop2")] == worst_loss(terms)

        if mode == "fixed":
            report = stream_for_a_while(project)
            assert report["delivered"] == report["sent"]
        else:  # a stall can break a promise made in milliseconds, so it may try again
            eventually(lambda: stream_for_a_while(project)["lost"] == 0, "a run with no loss")
        assert network.fragments() == 0
        for name in reversed(parts):
            project.running[name].stop()

"""A Compose project of the test's own, on a real engine."""

import json
import os
import secrets
import subprocess
from pathlib import Path

from processes import eventually
from stand_in import base_image

ROOT = Path(__file__).parents[2]


def docker(*arguments, check=True, **more):
    done = subprocess.run(["docker", *map(str, arguments)], capture_output=True, **more)
    assert not (check and done.returncode), done.stderr.decode()
    return done


class Project:
    def __init__(self, file=ROOT / "docker-compose.yml", **settings):
        """`settings` are the BURSTLINE_* variables."""
        self.name = f"burstline-test-{secrets.token_hex(4)}"
        self.command = ["compose", "--project-name", self.name, "--file", file]
        self.environment = {
            **{name: value for name, value in os.environ.items() if "BURSTLINE_" not in name},
            **{f"BURSTLINE_{name.upper()}": str(value) for name, value in settings.items()},
            "BASE_IMAGE": base_image(),
        }

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        self.compose("down", "--volumes", "--timeout", 0)

    def compose(self, *arguments, **more):
        return docker(*self.command, *arguments, env=self.environment, **more)

    def id_of(self, service):
        return self.compose("ps", "--all", "--quiet", service).stdout.decode().strip()

    def inspect(self, service):
        return json.loads(docker("inspect", self.id_of(service)).stdout)[0]

    def log(self, service):
        said = docker("logs", self.id_of(service))
        return (said.stderr + said.stdout).decode()

    def await_health(self, service):
        eventually(
            lambda: self.inspect(service)["State"]["Health"]["Status"] == "healthy",
            f"{service} being healthy",
        )

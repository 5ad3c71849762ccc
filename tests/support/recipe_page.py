"""Reads the commands of docs/recipes.md, and runs them on the hosts that it names."""

import re
import shutil
from pathlib import Path

from burstline.channel.net.running.process import READY

PAGE = Path(__file__).parents[2] / "docs" / "recipes.md"

PATIENT_EAGER = ("--deadline-ms 150", "--deadline-ms 4000")
"""With loss counted in packets, this leaves time to repair it on a machine that stalls."""
PATIENT_SOURCE = ("burstline source", "burstline source --deadline-ms 4000")
"""The same, where the page gives no deadline."""

SHORT_VIDEO = "ffmpeg -f lavfi -i testsrc2=size=320x240:duration=2 -c:v mpeg4 -b:v 1M video.mp4"


def listings(heading, language):
    (section,) = (s for s in PAGE.read_text().split("\n## ") if s.startswith(heading))
    return re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)


def blocks(heading):
    """Each block of commands under a heading, as a list of (host, command)."""
    found = []
    for block in listings(heading, "sh"):
        found.append([])
        for line in filter(None, re.sub(r"\\\n\s*", "", block).splitlines()):
            if line.startswith("# on "):
                host = line.removeprefix("# on ")
            else:
                found[-1].append((host, line))
    return found


def changed(steps, old, new):
    assert any(old in command for _, command in steps), f"the page no longer says {old}"
    return [(host, command.replace(old, new)) for host, command in steps]


def share_key(first, *others):
    first.run("burstline", "keygen", "--output", "burstline.key")
    for host in others:
        shutil.copy(first.folder / "burstline.key", host.folder)


def follow(hosts, steps):
    """Run each command in turn, as a person would. Returns each host's last lasting process."""
    started = {}
    for name, command in steps:
        host = hosts[name]
        if not command.endswith("&"):
            host.run("sh", "-ec", command)
            continue
        # Whoever pastes a block waits for nothing, and this one must then lose no race.
        if command.startswith("wireguard-go"):
            host.start("sh", "-c", f"sleep 0.3; exec {command.removesuffix('&')}")
            continue
        process = started[name] = host.start("sh", "-c", f"exec {command.removesuffix('&')}")
        if command.startswith("burstline"):
            process.wait_for("connected" if command.startswith("burstline source") else READY)
        else:
            host.wait_until_listening(process)
    return started

"""Whether this process runs in a container, where loopback is not the host's."""

import os
from pathlib import Path

_MARKER_FILES = ("/.dockerenv", "/run/.containerenv")  # Docker's and Podman's
_MARKER_VARIABLES = ("container", "KUBERNETES_SERVICE_HOST")


def has_container_network() -> bool:
    """Whether it is in a container that has a network of its own, which the host reaches through
    published ports. With `--network host` it sees a network card, and has not."""
    marked = any(map(os.path.exists, _MARKER_FILES)) or any(map(os.getenv, _MARKER_VARIABLES))
    return marked and not any(Path("/sys/class/net").glob("*/device"))

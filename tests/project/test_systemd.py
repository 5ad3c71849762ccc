"""The unit in docs/: systemd accepts it, and its command and sample settings make a tunnel."""

import configparser
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from burstline.channel.net.running.process import READY
from namespaces import Network, needs_namespaces
from processes import needs

UNIT = (Path(__file__).parents[2] / "docs" / "burstline@.service").read_text()
ROLES = ("source", "relay", "destination")

INSTALLED_HERE = UNIT.replace("/opt/burstline/bin", str(Path(sys.executable).parent))


def setting(name, role):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read_string(INSTALLED_HERE)
    return unit["Service"][name].replace("%i", role)


def sample_environment(role):
    """From the comment at the top, under the name of the file that the unit reads."""
    name = re.escape(setting("EnvironmentFile", role))
    (sample,) = re.findall(rf"# {name}\n((?:# +\w+=.*\n)+)", UNIT)
    return dict(re.findall(r"(\w+)=(.*)", sample))


@pytest.fixture
def analyze(tmp_path):
    (tmp_path / "burstline@.service").write_text(INSTALLED_HERE)

    def run(*arguments):
        command = ["systemd-analyze", *arguments, tmp_path / "burstline@relay.service"]
        return subprocess.run(command, capture_output=True, text=True)

    return run


@needs("systemd-analyze")
def test_systemd_has_no_complaint(analyze):
    result = analyze("verify")
    # A misspelt setting is only a warning, and other units may draw their own.
    assert result.returncode == 0 and "burstline" not in result.stderr, result.stderr


@needs("systemd-analyze")
def test_systemd_rates_its_exposure_under_two_of_ten(analyze):
    result = analyze("security", "--offline=true", "--threshold=19")
    assert result.returncode == 0, result.stdout + result.stderr


def test_it_asks_for_a_systemd_that_knows_its_credentials_folder():
    assert "%d" in setting("ExecStart", "relay")
    assert int(re.search(r"needs systemd (\d+)", UNIT)[1]) >= 251


def test_its_sample_leaves_the_ports_of_prometheus_exporters_free():
    port = sample_environment("relay")["BURSTLINE_METRICS"].rpartition(":")[2]
    assert int(port) not in range(9090, 10_000)


@needs_namespaces
@needs("setpriv")
def test_its_command_and_sample_settings_make_a_tunnel(tmp_path, processes):
    with Network(tmp_path, processes) as network:
        ends, relay = network.add("ends"), network.add("relay")
        ends.know({"relay.example.net": relay.address})
        relay.know({"studio.example.net": ends.address})
        credential, _ = setting("LoadCredential", "relay").split(":")
        ends.run("burstline", "keygen", "--output", tmp_path / credential)
        # One host is both ends, so that `measure` can send and listen.
        changes = {
            "source": {"BURSTLINE_DEADLINE_MS": "4200"},
            "destination": {"BURSTLINE_FORWARD": "127.0.0.1:5001"},
        }
        nodes = []
        for role, host in zip(ROLES, (ends, relay, ends), strict=True):
            command = setting("ExecStart", role).replace("%d", str(tmp_path)).split()
            unprivileged = ["setpriv", "--bounding-set=-all", "--no-new-privs", *command]
            variables = sample_environment(role) | changes.get(role, {})
            nodes.append(host.start(*unprivileged, **variables).wait_for(READY))
        nodes[0].wait_for("connected")

        measure = "burstline measure --send 127.0.0.1:5000 --listen 127.0.0.1:5001 --seconds 0.3"
        report = json.loads(ends.run(*measure.split(), "--deadline-ms", 4200, "--json"))
        assert report["delivered"] == report["sent"] > 0
        nodes[1].stop()
        assert f"delivered {report['sent']} datagrams" in nodes[1].log

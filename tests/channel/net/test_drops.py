"""The registry of drop reasons, the log, the metrics and the manual agree."""

import re
from collections import Counter
from pathlib import Path

import pytest
from burstline.channel.net.drops import REASONS, ROUTINE
from burstline.channel.net.running.process import READY
from burstline.channel.net.sockets.drop_log import DropLog
from burstline.lab.layout import free_addresses
from burstline.nodes.monitoring.metrics import Metrics
from drop_causes import CAUSES
from processes import udp_socket

ROOT = Path(__file__).parents[3]


# That no other reason is ever counted is checked in every test, by conftest.py.
@pytest.mark.parametrize("reason", sorted(REASONS.keys() | ROUTINE | CAUSES.keys()))
def test_each_registered_reason_is_counted_when_its_cause_is_met(reason, monkeypatch):
    assert reason in REASONS and CAUSES[reason](monkeypatch)[reason] > 0


def test_the_manual_has_the_same_table():
    table = (ROOT / "docs" / "operating.md").read_text().split("| reason | means |")[1]
    rows = re.findall(r"^\| (\w+) \| (.*) \|$", table.split("\n\n")[0].replace("`", ""), re.M)
    assert dict(rows) == REASONS


def test_every_reason_is_exported_from_zero():
    page = Metrics(lambda: {"drops": {"foreign": 3}, "forward": {}, "reverse": {}}).render()
    exported = re.findall(r'burstline_drops_total{reason="(\w+)"} (\d+)', page.decode())
    assert dict(exported) == dict.fromkeys([*REASONS, "unprotected"], "0") | {"foreign": "3"}


def test_a_reason_is_told_at_once_and_then_each_minute_but_a_routine_one_only_once():
    counts, lines = Counter(), []
    log = DropLog(counts, lines.append)
    log.count("unresolved", 1, None, 0)
    for second in range(150):
        counts.update(["foreign", "repeated"])
        if len(counts) != log.known:
            log.notice_new(("192.0.2.1", 9), second)
        log.count("send_failed", 2, f"cause {second}", second)
        log.review(second)
    foreign, failed = (f"as {reason}: {REASONS[reason]}" for reason in ("foreign", "send_failed"))
    assert [line for line in lines if "foreign" in line] == [
        f"dropped 1 {foreign}; from 192.0.2.1:9",
        *[f"dropped 60 more {foreign}"] * 2,
    ]
    assert f"dropped 120 more {failed}; cause 60" in lines
    assert len(lines) == 7 and counts["send_failed"] == 300 and counts["unresolved"] == 1


def test_a_node_names_the_sender_of_its_first_drop(processes):
    listen, forward = free_addresses(2)
    relay = processes.burstline("relay", "--listen", listen, "--forward", forward).wait_for(READY)
    with udp_socket() as stranger:
        stranger.sendto(b"hello?", listen)
        relay.wait_for(f"not a Burstline packet; from 127.0.0.1:{stranger.getsockname()[1]}")

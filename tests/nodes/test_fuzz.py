"""The fuzzer on seeded noise, so that it keeps working between its runs, and what it found."""

import gc
import random
from collections import Counter

import fuzz
import pytest
from burstline.channel.wire.packet import (
    AGED_RECORD,
    HEADER_SIZE,
    MAX_DATAGRAM,
    RECORD,
    RECORD_HEADER,
    SEAL_SIZE,
    stamp,
)
from burstline.codec.adaptive.knowledge import Knowledge
from burstline.nodes.eager.fec import plan
from burstline.nodes.eager.records import Run
from burstline.nodes.eager.recovery import Recovery
from burstline.nodes.path import scheduler
from burstline.nodes.path.bottleneck import Bottleneck
from burstline.nodes.path.size_search import SizeSearch
from burstline.nodes.session.delivery.ledger import MAX_ACCOUNTS, Accounts
from burstline.nodes.session.handshake.answering import AnsweringSide
from burstline.nodes.session.handshake.directory import Directory
from burstline.nodes.session.terms import MAX_HOPS, EagerTerms
from rig import Rig, tuning

INPUTS = {"parsers": 5000, "stages": 300, "nodes": 80}
LOSSY_STREAM = bytes([4, 0, 0] + 8 * [0, 0, 0, 4, 2, 1, 0, 1, 15, 2, 1, 1, 0, 15, 4])
"""A script for the stages: offer, carry with loss, acknowledge. Noise seldom keeps that up."""
MUST_REACH = {
    "parsers": [(fuzz.Refusal, "explain"), (fuzz.Ack, "missing"), (fuzz, "describe_budget")],
    "stages": [
        (Recovery, "_take"),
        (Bottleneck, "on_ack"),
        (SizeSearch, "_sizes_between"),
        (plan, "fit_groups"),
        (Knowledge, "note_erased"),
    ],
    "nodes": [
        (Directory, "_grant"),
        (AnsweringSide, "pass_refusal"),
        (fuzz.Nodes, "intrude"),
        (scheduler, "for_data"),
    ],
}


@pytest.mark.parametrize("depth", fuzz.DEPTHS)
def test_nonsense_from_a_neighbour_goes_deep_and_is_counted(depth, monkeypatch):
    dice, drops, reached = random.Random(0), Counter(), set()

    def watch(owner, name):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: reached.add(name) or real(*given))

    for owner, name in MUST_REACH[depth]:
        watch(owner, name)
    for content in [LOSSY_STREAM, *(dice.randbytes(128) for _ in range(INPUTS[depth]))]:
        drops.update(fuzz.DEPTHS[depth](content))
    assert drops["malformed"]
    assert reached == {name for _, name in MUST_REACH[depth]}


def test_a_relay_drops_records_whose_parity_would_fit_in_no_packet():
    rig = Rig(EagerTerms((), 200_000, scatter=8))
    size = MAX_DATAGRAM - HEADER_SIZE - SEAL_SIZE - RECORD_HEADER.size
    for number in range(64):
        record = RECORD_HEADER.pack(number, stamp(rig.now), 0, size, 0, 1) + bytes(size)
        rig.source.current.connection.send(RECORD, [record], rig.now)
        rig.settle(rig.hosts["source"])
        rig.wait(0.0025)
    rig.wait(1)
    assert rig.relay.drops["malformed"] == 64


def test_a_record_from_the_future_does_not_make_a_relay_keep_all_that_follow():
    rig = Rig(tuning(100))
    del rig.hosts["destination"]  # so nothing is acknowledged
    source, before = rig.hosts.pop("source"), runs_in_memory()
    for number in range(1000):
        ingress = stamp(rig.now + (0 if number else 2000))
        body = stamp(rig.now).to_bytes(4) + RECORD_HEADER.pack(number, ingress, 0, 0, 0, 1)
        rig.source.current.connection.send(AGED_RECORD, [body], rig.now)
        rig.settle(source)
        rig.wait(0.01)
    assert rig.relay.hops[1].delivered == 1000
    assert runs_in_memory() - before < 100


def runs_in_memory():
    gc.collect()
    return sum(type(each) is Run for each in gc.get_objects())


def test_living_sources_that_have_called_on_every_hop_cannot_overfill_the_accounts():
    sources = set(range(MAX_ACCOUNTS // MAX_HOPS + 1))
    accounts = Accounts(lambda: sources)
    for hop in range(1, MAX_HOPS + 1):
        connection = fuzz.connection_to_nowhere(tuning(), hop=hop)
        for source in sources:
            connection.hello = connection.hello._replace(source=source)
            accounts.open_ledger(connection)
    assert len(accounts._accounts) == MAX_ACCOUNTS

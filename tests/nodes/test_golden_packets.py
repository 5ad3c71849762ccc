"""Holds packet format 1 still. Never regenerate the file: these packets must stay understood.

Each entry is a time, a sender, a receiver, the packet, and whether the link lost it. Nodes that
offer no extension send the same ones.
"""

import json
import struct
import zlib
from pathlib import Path

import msgpack
import pytest
from burstline.channel.net.machine import LISTEN
from burstline.nodes.destination import Destination
from burstline.nodes.session.hello import Extensions
from burstline.nodes.session.settings import Settings
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from rig import CLIENT, KEY, Rig, eager, fixed, link

DATAGRAMS = [b"one", b"", b"three", bytes(range(256)) * 7, b"five", b"six", b"seven", b"eight"]
CASES = {
    "fixed": (fixed(3, 4, 12), KEY, "slots:1,12"),
    "fixed past the promise": (fixed(3, 4, 12), None, "slots:2,3"),
    "eager": (eager(10, 10, 100, scatter=2), KEY, "packets:1,2"),
    "eager past the promise": (eager(5, 5, 100), None, "packets:3,2"),
}


def golden(name):
    return json.loads((Path(__file__).parents[1] / "golden_packets.json").read_text())[name]


def record(name):
    terms, key, loss = CASES[name]
    rig = Rig(
        terms,
        link(delay_ms=1),
        link(delay_ms=1),
        seed=3,
        connect=False,
        key=key,
        max_packet=576,
        extensions=Extensions.NONE,
    )
    tape, delivered = [], []
    rig.applications[rig.EXIT] = lambda datagrams, sender: delivered.extend(datagrams)
    for ends, way in rig.links.items():
        way.on_verdict = lambda sent, lost, ends=ends: tape.append(
            [round(rig.now, 6), *ends, sent.hex(), lost]
        )
    rig.connect()
    rig.links["source", "relay"].set_loss(link(loss).loss)
    for datagram in DATAGRAMS:
        rig.send([datagram], CLIENT, rig.ENTRY)
        rig.wait(0.01)
    rig.wait(0.3)
    rig.start_relay()
    rig.wait(0.645)
    return delivered, tape


@pytest.mark.parametrize("name", CASES)
def test_the_nodes_send_the_golden_packets(name):
    def outline(tape):
        return [(*entry[:3], entry[3][:28], entry[4]) for entry in tape]

    # Which of a long datagram's parts share a group is the sender's choice.
    told = outline if name == "eager" else list
    assert told(record(name)[1]) == told(golden(name))


@pytest.mark.parametrize("name", CASES)
def test_a_destination_understands_the_golden_packets(name):
    tape = golden(name)
    salt = next(bytes.fromhex(sent)[14:30] for _, near, _, sent, _ in tape if near == "destination")
    destination = Destination(Settings(CASES[name][1], 576, entropy=lambda size: salt))
    for time, _, far, sent, _ in tape:
        if far == "destination":
            destination.receive(LISTEN, [bytes.fromhex(sent)], ("relay", 1), time)
    delivered = [d for port, _, train in destination.outbox if port != LISTEN for d in train]
    assert set(delivered) <= set(DATAGRAMS)
    assert sorted(delivered) == sorted(record(name)[0])
    assert (len(delivered) < len(DATAGRAMS)) == ("past the promise" in name)


def unseal(packet, key, salt, purpose, salted=False):
    """Written from docs/protocol.md, with none of Burstline's own code."""
    version, tag, sealed = msgpack.unpackb(packet)
    label, nonce, sealed = (
        f"burstline {version} {purpose}".encode(),
        packet[2:14],
        sealed[16 * salted :],
    )
    if key is None:
        assert sealed[-4:] == zlib.crc32(salt + label + nonce + sealed[:-4]).to_bytes(4)
        return tag >> 56, sealed[:-4]
    return tag >> 56, AESGCM(HKDF(SHA256(), 32, salt, label).derive(key)).decrypt(
        nonce, sealed, None
    )


@pytest.mark.parametrize("name", CASES)
def test_the_specification_opens_them(name):
    terms, key, _ = CASES[name]
    tape = golden(name)
    hello, *sealed = (bytes.fromhex(entry[3]) for entry in tape if entry[1] == "source")
    welcome = next(bytes.fromhex(entry[3]) for entry in tape if entry[2] == "source")
    salts = hello[14:30] + welcome[14:30]
    kind, body = unseal(hello, key, salts[:16], "hello", salted=True)
    hop, _, serial, max_packet, wanted = msgpack.unpackb(body)
    assert (kind, hop, serial, max_packet, wanted) == (1, 1, 1, 576, terms.to_wire())
    assert unseal(welcome, key, salts, "welcome", salted=True) == (2, msgpack.packb([576]))

    kind, body = unseal(sealed[2], key, salts, "caller")
    if terms.mode == "eager":
        number, _, flow, size, part, parts = struct.unpack_from(">IIHHBB", body)
        assert (kind, number, flow, size, part, parts, body[14:]) == (8, 0, 0, 3, 0, 1, b"one")
    else:
        head, lane, frame = msgpack.packb([0, 1, [9, 1, 4, 0]]), bytes(2), b"\x04\x10one"
        assert (kind, body) == (128, head + lane + frame.ljust(9, b"\0"))

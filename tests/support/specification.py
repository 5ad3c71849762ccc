"""Reads a tape of packets as docs/protocol.md says to, with none of Burstline's own code."""

import struct
from typing import NamedTuple

import msgpack
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

FIELDS = {
    1: "hop source serial max_packet terms extensions ceiling ports name public_key",
    2: "max_packet extensions hops ports public_key",
    4: "clock echo position datagrams closing earlier warnings received erased max_packet",
    5: "newest came held max_delay span gaps rebuilt",
    6: "search size",
    7: "search size",
    13: "reason found",
    15: "metered",
}
RECORD_AT = {8: 0, 9: 4, 12: 4}
SECRECY = 4


class Packet(NamedTuple):
    sender: str
    receiver: str
    kind: int
    session: int
    packet_number: int
    size: int
    lost: bool
    body: bytes
    fields: dict


def fields_of(kind, body):
    if kind in RECORD_AT:
        record = body[RECORD_AT[kind] :]
        values = (*struct.unpack_from(">IIHHBB", record), record[14:])
        return dict(
            zip(
                ["number", "ingress", "flow", "size", "part", "parts", "bytes"], values, strict=True
            )
        )
    if kind not in FIELDS:
        return {}
    unpacker = msgpack.Unpacker()
    unpacker.feed(body)
    items = unpacker.unpack()
    assert not any(body[unpacker.tell() :]), "only zeros may follow"
    return dict(zip(FIELDS[kind].split(), items, strict=False))


class Slot(NamedTuple):
    number: int
    erased: int
    symbols: list
    """Each as a number, first byte lowest, so that zeros at its end change nothing."""


def slot_of(body, n):
    """Of fixed mode, if it has one lane."""
    unpacker = msgpack.Unpacker()
    unpacker.feed(body)
    number, _, shape, *more = unpacker.unpack()
    pairs = zip(shape[::2], shape[1::2], strict=True) if type(shape) is list else [(n, shape)]
    at, symbols = unpacker.tell() + 2, []
    for size in [size for count, size in pairs for _ in range(count)]:
        symbols.append(int.from_bytes(body[at : at + size], "little"))
        at += size
    return Slot(number, int.from_bytes(more[2]) if len(more) == 3 else 0, symbols)


def read(tape, key, private_keys):
    """`private_keys` need hold only the caller's ephemeral key for each hop."""
    pairs = map(X25519PrivateKey.from_private_bytes, private_keys)
    private = {each.public_key().public_bytes_raw(): each for each in pairs}
    calls, keys, packets = {}, {}, []
    for _, sender, receiver, text, lost in tape:
        packet = bytes.fromhex(text)
        version, tag, sealed = msgpack.unpackb(packet)
        kind, session, packet_number = tag >> 56, tag >> 32 & 0xFFFFFF, tag & 0xFFFFFFFF
        there, back = (sender, receiver, session), (receiver, sender, session)
        if kind in (1, 2, 3, 13):
            salt, sealed = sealed[:16], sealed[16:]
            salt = calls[back][0] + salt if kind in (2, 13) else salt
            purpose = {1: "hello", 2: "welcome", 3: "nudge", 13: "refusal"}[kind]
            cipher = _cipher(key, salt, purpose)
        else:
            cipher = keys[there]
        assert version == 1
        body = cipher.decrypt(packet[2:14], sealed, None)
        fields = fields_of(kind, body)
        if kind == 1:
            calls[there] = salt, fields
        elif kind == 2:
            secret = b""
            if fields.get("extensions", 0) & SECRECY:
                theirs = X25519PublicKey.from_public_bytes(fields["public_key"])
                secret = private[calls[back][1]["public_key"]].exchange(theirs)
            keys[back] = _cipher(key + secret, salt, "caller")
            keys[there] = _cipher(key + secret, salt, "answerer")
        packets.append(
            Packet(sender, receiver, kind, session, packet_number, len(packet), lost, body, fields)
        )
    return packets


def _cipher(key, salt, purpose):
    return AESGCM(HKDF(SHA256(), 32, salt, b"burstline 1 " + purpose.encode()).derive(key))

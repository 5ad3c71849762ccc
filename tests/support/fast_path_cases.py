"""Plays bytes to the fast path: one of settings, and then packets."""

import math
from collections import Counter
from functools import cache
from itertools import product
from typing import NamedTuple

from burstline.channel.wire import cipher as ciphers
from burstline.channel.wire import flow_cache
from burstline.channel.wire.packet import PARITY, RECORD, RECORD_HEADER, route_bytes
from burstline.channel.wire.seal import Opener, Sealer


class Twin(NamedTuple):
    cipher: type
    entry: type
    fast_path: type


CHOSEN = Twin(ciphers.Cipher, flow_cache.FlowEntry, flow_cache.FastPath)
PURE = Twin(ciphers.PureCipher, flow_cache.PureFlowEntry, flow_cache.PureFastPath)

SESSION, LARGEST, SENDER = 7, 40, ("sender", 1)
SEPARATOR = b"\xff\xfe"
SOURCE, RELAY, DESTINATION = range(3)
KINDS = (RECORD, RECORD, RECORD, PARITY)
ROUTES = [route_bytes(kind, SESSION) for kind in KINDS]


@cache
def cipher_for(maker, keyed):
    return maker(bytes(32) if keyed else None, 1)


def entry_for(settings, cipher, make):
    """With bit 3, its packet numbers and numbers are about to run out."""
    role, first = settings % 4 % 3, (1 << 32) - 4 if settings & 8 else 0
    entry = make(SESSION)
    entry.until, entry.quiet_until, entry.skips_parity = math.inf, 1.0, bool(settings & 16)
    entry.number, entry.largest, entry.outlet = first, LARGEST, (1, None)
    if role == SOURCE:
        entry.flows[0, SENDER] = 513
    else:
        entry.opener, entry.expected = Opener(cipher, Counter(), first), first
    if role == DESTINATION:
        entry.exits.update({0: (1, None), 1: (2, None)})
    else:
        entry.sealer = Sealer(cipher, SESSION)
        entry.packet_number = entry.sealer.packet_number = first + (first and settings >> 5 & 1)
    return entry


def fast_path_with(entry, make):
    keys = [(0, SENDER, route) for route in ROUTES] if entry.opener else [(0, SENDER)]
    fast_path = make()
    fast_path.entries.update(dict.fromkeys(keys, entry))
    return fast_path


def forge(piece, cipher, packet_number, number):
    """Its first byte says how much of a genuine packet to put around the rest."""
    way, body = piece[0], piece[1:]
    kind, harm = KINDS[way & 3], way >> 4
    if not way & 4:
        body = RECORD_HEADER.pack(number % (1 << 32), 0, way >> 3 & 1, len(body), 0, 1) + body
    if harm == 15:
        return piece[1:]
    if harm == 14:
        return ROUTES[way & 3] + (packet_number % (1 << 32)).to_bytes(4) + piece[1:]
    (packet,) = cipher.seal(
        kind << 24 | SESSION, (packet_number + (harm == 13)) % (1 << 32), [body], b""
    )
    if harm == 12:
        return packet[: piece[-1]]
    if harm == 11:
        at = piece[-1] % len(packet)
        return packet[:at] + bytes([packet[at] ^ 1]) + packet[at + 1 :]
    return packet


def play(content, twin):
    """Returns all that came of it."""
    settings = content[0] if content else 0
    cipher = cipher_for(twin.cipher, not settings & 4)
    entry, packets = entry_for(settings, cipher, twin.entry), content[1:].split(SEPARATOR)
    opener, outbox, number = entry.opener, [], entry.number
    if opener is not None:
        pieces, packets = filter(None, packets), []
        for packet_number, piece in enumerate(pieces, opener.packet_number):
            packets.append(forge(piece, cipher, packet_number, number))
            number += piece[0] & 3 != 3
    offered, fast_path = len(packets), fast_path_with(entry, twin.fast_path)
    urgent = fast_path(0, packets, SENDER, 1.5 if settings & 64 else 0.5, outbox)
    assert len(entry.records) == sum(len(sent) for _, _, sent in outbox)
    assert bool(fast_path.unread) == (len(packets) < offered)
    expected, punted = opener and opener.packet_number, opener and opener.open(packets)
    packet_numbers = entry.number, entry.packet_number, entry.sealer and entry.sealer.packet_number
    log = entry.records, entry.times, entry.came
    return outbox, packets, punted, urgent, log, (entry.expected, expected, *packet_numbers)


def fuzzed():
    """What fuzz_fast_path.c chooses among: each role, with a key and without."""
    cases = []
    for keyed, role in product((True, False), (SOURCE, RELAY, DESTINATION)):
        cipher = cipher_for(CHOSEN.cipher, keyed)
        entry = entry_for(role | 16, cipher, CHOSEN.entry)
        fast_path = fast_path_with(entry, CHOSEN.fast_path)
        cases.append((fast_path, entry, cipher, entry.records, entry.times))
    return cases

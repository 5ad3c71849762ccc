"""Plays bytes to the fast path: one of settings, and then packets."""

import math
from collections import Counter
from functools import cache
from itertools import product
from typing import NamedTuple

from burstline.channel.wire import cipher as ciphers
from burstline.channel.wire import shortcut as shortcuts
from burstline.channel.wire.packet import PARITY, RECORD, RECORD_HEADER, route_bytes
from burstline.channel.wire.seal import Opener, Sealer


class Twin(NamedTuple):
    cipher: type
    shortcut: type
    fast_path: type


CHOSEN = Twin(ciphers.Cipher, shortcuts.Shortcut, shortcuts.FastPath)
PURE = Twin(ciphers.PureCipher, shortcuts.PureShortcut, shortcuts.PureFastPath)

SESSION, LARGEST, SENDER = 7, 40, ("sender", 1)
SEPARATOR = b"\xff\xfe"
SOURCE, RELAY, DESTINATION = range(3)
KINDS = (RECORD, RECORD, RECORD, PARITY)
ROUTES = [route_bytes(kind, SESSION) for kind in KINDS]


@cache
def cipher_for(maker, keyed):
    return maker(bytes(32) if keyed else None, 1)


def shortcut_for(settings, cipher, make):
    """With bit 3, its counters and numbers are about to run out."""
    role, first = settings % 4 % 3, (1 << 32) - 4 if settings & 8 else 0
    shortcut = make(SESSION)
    shortcut.until, shortcut.quiet_until, shortcut.skips_parity = math.inf, 1.0, bool(settings & 16)
    shortcut.number, shortcut.largest, shortcut.outlet = first, LARGEST, (1, None)
    if role == SOURCE:
        shortcut.flows[0, SENDER] = 513
    else:
        shortcut.opener, shortcut.expected = Opener(cipher, Counter(), first), first
    if role == DESTINATION:
        shortcut.exits.update({0: (1, None), 1: (2, None)})
    else:
        shortcut.sealer = Sealer(cipher, SESSION)
        shortcut.counter = shortcut.sealer.counter = first + (first and settings >> 5 & 1)
    return shortcut


def fast_path_with(shortcut, make):
    keys = [(0, SENDER, route) for route in ROUTES] if shortcut.opener else [(0, SENDER)]
    fast_path = make()
    fast_path.shortcuts.update(dict.fromkeys(keys, shortcut))
    return fast_path


def forge(piece, cipher, counter, number):
    """Its first byte says how much of a genuine packet to put around the rest."""
    way, body = piece[0], piece[1:]
    kind, harm = KINDS[way & 3], way >> 4
    if not way & 4:
        body = RECORD_HEADER.pack(number % (1 << 32), 0, way >> 3 & 1, len(body), 0, 1) + body
    if harm == 15:
        return piece[1:]
    if harm == 14:
        return ROUTES[way & 3] + (counter % (1 << 32)).to_bytes(4) + piece[1:]
    (packet,) = cipher.seal(kind << 24 | SESSION, (counter + (harm == 13)) % (1 << 32), [body], b"")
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
    shortcut, packets = shortcut_for(settings, cipher, twin.shortcut), content[1:].split(SEPARATOR)
    opener, outbox, number = shortcut.opener, [], shortcut.number
    if opener is not None:
        pieces, packets = filter(None, packets), []
        for counter, piece in enumerate(pieces, opener.counter):
            packets.append(forge(piece, cipher, counter, number))
            number += piece[0] & 3 != 3
    offered, fast_path = len(packets), fast_path_with(shortcut, twin.fast_path)
    urgent = fast_path(0, packets, SENDER, 1.5 if settings & 64 else 0.5, outbox)
    assert len(shortcut.records) == sum(len(sent) for _, _, sent in outbox)
    assert bool(fast_path.unread) == (len(packets) < offered)
    expected, punted = opener and opener.counter, opener and opener.open(packets)
    counters = shortcut.number, shortcut.counter, shortcut.sealer and shortcut.sealer.counter
    log = shortcut.records, shortcut.times, shortcut.came
    return outbox, packets, punted, urgent, log, (shortcut.expected, expected, *counters)


def fuzzed():
    """What fuzz_fast_path.c chooses among: each role, with a key and without."""
    cases = []
    for keyed, role in product((True, False), (SOURCE, RELAY, DESTINATION)):
        cipher = cipher_for(CHOSEN.cipher, keyed)
        shortcut = shortcut_for(role | 16, cipher, CHOSEN.shortcut)
        fast_path = fast_path_with(shortcut, CHOSEN.fast_path)
        cases.append((fast_path, shortcut, cipher, shortcut.records, shortcut.times))
    return cases

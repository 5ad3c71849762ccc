"""The codec alone: (3,4,12) in 64 lanes, beside ISA-L's Reed-Solomon and a plain XOR."""

import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from random import Random
from typing import Any

import numpy as np
from burstline.codec import make_code
from burstline.codec.block import ALL_LANES, Block
from burstline.codec.decoder import HopDecoder
from burstline.codec.encoder import HopEncoder
from burstline.nodes.fixed.layout import Layout
from burstline.nodes.session.terms import FixedTerms

from .harness import Bench, print_markdown

CODE = make_code(3, 4, 12)
LANES, WIDTH = 64, Layout(FixedTerms.of(CODE, 5000), 1400).lane_width
SLOTS = 2 * (CODE.T + CODE.b2)
MESSAGES = [Random(slot).randbytes(CODE.k * LANES * WIDTH) for slot in range(SLOTS)]


def _speed(step: Callable[[Any], object], inputs: Sequence[object]) -> str:
    """Of the message bytes, in the best of several spells."""
    best = float("inf")
    for _ in range(15):
        began = time.perf_counter()
        for _ in range(10):
            for each in inputs:
                step(each)
        best = min(best, (time.perf_counter() - began) / 10)
    return f"{sum(map(len, MESSAGES)) / best / 1e9:.2f}"


def _rows_of(message: bytes) -> Block:
    return Block(np.frombuffer(message, np.uint8).reshape(CODE.k, -1), [LANES * WIDTH] * CODE.k)


def _burstline() -> tuple[str, str]:
    encoder, encoded = HopEncoder(CODE.k, CODE.hop2, CODE.T, skipped_are_empty=True), count()

    def encode(message: Block) -> Block:
        return encoder.encode(next(encoded), message)

    messages = list(map(_rows_of, MESSAGES))
    opening, steady = list(map(encode, messages)), list(map(encode, messages))
    decoder, decoded = HopDecoder(CODE.k, CODE.hop2, WIDTH, 2 * CODE.T), count()

    def repair(packet: Block) -> None:
        slot = next(decoded)
        if slot % (CODE.T + CODE.b2) >= CODE.b2:
            block = decoder.reserve(slot, 0)
            block.data, block.widths = packet.data.copy(), list(packet.widths)
            decoder.accept(slot, ALL_LANES)

    for packet in opening:
        repair(packet)
    speeds = _speed(encode, messages), _speed(repair, steady)
    for slot in range(decoder.oldest, decoder.newest + 1):
        if decoder.block(slot).data[: CODE.k].tobytes() != MESSAGES[slot % SLOTS]:
            raise AssertionError(f"slot {slot} was not repaired")
    return speeds


def _isa_l() -> tuple[str, str]:
    from pyeclib.ec_iface import ECDriver

    driver = ECDriver(k=9, m=4, ec_type="isa_l_rs_cauchy")
    survivors = [driver.encode(message)[3:12] for message in MESSAGES]
    if [driver.decode(fragments) for fragments in survivors] != MESSAGES:
        raise AssertionError("ISA-L did not repair")
    return _speed(driver.encode, MESSAGES), _speed(driver.decode, survivors)


def codec(bench: Bench) -> None:
    def rows() -> Iterator[tuple[str, ...]]:
        yield "Burstline, 4 slots of every 16 lost", *_burstline()
        try:
            yield "ISA-L 9+4 through pyeclib, 3 data fragments of 13 lost", *_isa_l()
        except ImportError:
            yield "ISA-L: pyeclib is not installed", "", ""
        arrays = [np.frombuffer(message, np.uint8) for message in MESSAGES]
        total = np.zeros_like(arrays[0])
        limit = _speed(total.__ixor__, arrays)
        yield "one numpy XOR of the same bytes", limit, limit

    title = f"The codec alone, on messages of {len(MESSAGES[0]):,} bytes"
    print_markdown(title, ("code", "encoding, GB/s", "repairing, GB/s"), rows())

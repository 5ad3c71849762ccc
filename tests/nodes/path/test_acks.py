"""Acknowledgements say exactly which packets came."""

from collections import Counter

import pytest
from burstline.channel.wire import packet
from burstline.channel.wire.keys import derive
from burstline.channel.wire.seal import Opener, Sealer
from burstline.nodes.path.ack import Ack
from burstline.nodes.path.acknowledger import Acknowledger
from burstline.nodes.path.round_trip import RoundTrip
from hypothesis import given, settings
from hypothesis import strategies as st


@settings(deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 299), min_size=1, max_size=300))
def test_nothing_that_did_not_come_is_acknowledged(order):
    cipher = derive(None, b"", "test")
    packets, opener = Sealer(cipher, 1).seal(packet.RECORD, [b""] * 300), Opener(cipher, Counter())
    acknowledger, came = Acknowledger(opener.gaps, RoundTrip(), 0.1, 0), set()
    for turn, packet_number in enumerate(order):
        assert len(opener.open([packets[packet_number]])) == (packet_number not in came)
        came.add(packet_number)
        acknowledger.received(packet_number if packet_number == max(came) else None, 0, turn / 100)
        acknowledger.rebuilt(2 * turn, turn / 100)
        body = acknowledger.make(turn / 100).pack()
        assert len(body) <= packet.room(packet.MIN_PACKET)
        ack = Ack.unpack(body)
        missing = ack.missing(0, ack.newest + 1)
        told = {n for n in range(ack.newest + 1) if not missing >> n & 1}
        assert told == {n for n in came if n >= ack.oldest} and max(came) in told


@pytest.mark.parametrize(
    "fields",
    [
        [],
        [5, 0, 0, 0, 6],
        [5, -1, 0, 0, 0],
        [5, 0, 0, 0, 0, [1]],
        [5, 0, 0, 0, 0, [], [1, 1 << 20]],
    ],
)
def test_an_acknowledgement_out_of_range_is_rejected(fields):
    with pytest.raises(packet.Rejected):
        Ack.unpack(packet.pack_head(fields))


def test_a_calm_stream_is_answered_promptly_around_the_padding_of_release_0_2():
    round_trip = RoundTrip()
    round_trip.add(0.04)
    acknowledger = Acknowledger(Opener(derive(None, b"", "test"), Counter()).gaps, round_trip, 1, 0)

    def delay_at(now):
        acknowledger.received_batch(round(100 * now), now, now)
        return acknowledger.make(now).max_delay

    assert delay_at(1) == 0.05
    acknowledger.attend(1)
    assert [delay_at(1.1), delay_at(1.4)] == [0.025, 0.05]

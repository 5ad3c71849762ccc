"""The compiled loops over a slot's message, and their twins."""

import pytest
from burstline.nodes.fixed import framing
from hypothesis import given, settings
from hypothesis import strategies as st

lane_sizes = st.integers(3, 40) | st.just(300)
alike = st.tuples(st.integers(0, 40) | st.integers(250, 260), st.integers(1, 4))
runs = st.lists(st.tuples(alike, st.sampled_from([0, 7, 8]), st.sampled_from([0, 248])), max_size=5)


@settings(max_examples=300, deadline=None)
@given(runs, lane_sizes, st.randoms(use_true_random=True))
def test_both_lay_out_the_same_message_and_read_it_back(runs, lane_bytes, dice):
    laid, wanted = [], []
    for (size, count), flow, tick in runs:
        datagrams = [dice.randbytes(size) for _ in range(count)]
        laid.append((framing.header_for(size, flow, tick), datagrams))
        wanted += [(tick, flow, datagram) for datagram in datagrams]
    message = framing.lay_out(laid, lane_bytes)
    assert message == framing.lay_out_purely(laid, lane_bytes)
    for read in (framing.read_frames, framing.read_frames_purely):
        found, _, has_ended = read(message.rstrip(b"\0"), lane_bytes, 0, 1 << 20)
        assert has_ended
        assert [(tick, flow, d) for _, _, tick, flow, run in found for d in run] == wanted


@settings(max_examples=1000, deadline=None)
@given(
    st.lists(st.sampled_from([0, 1, 2, 3, 9, 255]) | st.integers(0, 255), max_size=120).map(bytes),
    lane_sizes,
    st.integers(0, 130),
    st.integers(0, 130) | st.just(1 << 17),
)
def test_both_read_the_same_from_noise(message, lane_bytes, at, limit):
    given = message, lane_bytes, at, limit
    assert framing.read_frames(*given) == framing.read_frames_purely(*given)


@pytest.mark.skipif(framing.lay_out is framing.lay_out_purely, reason="it was not compiled")
def test_the_compiled_loops_refuse_what_does_not_fit():
    for lane_bytes, at, limit in ((2, 0, 9), (1 << 16, 0, 9), (9, -1, 9), (9, 0, 1 << 31)):
        with pytest.raises(ValueError, match="do not fit"):
            framing.read_frames(b"\1\0", lane_bytes, at, limit)
    with pytest.raises(ValueError, match="do not fit"):
        framing.lay_out([], 2)
    with pytest.raises(TypeError):
        framing.lay_out([(b"\1\0", ["text"])], 9)

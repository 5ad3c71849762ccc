"""A node that runs for months sees thousands of sessions end."""

import gc
import weakref

import pytest
from rig import BOTH_MODES, Rig, link


@pytest.fixture
def no_collector():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize(**BOTH_MODES)
@pytest.mark.parametrize("paths", [1, 2])
def test_an_ended_session_is_freed_without_the_collector(terms, paths, no_collector):
    rig = Rig(terms, [link("ms:24,150", 20)] * paths, link("ms:34,150", 20))
    rig.stream(1)
    ended = [
        weakref.ref(part)
        for node in (rig.source, rig.relay, rig.destination)
        for session in node.sessions.values()
        for connection in session.diagnoses
        for part in (session, connection, *connection.paths)
    ]
    assert len(ended) == 10 + 2 * paths
    rig.hops[1][0].back.cut(0.2, rig.now)  # so that packets are still in flight at the end
    rig.source.change_terms(terms, rig.now)
    rig.stream(1)
    rig.wait(10)
    assert [reference() for reference in ended if reference()] == []

import gc
import os
from itertools import groupby

import pytest
from burstline.channel.net.drops import REASONS
from burstline.channel.net.machine import Machine
from namespaces import Host, Network
from processes import Processes

SWEEP_STRIDE = 5
"""`make test` takes every fifth case of a sweep, and `make test-long` the rest."""


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Tests with real sockets mostly wait. Any more would only make their processes stall."""
    return min(2 * (os.cpu_count() or 1), 12)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"host", "network", "page"} & set(item.fixturenames):
            item.add_marker("system")
    sweeps = (item for item in items if item.get_closest_marker("sweep"))
    for _, cases in groupby(sweeps, lambda item: item.function):
        for item in [case for number, case in enumerate(cases) if number % SWEEP_STRIDE]:
            item.add_marker("long")


def pytest_collection_finish():
    """A simulation makes millions of objects, and the collector would walk pytest's each time."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture(autouse=True)
def only_registered_drops():
    """Whatever a test does to a node, it drops for no reason that the manual and metrics lack."""
    counts, plain = [], Machine.__init__

    def noting(machine):
        plain(machine)
        counts.append(machine.drops)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Machine, "__init__", noting)
        yield
    assert set().union(*counts) <= REASONS.keys()


@pytest.fixture
def processes(tmp_path):
    """Starts processes, and kills whichever of them are left when the test ends."""
    started = Processes(tmp_path)
    yield started
    started.kill_all()
    assert started.drop_reasons() <= REASONS.keys()


@pytest.fixture
def host(tmp_path, processes):
    """A network namespace with nothing but loopback."""
    host = Host(tmp_path / "host", processes)
    yield host
    host.close()


@pytest.fixture
def network(tmp_path, processes):
    with Network(tmp_path, processes) as network:
        yield network

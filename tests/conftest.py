import pytest
from namespaces import Host, Network
from processes import Processes


@pytest.fixture
def processes(tmp_path):
    """Starts processes, and kills whichever of them are left when the test ends."""
    started = Processes(tmp_path)
    yield started
    started.kill_all()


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

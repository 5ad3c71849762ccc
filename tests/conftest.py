import pytest
from processes import Processes


@pytest.fixture
def processes(tmp_path):
    """Starts processes, and kills whichever of them are left when the test ends."""
    started = Processes(tmp_path)
    yield started
    started.kill_all()

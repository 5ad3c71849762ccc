import pytest
from burstline.channel.recordings import read_trace


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a recording."""

    def read(content, **options):
        path = tmp_path / "recording"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, **options)

    return read

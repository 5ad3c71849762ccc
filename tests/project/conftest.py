from functools import partial

import pytest
from releases import installed


@pytest.fixture(scope="session")
def released(tmp_path_factory, worker_id):
    """Gives the release of a version. All workers of a run share one installation of it."""
    own = tmp_path_factory.getbasetemp()
    return partial(installed, folder=own if worker_id == "master" else own.parent)

import os
from contextlib import closing

import pytest
from hypothesis import settings

from launcher import workers
from tests.support.processes import Processes

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """Tests run side by side, so workers would only add their own cost. Commands still use them."""
    monkeypatch.setattr(workers, "core_count", lambda: 1)


@pytest.fixture
def processes():
    with closing(Processes()) as started:
        yield started

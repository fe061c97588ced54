import fcntl
import json
import os
from contextlib import closing

import pytest
from hypothesis import settings

from launcher import workers
from tests.support.networks import shared_data
from tests.support.processes import Processes, printed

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


@pytest.fixture(scope="session")
def run_bundled(tmp_path_factory, worker_id):
    """The events of a bundled network's real processes on its recordings. All workers share one run of each."""
    own = tmp_path_factory.getbasetemp()
    folder = own if worker_id == "master" else own.parent

    def events(name):
        data, path = shared_data(name), folder / f"{name}.events"
        with path.open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            if not path.stat().st_size:
                path.write_text(json.dumps(printed("run", f"{name}.json", "--data", data)))
            return json.loads(path.read_text())

    return events

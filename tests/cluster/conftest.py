import pytest

pytest.importorskip("distributed")

from fastdsm.cluster import connect, pool
from fastdsm.cluster.remote import RemoteWorker
from tests.cluster.helpers import Wire, resize


@pytest.fixture(scope="package")
def _running():
    # On a busy machine, a new worker can take a long time to join.
    with connect(workers=2, timeout=300) as client:
        yield client


@pytest.fixture
def client(_running):
    """A client of two worker processes on loopback. It is not Dask's default client."""
    resize(_running, 2)
    return _running


@pytest.fixture
def wire(monkeypatch):
    """Watch the requests to the workers, and break a link on cue."""
    wire = Wire(RemoteWorker._exchange)
    monkeypatch.setattr(RemoteWorker, "_exchange", lambda *both: wire.exchange(*both))
    monkeypatch.setattr(pool, "_GRACE", 0.0)
    return wire

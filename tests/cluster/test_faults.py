"""Whatever is lost, and whenever: the same answer, or a clear error and no plan."""

import os
from collections import Counter

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import fastdsm as fd
from fastdsm.cluster import pool, remote, solve_partitions
from fastdsm.errors import ClusterError
from fastdsm.model.joining import joined_fleet
from tests.cluster.helpers import (
    assert_same_plan,
    assert_same_shortfalls,
    awkward,
    builders,
    in_process,
    once,
    resize,
    runs_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::fastdsm.errors.InputWarning")


def test_a_link_may_break_at_any_request(client, wire):
    """Break the first and the last request of each kind, after the worker has acted on it."""
    game = awkward()
    expected = fd.solve(*game, client=client, on_infeasible="relax")
    counts = Counter(name for name, _, _ in wire.log)
    assert counts.keys() >= {"build", "relax", "answer", "restrict", "finish", "hand_over"}
    cues = [(name, n) for name, count in counts.items() for n in (0, count - 1)]
    for cue in [*cues[:-1], ("answer", counts["answer"] * 3 // 4), cues[-1]]:
        wire.log.clear()
        wire.break_at = cue
        plan = fd.solve(*game, client=client, on_infeasible="relax")
        assert wire.break_at is None, cue
        assert_same_plan(plan, expected)
        assert_same_shortfalls(plan.shortfalls, expected.shortfalls)


def test_a_link_may_break_while_partitions_are_loaded_or_written(client, wire, tmp_path):
    fleet, market = awkward(ids=True)
    runs = runs_of(fleet, 3)
    parts, expected = builders(runs), fd.solve(joined_fleet(runs), market, on_infeasible="relax")
    for name in ("_profile", "_hashes_in_slice", "_totals", "_write"):
        wire.log.clear()
        wire.break_at = (name, 1)
        solve_partitions(parts, market, tmp_path / name, client=client, on_infeasible="relax")
        assert wire.break_at is None, name
        assert_same_plan(fd.Plan.read(tmp_path / name), expected)


def test_a_partition_that_changed_is_refused(client, wire, tmp_path):
    def unseeded():
        return fd.Fleet(np.random.default_rng().random((3, 2)))

    wire.break_at = ("census", 0)
    with pytest.raises(fd.InputError, match=r"partition 0: .* gave other households\. Seed"):
        solve_partitions([unseeded], fd.Market(1, 0), tmp_path / "plan", client=client)
    assert os.listdir(tmp_path) == []


def test_a_worker_with_another_version_is_named(client, monkeypatch):
    monkeypatch.setattr(remote, "__version__", "0.0.1")
    with pytest.raises(ClusterError, match=r"worker at tcp://127.* the client has 0\.0\.1"):
        fd.solve(*fd.scenarios.paper(4), client=client)


@pytest.fixture
def own_client():
    with in_process(2) as client:
        yield client


def test_the_survivor_takes_over_and_without_one_the_old_plan_stays(
    own_client, monkeypatch, tmp_path
):
    client = own_client
    fleet, market = fd.scenarios.mixed(200)
    parts, folder = builders(runs_of(fleet, 4)), tmp_path / "plan"
    monkeypatch.setattr(pool, "_GRACE", 0.0)
    progress = once("certifying", lambda: resize(client, 1), [])
    solve_partitions(parts, market, folder, client=client, progress=progress)
    assert_same_plan(fd.Plan.read(folder), fd.solve(fleet, market))

    before = (folder / "checksums.sha256").read_bytes()
    progress = once("writing the parts", lambda: resize(client, 0), [])
    monkeypatch.setattr(pool, "list_workers", lambda client, _: remote.list_workers(client, 300))
    with (
        dask.config.set({"fastdsm.timeout": 0.5}),
        pytest.raises(ClusterError, match=r"has no worker, and none joined within 0\.5 s"),
    ):
        solve_partitions(parts, market, folder, client=client, overwrite=True, progress=progress)
    assert os.listdir(tmp_path) == ["plan"]
    assert (folder / "checksums.sha256").read_bytes() == before


def test_the_scheduler_closes_mid_solve(tmp_path):
    fleet, market = fd.scenarios.mixed(200)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, processes=False, **local) as cluster,
        Client(cluster.scheduler_address, timeout=5, set_as_default=False) as client,
        dask.config.set({"fastdsm.timeout": 3}),
    ):
        progress = once("solving", cluster.close, [])
        with pytest.raises(ClusterError, match="scheduler is gone, or did not answer within 3 s"):
            solve_partitions(
                builders([fleet]), market, tmp_path / "plan", client=client, progress=progress
            )
    assert os.listdir(tmp_path) == []
    with pytest.raises(ClusterError, match="client is closed"):
        fd.solve(fleet, market, client=client)

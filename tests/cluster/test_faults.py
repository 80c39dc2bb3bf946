"""Whatever is lost, and whenever: the same answer, or a clear error and no plan."""

import functools
import os
from collections import Counter

import dask
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import fastdsm as fd
from fastdsm.cluster import pool, remote, solve_partitions
from fastdsm.errors import ClusterError
from fastdsm.io.plan_folder import writing
from fastdsm.model.joining import joined_fleet
from tests.cluster.helpers import (
    assert_same_plan,
    assert_same_shortfalls,
    awkward,
    builders,
    die_once,
    kill_a_worker,
    resize,
    runs_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::fastdsm.errors.InputWarning")
REPLACING = "replacing a lost worker"


def once(stage, action, stages):
    """A progress callback that lists the stages, and acts when one first comes."""

    def progress(update):
        stages.append(update.stage)
        if update.stage == stage and stages.count(stage) == 1:
            action()

    return progress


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


def test_a_worker_is_killed_mid_solve(client):
    game, stages = fd.scenarios.mixed(2000), []
    progress = once("solving", lambda: kill_a_worker(client), stages)
    assert_same_plan(fd.solve(*game, client=client, progress=progress), fd.solve(*game))
    assert stages.count(REPLACING) == 1


def deadly(fleet, load_flag, write_flag):
    """Kill the first worker that loads this, and the next when it has half written a part."""
    die_once(load_flag)
    original = writing.write_tables

    def write_tables(*arguments):
        original(*arguments)
        writing.write_tables = original
        die_once(write_flag)

    if not os.path.exists(write_flag):
        writing.write_tables = write_tables
    return fleet


def test_workers_are_killed_while_loading_and_while_writing(client, tmp_path):
    fleet, market = fd.scenarios.mixed(900)
    runs, stages, folder = runs_of(fleet, 4), [], tmp_path / "out" / "plan"
    parts = builders(runs)
    parts[1] = functools.partial(deadly, runs[1], tmp_path / "loading", tmp_path / "writing")
    summary = solve_partitions(
        parts, market, folder, client=client, progress=lambda update: stages.append(update.stage)
    )
    assert stages.count(REPLACING) == 2
    assert summary.converged
    assert_same_plan(fd.Plan.read(folder), fd.solve(fleet, market))
    assert os.listdir(folder.parent) == ["plan"]
    assert [path.name for path in folder.iterdir() if path.is_dir()] == ["parts"]


def test_a_partition_that_changed_is_refused(client, wire, tmp_path):
    def unseeded():
        return fd.Fleet(np.random.default_rng().random((3, 2)))

    wire.break_at = ("census", 0)
    with pytest.raises(fd.InputError, match=r"partition 0: .* gave other households\. Seed"):
        solve_partitions([unseeded], fd.Market(1, 0), tmp_path / "plan", client=client)
    assert os.listdir(tmp_path) == []


def test_a_part_that_kills_every_worker_is_given_up(client, monkeypatch, tmp_path):
    monkeypatch.setattr(pool, "_MOST_LOSSES", 1)
    parts = [lambda: psutil.Process().kill()]
    with pytest.raises(ClusterError, match=r"2 workers in turn were lost .* part 0 .* memory"):
        solve_partitions(parts, fd.Market(1, 0), tmp_path / "plan", client=client)
    assert os.listdir(tmp_path) == []


def test_a_worker_with_another_version_is_named(client, monkeypatch):
    monkeypatch.setattr(remote, "__version__", "0.0.1")
    with pytest.raises(ClusterError, match=r"worker at tcp://127.* the client has 0\.0\.1"):
        fd.solve(*fd.scenarios.paper(4), client=client)


def test_the_survivor_takes_over_and_without_one_the_old_plan_stays(client, monkeypatch, tmp_path):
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

"""Real processes are killed. This file comes last, so that the others keep warm workers."""

import functools
import os

import psutil
import pytest

import fastdsm as fd
from fastdsm.cluster import pool, solve_partitions
from fastdsm.errors import ClusterError
from fastdsm.io.plan_folder import writing
from tests.cluster.helpers import (
    assert_same_plan,
    builders,
    die_once,
    kill_a_worker,
    once,
    runs_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::fastdsm.errors.InputWarning")
REPLACING = "replacing a lost worker"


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


def test_a_part_that_kills_every_worker_is_given_up(client, monkeypatch, tmp_path):
    monkeypatch.setattr(pool, "_MOST_LOSSES", 1)
    parts = [lambda: psutil.Process().kill()]
    with pytest.raises(ClusterError, match=r"2 workers in turn were lost .* part 0 .* memory"):
        solve_partitions(parts, fd.Market(1, 0), tmp_path / "plan", client=client)
    assert os.listdir(tmp_path) == []

"""From partitions to a plan folder, which is verified part by part."""

import dataclasses
import errno
import json
import os
import pickle
import shutil
import sys
import threading
import types
import weakref

import numpy as np
import pytest

import fastdsm as fd
from fastdsm import verifying
from fastdsm.cli import main
from fastdsm.cluster import solve_partitions, survey, write_partition
from fastdsm.errors import DamagedPlanError
from fastdsm.io.atomic import staged_folder
from fastdsm.io.plan_folder import finish_plan, open_plan, read_part, write_part, writing
from fastdsm.model.joining import joined_fleet
from fastdsm.model.summary import PlanTotals
from fastdsm.plan import reporter
from tests.cluster.helpers import (
    assert_same_plan,
    assert_same_shortfalls,
    awkward,
    builders,
    runs_of,
)

MARKET = fd.Market(0.1, 0.1)


def homes(count=2, slots=3, **fields):
    return lambda: fd.Fleet(np.ones((count, slots)), **fields)


@pytest.mark.parametrize("ids", [False, True])
def test_files_and_functions_give_the_plan_of_one_machine(client, tmp_path, monkeypatch, ids):
    monkeypatch.chdir(tmp_path)  # The workers' folder is another.
    fleet, market = awkward(ids=ids)
    runs = runs_of(fleet, 5)
    parts = builders(runs)
    for index in (0, 3, 4):
        parts[index] = f"inputs/{index}"
        write_partition(runs[index], parts[index])
    with pytest.warns(fd.InputWarning):
        expected = fd.solve(joined_fleet(runs), market, on_infeasible="relax")
    with pytest.warns(fd.InputWarning):
        summary = solve_partitions(parts, market, "plan", client=client, on_infeasible="relax")

    plan = fd.Plan.read("plan")
    assert_same_plan(plan, expected)
    assert_same_shortfalls(plan.shortfalls, expected.shortfalls)
    assert open_plan("plan").households == (12,) * 5
    assert plan.notes[0].endswith(f": {expected.notes[0]}")
    assert plan.notes[1:] == expected.notes[1:]
    assert (summary.converged, summary.households) == (True, 60)
    assert (summary.certificate, summary.notes) == (plan.certificate, plan.notes)
    assert summary.shortfalls == len(expected.shortfalls)
    assert summary.total_bill == pytest.approx(expected.bill.sum())
    np.testing.assert_array_equal(summary.price, plan.price)
    np.testing.assert_allclose(summary.total_load_kwh, plan.load_kwh.sum(axis=0))
    assert fd.verify("plan").problems == ()
    with pytest.raises(fd.InfeasibleError) as raised:
        solve_partitions(parts, market, "refused", client=client)
    assert_same_shortfalls(raised.value.shortfalls, expected.shortfalls)
    assert sorted(os.listdir()) == ["inputs", "plan"]


def test_the_client_gets_only_sums(client, wire, tmp_path):
    _, market = fd.scenarios.mixed(40_000)
    parts = [lambda seed=seed: fd.scenarios.mixed(20_000, seed)[0] for seed in range(2)]
    solve_partitions(parts, market, tmp_path / "plan", client=client)
    sizes = [size for _, _, size in wire.log]
    assert max(sizes) < 20_000 * 8  # Less than one number for each household


def test_ctrl_c_while_the_workers_write_leaves_nothing(client, tmp_path):
    def progress(update):
        if update.stage == "writing the parts" and update.iteration == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve_partitions([homes()] * 6, MARKET, tmp_path / "plan", client=client, progress=progress)
    assert os.listdir(tmp_path) == []


def test_a_folder_serves_as_a_warm_start_and_is_not_overwritten_unasked(client, tmp_path):
    fleet, market = fd.scenarios.mixed(2000)
    parts, folder = builders(runs_of(fleet, 2)), tmp_path / "plan"
    cold = solve_partitions(parts, market, folder, client=client)
    with pytest.raises(fd.InputError, match="already exists"):
        solve_partitions(parts, market, folder, client=client)
    warm = solve_partitions(parts, market, folder, client=client, overwrite=True, warm_start=folder)
    assert warm.converged
    assert warm.effort.passes < cold.effort.passes


def test_a_plan_that_stops_short_says_so(client, tmp_path):
    fleet, market = fd.scenarios.mixed(2000)
    parts = builders(runs_of(fleet, 2))
    summary = solve_partitions(parts, market, tmp_path, client=client, max_iterations=0)
    assert summary.status is fd.Status.ITERATION_LIMIT
    assert json.loads((tmp_path / "summary.json").read_text())["converged"] is False
    assert not fd.verify(tmp_path).verified


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([homes(), homes(solar_kwh=[[0, 0, 0], [0, -1, 0]])], "partition 1: household '1', slot 1"),
        ([homes(), homes(slots=4)], "partition 1 has 4 slots of 1.0 hours, and partition 0 has 3"),
        ([homes(), homes(slot_hours=0.5)], "partition 1 has 3 slots of 0.5 hours"),
        ([homes(ids=["a", "b"]), homes()], "only one of partition 0 and partition 1 has ids"),
        ([lambda: fd.scenarios.paper(2)], "partition 0: its function returned a tuple"),
        (["absent"], r"partition 0 \(.*absent\): it does not exist"),
        (["twice", "other", "./twice"], "partitions 0 and 2 are both"),
        ([homes()()], "partition 0 is a Fleet; give a folder, or a function"),
        ([lambda lock=threading.Lock(): lock], "partition 0 cannot be sent"),  # noqa: B008
        ([], "partitions is empty"),
        ("inputs", "partitions is a str; give a list"),
    ],
)
def test_bad_partitions(client, tmp_path, parts, message):
    with pytest.raises(fd.InputError, match=message):
        solve_partitions(parts, MARKET, tmp_path / "plan", client=client)
    assert os.listdir(tmp_path) == []


def test_an_id_in_two_partitions_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "HASHES_AT_ONCE", 2)
    parts = [homes(ids=ids) for ids in (["a", "b"], ["c", "d"], ["e", "b"])]
    with pytest.raises(fd.InputError, match="household 'b' is in both partition 0 and partition 2"):
        solve_partitions(parts, MARKET, tmp_path / "plan", client=client)


def test_a_market_of_another_horizon_is_refused(client, tmp_path):
    with pytest.raises(fd.InputError, match=r"market.price_slope has shape \(2,\)"):
        solve_partitions([homes()], fd.Market([1, 2], 0), tmp_path / "plan", client=client)


def test_a_function_that_workers_cannot_import(client, tmp_path, monkeypatch):
    module = types.ModuleType("only_on_the_client")
    exec("def build(): ...", vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    with pytest.raises(fd.InputError, match=r"cannot be imported on a worker .*only_on_the_client"):
        solve_partitions([module.build], MARKET, tmp_path / "plan", client=client)


def test_other_errors_keep_their_type_and_traceback(client, tmp_path):
    with pytest.raises(ZeroDivisionError) as raised:
        solve_partitions([homes(), lambda: 1 / 0], MARKET, tmp_path / "plan", client=client)
    assert "loading partition 1" in raised.value.__notes__[0]
    assert "in <lambda>" in raised.value.__notes__[1]
    with pytest.raises(fd.errors.ClusterError, match="A worker raised SystemExit: 3"):
        solve_partitions([lambda: sys.exit(3)], MARKET, tmp_path / "plan", client=client)


def test_a_folder_that_workers_cannot_see_is_refused_before_the_solve(client, tmp_path):
    def progress(update):
        assert update.stage == "loading the partitions"
        for hidden in tmp_path.iterdir():
            shutil.rmtree(hidden / "new")

    with pytest.raises(
        fd.InputError, match=r"a worker cannot write to .* a disk that all of them share"
    ):
        solve_partitions([homes()], MARKET, tmp_path / "plan", client=client, progress=progress)


def test_a_full_disk_on_a_worker_leaves_nothing(client, tmp_path):
    def fills_the_disk():
        original = writing.write_tables

        def write_tables(*_):
            writing.write_tables = original
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        writing.write_tables = write_tables
        return homes()()

    with pytest.raises(OSError, match=r"was not written .* Free some space"):
        solve_partitions([fills_the_disk, homes()], MARKET, tmp_path / "plan", client=client)
    assert os.listdir(tmp_path) == []


@pytest.fixture
def folder(client, tmp_path):
    fleet, market = fd.scenarios.mixed(90)
    solve_partitions(builders(runs_of(fleet, 3)), market, tmp_path / "plan", client=client)
    return tmp_path / "plan"


def test_verify_holds_one_part_at_a_time(folder, monkeypatch, capsys):
    read = []

    def watched(stored, index):
        assert all(earlier() is None for earlier in read)
        part = read_part(stored, index)
        read.append(weakref.ref(part.fleet))
        return part

    monkeypatch.setattr(verifying, "read_part", watched)
    with pytest.raises(SystemExit) as stop:
        main(["verify", str(folder), "--json"])
    assert (stop.value.code, len(read)) == (0, 3)
    whole = vars(fd.verify(fd.Plan.read(folder)).certificate) | {"passed": True}
    assert json.loads(capsys.readouterr().out)["certificate"] == pytest.approx(whole, abs=1e-12)


def test_verify_names_the_part_at_fault(folder, tmp_path):
    stored = open_plan(folder)
    parts = [read_part(stored, index) for index in range(3)]
    parts[2] = dataclasses.replace(parts[2], bill=parts[2].bill + (np.arange(30) == 4))
    totals = PlanTotals.of(fd.Plan.read(folder))
    with staged_folder(tmp_path / "forged", kind="plan") as staged:
        written = [
            write_part(staged, part, reporter(), first_row=30 * index, totals=totals)
            for index, part in enumerate(parts)
        ]
        finish_plan(staged, stored.outline, written, reporter())
    assert fd.verify(tmp_path / "forged").problems == (
        "In parts/00002, whose row 0 is the plan's 60: "
        "bill of household '4' does not fit its load.",
    )
    (folder / "parts/00001/household_slots.parquet").write_bytes(pickle.dumps("no table"))
    with pytest.raises(DamagedPlanError, match="parts/00001/household_slots"):
        fd.verify(folder)

import dataclasses
import functools
import json
import math
import operator
import pickle

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastdsm as fd
from fastdsm.errors import DamagedPlanError, Shortfall
from fastdsm.io.atomic import staged_folder
from fastdsm.io.plan_folder import finish_plan, open_plan, read_part, write_part
from fastdsm.model.summary import Outline, PlanTotals
from fastdsm.plan import reporter
from tests.io.plan_folder.plans import assert_identical, batteries, full_plan, numbers, plan_for


@pytest.fixture(scope="module")
def parts():
    """Three parts that give their fields in different shapes, and only one its ids."""
    first = full_plan()
    second = plan_for(
        fd.Fleet(
            numbers(2, 4, start=90),
            1 / 3,
            batteries=batteries([1], reserve_kwh=2.0),
            import_limit_kw=np.full((2, 4), 3.0),
            export_limit_kw=5.5,
            custom_loads=[first.fleet.custom_loads[1]],
        ),
        curtailed_kwh=np.zeros((2, 4)),
        shortfalls=(Shortfall("1", "battery reserve", 0, 2, 0.5),),
    )
    third = plan_for(
        fd.Fleet(numbers(1, 4, start=70), 1 / 3, export_limit_kw=5.5),
        curtailed_kwh=np.zeros((1, 4)),
    )
    shared = Outline.of(first).solution_fields()
    return [first, *(dataclasses.replace(part, **shared) for part in (second, third))]


@pytest.fixture(scope="module")
def folder(parts, tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts") / "plan"
    totals = functools.reduce(operator.add, map(PlanTotals.of, parts))
    with staged_folder(folder, kind="plan") as staged:
        write_part(
            staged, parts[1], reporter(), first_row=3, totals=totals
        )  # Its worker is never heard from.
        written = [
            write_part(staged, parts[index], reporter(), first_row=row, totals=totals)
            for index, row in ((2, 5), (0, 0), (1, 3))
        ]
        finish_plan(staged, Outline.of(parts[0]), pickle.loads(pickle.dumps(written)), reporter())
    return folder


def test_each_part_reads_back_alone(parts, folder):
    stored = pickle.loads(pickle.dumps(open_plan(folder)))
    assert stored.households == (3, 2, 1)
    for index, part in enumerate(parts):
        assert_identical(fd.Plan(**vars(read_part(stored, index))), part)
    assert [path.name for path in folder.iterdir() if path.is_dir()] == ["parts"]


def test_reading_joins_the_parts_and_renumbers_them(parts, folder):
    plan = fd.Plan.read(folder)
    fleet, table = plan.fleet, plan.fleet.batteries
    assert fleet.ids == ("=1+1", "<b>", "007", "3", "4", "5")
    assert_identical(plan.load_kwh, np.vstack([part.load_kwh for part in parts]))
    assert_identical(plan.batteries.charge_closed[2:], parts[1].batteries.charge_closed)
    assert table.household.tolist() == [2, 0, 4]
    assert [load.household for load in fleet.custom_loads] == [2, 0, 3]
    assert plan.shortfalls[-1] == Shortfall("4", "battery reserve", 2, 2, 0.5)
    assert (table.final_kwh[2], table.drain_kwh[2], table.available[2].all()) == (2, 0, True)
    assert table.reserve_kwh[2].tolist() == [2] * 4
    assert fleet.import_limit_kw[:, 3].tolist() == [9, math.inf, 7, 3, 3, math.inf]
    assert fleet.export_limit_kw.shape == ()
    assert not fleet.solar_kwh[3:].any()


def test_derived_files_are_those_of_the_joined_plan(folder, tmp_path):
    fd.Plan.read(folder).write(tmp_path)
    for name in ("bills.csv", "prices.csv"):
        assert_frame_equal(pl.read_csv(folder / name), pl.read_csv(tmp_path / name), rel_tol=1e-12)
    split, whole = (json.loads((path / "summary.json").read_text()) for path in (folder, tmp_path))
    assert split == {k: pytest.approx(v) if isinstance(v, float) else v for k, v in whole.items()}
    assert (folder / "report.html").read_bytes() == (tmp_path / "report.html").read_bytes()


def test_damage_is_found_in_the_part_that_has_it(folder):
    path = folder / "parts/00002/households.parquet"
    original = path.read_bytes()
    path.write_bytes(original[:-1])
    try:
        stored = open_plan(folder)
        assert read_part(stored, 1).fleet.households == 2
        with pytest.raises(DamagedPlanError, match="parts/00002/households"):
            read_part(stored, 2)
    finally:
        path.write_bytes(original)


def test_parts_that_leave_a_gap_are_refused(parts, tmp_path):
    written = write_part(
        tmp_path, parts[2], reporter(), first_row=1, totals=PlanTotals.of(parts[2])
    )
    with pytest.raises(ValueError, match="starts at row 1, not at 0"):
        finish_plan(tmp_path, Outline.of(parts[2]), [written], reporter())

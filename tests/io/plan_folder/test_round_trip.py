import csv
import dataclasses
import datetime
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastdsm as fd
from fastdsm.io.plan_folder import exact_json, schema
from fastdsm.model.devices import KINDS
from tests.io.plan_folder.plans import (
    HOSTILE_IDS,
    assert_identical,
    bare_plan,
    batteries,
    contents,
    full_plan,
    full_plan_2,
    numbers,
)


def round_trip(plan, folder):
    plan.write(folder)
    assert_identical(fd.Plan.read(folder), plan)


def test_every_field_comes_back_bit_for_bit(folder):
    assert_identical(fd.Plan.read(folder), full_plan())


def test_heating_names_and_a_grid_come_back_too(tmp_path):
    plan = full_plan_2()
    assert isinstance(plan.shortfalls[-1], fd.Overload)
    round_trip(plan, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert (summary["shortfalls"], summary["grid"]["overloaded_nodes"]) == (6, 1)
    frame = plan.frame("grid")
    assert frame["node"].to_list() == ["<i>"] * 4 + ["007"] * 4
    assert frame["import_limit_kwh"].to_list() == [1, 1, 2, 2] * 2
    assert plan.frame("heat_pumps")["temperature_c"].to_list() == (20 + numbers(8)).tolist()


@pytest.mark.parametrize(
    "fleet",
    [
        pytest.param({}, id="no devices and no ids"),
        pytest.param({"households": 1, "slots": 1, "batteries": batteries([0])}, id="one of each"),
        pytest.param({"batteries": batteries([], name="x")}, id="no names to store"),
        pytest.param({"import_limit_kw": [[1, 2, 3, 4]]}, id="one row for all homes"),
        pytest.param({"batteries": batteries([]), "ids": range(3)}, id="empty is not None"),
        pytest.param(
            {
                "households": 4,
                "batteries": batteries([3, 3, 1, 0], drain_kwh=numbers(4, 4)),
                "solar_kwh": np.zeros((4, 4)),
                "import_limit_kw": np.full(4, math.inf),
                "export_limit_kw": np.full((4, 4), 2.0),
            },
            id="shapes stay where devices, homes and slots are as many",
        ),
    ],
)
def test_shapes_and_absences_come_back(fleet, tmp_path):
    round_trip(bare_plan(**fleet), tmp_path / "plan")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_failed_solve_with_odd_numbers_is_stored_as_it_is(tmp_path):
    odd = np.resize([math.nan, -math.nan, -0.0, 0.0, math.inf, 5e-324], (3, 4))
    plan = dataclasses.replace(
        bare_plan(),
        load_kwh=np.asfortranarray(odd),
        error_kwh=odd[::-1],
        price=odd[0],
        bill=np.full(3, math.nan),
        status=fd.Status.STALLED,
    )
    round_trip(plan, tmp_path / "plan")
    summary = json.loads((tmp_path / "plan/summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["total_bill"] is None


def test_results_of_another_type_are_stored_as_floats(tmp_path):
    dataclasses.replace(bare_plan(), bill=np.arange(3)).write(tmp_path)
    assert_identical(fd.Plan.read(tmp_path).bill, np.arange(3.0))


def test_hostile_ids_come_back_unchanged_and_are_text_in_the_bills(tmp_path):
    folder = tmp_path / "[a]*? é"
    round_trip(bare_plan(len(HOSTILE_IDS), ids=HOSTILE_IDS), folder)
    with open(folder / "bills.csv", newline="", encoding="utf-8") as file:
        cells = [row["household"] for row in csv.DictReader(file)]
    assert [cell.removeprefix("'") for cell in cells] == HOSTILE_IDS
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_writing_a_plan_that_was_read_gives_the_same_bytes(folder, tmp_path):
    fd.Plan.read(folder).write(tmp_path / "again")
    again, first = contents(tmp_path / "again"), contents(folder)
    assert again["checksums.sha256"] == first["checksums.sha256"]


def test_the_format_names_every_field_of_the_model():
    def names(kind):
        return {field.name for field in dataclasses.fields(kind)}

    assert set(schema.MARKET) == names(fd.Market)
    for table in schema.DEVICES:
        assert set(table.inputs) == names(KINDS[table.name].table)
        assert set(table.results) == names(KINDS[table.name].schedule)
    assert [table.name for table in schema.DEVICES] == list(KINDS)
    assert {*schema.NODES.inputs, "node", "ids", "overload_price"} == names(fd.Grid)
    assert {*schema.NODES.results, "overload_price"} == names(fd.GridSchedule)
    elsewhere = {
        "slot_hours",
        "ids",
        "grid",
        "custom_loads",
        *(table.name for table in schema.DEVICES),
    }
    assert set(schema.HOUSEHOLDS.inputs) | elsewhere == names(fd.Fleet)


_KEYS = st.sampled_from(["$float", "$tuple", "$pairs", "a", "é\udcff", 1, None, (1, 2)])


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | _KEYS,
        lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(_KEYS, inner),
        max_leaves=8,
    )
)
def test_context_values_survive_as_standard_json(value):
    text = exact_json.dumps({"context": value})
    json.loads(text, parse_constant=pytest.fail)
    assert_identical(exact_json.loads(text), {"context": value})


@pytest.mark.parametrize(
    ("changes", "extra_files", "message"),
    [
        ({"context": {"on": [datetime.date.min]}}, {}, r"plan.context.on\[0\] is a date"),
        ({"context": {"slot_starts": ["noon"] * 4}}, {}, "a list of 4 ISO times"),
        ({"fleet": fd.Fleet(numbers(3, 4), ids=["a", "b\udcff", "c"])}, {}, "not valid Unicode"),
        ({}, {"../up.txt": ""}, "inside the plan folder"),
        ({}, {"/root.txt": ""}, "inside the plan folder"),
        ({}, {"Bills.csv": ""}, "belongs to the plan"),
        ({}, {"parts/mine.txt": ""}, "belongs to the plan"),
        ({}, {"a.txt": 3}, "give text or bytes"),
    ],
)
def test_what_cannot_be_stored_is_refused_and_leaves_nothing(
    changes, extra_files, message, tmp_path
):
    plan = dataclasses.replace(bare_plan(), **changes)
    with pytest.raises(fd.InputError, match=message):
        plan.write(tmp_path / "plan", extra_files=extra_files)
    assert not any(tmp_path.iterdir())


def test_heavy_libraries_load_only_when_needed(folder):
    script = f"""
import sys, fastdsm
plan = fastdsm.Plan
assert not {{"polars", "matplotlib", "jinja2"}} & set(sys.modules)
plan.read({str(folder)!r})
assert not {{"numba", "matplotlib", "jinja2"}} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0

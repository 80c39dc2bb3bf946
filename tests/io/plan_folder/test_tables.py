import dataclasses
import datetime
import json
import zoneinfo

import numpy as np
import polars as pl
import pytest

import fastdsm as fd
from fastdsm.io.csv_out import write_csv
from fastdsm.model.summary import summarise
from tests.io.plan_folder.plans import bare_plan, full_plan


def lines(frame, tmp_path):
    write_csv(frame, tmp_path / "t.csv")
    return (tmp_path / "t.csv").read_text("utf-8").splitlines()


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_formulas_are_guarded_and_numbers_are_not(tmp_path, dtype):
    texts = pl.Series(["=1", " +1", "@a", "＝1", "'a", "a-1", None], dtype=dtype)
    assert lines(pl.DataFrame({"=id": texts, "x": -0.1}), tmp_path) == [
        "'=id,x",
        *(f"{cell},-0.1" for cell in ("'=1", "' +1", "'@a", "'＝1", "''a", "a-1", "")),
    ]


def test_text_that_other_locales_would_split_is_quoted(tmp_path):
    assert lines(pl.DataFrame({"id": ["a;=1"], "x": 1}), tmp_path)[1] == '"a;=1",1'


def test_times_are_written_with_their_offset(tmp_path):
    time = datetime.datetime(2013, 4, 22, 0, 30, tzinfo=zoneinfo.ZoneInfo("Europe/London"))
    assert lines(pl.DataFrame({"t": [time]}), tmp_path)[1] == "2013-04-22T00:30:00+01:00"


def test_csv_files_and_summary_hold_the_plans_own_numbers(folder):
    plan = full_plan()
    prices, bills = pl.read_csv(folder / "prices.csv"), pl.read_csv(folder / "bills.csv")
    assert prices["price"].to_list() == plan.price.tolist()
    assert prices["start"].to_list() == plan.context["slot_starts"]
    assert bills.drop("household").equals(plan.frame("bills").drop("household"))
    assert bills["bill"].to_list() == plan.bill.tolist()
    summary = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary == {"format_version": 2, **summarise(plan)}


def test_frames_put_each_value_beside_its_household_and_slot():
    plan = full_plan()
    assert plan.frame("bills")["household"].to_list() == ["=1+1", "<b>", "007"]
    assert plan.frame("shortfalls").row(1) == ("<b>", "flexible load energy", 1, None, 1 / 3)
    for name, household, column, expected in [
        ("loads", "<b>", "load_kwh", plan.load_kwh[1]),
        ("batteries", "=1+1", "stored_kwh", plan.batteries.stored_kwh[1]),
        ("generators", "<b>", "output_kwh", plan.generators.output_kwh[0]),
        ("flexible_loads", "<b>", "energy_kwh", plan.flexible_loads.energy_kwh.ravel()),
        ("custom_loads", "007", "energy_kwh", plan.custom_loads[0].energy_kwh),
    ]:
        rows = plan.frame(name).filter(household=household)
        np.testing.assert_array_equal(rows[column], expected)
        assert [t.isoformat() for t in rows["start"].head(4)] == plan.context["slot_starts"]


def test_frames_of_a_bare_plan_keep_their_columns():
    full, bare = dataclasses.replace(full_plan(), context={}), bare_plan()
    for name in ("batteries", "generators", "flexible_loads", "custom_loads", "shortfalls"):
        assert bare.frame(name).is_empty()
        assert bare.frame(name).schema == full.frame(name).schema
    assert bare.frame("bills")["household"].to_list() == ["0", "1", "2"]
    with pytest.raises(fd.InputError, match="choose from prices, bills"):
        bare.frame("bill")

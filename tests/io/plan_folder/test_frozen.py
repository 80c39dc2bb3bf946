"""Folders of each format, as they were first written. Never write them again."""

from pathlib import Path

import numpy as np
import pytest

import fastdsm as fd
from tests.io.plan_folder.plans import assert_identical, full_plan, full_plan_2

HERE = Path(__file__).parent


@pytest.mark.parametrize(("version", "expected"), [(1, full_plan), (2, full_plan_2)])
def test_a_stored_plan_opens_with_every_field(version, expected):
    assert_identical(fd.Plan.read(HERE / f"format_{version}/every_field"), expected())


def test_a_stored_equilibrium_of_two_parts_still_verifies():
    plan = fd.Plan.read(HERE / "format_1/solved_in_parts")
    assert (plan.fleet.households, len(plan.fleet.batteries), plan.converged) == (4, 2, True)
    assert fd.verify(plan).problems == ()


def test_shortfalls_from_before_end_levels_could_yield_still_verify(tmp_path):
    plan = fd.Plan.read(HERE / "format_1/relaxed")
    assert [miss.constraint for miss in plan.shortfalls] == ["battery end level", "battery reserve"]
    plan.write(tmp_path)
    for stored in (plan, HERE / "format_1/relaxed", tmp_path):
        assert fd.verify(stored).problems == ()


def test_a_stored_equilibrium_with_heating_a_peak_charge_and_a_grid_still_verifies():
    folder = HERE / "format_2/solved_in_parts"
    plan = fd.Plan.read(folder)
    assert [len(table) for _, table in plan.fleet.tables()] == [5, 2, 2, 2]
    assert plan.market.peak_charge == 0.02
    assert plan.grid.congestion_price.any()
    np.testing.assert_allclose(plan.fleet.grid.flow_kwh(plan.load_kwh), plan.grid.flow_kwh)
    assert fd.verify(plan).problems == fd.verify(folder).problems == ()

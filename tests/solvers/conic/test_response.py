"""The households' program, against answers worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastdsm as fd
from fastdsm.model.adjustments import Constraint, relaxed
from fastdsm.solvers.conic import best_response
from fastdsm.solvers.conic.shortfalls import least_shortfalls
from tests.solvers.conic.fleets import feasible_problem, games, problem_of

EXACT = {"atol": 1e-10, "rtol": 0}


def battery(**fields):
    usual = {
        "capacity_kwh": 4.0,
        "charge_kw": 1.0,
        "discharge_kw": np.inf,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.8,
        "initial_kwh": 0.0,
    }
    return fd.Batteries([0], **usual | fields)


def answer(price, weight=1e-3, market=None, demand=0.0, **fields):
    fleet = fd.Fleet(np.full((1, len(price)), demand), **fields)
    return best_response(problem_of(fleet, market), np.array(price), weight)


def test_a_battery_buys_cheap_and_sells_dear():
    response = answer([0.1, 0.3], batteries=battery(wear_cost=0.05))
    assert_allclose(response.schedules.load_kwh, [[1, -0.72]], **EXACT)
    assert_allclose(response.schedules.batteries.stored_kwh, [[0.9, 0]], **EXACT)
    assert response.objective == pytest.approx(0.1 - 0.25 * 0.72 + 5e-4 * (1 + 0.72**2), abs=1e-12)


def test_retention_compounds_over_the_slot_and_a_trip_drains():
    car = battery(
        retention_per_hour=0.9,
        initial_kwh=2.0,
        final_kwh=0.0,
        available=[[False, True]],
        drain_kwh=[[0.5, 0]],
    )
    schedules = answer([0.3, 0.1], slot_hours=2.0, batteries=car).schedules
    left = 0.81 * 2 - 0.5
    assert_allclose(schedules.batteries.stored_kwh, [[left, 0]], **EXACT)
    assert_allclose(schedules.load_kwh, [[0, -0.8 * 0.81 * left]], **EXACT)


def test_a_generator_spends_its_tank_in_the_dearest_slots():
    generator = fd.Generators([0], max_kw=1.0, daily_kwh=1.5, fuel_cost=0.1)
    schedules = answer([0.2, 0.05, 0.3, 0.15], generators=generator).schedules
    assert_allclose(schedules.generators.output_kwh, [[0.5, 0, 1, 0]], **EXACT)


def test_a_flexible_load_keeps_its_window_its_minimum_and_the_fuse():
    load = fd.FlexibleLoads([0], energy_kwh=3.0, max_kw=5.0, min_kw=0.25, available=[[0, 1, 1, 1]])
    response = answer([0, 0.1, 0.2, 0.3], demand=1.0, flexible_loads=load, import_limit_kw=3.0)
    assert_allclose(response.schedules.flexible_loads.energy_kwh, [[0, 2, 0.75, 0.25]], **EXACT)


def test_an_import_fee_makes_a_home_keep_its_own_solar():
    home = {"demand": 1.0, "solar_kwh": [[2.0, 0]], "batteries": battery()}
    assert_allclose(answer([0.1, 0.1], **home).schedules.load_kwh, [[-1, 1]], **EXACT)
    with_fee = answer([0.1, 0.1], market=fd.Market(1, 0, import_fee=0.2), **home)
    assert_allclose(with_fee.schedules.load_kwh, [[0, 0.28]], **EXACT)


@pytest.mark.parametrize("weight", [1e-2, 1e-5, 1e-7])
def test_loads_are_exact_however_near_the_home_is_to_a_linear_program(weight):
    load = fd.FlexibleLoads([0], energy_kwh=3.0, max_kw=np.inf, available=True)
    price = 0.125 + weight * np.array([0, 1, 1.9999, 2.0001])
    level = (3 + 1 + 1.9999) / 3
    expected = [[level, level - 1, level - 1.9999, 0]]
    found = answer(price, weight, flexible_loads=load).schedules.load_kwh
    assert_allclose(found, expected, atol=1e-15 / weight, rtol=0)


def test_burning_pays_at_a_negative_price_up_to_the_power_cap_unless_closed():
    problem = problem_of(fd.Fleet([[0.0]], batteries=battery(charge_kw=np.inf)))
    burning = best_response(problem, -1.0, 1e-3).schedules.batteries
    assert_allclose([burning.charge_kwh, burning.discharge_kwh], [[[8 / 0.9]], [[6.4]]], **EXACT)
    closed = replace(problem, discharge_closed=np.ones((1, 1), bool))
    assert_allclose(best_response(closed, -1.0, 1e-3).schedules.load_kwh, 0, **EXACT)


def test_a_battery_of_no_size_cannot_burn():
    response = answer([-1.0], batteries=battery(capacity_kwh=0.0, charge_kw=np.inf))
    assert response.schedules.batteries.charge_kwh == 0


@pytest.mark.parametrize("efficiency", [0.9, 1.0])
def test_where_burning_only_ties_with_curtailing_the_home_curtails(efficiency):
    store = battery(charge_efficiency=efficiency, discharge_efficiency=efficiency, initial_kwh=2.0)
    home = {"solar_kwh": [[3.0, 3, 3]], "export_limit_kw": 1.0, "batteries": store}
    schedules = answer([0.1, 0.1, 0.1], **home).schedules
    assert not schedules.batteries.charge_kwh.any()
    assert not schedules.batteries.discharge_kwh.any()
    assert_allclose(schedules.curtailed_kwh, 2, **EXACT)


def test_a_limit_that_stands_for_no_limit_changes_nothing():
    response = answer([0.1, 0.3], batteries=battery(), import_limit_kw=1e15, export_limit_kw=1e25)
    assert_allclose(response.schedules.load_kwh, [[1, -0.72]], **EXACT)


def test_a_limit_met_but_for_rounding_is_feasible():
    load = fd.FlexibleLoads([0], energy_kwh=0.1 * 3, max_kw=0.1, available=True)
    assert answer([0.1, 0.2, 0.3], flexible_loads=load).feasible


def flexible(**fields):
    return {"flexible_loads": fd.FlexibleLoads([0], available=True, **fields)}


@pytest.mark.parametrize(
    ("fields", "constraint", "slot", "kwh"),
    [
        (flexible(energy_kwh=30, max_kw=7), "flexible load energy", None, 9),
        (flexible(energy_kwh=1, max_kw=7, min_kw=1), "flexible load minimum power", None, 2),
        ({"import_limit_kw": [[2, 0.25, 2]]}, Constraint.IMPORT, 1, 0.75),
        ({"export_limit_kw": 0.5}, Constraint.EXPORT, 2, 0.5),
        ({"batteries": battery(final_kwh=4)}, "battery end level", 2, 1.3),
        ({"batteries": battery(reserve_kwh=[[0, 3, 0]])}, "battery reserve", 1, 1.2),
        ({"batteries": battery(drain_kwh=[[2, 0, 0]])}, "battery drain", 0, 1.1),
        (
            {"batteries": battery(initial_kwh=4, final_kwh=0, discharge_kw=0.8)},
            "battery end level from above",
            2,
            1,
        ),
    ],
)
def test_each_kind_of_shortfall_is_named_and_relaxing_it_is_enough(fields, constraint, slot, kwh):
    problem = problem_of(fd.Fleet([[1.0, 1, -1]], ids=["a"], **fields))
    assert not best_response(problem, 0.1, 1e-3).feasible
    (miss,) = least_shortfalls(problem)
    assert (miss.household, miss.constraint, miss.slot) == ("a", constraint, slot)
    assert miss.kwh == pytest.approx(kwh, abs=1e-10)
    assert best_response(problem_of(relaxed(problem.fleet, [miss])), 0.1, 1e-3).feasible


@given(games(), st.integers(0, 7))
def test_any_fleet_is_feasible_exactly_when_it_misses_nothing(game, digits):
    problem = problem_of(*game)
    price, weight = problem.market.base_price, 10.0**-digits
    assert best_response(problem, price, weight).feasible == (not least_shortfalls(problem))
    assert best_response(feasible_problem(*game), price, weight).feasible

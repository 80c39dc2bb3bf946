"""End levels that yield, levels that are due, names, and the causes of a shortfall."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import fastdsm as fd
from fastdsm.model.devices import KINDS

HOUR = np.arange(24)
AWAY = ((HOUR >= 7) & (HOUR < 17))[None]
MARKET = fd.Market(1e-4, 0, base_price=0.12)
ENDS_ELSEWHERE = "cannot reach its end level"


def cars(household=(0,), **fields):
    usual = {"capacity_kwh": 60, "charge_kw": 7.4, "discharge_kw": 0, "initial_kwh": 20}
    usual |= {"charge_efficiency": 0.92, "discharge_efficiency": 0.92}
    return fd.Batteries(household, **usual | {"available": ~AWAY, "drain_kwh": 0.9 * AWAY} | fields)


def home(batteries=None, **parts):
    return fd.Fleet(np.full((1, 24), 0.5), ids=["ada"], batteries=batteries, **parts)


def solved(fleet, note, **options):
    with pytest.warns(fd.InputWarning, match=note):
        plan = fd.solve(fleet, MARKET, **options)
    assert plan.converged
    assert fd.verify(plan).problems == ()
    return plan


@pytest.mark.parametrize("field", ["reserve_kwh", "ready_kwh"])
def test_a_car_that_must_leave_full_ends_above_its_start(field):
    plan = solved(home(cars(**{field: 48.0 * (HOUR == 6)[None]})), ENDS_ELSEWHERE)
    assert_allclose(plan.batteries.stored_kwh[0, [6, 23]], [48, 39])
    assert not plan.shortfalls


def test_a_car_above_its_target_stays_idle():
    plan = solved(home(cars(initial_kwh=54, final_kwh=48, drain_kwh=None)), ENDS_ELSEWHERE)
    assert_allclose(plan.batteries.stored_kwh, 54)


@pytest.mark.parametrize(
    ("fields", "limit", "end"),
    [({"charge_kw": 0.5}, np.inf, 11 + 14 * 0.46), ({}, 0.75, 11 + 14 * 0.23)],
    ids=["charger", "connection"],
)
def test_a_car_that_cannot_make_up_for_its_trip_ends_lower(fields, limit, end):
    plan = solved(home(cars(**fields), import_limit_kw=limit), ENDS_ELSEWHERE)
    assert plan.batteries.stored_kwh[0, -1] == pytest.approx(end)
    assert not plan.shortfalls
    with pytest.raises(fd.InfeasibleError, match=f"battery end level.*by {20 - end:.6g} kWh"):
        fd.solve(home(cars(**fields, final_kwh=20), import_limit_kw=limit), MARKET)


def test_two_cars_on_one_small_connection_end_as_near_as_they_can():
    plan = solved(home(cars([0, 0]), import_limit_kw=1.5), "connection of 1 household")
    assert plan.batteries.stored_kwh[:, -1].sum() == pytest.approx(22 + 14 * 0.92)
    assert {miss.constraint for miss in plan.shortfalls} == {"battery default end level"}


@pytest.mark.parametrize("method", ["newton", "clarabel"])
@pytest.mark.parametrize("custom", [False, True])
def test_an_end_level_gives_way_before_the_connection_does(method, custom):
    """A kWh over the limit would spare 1.25 kWh of level, so the least total is not the rule."""
    lossy = cars(
        [0, 0],
        charge_kw=0,
        discharge_kw=1,
        discharge_efficiency=0.8,
        drain_kwh=None,
        available=None,
    )
    nothing = fd.CustomLoad(0, load_matrix=np.ones((24, 1)), A=[[1]], b=[0], cones=[("zero", 1)])
    fleet = home(lossy, import_limit_kw=0.4, custom_loads=[nothing] * custom)
    plan = solved(fleet, "connection of 1 household", method=method)
    assert sum(miss.kwh for miss in plan.shortfalls) == pytest.approx(24 * 0.1 / 0.8)


def choice(*values, shape=()):
    return arrays(float, shape, elements=st.sampled_from(values))


@pytest.mark.filterwarnings("ignore::fastdsm.InputWarning")
@given(st.data(), st.integers(1, 3))
def test_an_end_level_that_nobody_gave_never_makes_a_plan_infeasible(data, count):
    def each(*values, slots=()):
        return data.draw(choice(*values, shape=(count, *slots)))

    table = fd.Batteries(
        [0] * count,
        capacity_kwh=10,
        charge_kw=each(0, 1, 6, np.inf),
        discharge_kw=each(0, 1, np.inf),
        charge_efficiency=each(0.8, 1),
        discharge_efficiency=each(0.8, 1),
        retention_per_hour=each(1, 0.9),
        initial_kwh=each(4, 2, 10),
        ready_kwh=each(0, 0, 0, 0, 6, slots=[4]),
        available=each(1, 1, 0, slots=[4]),
        drain_kwh=each(0, 0, 0.5, slots=[4]),
    )
    limits = {"import_limit_kw": data.draw(choice(np.inf, 1.5, 4))}
    limits["export_limit_kw"] = data.draw(choice(np.inf, 0, 1))
    demand = data.draw(choice(1, 0, 2, shape=(1, 4)))

    def feasible(batteries):
        try:
            return fd.solve(fd.Fleet(demand, batteries=batteries, **limits), MARKET).converged
        except fd.InfeasibleError:
            return False

    assert feasible(table) == feasible(replace(table, final_tolerance_kwh=np.inf))


def test_a_level_due_in_the_first_slot_is_not_lowered_like_a_reserve():
    due = 48.0 * (HOUR == 0)[None]
    fleet = home(cars(ready_kwh=due, name="estate", final_tolerance_kwh=np.inf))
    with pytest.raises(fd.InfeasibleError, match=r"ready_kwh \('estate'\) in slot 0 by 21.192 kWh"):
        fd.solve(fleet, MARKET)
    plan = solved(fleet, "least shortfall", on_infeasible="relax")
    assert plan.batteries.stored_kwh[0, 0] == pytest.approx(48 - 21.192)
    assert plan.frame("shortfalls")["name"].to_list() == ["estate"]
    assert plan.frame("batteries")["name"].to_list() == ["estate"] * 24


def test_another_start_keeps_the_end_of_the_table():
    table = home(cars([0, 0, 0], initial_kwh=[20, 30, 40])).batteries
    moved = KINDS["batteries"].started_at(table, np.array([np.nan, 5, 70]))
    assert moved.initial_kwh.tolist() == [20, 5, 60]
    assert moved.final_kwh.tolist() == [20, 30, 40]
    assert moved.soft_final.all()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"min_kw": 4.1}, "4.1 kW in each of 14 open hours is more than 10 kWh"),
        ({"max_kw": 0.5}, "0.5 kW in each of 14 open hours is less than 10 kWh"),
        ({"available": False}, "it has no open slot"),
    ],
)
def test_a_flexible_load_says_why_it_cannot_be_met(fields, cause):
    load = fd.FlexibleLoads([0], **{"energy_kwh": 10, "max_kw": 11, "available": ~AWAY} | fields)
    with pytest.raises(fd.InfeasibleError, match=cause):
        fd.solve(home(flexible_loads=load), MARKET)

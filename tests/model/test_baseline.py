"""The unscheduled day gives the plan's service, and is billed as the plan is."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastdsm as fd
from fastdsm.model import baseline, checks
from fastdsm.model.adjustments import playable
from fastdsm.model.summary import PlanTotals
from fastdsm.solvers.costs import costs_of
from tests.io.plan_folder.plans import batteries, full_plan, numbers, plan_for
from tests.model.devices.test_heating import FLAT, home, pumps, tanks

RISING = fd.Market(0.001, 0, base_price=[0.1, 0.2, 0.3, 0.4])


@pytest.fixture(params=[4, 1 << 18], ids=["a home at a time", "all at once"])
def blocks(request, monkeypatch):
    monkeypatch.setattr(checks, "_BLOCK_CELLS", request.param)


@pytest.mark.usefixtures("blocks")
def test_the_unscheduled_day_still_meets_every_need():
    fleet = fd.Fleet(
        np.ones((6, 4)),
        slot_hours=0.5,
        batteries=batteries(
            [3, 0, 2, 5],
            charge_kw=4,
            available=[[1, 0, 0, 1], [1] * 4, [1] * 4, [1] * 4],
            drain_kwh=[[0, 1, 0.6, 0], [0] * 4, [0] * 4, [0] * 4],
            ready_kwh=[[0] * 4] * 3 + [[0, 2.6, 0, 0]],
            final_kwh=[1, 1, 3.6, 3],
            final_tolerance_kwh=[0, 0, 1, 0],
        ),
        generators=fd.Generators([0], max_kw=1, daily_kwh=1),
        flexible_loads=fd.FlexibleLoads(
            [1, 1], energy_kwh=[3, 1], max_kw=9, available=[0, 1, 1, 0]
        ),
        solar_kwh=[[0] * 4] * 4 + [[0, 1.5, 9, 0], [0] * 4],
        export_limit_kw=4,
    )
    expected = [
        [1, 1, 1, 1],  # A battery and a generator stay idle.
        [1, 3, 3, 1],  # Flexible loads spread over their window.
        [1.5, 1.5, 1.5, 1.5],  # A battery gains 1.6 kWh, at an efficiency of 0.8.
        [2, 1, 1, 2],  # A car draws its driving while at home.
        [1, -0.5, -2, 1],  # Solar comes as it is, up to the export limit.
        [2, 2, 1.25, 1.25],  # A level that is due comes first.
    ]
    plan = fd.solve(fleet, RISING)
    assert_allclose(baseline.unscheduled_load(plan), expected)
    sunnier = baseline.unscheduled_load(plan, fleet.demand_kwh + 1, 9 + 0 * fleet.solar_kwh)
    assert_allclose(sunnier, -2)


@pytest.mark.parametrize("end", [{"final_kwh": 2}, {"final_tolerance_kwh": np.inf}])
def test_emptying_a_battery_at_a_flat_price_saves_nothing(end):
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 0.02}
    table = batteries([0], capacity_kwh=10, initial_kwh=10, **ideal, **end)
    plan = fd.solve(fd.Fleet(np.ones((1, 24)), batteries=table), FLAT)
    assert plan.batteries.discharge_kwh.sum() >= 8 - 1e-9
    assert plan.frame("bills")["saving"][0] == pytest.approx(0, abs=1e-9)


def test_a_thermostat_holds_the_least_comfortable_temperature():
    steady = home(heat_pumps=pumps(), water_heaters=tanks())
    plan = fd.solve(steady, fd.Market(1e-4, 0, base_price=np.linspace(0.05, 0.4, 24)))
    assert plan.heat_pumps.temperature_c.max() > 21
    assert_allclose(baseline.unscheduled_load(plan), 0.5 + 0.2 * 20 / 3 + 0.25 + 0.002 * 25)


def test_a_thermostat_starts_in_time_so_a_flat_price_saves_nothing():
    setback = np.where(np.arange(24) < 7, 17.0, 20)[None]
    fleet = home(heat_pumps=pumps(min_c=setback, initial_c=20.5))
    plan = fd.solve(fleet, fd.Market(1e-7, 0, base_price=0.2))
    assert_allclose(baseline.unscheduled_load(plan), plan.load_kwh, atol=1e-8)


@pytest.mark.parametrize("slots", [1, 5, 24])
def test_each_device_could_really_do_what_its_unscheduled_day_says(slots):
    fleet, market = fd.scenarios.suburb(40, slots=slots, heating=True)
    fleet = replace(fleet, batteries=replace(fleet.batteries, retention_per_hour=0.995))
    plan = fd.solve(fleet, market)
    for kind, table in playable(fleet)[0].tables():
        schedule = kind.unscheduled(getattr(fleet, kind.name), getattr(plan, kind.name), fleet)
        broken = [
            b.rule for b in kind.breaches(table, schedule, fleet) if (b.excess > b.allowed).any()
        ]
        assert not broken, kind.name


@pytest.mark.usefixtures("blocks")
@pytest.mark.parametrize(
    "plan",
    [
        full_plan(),
        plan_for(fd.Fleet([[1, -1, 0, 3], [-1, -2, 0, 1]]), fd.Market(0.1, 4, deviation_cost=0.1)),
        plan_for(fd.Fleet(numbers(3, 4)), fd.Market(0.1, 0)),
        plan_for(fd.Fleet(numbers(3, 4)), fd.Market(0, 0.1, base_price=[0.1, 0, -0.1, 0.2])),
    ],
    ids=["every device", "totals of each sign and zero", "no error", "given prices"],
)
def test_the_unscheduled_day_is_billed_at_its_own_worst_case(plan):
    costs = costs_of(plan, PlanTotals.of(plan))
    expected = fd.worst_case(baseline.unscheduled_load(plan), plan.market)
    assert_allclose(costs.unscheduled_price, expected.price, rtol=1e-10, atol=1e-14)
    assert_allclose(costs.unscheduled_bill, expected.bill, rtol=1e-10)


def test_a_saving_is_net_of_fuel_and_wear():
    plan = full_plan()
    bills, wear = plan.frame("bills"), 0.01 * plan.batteries.discharge_kwh.sum(axis=1)
    fuel = 0.039 * plan.generators.output_kwh.sum()
    assert_allclose(bills["fuel_and_wear"], [wear[1], fuel, wear[0]])
    before = bills["unscheduled_bill"] + bills["unscheduled_fuel_and_wear"]
    assert_allclose(bills["saving"] + bills["fuel_and_wear"] + plan.bill, before)


def test_shaving_a_peak_saves_its_charge():
    ideal = batteries([0], charge_efficiency=1, discharge_efficiency=1, charge_kw=9, initial_kwh=3)
    fleet = fd.Fleet([[5.0, 1, 1, 1]], batteries=ideal, paid_peak_kw=1.5)
    plan = fd.solve(fleet, fd.Market(1e-9, 0, base_price=0.2, peak_charge=4))
    costs = costs_of(plan, PlanTotals.of(plan))
    assert_allclose([costs.unscheduled_peak_kw, costs.peak_kw], [[5], [2]])
    assert_allclose([costs.unscheduled_peak_charge, costs.peak_charge], [[14], [2]])
    assert_allclose(costs.saving, 12)

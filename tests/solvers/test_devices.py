"""What real households' devices do, and what happens when they cannot."""

from dataclasses import replace

import numpy as np
import pytest

import fastdsm as fd
from tests.solvers import reference

DEMAND = np.tile([0.3, 0.3, 0.4, 1.0, 1.6, 0.8], (3, 1))
MARKET = fd.Market(0.05, 0.1)
IDS = ["a", "b", "c"]
NIGHT = np.array([[1, 1, 1, 0, 0, 0]], bool)


def battery(household=(1,), **fields):
    usual = {"capacity_kwh": 5, "charge_kw": 2, "discharge_kw": 2, "initial_kwh": 2}
    usual |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    return fd.Batteries(household, **usual | fields)


def fleet(**parts):
    return fd.Fleet(DEMAND, ids=IDS, **parts)


def test_splitting_hours_into_quarters_leaves_the_bill():
    hourly, market = fd.scenarios.mixed(60)
    parts = {
        "batteries": replace(hourly.batteries, retention_per_hour=1),
        "generators": hourly.generators,
    }
    quarters = fd.Fleet(np.repeat(hourly.demand_kwh / 4, 4, axis=1), 0.25, **parts)
    finer = fd.Market(
        np.repeat(market.price_slope * 4, 4),
        np.repeat(market.error_budget / 16, 4),
        deviation_cost=market.deviation_cost * 4,
    )
    coarse = fd.solve(fd.Fleet(hourly.demand_kwh, **parts), market)
    np.testing.assert_allclose(fd.solve(quarters, finer).bill, coarse.bill, atol=1e-7)


def test_a_battery_whose_wear_exceeds_the_spread_stays_idle():
    assert fd.solve(fleet(batteries=battery()), MARKET).batteries.discharge_kwh.sum() > 0.5
    plan = fd.solve(fleet(batteries=battery(wear_cost=1.0)), MARKET)
    np.testing.assert_allclose(plan.load_kwh, DEMAND, atol=1e-12)


@pytest.mark.parametrize("base_price", [0.0, -1.0])
@pytest.mark.parametrize(
    "parts",
    [
        {"batteries": battery(capacity_kwh=0, initial_kwh=0)},
        {"batteries": battery(charge_kw=0, discharge_kw=0)},
        {"batteries": battery(household=[])},
        {"generators": fd.Generators([0, 1], max_kw=[0, 1], daily_kwh=[1, 0])},
        {"flexible_loads": fd.FlexibleLoads([2], energy_kwh=0, max_kw=1, available=NIGHT)},
        {"solar_kwh": 0 * DEMAND},
    ],
)
def test_a_device_of_zero_size_changes_nothing(parts, base_price):
    market = replace(MARKET, base_price=base_price)
    plan = fd.solve(fleet(**parts), market)
    assert plan.converged
    np.testing.assert_allclose(plan.bill, fd.solve(fleet(), market).bill, atol=1e-12)


def test_an_import_fee_makes_a_home_keep_its_solar():
    solar = np.outer([0, 1, 0], [0, 0, 0, 4, 0, 0])
    homes, market = fleet(batteries=battery(), solar_kwh=solar), fd.Market(1e-4, 0, base_price=0.1)
    assert not fd.solve(homes, market).batteries.charge_kwh.any()
    plan = fd.solve(homes, replace(market, import_fee=0.1))
    assert plan.batteries.charge_kwh[0, 3] == pytest.approx(2)
    bill = (plan.price * plan.load_kwh + 0.1 * np.maximum(plan.load_kwh, 0)).sum(axis=1)
    np.testing.assert_allclose(plan.bill, bill)


def test_at_negative_prices_no_battery_burns_and_the_plan_says_so():
    homes, market = fleet(batteries=battery([0, 1])), replace(MARKET, base_price=-1.0)
    with pytest.warns(fd.InputWarning, match="closed"):
        plan = fd.solve(homes, market)
    assert plan.converged
    assert plan.certificate.restricted
    assert reference.violation(plan) < 1e-9
    assert fd.verify(plan).verified
    with pytest.warns(fd.InputWarning, match="closed"):
        warm = fd.solve(homes, market, warm_start=fd.solve(homes, MARKET))
    np.testing.assert_allclose(warm.load_kwh, plan.load_kwh, atol=1e-9)


def test_where_burning_ties_with_curtailing_solar_is_curtailed():
    solar = np.outer([0, 9, 0], np.ones(6))
    plan = fd.solve(fleet(batteries=battery(), solar_kwh=solar, export_limit_kw=0), MARKET)
    assert plan.converged
    assert not plan.certificate.restricted
    assert reference.violation(plan) < 1e-9


def test_solar_holds_the_total_where_both_signs_are_worst():
    homes = fleet(batteries=battery(), solar_kwh=np.outer([1, 2, 0], [0, 1, 2, 2, 0, 0]))
    plan = fd.solve(homes, fd.Market(0.02, 2.0))
    tied = abs(plan.load_kwh.sum(axis=0)) < 1e-9
    assert plan.converged
    assert tied.any()
    assert ((plan.error_kwh**2).sum(axis=0)[tied] < 2.0).all()
    np.testing.assert_allclose((plan.band_kwh**2).sum(axis=0), 2.0)


INFEASIBLE = [
    (
        {"flexible_loads": fd.FlexibleLoads([1], energy_kwh=30, max_kw=7, available=NIGHT)},
        ("flexible load energy", 0, None, 9),
    ),
    (
        {
            "flexible_loads": fd.FlexibleLoads(
                [1], energy_kwh=1, max_kw=7, min_kw=1, available=NIGHT
            )
        },
        ("flexible load minimum power", 0, None, 2),
    ),
    ({"batteries": battery(charge_kw=0.5, final_kwh=5)}, ("battery end level", 0, 5, 0.3)),
    (
        {"batteries": battery(discharge_kw=0.09, final_kwh=1)},
        ("battery end level from above", 0, 5, 0.4),
    ),
    (
        {"batteries": battery(reserve_kwh=[[0, 5, 0, 0, 0, 0]], charge_kw=1)},
        ("battery reserve", 0, 1, 1.2),
    ),
    (
        {"batteries": battery(available=~NIGHT, drain_kwh=[[0, 0, 3, 0, 0, 0]])},
        ("battery drain", 0, 2, 1),
    ),
    ({"import_limit_kw": [9, 1.1, 9]}, ("import limit", None, 4, 0.5)),
    (
        {"import_limit_kw": [9, 1.1, 9], "batteries": battery(discharge_kw=0.2)},
        ("import limit", None, 4, 0.3),
    ),
]


@pytest.mark.parametrize("method", ["newton", "proximal", "clarabel"])
@pytest.mark.parametrize(("parts", "expected"), INFEASIBLE)
def test_an_infeasible_home_is_named_or_relaxed(parts, expected, method):
    constraint, device, slot, kwh = expected
    with pytest.raises(fd.InfeasibleError, match=f"'b' misses its {constraint}.* by {kwh} kWh"):
        fd.solve(fleet(**parts), MARKET, method)
    with pytest.warns(fd.InputWarning, match="least shortfall"):
        plan = fd.solve(fleet(**parts), MARKET, method, on_infeasible="relax")
    assert plan.shortfalls == (fd.Shortfall("b", constraint, device, slot, pytest.approx(kwh)),)
    assert plan.converged
    assert fd.verify(plan).verified
    assert not fd.verify(replace(plan, shortfalls=())).verified


def test_many_infeasible_homes_are_counted():
    with pytest.raises(fd.InfeasibleError, match=r"(?s)40 households have.*and 35 more") as caught:
        fd.solve(fd.Fleet(np.ones((40, 2)), import_limit_kw=0.5), MARKET)
    assert len(caught.value.shortfalls) == 80


def test_limits_met_but_for_rounding_are_not_refused():
    window = np.ones((1, 6), bool)
    loads = fd.FlexibleLoads([0], energy_kwh=0.1 * 6 * (1 + 1e-12), max_kw=0.1, available=window)
    full = battery(charge_kw=3 / 0.9 / 6 * (1 - 1e-12), final_kwh=5)
    limit = [1.7, np.inf, 1.6 * (1 - 1e-12)]
    plan = fd.solve(fleet(flexible_loads=loads, batteries=full, import_limit_kw=limit), MARKET)
    assert plan.converged
    assert reference.violation(plan) < 1e-9


@pytest.mark.parametrize("slow", [{"charge_kw": 0.04}, {}])
def test_a_battery_under_its_reserve_recharges_as_fast_as_it_can(slow):
    under = battery(initial_kwh=1.4, reserve_kwh=1.5, **slow)
    limits = np.full((3, 6), 9.0)
    limits[1, :2] = 9 if slow else 0.34  # Either the charger or the fuse allows 0.04 kWh.
    with pytest.warns(fd.InputWarning, match="starts under reserve_kwh .household 'b'"):
        plan = fd.solve(fleet(batteries=under, import_limit_kw=limits), MARKET)
    assert plan.converged
    assert fd.verify(plan).verified
    np.testing.assert_allclose(plan.batteries.stored_kwh[0, :2], [1.436, 1.472])
    assert plan.batteries.stored_kwh[0, 2:].min() >= 1.5
    assert plan.fleet.batteries.reserve_kwh.tolist() == [1.5]

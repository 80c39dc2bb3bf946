"""Heating, peak charges, given prices and grids, in the cone program and in custom homes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import fastdsm as fd
from examples.pool_pump import pool_pump
from fastdsm.solvers.conic import limits
from tests.solvers.conic.custom import appliance, changed, heat_pump, with_custom
from tests.solvers.conic.fleets import extended_games

pytestmark = pytest.mark.filterwarnings("ignore::fastdsm.InputWarning")

PRICES = [0.1, 0.2, 0.2]


def given_prices(**fields):
    return fd.Market(0.0, 0.0, base_price=PRICES, **fields)


@pytest.fixture(params=["clarabel", "custom loads under clarabel", "custom loads under newton"])
def solve(request):
    """Plan two homes that each need 3 kWh, at up to 2 kW."""

    def plan(market, on_infeasible="raise", **fields):
        if "custom" in request.param:
            fields["custom_loads"] = [appliance(row, 3) for row in (0, 1)]
        else:
            loads = fd.FlexibleLoads([0, 1], energy_kwh=3.0, max_kw=2.0, available=True)
            fields["flexible_loads"] = loads
        fleet, method = fd.Fleet(np.zeros((2, 3)), **fields), request.param.split()[-1]
        found = fd.solve(fleet, market, method, on_infeasible=on_infeasible)
        assert found.converged, found.certificate
        assert fd.verify(found).problems == ()
        return found

    return plan


def test_at_given_prices_a_tie_goes_to_the_flatter_load(solve):
    plan = solve(given_prices())
    assert_allclose(plan.load_kwh, [[2, 0.5, 0.5]] * 2, atol=1e-6)
    assert_allclose(plan.price, PRICES, atol=1e-12)


def test_a_peak_is_raised_only_as_far_as_it_is_paid_for(solve):
    plan = solve(given_prices(peak_charge=0.15), paid_peak_kw=[0, 1.5])
    assert_allclose(plan.load_kwh, [[1, 1, 1], [1.5, 0.75, 0.75]], atol=1e-6)
    assert_allclose(plan.bill, [0.5 + 0.15, 0.45], atol=1e-6)


def test_a_congestion_price_lifts_the_cheap_slot_to_the_others(solve):
    plan = solve(given_prices(), grid=fd.Grid([-1, 0], [0, 1], import_limit_kw=[3.0, 9.0]))
    assert_allclose(plan.load_kwh, [[1.5, 0.75, 0.75]] * 2, atol=1e-6)
    assert_allclose(plan.grid.congestion_price, [[0.1, 0, 0], [0, 0, 0]], atol=1e-6)


def test_a_limit_that_costs_more_than_the_overload_price_is_overloaded(solve):
    grid = fd.Grid([-1], import_limit_kw=3.0, overload_price=0.05)
    with pytest.raises(fd.InfeasibleError, match="overload_price"):
        solve(given_prices(), grid=grid)
    plan = solve(given_prices(), "relax", grid=grid)
    assert plan.grid.congestion_price.tolist() == [[0.05, 0, 0]]
    assert [(miss.slot, miss.kwh) for miss in plan.shortfalls] == [(0, pytest.approx(1.0))]


def test_a_long_chain_and_a_crowded_node_hold_their_limits(monkeypatch):
    monkeypatch.setattr(limits, "GROUP", 2)
    loads = fd.FlexibleLoads(range(5), energy_kwh=3.0, max_kw=2.0, available=True)
    grid = fd.Grid(np.arange(2000) - 1, 1999, np.r_[7.5, np.full(1999, 9.0)], overload_price=9)
    fleet = fd.Fleet(np.zeros((5, 3)), flexible_loads=loads, grid=grid)
    plan = fd.solve(fleet, given_prices(), "clarabel")
    assert plan.converged
    assert_allclose(plan.grid.flow_kwh[0], [7.5, 3.75, 3.75], atol=1e-6)


def test_a_run_that_is_cut_short_behind_a_grid_keeps_each_home_feasible():
    fleet, market = fd.scenarios.suburb(12, slots=12, grid=True)
    plan = fd.solve(fleet, market, "clarabel", max_iterations=2, on_infeasible="relax")
    assert plan.status is fd.Status.ITERATION_LIMIT
    assert (plan.batteries.stored_kwh >= 0).all()
    assert_allclose(plan.flexible_loads.energy_kwh.sum(axis=1), fleet.flexible_loads.energy_kwh)


def test_a_heat_pump_equals_its_twin_written_in_temperatures():
    (fleet, market), outdoor_c = fd.scenarios.mixed(4, slots=8), np.linspace(-2, 6, 8)
    house = {"loss_kw_per_k": 0.15, "mass_kwh_per_k": 6, "min_c": 19, "max_c": 22, "initial_c": 20}
    pumps = fd.HeatPumps([1], max_kw=2.5, cop=3.0, outdoor_c=[outdoor_c], **house)
    plan = fd.solve(changed(fleet, heat_pumps=pumps), market, "clarabel")
    twin = fd.solve(with_custom(fleet, [heat_pump(1, outdoor_c, slot_hours=3)]), market, "clarabel")
    assert (plan.converged, twin.converged) == (True, True)
    assert_allclose(plan.heat_pumps.temperature_c[0], twin.custom_loads[0].x[8:], atol=1e-8)


def test_power_cones_among_many_linear_rows_do_not_jam_clarabel():
    fleet, market = fd.scenarios.suburb(60, slots=24, heating=True)
    fleet = with_custom(fleet, [pool_pump(3), pool_pump(20)])
    assert fd.solve(fleet, market, "clarabel").converged


def assert_same_loads(plan, expected):
    for found in (plan, expected):
        assert found.converged, (found.method, found.certificate)
    missed = [sum(miss.kwh for miss in found.shortfalls) for found in (plan, expected)]
    # Which constraint gives way, or which direction is closed, can hang on a tie.
    if not (any(missed) or plan.certificate.restricted or expected.certificate.restricted):
        assert_allclose(plan.load_kwh, expected.load_kwh, atol=1e-5, rtol=0)


@given(extended_games(most_homes=4))
def test_the_cone_program_and_a_custom_home_agree_with_the_kernels(game):
    """A custom load that does nothing moves its home from the kernels to Clarabel."""
    fleet, market = game
    moved = with_custom(fleet, [appliance(0, fleet.slots, 0.0)])
    expected = fd.solve(fleet, market, on_infeasible="relax")
    assert_same_loads(fd.solve(fleet, market, "clarabel", on_infeasible="relax"), expected)
    assert_same_loads(fd.solve(moved, market, on_infeasible="relax"), expected)


@pytest.mark.parametrize("slope", [1.0, 0.0, np.arange(24) % 2], ids=["all", "none", "some"])
def test_the_methods_agree_on_a_heated_suburb_behind_its_grid(slope):
    fleet, market = fd.scenarios.suburb(40, slots=24, heating=True, grid=True)
    market = replace(market, price_slope=market.price_slope * slope, peak_charge=0.02)
    plan, expected = fd.solve(fleet, market, "clarabel"), fd.solve(fleet, market)
    assert not plan.certificate.restricted
    assert_same_loads(plan, expected)
    assert plan.grid.congestion_price.any()
    assert_allclose(plan.bill, expected.bill, atol=1e-5)

"""Grids whose plans are known, overloads, large shapes, and the check of a plan."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdsm as fd
from examples.pool_pump import pool_pump
from fastdsm.model.grid import path_prices
from tests.solvers.grid.games import behind, solved
from tests.solvers.grid.test_forests import check

MARKET = fd.Market(0.01, 0.0, base_price=[0.10, 0.20])


def two_cars(**limits):
    """Two homes that each need 4 kWh in two slots, behind one cable."""
    cars = fd.FlexibleLoads([0, 1], energy_kwh=4.0, max_kw=4.0, available=True)
    return fd.Fleet(
        np.zeros((2, 2)), flexible_loads=cars, grid=fd.Grid([-1], ids=["cable"], **limits)
    )


@pytest.fixture(scope="module")
def suburb():
    return fd.solve(*fd.scenarios.suburb(600, slots=24, grid=True), threads=1)


def test_the_case_that_the_manual_works_by_hand():
    plan = fd.solve(two_cars(import_limit_kw=5.0), MARKET)
    assert_allclose(plan.load_kwh, [[2.5, 1.5]] * 2)
    assert_allclose(plan.grid.flow_kwh, [[5, 3]])
    assert_allclose(plan.price, [0.15, 0.23])
    assert_allclose(plan.grid.congestion_price, [[0.07, 0]])
    assert_allclose(plan.bill, 2.5 * 0.22 + 1.5 * 0.23)
    assert plan.grid.overload_price == pytest.approx(100 * 0.19)


def test_at_given_prices_the_congestion_price_is_the_spread():
    plan = fd.solve(two_cars(import_limit_kw=5.0), replace(MARKET, price_slope=0.0))
    assert_allclose(plan.load_kwh, [[2.5, 1.5]] * 2, atol=1e-7)
    assert_allclose(plan.grid.congestion_price, [[0.1, 0]], atol=1e-6)


def test_an_export_limit_takes_the_price_to_zero_and_curtails():
    grid = fd.Grid([-1], export_limit_kw=3.0)
    fleet = fd.Fleet(np.zeros((2, 2)), solar_kwh=[[4, 1], [1, 1]], grid=grid)
    plan = fd.solve(fleet, replace(MARKET, price_slope=0.0))
    assert_allclose(plan.curtailed_kwh, [[2, 0], [0, 0]], atol=1e-7)
    assert_allclose(plan.grid.congestion_price, [[-0.1, 0]], atol=1e-6)


def test_a_limit_that_cannot_be_met_names_the_node_the_slots_and_the_power():
    demand = np.array([[1, 2, 3, 1, 2.5]])
    fleet = fd.Fleet(demand, 0.5, grid=fd.Grid([-1], 0, 3.0, ids=["cable"], overload_price=7))
    words = r"overload_price \(7 per kWh\):\s+node 'cable' lacks up to 3 kW .* slots 1 to 2, 4"
    with pytest.raises(fd.InfeasibleError, match=words) as raised:
        fd.solve(fleet, fd.Market(0.01, 0.0))
    assert [(miss.slot, miss.kw) for miss in raised.value.shortfalls] == [(1, 1), (2, 3), (4, 2)]
    with pytest.warns(fd.InputWarning, match=words):
        plan = fd.solve(fleet, fd.Market(0.01, 0.0), on_infeasible="relax")
    assert plan.shortfalls == raised.value.shortfalls
    check(plan)


@pytest.mark.parametrize("method", ["newton", "clarabel"])
@pytest.mark.parametrize(("cap", "flow"), [(0.04, 6.0), (0.08, 5.0)])
def test_a_plan_overloads_only_where_avoiding_it_costs_more(method, cap, flow):
    plan = solved(two_cars(import_limit_kw=5.0, overload_price=cap), MARKET, method)
    assert plan.converged
    assert plan.grid.flow_kwh[0, 0] == pytest.approx(flow, abs=1e-6)
    assert [miss.kwh for miss in plan.shortfalls] == pytest.approx([1.0] * (flow > 5), abs=1e-6)


def test_the_default_overload_price_covers_the_peak_charge():
    fleet = fd.Fleet(np.ones((1, 2)), 0.25, grid=fd.Grid([-1]))
    market = fd.Market(0.0, 0.0, base_price=[-0.1, 0.3], peak_charge=4.5)
    assert fd.solve(fleet, market).grid.overload_price == pytest.approx(20 + 4.5 / 0.25)


def test_algorithm_1_refuses_a_grid():
    with pytest.raises(fd.InputError, match="grid"):
        fd.solve(two_cars(import_limit_kw=5.0), MARKET, "proximal")


def test_limits_that_never_bind_change_nothing(suburb):
    fleet, market = suburb.fleet, suburb.market
    wide = fd.solve(
        behind(fleet, replace(fleet.grid, import_limit_kw=1e4, export_limit_kw=1e4)), market
    )
    free = fd.solve(behind(fleet, None), market)
    assert_array_equal(wide.load_kwh, free.load_kwh)
    assert_array_equal(wide.bill, free.bill)
    assert wide.effort.passes == free.effort.passes
    assert not wide.grid.congestion_price.any()
    assert suburb.grid.overload_price == pytest.approx(100 * abs(free.price).mean())


def test_any_number_of_threads_gives_the_same_bits(suburb):
    check(suburb)
    assert suburb.grid.congestion_price.any()
    other = fd.solve(suburb.fleet, suburb.market, threads=3)
    assert_array_equal(other.load_kwh, suburb.load_kwh)
    assert_array_equal(other.grid.congestion_price, suburb.grid.congestion_price)


def test_a_warm_start_saves_passes(suburb):
    warm = fd.solve(suburb.fleet, suburb.market, warm_start=suburb)
    assert warm.effort.passes < suburb.effort.passes / 2


def test_heating_a_peak_charge_and_a_custom_load_keep_the_limits():
    fleet, market = fd.scenarios.suburb(120, slots=24, heating=True, grid=True)
    flat = fd.solve(fleet, replace(market, peak_charge=0.05))
    check(flat)
    assert flat.grid.congestion_price.any()
    grid = fd.Grid([-1], import_limit_kw=1.225)
    pumps = fd.Fleet(np.ones((2, 24)) / 2, custom_loads=[pool_pump(0), pool_pump(1)], grid=grid)
    plan = fd.solve(pumps, market)
    check(plan)
    assert plan.grid.congestion_price.any()


def test_a_limit_over_many_feeders_holds():
    fleet, market = fd.scenarios.suburb(2400, slots=24, grid=True)
    grid = fleet.grid
    parent = np.append(np.where(grid.parent < 0, grid.nodes, grid.parent), -1)
    limit = np.append(grid.import_limit_kw, 0.9 * grid.import_limit_kw[grid.parent < 0].sum())
    plan = fd.solve(behind(fleet, fd.Grid(parent, grid.node, limit)), market)
    check(plan)
    assert plan.grid.congestion_price[-1].any()
    assert plan.grid.congestion_price[:-1].any()


@pytest.mark.parametrize("shape", ["equal", "tapering", "too small"])
def test_a_chain_of_ten_thousand_nodes(shape):
    nodes, node = 10_000, np.arange(199, 10_000, 200)
    homes = np.ceil((nodes - np.arange(nodes)) / 200)
    limit = {"equal": 125.0, "tapering": 2.5 * homes, "too small": 1.5 * homes}[shape]
    cars = fd.FlexibleLoads(np.arange(50), energy_kwh=4.0, max_kw=4.0, available=True)
    grid = fd.Grid(np.arange(nodes) - 1, node, limit)
    fleet = fd.Fleet(np.zeros((50, 2)), flexible_loads=cars, grid=grid)
    market = replace(MARKET, price_slope=1e-4)
    fd.solve(two_cars(import_limit_kw=5.0), MARKET)  # Loading the kernels is not to be counted.
    tracemalloc.start()
    plan = solved(fleet, market)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert plan.converged
    assert_allclose(plan.load_kwh[:, 0], 2.5, atol=1e-6)
    assert bool(plan.shortfalls) == (shape == "too small")
    assert peak < 3000 * nodes


def test_a_time_limit_is_reported_and_not_taken_for_an_overload(suburb):
    plan = fd.solve(suburb.fleet, suburb.market, time_limit=0)
    assert plan.status is fd.Status.TIME_LIMIT


def test_an_iteration_limit_still_keeps_the_limits(suburb):
    plan = fd.solve(suburb.fleet, suburb.market, max_iterations=0)
    assert plan.status is fd.Status.ITERATION_LIMIT
    assert plan.certificate.max_violation_kwh < 1e-7


def repriced(plan, price):
    """The plan at other congestion prices, with bills to match."""
    grid = plan.fleet.grid
    more = path_prices(grid, price - plan.grid.congestion_price)[grid.node]
    bill = plan.bill + (more * plan.load_kwh).sum(axis=1)
    return replace(plan, grid=replace(plan.grid, congestion_price=price), bill=bill)


def with_limit(plan, kw):
    return replace(plan, fleet=behind(plan.fleet, replace(plan.fleet.grid, import_limit_kw=kw)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (
            lambda plan: with_limit(plan, 4.99),
            "Node 'cable' passes its limit by 0.01 kWh in slot 0",
        ),
        (lambda plan: with_limit(plan, 5.01), "no limit explains in slot 0"),
        (lambda plan: with_limit(plan, np.inf), "no limit explains in slot 0"),
        (lambda plan: repriced(plan, np.array([[0.08, 0.01]])), "no limit explains in slot 1"),
        (lambda plan: repriced(plan, np.array([[0.06, 0.0]])), "could save"),
        (lambda plan: repriced(plan, np.array([[np.nan, 0.0]])), "no limit explains"),
        (lambda plan: replace(plan, bill=plan.bill - 0.175), "bill of household '0'"),
        (lambda plan: replace(plan, grid=replace(plan.grid, flow_kwh=np.ones((1, 2)))), "flow_kwh"),
        (lambda plan: replace(plan, grid=replace(plan.grid, overload_price=0.05)), "no limit"),
        (lambda plan: replace(plan, grid=None), "no flows or prices"),
        (lambda plan: replace(plan, load_kwh=plan.load_kwh * np.nan), "passes its limit"),
    ],
)
def test_verify_finds_what_is_wrong(spoil, words):
    problems = fd.verify(spoil(fd.solve(two_cars(import_limit_kw=5.0), MARKET))).problems
    assert any(words in problem for problem in problems), problems


def test_verify_wants_every_overload_listed():
    plan = solved(two_cars(import_limit_kw=3.0), MARKET)
    assert "overloads" in fd.verify(replace(plan, shortfalls=plan.shortfalls[1:])).problems[0]


def test_a_stored_plan_is_verified(suburb, tmp_path):
    suburb.write(tmp_path / "plan")
    assert fd.verify(tmp_path / "plan").problems == ()
    with_limit(suburb, suburb.fleet.grid.import_limit_kw * 0.99).write(tmp_path / "spoilt")
    assert "passes its limit" in fd.verify(tmp_path / "spoilt").problems[0]

"""Whole solves with Newton's method."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastdsm as fd
from fastdsm.model.fleet import subset
from tests.kernels.homes import Draw, Mix, mixes
from tests.solvers import reference
from tests.solvers.grid.games import solved as relaxed

SCENARIOS = [fd.scenarios.paper, fd.scenarios.mixed, fd.scenarios.street]


def solved(fleet, market, **settings):
    plan = fd.solve(fleet, market, **settings)
    assert plan.converged, plan.certificate
    assert reference.violation(plan) < 1e-7
    return plan


@pytest.mark.parametrize("households", [2, 12, 1_000, 100_000])
@pytest.mark.parametrize("scenario", SCENARIOS[:2])
def test_is_an_equilibrium_by_independent_checks(scenario, households):
    fleet, market = scenario(households)
    plan = solved(fleet, market)
    error, price = reference.literal_worst_case(plan.load_kwh, market)
    np.testing.assert_allclose(plan.price, price, rtol=1e-9)
    assert abs(plan.error_kwh / error - 1).max() < 1e-9
    bill = (price * (plan.load_kwh + error) + market.deviation_cost * error**2).sum(axis=1)
    np.testing.assert_allclose(plan.bill, bill, rtol=1e-8, atol=1e-12)
    for row in np.unique(np.linspace(0, households // 2 - 1, 12).astype(int)):
        assert reference.linear_saving(plan, row) < 1e-3 * market.price_slope.mean()


def test_street_goes_negative_at_noon():
    plan = solved(*fd.scenarios.street(2_000))
    total = plan.load_kwh.sum(axis=0)
    assert total[12] < 0 < total[20]
    assert fd.verify(plan).verified


@given(mixes, st.sampled_from([1, 2, 3, 7, 40, 400]), st.sampled_from([0, 0.01, 1, 30]))
def test_converges_on_any_mix(mix, households, budget):
    draw = Draw(mix)
    market = fd.Market(
        draw(0.1, 0.2, mix.slots) / households,
        budget * draw(0, 1, mix.slots, 0),
        base_price=draw(-0.4, 0.1, mix.slots) * mix.negative,
        import_fee=0.05 * mix.fee,
        peak_charge=0.2 * mix.peak,
    )
    plan = relaxed(draw.fleet(households), market)
    assert plan.converged, plan.certificate
    assert fd.verify(plan).problems == ()
    assert not np.minimum(plan.batteries.charge_kwh, plan.batteries.discharge_kwh).any()


def test_without_devices_the_plan_is_the_worst_case_of_demand():
    fleet, market = fd.scenarios.paper(50)
    plan, worst = (
        solved(fd.Fleet(fleet.demand_kwh), market),
        fd.worst_case(fleet.demand_kwh, market),
    )
    np.testing.assert_array_equal(plan.load_kwh, fleet.demand_kwh)
    np.testing.assert_allclose(plan.bill, worst.bill)
    assert plan.batteries.charge_kwh.shape == (0, 24)


def test_no_budget_means_no_error_and_an_infinite_multiplier():
    fleet, market = fd.scenarios.mixed(300)
    plan = solved(fleet, replace(market, error_budget=0, base_price=0.05))
    assert not plan.error_kwh.any()
    assert np.isinf(plan.multiplier).all()
    np.testing.assert_allclose(plan.price, 0.05 + market.price_slope * plan.load_kwh.sum(axis=0))


@pytest.mark.parametrize("efficiency", [0.9, 1.0])
@pytest.mark.parametrize("households", [1, 30, 20_000])
def test_identical_homes_on_flat_demand(households, efficiency):
    rows = np.arange(households)
    batteries = fd.Batteries(
        rows,
        capacity_kwh=4,
        charge_kw=1,
        discharge_kw=1,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        initial_kwh=2,
    )
    generators = fd.Generators(rows, max_kw=0.4, daily_kwh=2.4)
    fleet = fd.Fleet(np.full((households, 24), 0.5), batteries=batteries, generators=generators)
    plan = solved(fleet, fd.Market(0.3 / households, 0.05 * households))
    np.testing.assert_allclose(plan.load_kwh, 0.4, atol=1e-7)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_money_does_not_change_the_loads(factor):
    fleet, market = fd.scenarios.paper(3_000)
    scaled = solved(fleet, replace(market, price_slope=market.price_slope * factor))
    np.testing.assert_allclose(scaled.load_kwh, solved(fleet, market).load_kwh, atol=1e-7)


def test_the_order_of_rows_does_not_change_the_loads():
    fleet, market = fd.scenarios.mixed(3_000)  # Sorted by kind of device
    order = np.random.default_rng(0).permutation(3_000)
    shuffled = solved(subset(fleet, order), market)
    np.testing.assert_allclose(shuffled.load_kwh, solved(fleet, market).load_kwh[order], atol=1e-7)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_loads_are_bit_for_bit_the_same_on_any_threads(scenario):
    one, *others = (fd.solve(*scenario(8_000), threads=threads) for threads in (1, 2, 5))
    for other in others:
        assert np.array_equal(one.load_kwh, other.load_kwh)
        assert np.array_equal(one.bill, other.bill)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_warm_start_never_changes_the_answer(scenario):
    fleet, market = scenario(3_000)
    cold = solved(fleet, market)
    near = fd.solve(fleet, replace(market, error_budget=1.02 * market.error_budget))
    others = fd.solve(*fd.scenarios.street(700, seed=3)), fd.solve(*scenario(40, slots=6))
    for earlier in (cold, near, replace(cold, price=cold.price[::-1]), *others):
        warm = solved(fleet, market, warm_start=earlier)
        np.testing.assert_allclose(warm.load_kwh, cold.load_kwh, atol=1e-7)
    assert fd.solve(fleet, market, warm_start=cold).effort.passes < cold.effort.passes


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"max_iterations": 0}, "iteration_limit"), ({"time_limit": 0}, "time_limit")],
)
def test_a_solve_that_stops_short_says_so_and_is_feasible(limit, status):
    plan = fd.solve(*fd.scenarios.mixed(3_000), **limit)
    assert (plan.converged, plan.status) == (False, status)
    assert reference.violation(plan) < 1e-7
    assert plan.certificate.max_regret == pytest.approx(fd.verify(plan).certificate.max_regret)
    assert not fd.verify(plan).verified


def test_an_interrupt_from_the_callback_ends_the_solve():
    seen = []

    def interrupt(progress):
        seen.append(progress.stage)
        if progress.stage == "solving":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fd.solve(*fd.scenarios.mixed(3_000), progress=interrupt)
    assert seen.count("solving") == 1


@pytest.mark.parametrize("slots", [1, 92, 96, 100])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_any_number_of_slots(scenario, slots):
    assert solved(*scenario(1_500, slots=slots)).load_kwh.shape == (1_500, slots)


def test_a_horizon_of_a_week():
    fleet, market = fd.scenarios.mixed(300)
    week = fd.Fleet(
        np.tile(fleet.demand_kwh, 7), batteries=fleet.batteries, generators=fleet.generators
    )
    plan = solved(week, fd.Market(np.tile(market.price_slope, 7), np.tile(market.error_budget, 7)))
    assert reference.linear_saving(plan, 0) < 1e-3 * market.price_slope.mean()


@pytest.mark.parametrize("row", [0, 77])
def test_one_factory_among_flats(row):
    fleet, market = fd.scenarios.mixed(3_000)
    size = np.where(np.arange(3_000) == row, 1_000.0, 1.0)
    b = fleet.batteries
    bigger = {
        name: getattr(b, name) * size[b.household]
        for name in ("capacity_kwh", "charge_kw", "initial_kwh")
    }
    plan = solved(
        fd.Fleet(fleet.demand_kwh * size[:, None], batteries=replace(b, **bigger)), market
    )
    assert plan.batteries.charge_kwh[row].max() > 50


@pytest.mark.parametrize("scenario", ["paper", "mixed", "street"])
@pytest.mark.parametrize("slots", [6, 24])
def test_the_answer_does_not_depend_on_what_unset_memory_holds(monkeypatch, scenario, slots):
    game = getattr(fd.scenarios, scenario)(600, slots=slots)
    plan, empty = fd.solve(*game), np.empty

    def poisoned(*arguments, **keywords):
        array = empty(*arguments, **keywords)
        if array.dtype.kind == "f":
            array.fill(np.nan)
        return array

    monkeypatch.setattr(np, "empty", poisoned)
    again = fd.solve(*game)
    assert again.certificate == plan.certificate
    assert np.array_equal(again.load_kwh, plan.load_kwh)
    assert np.array_equal(again.batteries.stored_kwh, plan.batteries.stored_kwh)


@pytest.mark.parametrize("seed", range(12))
def test_converges_where_rounding_hides_the_gain_of_a_step(seed):
    """With so small a slope, the line search has only the slope along a step to go by."""
    draw = Draw(Mix(10826 + seed, 48, batteries=1, solar=True, ties=True))
    market = fd.Market(
        draw(1e-8, 2e-8, 48), 0.0, base_price=draw.price()[0], import_fee=draw(0, 0.2, 48)
    )
    assert relaxed(draw.fleet(8), market).converged


def test_converges_where_each_new_spread_undoes_the_gain_of_a_step():
    """Three homes, whose steps would jump to and fro across a cliff in one slot."""
    draw = Draw(Mix(1140, 12, batteries=1, cars=True, limits=True, negative=True, weight=0.01))
    fleet, slope = draw.fleet(3), draw.weight() * (draw.rng.random(12) >= 0.5)
    market = fd.Market(slope, draw(0, 0.1, 12), base_price=draw.price()[0])
    plan = relaxed(fleet, market)
    assert plan.converged
    assert plan.effort.iterations < 100


def test_converges_where_a_price_on_the_way_curtails_all_solar():
    fleet = Draw(Mix(18547, 2, batteries=1, solar=True, ties=True)).fleet(6)
    solved(fleet, fd.Market([0.01, 0.02], [0.0, 5.0], base_price=[0.05, 0.2], import_fee=0.1))

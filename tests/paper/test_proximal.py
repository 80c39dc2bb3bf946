"""Algorithm 1 as a method of ``solve``."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastdsm as fd
from tests.paper.fleets import lossless


def proximal(fleet, market, max_iterations=None, **options):
    options = fd.ProximalOptions(**options)
    return fd.solve(
        fleet, market, method="proximal", options=options, max_iterations=max_iterations
    )


def assert_matches_newton(fleet, market, **options):
    plan, exact = proximal(fleet, market, **options), fd.solve(fleet, market)
    assert plan.converged
    assert_allclose(plan.load_kwh, exact.load_kwh, rtol=0, atol=1e-6)
    assert_allclose(plan.price, exact.price, rtol=0, atol=1e-6 * np.abs(exact.price).max())
    return plan


@pytest.mark.parametrize("scenario", [fd.scenarios.paper, fd.scenarios.mixed, fd.scenarios.street])
@pytest.mark.parametrize("households", [1, 2, 12])
def test_it_matches_newton(scenario, households):
    assert_matches_newton(*scenario(households))


@pytest.mark.parametrize(
    "change",
    [
        {"error_budget": 0.0},
        {"base_price": 0.3},
        {"import_fee": 0.1},
        {"price_slope": np.geomspace(1e-3, 1, 24)},
        {"price_slope": 1e-7},
        {"price_slope": 1e5},
    ],
    ids=lambda change: next(iter(change)),
)
def test_it_matches_newton_in_any_market(change):
    fleet, market = fd.scenarios.paper(8)
    assert_matches_newton(fleet, replace(market, **change))


@pytest.mark.parametrize(
    "change",
    [
        {"peak_charge": 0.15},
        {"price_slope": 0.0},
        {"price_slope": np.arange(12) % 2 * 0.01, "base_price": np.linspace(-0.01, 0.3, 12)},
    ],
    ids=["peak", "given prices", "some given prices"],
)
@pytest.mark.filterwarnings("ignore::fastdsm.InputWarning")
def test_it_matches_newton_with_heating(change):
    fleet, market = fd.scenarios.suburb(8, seed=1, slots=12, heating=True)
    assert len(fleet.heat_pumps)
    plan = assert_matches_newton(fleet, replace(market, **change))
    assert plan.history["total_bill"][-1] == pytest.approx(plan.bill.sum())


def test_given_prices_take_one_step_and_a_look_whatever_tau():
    fleet, market = fd.scenarios.street(12)
    plan = assert_matches_newton(fleet, replace(market, price_slope=0.0), tau=1.0)
    assert plan.effort.iterations == 2


def test_a_grid_is_refused():
    fleet = fd.Fleet([[1.0]], grid=fd.Grid([-1]))
    with pytest.raises(fd.InputError, match=r'has a grid.* Solve with method="newton"'):
        proximal(fleet, fd.Market(1.0, 1.0))
    with pytest.raises(fd.InputError, match="has a grid"):
        fd.paper.solve_fixed_errors(fleet, fd.Market(1.0, 1.0), [[0.0]])


@pytest.mark.parametrize("steps", [3, None])
def test_centroids_may_wait(steps):
    fleet, market = fd.scenarios.mixed(6)
    plan = assert_matches_newton(fleet, market, steps_per_centroid=steps)
    assert plan.effort.iterations > 2 * proximal(fleet, market).effort.iterations


def test_the_first_steps_are_those_of_the_paper():
    """One generator, whose best response in step S.3 can be written down."""
    demand, slope, fuel, tau = np.array([[3.0], [2.0]]), 0.5, 1.0, 4.0
    fleet = fd.Fleet(demand, generators=fd.Generators([0], max_kw=9, daily_kwh=9, fuel_cost=fuel))
    market = fd.Market(slope, 0.5)
    load, centroid, error = demand.copy(), demand[0, 0], np.full((2, 1), 0.5)
    for iteration in range(1, 6):
        others = slope * (load[1, 0] + error.sum() + error[0, 0])
        load[0, 0] = (fuel + tau * centroid - others) / (2 * slope + tau)
        error = fd.worst_case(load, market).error_kwh
        centroid = load[0, 0] if iteration % 2 == 0 else centroid
        plan = proximal(fleet, market, iteration, tau=tau, steps_per_centroid=2)
        assert plan.status is fd.Status.ITERATION_LIMIT
        assert_allclose(plan.load_kwh, load, rtol=1e-12)


def test_a_fleet_without_devices_needs_one_look():
    plan = assert_matches_newton(fd.Fleet([[1.0, -2.0, 0.0], [2.0, 1.0, 0.0]]), fd.Market(1.0, 1.0))
    assert plan.effort.iterations <= 2


def test_the_stopping_rule_of_the_paper_ends_short_of_the_equilibrium():
    fleet, market = fd.scenarios.paper(100)
    plan = proximal(fleet, market, stop_at_step=1e-2)
    assert plan.status is fd.Status.STOPPING_RULE
    assert not plan.converged
    *before, last = plan.history["relative_step"]
    assert min(before) > 1e-2 >= last
    assert {len(values) for values in plan.history.values()} == {plan.effort.iterations}
    assert plan.history["total_bill"][-1] == pytest.approx(plan.bill.sum())
    assert 0 < max(plan.history["map_iterations"]) < 10
    exact = fd.solve(fleet, market).load_kwh
    assert np.linalg.norm(plan.load_kwh - exact) > 0.05 * np.linalg.norm(exact)


def test_too_small_a_tau_oscillates_and_is_reported():
    fleet, market = fd.scenarios.paper(40)
    plan = proximal(fleet, market, tau=market.price_slope.max())
    assert plan.status in (fd.Status.STALLED, fd.Status.NEGATIVE_LOAD)
    assert plan.history["relative_step"][-1] > 0.1


def test_time_limit_and_progress():
    seen = []
    plan = fd.solve(
        *fd.scenarios.paper(12), method="proximal", time_limit=1e-9, progress=seen.append
    )
    assert plan.status is fd.Status.TIME_LIMIT
    assert [p.iteration for p in seen if p.stage == "proximal steps"] == [1]


@pytest.mark.parametrize("households", [1, 2, 5])
def test_a_total_held_at_zero_is_reached(households):
    """Fuel costs less than the upward price at L = 0 and more than the downward one."""
    generators = fd.Generators(range(households), max_kw=5.0, daily_kwh=5.0, fuel_cost=0.3)
    fleet = fd.Fleet(np.ones((households, 1)), generators=generators)
    plan = assert_matches_newton(fleet, fd.Market(1.0, 1.0))
    assert_allclose(plan.load_kwh, 0, atol=1e-8)


@pytest.mark.filterwarnings("ignore::fastdsm.InputWarning")
def test_loads_that_decay_to_zero_are_not_chased_for_ever():
    battery = replace(
        lossless([1], capacity_kwh=2, initial_kwh=1),
        charge_efficiency=0.9,
        discharge_efficiency=0.9,
    )
    generator = fd.Generators([0], max_kw=1, daily_kwh=2)
    fleet = fd.Fleet(np.zeros((2, 1)), batteries=battery, generators=generator)
    plan = proximal(fleet, fd.Market(1.0, 0.1))
    assert plan.converged
    assert plan.effort.iterations < 500


def test_it_gives_up_where_the_worst_case_swings_about_a_zero_total():
    """The spread of the loads is just too wide for a tie, so Σδ is very steep in L."""
    fleet = fd.Fleet(
        [[1, 1, -2], [0, 0, 2], [0, -1, 0], [1, 2, 0], [0, 0, 0], [2, 0, 0]],
        batteries=lossless([3, 5, 1, 2], capacity_kwh=2, initial_kwh=1),
        generators=fd.Generators([4, 4, 5, 1, 3], max_kw=1, daily_kwh=2),
    )
    market = fd.Market([0.693, 0.868, 0.41], 0.0424)
    assert proximal(fleet, market).status is fd.Status.NEGATIVE_LOAD
    assert fd.solve(fleet, market).load_kwh.sum(axis=0).min() < 0


def test_a_projection_that_holds_the_map_does_not_mislead_it():
    """The loads of the counterexample to Theorem 5d, beside a slot for a battery to trade with."""
    demand = np.c_[[20.0] + [-1.0] * 19, np.full(20, 0.2)]
    battery = lossless([0], capacity_kwh=0.1, initial_kwh=0)
    fleet, market = fd.Fleet(demand, batteries=battery), fd.Market(1.0, 0.4)
    plan = assert_matches_newton(fleet, market)
    assert plan.history["total_bill"][-1] == pytest.approx(plan.bill.sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 0}, "tau is 0; it must be a finite number above 0"),
        ({"tau": [1.0, 2.0]}, r"tau is \[1.0, 2.0\]"),
        ({"steps_per_centroid": 1.5}, "steps_per_centroid is 1.5; it must be a whole number"),
        ({"stop_at_step": np.nan}, "stop_at_step is nan"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(fd.InputError, match=message):
        fd.ProximalOptions(**options)


def test_options_of_another_type_are_refused():
    with pytest.raises(fd.InputError, match="ProximalOptions"):
        fd.solve(*fd.scenarios.paper(2), method="proximal", options={"tau": 1.0})

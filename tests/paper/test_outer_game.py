"""The games of loads: Theorem 1, with δ held, and Theorem 3, with δ at its worst."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastdsm as fd
from tests.paper.fleets import games, marginal_bills, possible_saving
from tests.paper.slots import Slot, any_totals, vectors


@st.composite
def games_with_errors(draw):
    """Errors of either sign, small enough that no marginal price is negative."""
    fleet, market = draw(games())
    shape = fleet.demand_kwh.shape
    error = draw(vectors(fleet.demand_kwh.size, -0.1, 0.5)).reshape(shape)
    return fleet, replace(market, base_price=market.base_price + 1.0), error


def reversed_devices(fleet):
    def flipped(table):
        return replace(table, **{k: v[::-1] for k, v in vars(table).items() if v is not None})

    return fd.Fleet(
        fleet.demand_kwh, batteries=flipped(fleet.batteries), generators=flipped(fleet.generators)
    )


def midpoint(first, second):
    """Return the mean loads and generator output, where ``second`` has its devices reversed."""
    output = first.generators.output_kwh + second.generators.output_kwh[::-1]
    return (first.load_kwh + second.load_kwh) / 2, output / 2


def test_bills_are_equation_3():
    market = fd.Market([1.0, 2.0], 9.0, base_price=0.5, deviation_cost=0.1, import_fee=0.25)
    bills = fd.paper.bills([[1.0, -1.0], [2.0, 4.0]], market, [[0.5, 0.0], [0.5, -1.0]])
    # Both prices come to 4.5.
    assert_allclose(bills, [4.5 * 0.5 + 0.025 + 0.25, 4.5 * 5.5 + 0.125 + 1.5])


@given(games_with_errors())
def test_theorem_1a_solutions_exist_and_their_mean_is_one(game):
    fleet, market, error = game
    first = fd.paper.solve_fixed_errors(fleet, market, error)
    second = fd.paper.solve_fixed_errors(reversed_devices(fleet), market, error)
    assert first.converged
    for load, output in ((first.load_kwh, first.generators.output_kwh), midpoint(first, second)):
        assert abs(possible_saving(fleet, market, load, output, error)) < 1e-7


@given(games_with_errors(), st.sampled_from([2, None]))
def test_theorem_1b_every_solution_has_the_same_bills(game, steps):
    fleet, market, error = game
    first = fd.paper.solve_fixed_errors(fleet, market, error)
    options = fd.ProximalOptions(tau=1.5, steps_per_centroid=steps)
    second = fd.paper.solve_fixed_errors(reversed_devices(fleet), market, error, options=options)
    assert_allclose(first.bill, second.bill, rtol=0, atol=1e-6)


@given(any_totals(), st.data())
def test_theorem_1c_the_game_is_monotone(slot, data):
    """For loads and errors of any sign, and even strongly so, with modulus K."""
    x, market = slot.inputs
    y, error = (4 * data.draw(vectors(slot.n))[:, None] for _ in range(2))
    change = marginal_bills(x, error, market) - marginal_bills(y, error, market)
    assert_strongly_monotone(slot, change, x - y)


@given(games_with_errors())
def test_theorem_1c_proximal_best_responses_reach_the_solution(game):
    """With no fee or limit, holding δ is the same as adding it to the demand and setting α = 0."""
    fleet, market, error = game
    shifted = fd.Fleet(
        fleet.demand_kwh + error, batteries=fleet.batteries, generators=fleet.generators
    )
    expected = fd.solve(shifted, replace(market, error_budget=0.0))
    result = fd.paper.solve_fixed_errors(fleet, market, error)
    assert_allclose(result.load_kwh + error, expected.load_kwh, rtol=0, atol=1e-6)
    assert_allclose(result.price, expected.price, rtol=1e-6)


@given(games())
def test_theorem_3a_variational_solutions_exist_and_their_mean_is_one(game):
    fleet, market = game
    market = replace(market, base_price=market.base_price + 1.0)  # No battery gains by burning.
    first, second = fd.solve(fleet, market), fd.solve(reversed_devices(fleet), market)
    for load, output in ((first.load_kwh, first.generators.output_kwh), midpoint(first, second)):
        error = fd.paper.iterate_map(load, market, tolerance_kwh=1e-13).error_kwh
        assert abs(possible_saving(fleet, market, load, output, error)) < 1e-7


@given(any_totals(), st.data())
def test_theorem_3b_the_game_is_monotone_with_errors_at_their_worst(slot, data):
    x, market = slot.inputs
    y = x + data.draw(vectors(slot.n))[:, None] * data.draw(st.sampled_from([1e-2, 4.0]))
    at_x, at_y = (marginal_bills(z, fd.worst_case(z, market).error_kwh, market) for z in (x, y))
    assert_strongly_monotone(slot, at_x - at_y, x - y)


@given(games())
def test_theorem_3b_algorithm_1_reaches_the_solution(game):
    plan = fd.solve(*game, method="proximal")
    assert plan.converged
    assert_allclose(plan.load_kwh, fd.solve(*game).load_kwh, rtol=0, atol=1e-4)


def assert_strongly_monotone(slot: Slot, change, move):
    size = np.abs(slot.a).max() + slot.n * (slot.radius + 8)
    rounding = 1e-13 * (slot.slope + slot.beta) * size**2 * np.abs(move).sum()
    assert (change * move).sum() >= slot.slope * (move**2).sum() - rounding


def test_holding_the_worst_case_gives_back_the_robust_plan():
    fleet, market = fd.scenarios.street(10)
    market = replace(market, import_fee=0.05)
    plan = fd.solve(fleet, market)
    held = fd.paper.solve_fixed_errors(fleet, market, plan.error_kwh)
    assert held.converged
    assert_allclose(held.load_kwh, plan.load_kwh, rtol=0, atol=1e-4)
    assert_allclose(held.bill, plan.bill, rtol=0, atol=1e-5)


def test_no_battery_burns_energy_when_errors_are_held():
    fleet, market = fd.scenarios.paper(6)
    held = fd.paper.solve_fixed_errors(fleet, replace(market, base_price=-1.0), np.zeros((6, 24)))
    assert held.converged
    assert (held.batteries.charge_closed | held.batteries.discharge_closed).any()
    assert np.minimum(held.batteries.charge_kwh, held.batteries.discharge_kwh).max() < 1e-9


def test_a_fixed_error_game_that_is_cut_short_says_so():
    fleet, market = fd.scenarios.paper(12)
    held = fd.paper.solve_fixed_errors(fleet, market, np.zeros((12, 24)), max_iterations=3)
    assert not held.converged
    assert held.status is fd.Status.ITERATION_LIMIT
    with pytest.raises(fd.InputError, match=r"error_kwh has shape \(24,\)"):
        fd.paper.solve_fixed_errors(fleet, market, np.zeros(24))

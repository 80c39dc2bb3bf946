"""The map T and its projection: Theorem 5 and Lemma 3."""

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose

import fastdsm as fd
from tests.paper.slots import (
    Slot,
    consumers,
    points_of_x,
    positive_totals,
    replaced,
    small_exporters,
    vectors,
)

EXPORTER = Slot((5, 5, -9), alpha=0.1)
WIDE_BUDGET = Slot((0.1, 0.1), alpha=4.0)
ONE_BUYER = Slot((20,) + (-1,) * 19, alpha=0.4)


def printed_projection(slot, x):
    if slot.is_in_x(x):
        return x
    unit = np.ones(slot.n) / np.sqrt(slot.n)
    return x + (slot.radius - (np.linalg.solve(slot.matrix, slot.a) + x) @ unit) * unit


def normalised(slot, error):
    """Equation 15."""
    gradient = slot.a + slot.matrix @ error
    return slot.radius * gradient / norm(gradient)


@given(small_exporters() | consumers(fewest=2), st.data())
def test_map_is_equation_17(slot, data):
    error = data.draw(vectors(slot.n, 0.0, 1.0)) * slot.radius
    expected = printed_projection(slot, normalised(slot, error))
    assert_allclose(slot.map(error), expected, rtol=0, atol=1e-11 * slot.radius)


@given(positive_totals() | consumers())
@example(EXPORTER)
@example(WIDE_BUDGET)
def test_scalar_worst_case_is_the_fixed_point_of_the_literal_map(slot):
    """Equations 15 and 16, wherever L > 0 and the projection is idle at the limit."""
    error, multiplier = slot.worst_case()
    assume(slot.n == 1 or slot.a.min() < 0 or slot.is_in_x(error))
    literal = slot.iterate()
    assert literal.is_worst_case.all()
    assert_allclose(literal.error_kwh[:, 0], error, rtol=0, atol=1e-9 * slot.radius)
    assert_allclose(literal.multiplier[0], multiplier, rtol=1e-9)


@pytest.mark.parametrize("scenario", [fd.scenarios.paper, fd.scenarios.mixed])
def test_scalar_worst_case_matches_the_map_over_a_whole_day(scenario):
    fleet, market = scenario(1_000)
    literal = fd.paper.iterate_map(fleet.demand_kwh, market, tolerance_kwh=1e-12)
    scalar = fd.worst_case(fleet.demand_kwh, market)
    assert_allclose(literal.error_kwh, scalar.error_kwh, rtol=1e-12)
    assert_allclose(literal.multiplier, scalar.multiplier, rtol=1e-12)


@given(small_exporters(), st.data())
def test_theorem_5a_map_stays_in_x(slot, data):
    """Needs a ≥ 0."""
    assert slot.is_in_x(slot.map(data.draw(points_of_x(slot))))


def test_theorem_5a_fails_for_an_exporter_larger_than_the_total():
    start = np.full(3, EXPORTER.radius / np.sqrt(3))
    assert EXPORTER.load.sum() > 0
    assert EXPORTER.is_in_x(start)
    assert printed_projection(EXPORTER, normalised(EXPORTER, start)).min() < 0
    assert EXPORTER.map(start).min() < 0
    # No projection onto X could mend this, since the worst case itself lies outside.
    assert EXPORTER.worst_case()[0].min() < -0.1


@given(small_exporters(), st.data())
def test_theorem_5b_map_contracts(slot, data):
    """For a ≥ 0 the ratio is at most min(1, √(αN)·(N − 1)/1ᵀa)."""
    x, y = data.draw(points_of_x(slot)), data.draw(points_of_x(slot))
    ratio = min(1, np.sqrt(slot.alpha * slot.n) * (slot.n - 1) / slot.a.sum())
    assert norm(slot.map(x) - slot.map(y)) <= ratio * norm(x - y) + 1e-12 * slot.radius


def test_theorem_5b_has_no_ratio_below_one_for_a_wide_budget():
    x = np.full(2, WIDE_BUDGET.least_total / 2)
    y = x + np.array([1e-5, -1e-5])
    assert WIDE_BUDGET.is_in_x(x)
    assert WIDE_BUDGET.is_in_x(y)
    assert norm(WIDE_BUDGET.map(x) - WIDE_BUDGET.map(y)) / norm(x - y) == pytest.approx(1, abs=1e-9)


@given(small_exporters(), st.data())
def test_theorem_5c_one_limit_from_any_start(slot, data):
    """Needs a ≥ 0."""
    first, second = (slot.iterate(data.draw(points_of_x(slot))).error_kwh[:, 0] for _ in range(2))
    assert slot.is_in_x(first)
    assert_allclose(first, second, rtol=0, atol=1e-10 * slot.radius)
    assert_allclose(slot.map(first), first, rtol=0, atol=1e-12 * slot.radius)


@given(consumers() | small_exporters(most_reach=1.0), st.data())
def test_theorem_5d_no_household_can_raise_its_objective(slot, data):
    """Needs l ≥ 0, or a ≥ 0 with √(αN)·(N − 1) ≤ 1ᵀa."""
    limit = slot.iterate()
    error, multiplier = limit.error_kwh[:, 0], limit.multiplier[0]
    assert error @ error == pytest.approx(slot.alpha, rel=1e-10)
    assert slot.is_equilibrium(error)
    assert_allclose(
        slot.own_slopes(error), 2 * multiplier * error, atol=1e-9 * multiplier * slot.radius
    )
    payoffs = slot.payoffs(error, multiplier)
    for n, move in enumerate(data.draw(vectors(slot.n)) * slot.radius):
        other = slot.payoffs(replaced(error, n, error[n] + move), multiplier)
        assert other[n] <= payoffs[n] + 1e-12 * np.abs(slot.bills(error)).max()


def test_theorem_5d_fails_when_the_projection_holds_the_limit():
    """L > 0 and a ≥ 0, so 5a to 5c hold, but the worst case is outside X."""
    assert ONE_BUYER.load.sum() > 0
    assert ONE_BUYER.a.min() == 0
    limit = ONE_BUYER.iterate()
    error = limit.error_kwh[:, 0]
    assert error @ error > 1.1 * ONE_BUYER.alpha
    assert not limit.is_worst_case[0]
    assert not ONE_BUYER.is_in_x(ONE_BUYER.worst_case()[0])


def test_map_from_the_upward_start_misses_the_worst_case_of_a_negative_total():
    slot = Slot((-0.1, -0.1, -0.1), alpha=4.0)
    limit = slot.iterate()
    assert limit.error_kwh.min() > 0 > slot.worst_case()[0].max()
    assert not limit.is_worst_case[0]


@given(positive_totals(fewest=2), st.data())
def test_lemma_3_normalising_moves_vectors_no_further_apart(slot, data):
    """‖x/‖x‖ − y/‖y‖‖ ≤ ‖x − y‖ / min(‖x‖, ‖y‖), for the vectors a + Aδ that T normalises."""
    errors = [data.draw(vectors(slot.n)) * slot.radius for _ in range(2)]
    x, y = (slot.a + slot.matrix @ error for error in errors)
    shortest = min(norm(x), norm(y))
    assume(shortest > 1e-6 * norm(slot.a))
    apart = norm(slot.map(errors[0]) - slot.map(errors[1])) / slot.radius
    assert apart <= norm(x - y) / shortest + 1e-9


@given(positive_totals(fewest=2), st.data())
def test_projection_is_idempotent(slot, data):
    once = slot.project(data.draw(vectors(slot.n)) * slot.radius)
    assert_allclose(slot.project(once), once, rtol=0, atol=1e-13 * slot.radius)


@given(positive_totals(fewest=2), st.data())
def test_projection_is_non_expansive(slot, data):
    x, y = (data.draw(vectors(slot.n)) * slot.radius for _ in range(2))
    assert norm(slot.project(x) - slot.project(y)) <= norm(x - y) + 1e-13 * slot.radius


@given(positive_totals(fewest=2), st.data())
def test_projection_is_the_nearest_point_of_x(slot, data):
    """Needs δ ≥ 0. The nearest point is the one from which all of X lies away from δ."""
    x = data.draw(vectors(slot.n, 0.0, 1.0)) * slot.radius / slot.n
    nearest = slot.project(x)
    assert slot.is_in_x(nearest)
    corners = np.eye(slot.n) * max(slot.least_total, 0)
    for other in (*corners, data.draw(points_of_x(slot))):
        assert (x - nearest) @ (other - nearest) <= 1e-12 * slot.alpha


def test_printed_projection_leaves_a_negative_entry_outside_x():
    x = np.array([2.0, -0.5])
    assert not WIDE_BUDGET.is_in_x(printed_projection(WIDE_BUDGET, x))
    assert_allclose(WIDE_BUDGET.project(x), printed_projection(WIDE_BUDGET, x))


def test_map_shrinks_errors_by_less_than_one_over_n():
    for households in (100, 1_000):
        fleet, market = fd.scenarios.paper(households)
        steps = fd.paper.iterate_map(fleet.demand_kwh, market, tolerance_kwh=1e-11).history_kwh
        assert 0.3 / households < steps[2] / steps[1] < 1 / households


def test_no_budget_means_no_error_and_an_infinite_multiplier():
    result = fd.paper.iterate_map([[1.0, 0.0], [2.0, 0.0]], fd.Market(1.0, 0.0))
    assert result.is_worst_case.all()
    assert not result.error_kwh.any()
    assert np.isposinf(result.multiplier).all()


def test_map_goes_upward_where_it_has_no_direction():
    zeros = np.zeros((4, 1))
    assert_allclose(fd.paper.apply_map(zeros, fd.Market(1.0, 4.0), zeros), 1.0)


def test_a_run_that_is_cut_short_says_so():
    result = fd.paper.iterate_map(*EXPORTER.inputs, max_iterations=2)
    assert (result.iterations, result.converged, result.is_worst_case[0]) == (2, False, False)


def test_inputs_are_left_as_they_were():
    error = np.zeros((2, 1))
    fd.paper.project(*WIDE_BUDGET.inputs, error)
    fd.paper.apply_map(*WIDE_BUDGET.inputs, error)
    fd.paper.iterate_map(*WIDE_BUDGET.inputs, start_kwh=error)
    fd.paper.asynchronous_best_response(*WIDE_BUDGET.inputs, start_kwh=error)
    assert not error.any()


@pytest.mark.parametrize(
    ("load", "error", "message"),
    [
        ([1.0, 2.0], [0.0, 0.0], r"load_kwh has shape \(2,\)"),
        ([[1.0], [np.nan]], [[0.0], [0.0]], "household 1, slot 0: load_kwh is nan"),
        ([[1.0], [2.0]], [[0.0, 0.0]], r"error_kwh has shape \(1, 2\); give it shape \(2, 1\)"),
        ([[1.0], [2.0]], [[np.inf], [0.0]], "household 0, slot 0: error_kwh is inf"),
        ([[1.0]], [[0.0]], "one household; the region X needs two"),
    ],
)
def test_bad_arrays_are_refused(load, error, message):
    with pytest.raises(fd.InputError, match=message):
        fd.paper.project(load, fd.Market(1.0, 1.0), error)

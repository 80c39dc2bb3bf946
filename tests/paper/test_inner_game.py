"""The game of errors for given loads: Theorems 2 and 4, and Lemmas 1 and 2."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import fastdsm as fd
from tests.paper.slots import Slot, any_totals, consumers, decades, positive_totals, vectors

TWINS = Slot((1, 1), alpha=1.0)


def respond(slot, **options):
    return fd.paper.asynchronous_best_response(*slot.inputs, **options)


def potential(slot, error):
    """The function whose derivative in δₙ is that of household n's bill."""
    own = (slot.slope + slot.beta) * error @ error
    return slot.slope * (slot.a + slot.matrix @ error / 2) @ error + own


@given(any_totals(), st.data())
def test_theorem_2_no_point_of_the_ball_beats_the_kkt_point(slot, data):
    """Needs the point to be on the sphere. Totals may have any sign."""
    error, multiplier = slot.worst_case()
    scale = multiplier * slot.alpha
    assert norm(error) == pytest.approx(slot.radius, rel=1e-9)
    assert norm(slot.own_slopes(error) - 2 * multiplier * error) <= 1e-9 * scale / slot.radius
    assert multiplier >= slot.threshold * (1 - 1e-12)  # Equation 11, for the potential
    direction = data.draw(vectors(slot.n)) * slot.radius
    for point in (direction, -error, error + direction, error + 1e-3 * direction):
        point = point * slot.radius / max(norm(point), slot.radius)
        assert potential(slot, point) <= potential(slot, error) + 1e-9 * scale


def test_theorem_2_fails_without_complementary_slackness():
    worst, multiplier = TWINS.worst_case()
    inside = respond(TWINS, multiplier=2 * multiplier, tolerance_kwh=1e-12).error_kwh[:, 0]
    assert_allclose(TWINS.own_slopes(inside), 2 * (2 * multiplier) * inside)
    assert 2 * multiplier > TWINS.threshold
    assert norm(inside) < TWINS.radius
    assert potential(TWINS, inside) < potential(TWINS, worst) / 2


@given(consumers(most_reach=3.0))
def test_lemma_1_an_equilibrium_with_a_shared_multiplier_solves_the_min_max_game(slot):
    """This direction holds: solve the priced game for equation 16's λ, and check the other."""
    multiplier = slot.iterate().multiplier
    priced = respond(slot, multiplier=multiplier, max_delay=0, tolerance_kwh=1e-12 * slot.radius)
    error = priced.error_kwh[:, 0]
    assert error @ error == pytest.approx(slot.alpha, rel=1e-9)
    assert slot.is_equilibrium(error)


def test_lemma_1_misses_the_equilibria_that_share_no_multiplier():
    lopsided = np.array([0.96, 0.28])
    assert TWINS.is_equilibrium(lopsided)
    first, second = TWINS.own_slopes(lopsided) / (2 * lopsided)
    assert second > 2 * first
    assert_allclose(TWINS.map(TWINS.worst_case()[0]), np.sqrt(0.5))
    assert norm(TWINS.map(lopsided) - lopsided) > 0.1


def test_theorem_3a_the_set_of_all_equilibria_is_not_convex():
    first, second = np.eye(2)
    assert TWINS.is_equilibrium(first)
    assert TWINS.is_equilibrium(second)
    assert not TWINS.is_equilibrium((first + second) / 2)
    assert TWINS.is_equilibrium(TWINS.worst_case()[0])


@given(positive_totals())
def test_lemma_2_the_multiplier_is_above_k_plus_beta(slot):
    """Needs L > 0. The worst case even meets Theorem 4c's larger bound."""
    for multiplier in (slot.worst_case()[1], slot.iterate().multiplier[0]):
        assert multiplier > slot.threshold >= slot.slope + slot.beta


@given(positive_totals(), decades(-1, 3))
def test_theorem_4a_a_solution_exists_and_is_bounded(slot, margin):
    """Needs λ above Theorem 4c's bound."""
    multiplier = slot.threshold + slot.slope * slot.n * margin
    bound = norm(slot.a) / (2 * slot.n * margin)
    result = respond(slot, multiplier=multiplier, max_delay=0, tolerance_kwh=1e-12 * bound)
    error = result.error_kwh[:, 0]
    assert result.converged
    assert norm(error) <= bound * (1 + 1e-9)
    assert norm(slot.own_slopes(error) - 2 * multiplier * error) <= 1e-10 * multiplier * bound


def test_theorem_4a_fails_for_a_multiplier_on_the_bound():
    """λ is above K + β, yet δ₁ = 3 + δ₂ and δ₂ = 3 + δ₁ have no solution."""
    assert TWINS.threshold > TWINS.slope + TWINS.beta
    result = respond(TWINS, multiplier=TWINS.threshold, max_delay=0, max_iterations=100)
    assert not result.converged
    assert_allclose(result.error_kwh, 300 + np.sqrt(0.5))


@given(any_totals())
def test_theorem_4b_a_variational_solution_exists(slot):
    """Totals may have any sign."""
    error, multiplier = slot.worst_case()
    assert slot.is_equilibrium(error)
    assert_allclose(
        slot.own_slopes(error), 2 * multiplier * error, rtol=0, atol=1e-9 * multiplier * slot.radius
    )


@given(positive_totals(), decades(-1.5, 2), st.integers(0, 4), st.integers(0, 99), st.data())
def test_theorem_4c_best_responses_reach_one_point_in_any_order(slot, margin, delay, seed, data):
    multiplier = slot.threshold + slot.slope * slot.n * margin
    hessian = slot.slope * slot.matrix + 2 * (slot.slope + slot.beta - multiplier) * np.eye(slot.n)
    exact = np.linalg.solve(hessian, -slot.slope * slot.a)
    result = respond(
        slot,
        multiplier=multiplier,
        start_kwh=data.draw(vectors(slot.n))[:, None] * 10 * norm(exact),
        max_delay=delay,
        seed=seed,
        tolerance_kwh=1e-9 * norm(exact),
    )
    assert result.converged
    assert norm(result.error_kwh[:, 0] - exact) <= 1e-7 * norm(exact)


def test_best_responses_diverge_below_the_bound_and_stop_before_overflow():
    result = respond(TWINS, multiplier=1.1)
    assert not result.converged
    assert not result.is_worst_case[0]
    assert 1e20 < np.abs(result.error_kwh).max() < np.inf


def test_best_responses_find_the_worst_case_of_a_day():
    fleet, market = fd.scenarios.paper(50)
    result = fd.paper.asynchronous_best_response(fleet.demand_kwh, market)
    assert result.is_worst_case.all()
    assert_allclose(result.error_kwh, fd.worst_case(fleet.demand_kwh, market).error_kwh, atol=1e-8)
    assert not respond(TWINS, multiplier=10.0).is_worst_case[0]


@pytest.mark.parametrize("slot", [Slot((1, 2), 0.0), Slot((0,), 1.0), Slot((0, 0, 0), 1.0)])
def test_best_responses_find_the_worst_case_with_no_budget_or_no_load(slot):
    result = respond(slot)
    assert result.is_worst_case[0]
    assert_allclose(result.error_kwh[:, 0], slot.worst_case()[0])


def test_the_seed_fixes_the_order_and_delays_slow_it_down():
    slot = Slot(tuple(range(20)), alpha=900.0)
    first, again, other = (respond(slot, seed=seed).history_kwh for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert first[0] != other[0]
    assert (
        respond(slot, max_delay=0).iterations < first.size < respond(slot, max_delay=12).iterations
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"multiplier": 1.0}, "slot 0: multiplier is 1; it must be above price_slope"),
        ({"multiplier": [5.0, 5.0]}, r"multiplier has shape \(2,\)"),
        ({"max_delay": -1}, "max_delay is -1"),
        ({"seed": 0.5}, "seed is 0.5"),
        ({"tolerance_kwh": np.nan}, "tolerance_kwh is nan"),
        ({"max_iterations": 0}, "max_iterations is 0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(fd.InputError, match=message):
        respond(TWINS, **options)

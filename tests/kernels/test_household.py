"""The household QP: against Clarabel, its optimality conditions and finite differences."""

import numpy as np
import pytest
from hypothesis import assume, example, given

from fastdsm.solvers.conic import best_response
from fastdsm_kernels.data.layout import COST, JACOBIAN
from tests.kernels.homes import Draw, Mix, mixes, optimality_gap


def objective(homes, price, weight):
    """The homes' cost, with their own part as the kernels report it to Newton's method."""
    own = homes.answer(price, weight).sums[COST].sum()
    load = homes.loads()
    return float((price * load + weight / 2 * load**2).sum()) + own


def assert_optimal(homes, price, weight):
    work = homes.answer(price, weight).work
    violation, gap = optimality_gap(homes, price, weight)
    assert violation < 1e-9
    assert gap < 1e-10
    # The guard against cycling would let a home run a hundred times as long.
    arcs = weight.size * (2 * homes.active.size + 3 * homes.state.devices.size)
    assert work.active_set_iterations <= 3 * arcs + 20 * homes.active.size


@given(mixes)
def test_agrees_with_clarabel_on_feasibility_and_objective(mix):
    draw = Draw(mix)
    part, price, weight = draw.part(), draw.price(), draw.weight()
    reference = best_response(part.problem, price, weight)
    assert reference.feasible == (not part.homes.shortfalls)
    if part.relax():
        assert not part.homes.shortfalls
    assert_optimal(part.homes, price, weight)
    if reference.feasible:
        assert objective(part.homes, price, weight) == pytest.approx(reference.objective, abs=1e-7)


@given(mixes)
# Phase one burns energy to stay under an export limit of 0; the water-filling cannot.
@example(Mix(1448426580, 6, batteries=1, cars=True, limits=True, fee=True, ties=True))
# A limit leaves a flexible load a sliver of room, which the water-filling must step over.
@example(Mix(2326387580, 6, 0, 2, 2, solar=True, limits=True, fee=True, weight=1e-6))
def test_is_optimal_from_cold_and_warm_starts(mix):
    draw = Draw(mix)
    part, price, weight = draw.part(50), draw.price(50), draw.weight()
    part.relax()
    for next_price in (price, price + weight * draw(-1, 1, price.shape), draw.price(50)):
        assert_optimal(part.homes, next_price, weight)


@given(mixes)
# The start is optimal already, with a curtailing arc that stands between its bounds unfreed.
@example(Mix(0, 6, flexible=2, solar=True))
def test_jacobian_matches_finite_differences(mix):
    assume(not mix.ties and mix.weight >= 1e-2)  # At a tie there is no derivative.
    draw = Draw(mix)
    part, price, weight = draw.part(3), draw.price()[0], draw.weight()
    part.relax()
    lower = part.homes.answer(price, weight).sums[JACOBIAN:]
    nudge = 1e-7 * weight.mean()

    def total(at):
        return part.homes.respond(at, weight).sum(axis=0)

    columns = [total(price - step) - total(price + step) for step in nudge * np.eye(mix.slots)]
    jacobian = lower + np.tril(lower, -1).T
    np.testing.assert_allclose(jacobian, np.array(columns) / (2 * nudge), atol=1e-5 / mix.weight)


def test_the_optimality_check_sees_a_schedule_for_another_price():
    draw = Draw(Mix(1, 12, batteries=1, generators=1))
    part, price, weight = draw.part(5), draw.price(5), draw.weight()
    part.relax()
    homes = part.homes
    homes.answer(price, weight)
    assert optimality_gap(homes, price[:, ::-1], weight)[1] > 1e-4
    homes.state.level[2, 3] += 1e-6
    assert optimality_gap(homes, price, weight)[0] == pytest.approx(1e-6, rel=1e-3)

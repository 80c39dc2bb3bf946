"""The household QP: against Clarabel, its optimality conditions and finite differences."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, example, given

import fastdsm as fd
from fastdsm.model.market import per_slot
from fastdsm.solvers.conic import best_response
from fastdsm.solvers.part import Part
from fastdsm_kernels.data.layout import COST, DRIFT, FILLED, JACOBIAN, SHIFT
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
# A car with no limit on its power burns energy at a negative price, and is drained in another slot.
@example(Mix(5557915, 4, 1, cars=True, reserves=True, negative=True, ties=True, weight=0.01))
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
    sums = part.homes.answer(price, weight).sums
    lower = sums[JACOBIAN:]
    nudge = 1e-7 * weight.mean()

    def total(at):
        return part.homes.respond(at, weight).sum(axis=0)

    columns = [total(price - step) - total(price + step) for step in nudge * np.eye(mix.slots)]
    jacobian = lower + np.tril(lower, -1).T
    np.testing.assert_allclose(jacobian, np.array(columns) / (2 * nudge), atol=1e-5 / mix.weight)
    heavier, lighter = (
        part.homes.respond(price, weight * k).sum(axis=0) for k in (1 + 1e-7, 1 - 1e-7)
    )
    np.testing.assert_allclose(sums[DRIFT], (lighter - heavier) / 2e-7, atol=1e-4)


@given(mixes)
# A battery that takes a rounding error's worth leaves the curtailment just short of a bound.
@example(Mix(142, 2, batteries=1, solar=True, negative=True, ties=True, weight=0.01))
@example(Mix(163, 6, batteries=1, solar=True, limits=True, negative=True, ties=True, weight=0.01))
def test_jacobian_lies_between_zero_and_that_of_free_loads_even_at_ties(mix):
    draw = Draw(mix)
    part = draw.part(50)
    part.relax()
    weight = draw.weight()
    for _ in range(3):
        lower = part.homes.answer(draw.price()[0], weight).sums[JACOBIAN:]
        free_homes = np.linalg.eigvalsh(lower * np.sqrt(np.outer(weight, weight)))
        assert -1e-6 < free_homes.min() <= free_homes.max() < 50 + 1e-6


def test_the_optimality_check_sees_a_schedule_for_another_price():
    draw = Draw(Mix(1, 12, batteries=1, generators=1))
    part, price, weight = draw.part(5), draw.price(5), draw.weight()
    part.relax()
    homes = part.homes
    homes.answer(price, weight)
    assert optimality_gap(homes, price[:, ::-1], weight)[1] > 1e-4
    homes.state.level[2, 3] += 1e-6
    assert optimality_gap(homes, price, weight)[0] == pytest.approx(1e-6, rel=1e-3)


@given(mixes)
def test_groups_answer_as_if_each_were_asked_alone(mix):
    """Their schedules are stored only afterwards, each from its own last price."""
    draw = Draw(mix)
    part, price, weight = draw.part(9), draw.price(3), draw.weight()
    part.relax()
    homes, rows, starts = part.homes, np.array([7, 0, 4, 2, 8, 1, 3, 5, 6]), np.array([0, 4, 4, 9])
    homes.answer(draw.price(), weight)
    sums = homes.answer_groups(rows, starts, price, weight)
    own_price = np.empty((9, mix.slots))
    own_price[rows] = price.repeat(np.diff(starts), axis=0)
    violation, gap = optimality_gap(homes, own_price, weight)
    assert (violation < 1e-9, gap < 1e-10) == (True, True)
    moved = (homes.loads() - part.fleet.demand_kwh)[rows]
    by_group = [moved[a:b].sum(axis=0) for a, b in itertools.pairwise(starts)]
    np.testing.assert_allclose(sums[:, SHIFT], by_group, atol=1e-9 + 1e-15 / mix.weight)


@pytest.mark.parametrize(
    "devices",
    [
        {"batteries": 1},
        {"batteries": 1, "cars": True},
        {"generators": 1},
        {"flexible": 1},
        {"heaters": 1},
    ],
)
@pytest.mark.parametrize("ties", [False, True])
def test_one_device_needs_no_active_set(devices, ties):
    draw = Draw(Mix(1, 48, solar=True, fee=True, ties=ties, weight=1e-5, **devices))
    part, weight = draw.part(200), draw.weight()
    part.relax()
    for _ in range(3):
        assert_optimal(part.homes, draw.price(200), weight)
    relaxed = {
        int(shortfall.household) for shortfall in part.shortfalls
    }  # They have no room at all.
    homes = part.homes.state.homes
    assert set(homes["row"][homes["stage"] != FILLED]) <= relaxed
    assert len(relaxed) < 100


def test_devices_that_get_in_each_others_way_start_from_phase_one():
    """The first load would take the one slot that the second can use."""
    loads = fd.FlexibleLoads(
        [0, 0], energy_kwh=[1.0, 0.5], max_kw=1.0, available=[[1, 1, 1], [1, 0, 0]]
    )
    fleet = fd.Fleet(np.zeros((1, 3)), flexible_loads=loads, import_limit_kw=1.0)
    homes = Part(fleet, per_slot(fd.Market(1.0, 0.0), 3)).homes
    load = homes.respond(np.array([0.1, 0.2, 0.3]), np.full(3, 1e-3))
    np.testing.assert_allclose(load, [[1.0, 0.5, 0.0]], atol=1e-12)


def test_a_peak_charge_levels_a_load_until_that_costs_more_than_it_saves():
    """A kW less of peak moves a kWh from each cheaper slot, at 0.1, 0.3 and then 0.6 in all."""
    load = fd.FlexibleLoads([0], energy_kwh=6.0, max_kw=9.0, available=True)
    fleet = fd.Fleet(np.zeros((1, 4)), flexible_loads=load)
    price, weight = np.array([0.1, 0.2, 0.3, 0.4]), np.full(4, 1e-6)
    for charge, expected in (
        (0.05, [6, 0, 0, 0]),
        (0.2, [3, 3, 0, 0]),
        (0.4, [2, 2, 2, 0]),
        (0.7, [1.5] * 4),
    ):
        homes = Part(fleet, per_slot(fd.Market(1.0, 0.0, peak_charge=charge), 4)).homes
        np.testing.assert_allclose(homes.respond(price, weight), [expected], atol=1e-9)

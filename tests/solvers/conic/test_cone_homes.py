"""Homes with a custom load: their answer to a price, their audit, and the whole solve."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import fastdsm as fd
from fastdsm.model.adjustments import Constraint
from fastdsm.solvers.conic import ConeHomes, best_response
from tests.solvers.conic.custom import (
    CURVED,
    appliance,
    heat_pump,
    satiable,
    satiable_optimum,
    with_custom,
)
from tests.solvers.conic.fleets import feasible_problem, games, problem_of

pytestmark = pytest.mark.filterwarnings("ignore::fastdsm.InputWarning")

METHODS = ("newton", "proximal", "clarabel")
WINTER_C = 4 - 4 * np.cos((np.arange(24) - 4) * np.pi / 12)


def responding(problem):
    """Return the problem's cone homes, and a function that gives their answer to a price."""
    homes, out = ConeHomes(problem), best_response(problem, 0.0, 1.0).schedules

    def respond(price, weight):
        arrays = out.load_kwh, out.curtailed_kwh, problem.lowering.flows(out)
        found = homes.respond(homes.rows, price, weight, *arrays)
        schedules = replace(out, custom_loads=homes.custom_schedules())
        return schedules, found.jacobian.sum(axis=0), found.noise_kwh.sum()

    return homes, respond


@pytest.mark.parametrize("kind", CURVED)
@pytest.mark.parametrize("weight", [1e-2, 1e-6])
def test_each_curved_cone_gives_the_known_load_and_slope(kind, weight):
    _, respond = responding(problem_of(fd.Fleet([[0.0] * 3], custom_loads=[satiable(0, 3, kind)])))
    price = np.array([0.05, 0.1, 0.2])
    load, slope = satiable_optimum(kind, price, weight)
    schedules, jacobian, _ = respond(price, weight)
    assert_allclose(schedules.load_kwh[0], load, atol=1e-12, rtol=0)
    assert_allclose(jacobian, np.diag(slope), atol=1e-5 * slope.max())


@pytest.mark.parametrize("weight", [1e-2, 1e-6])
def test_at_the_edge_of_a_cone_the_slope_comes_from_nearby_prices(weight):
    """The last variable is held at the tip of a power cone, where no tangent exists."""
    load = satiable(0, 3, "power")
    at_the_tip = fd.CustomLoad(
        0,
        load_matrix=np.c_[load.load_matrix, np.zeros(3)],
        A=block_diag(load.A, [[-1], [-1], [0]]),
        b=np.r_[load.b, 0, 0, 0],
        cones=[*load.cones, ("power", 0.5)],
        q=np.r_[load.q, 1],
    )
    _, respond = responding(problem_of(fd.Fleet([[0.0] * 3], custom_loads=[at_the_tip])))
    price = np.array([0.05, 0.1, 0.2])
    expected, slope = satiable_optimum("power", price, weight)
    schedules, jacobian, _ = respond(price, weight)
    assert_allclose(schedules.load_kwh[0], expected, atol=1e-5, rtol=0)
    assert_allclose(jacobian, np.diag(slope), atol=0.05 * slope.max())


@pytest.mark.parametrize("weight", [1e-2, 1e-6])
def test_the_jacobian_and_the_noise_hold_for_a_heat_pump_beside_other_devices(weight):
    fleet = with_custom(fd.scenarios.street(2)[0], [heat_pump(row, WINTER_C) for row in (1, 0)])
    _, respond = responding(problem_of(fleet))
    rng = np.random.default_rng(0)
    price = 0.1 * np.exp(np.arange(24) * 0.15 / 6) + weight * rng.normal(size=24)
    schedules, jacobian, noise = respond(price, weight)
    before, step = schedules.load_kwh.sum(axis=0), 1e-4 * weight * rng.normal(size=24)
    moved = respond(price + step, weight)[0].load_kwh.sum(axis=0) - before
    assert abs(moved).max() > 1e-5
    assert noise < 1e-15 / weight * 10
    assert_allclose(moved, -jacobian @ step, atol=2 * noise + 1e-12, rtol=0)


def test_each_home_reads_its_own_prices_and_writes_only_its_own_rows():
    loads = [appliance(2, 2, 1.0), appliance(0, 2, 2.0), appliance(2, 2, 0.5)]
    homes, respond = responding(problem_of(fd.Fleet(np.ones((3, 2)), custom_loads=loads)))
    schedules = respond(np.array([[0.1, 0.2], [0.2, 0.1]]), 1e-3)[0]
    assert homes.rows.tolist() == [0, 2]
    assert_allclose(schedules.load_kwh, [[3, 1], [1, 1], [1, 2.5]], atol=1e-12)
    energy = [custom.energy_kwh for custom in schedules.custom_loads]
    assert_allclose(energy, [[0, 1], [2, 0], [0, 0.5]], atol=1e-12)


def test_the_audit_finds_the_regret_and_every_kind_of_tampering():
    fleet = fd.Fleet([[1.0, 1.0]], custom_loads=[appliance(0, 2, 2.0, q=[0, 0.01])])
    homes, respond = responding(problem_of(fleet, fd.Market(0.05, 0)))
    schedules = respond(np.array([0.1, 0.2]), 1e-3)[0]
    # Moving d kWh to the second slot saves (0.3 - 0.1 - 0.01)·d - 2·0.05·d².
    marginal, weight = np.array([[0.3, 0.1]]), np.full(2, 0.1)
    violation, regret, _ = homes.audit(schedules, marginal, weight)
    assert violation < 1e-12
    assert_allclose(regret, [0.19**2 / 0.4], atol=1e-14)
    (custom,) = schedules.custom_loads
    for change in (
        {"load_kwh": schedules.load_kwh + 0.5},
        {"curtailed_kwh": schedules.curtailed_kwh + 0.5},
        {"custom_loads": (replace(custom, x=custom.x + np.array([0.5, -0.5])),)},
        {"custom_loads": (replace(custom, energy_kwh=custom.energy_kwh + 0.5),)},
    ):
        assert homes.audit(replace(schedules, **change), marginal, weight)[0] == pytest.approx(0.5)
    assert (
        homes.audit(replace(schedules, load_kwh=np.full((1, 2), np.nan)), marginal, weight)[0]
        == np.inf
    )


@given(games(most_homes=3))
def test_a_custom_load_that_does_nothing_changes_no_load(game):
    """It only moves its home, with every device, from the kernels to Clarabel."""
    fleet, market = feasible_problem(*game).fleet, replace(game[1], base_price=0.5)
    plain = fd.solve(fleet, market, on_infeasible="relax")
    moved = with_custom(fleet, [appliance(0, fleet.slots, 0.0)])
    plan = fd.solve(moved, market, on_infeasible="relax")
    assert plan.converged, plan.certificate
    if not (plain.certificate.restricted or plan.certificate.restricted):
        assert_allclose(plan.load_kwh, plain.load_kwh, atol=1e-6, rtol=0)


@pytest.mark.parametrize("method", METHODS)
def test_a_custom_twin_of_a_flexible_load_gives_the_same_equilibrium(method):
    fleet, market = fd.scenarios.mixed(4, slots=4)
    twin = fd.solve(with_custom(fleet, [appliance(0, 4), appliance(3, 4)]), market, method)
    loads = fd.FlexibleLoads([0, 3], energy_kwh=3.0, max_kw=2 / 6, available=True)
    devices = {"batteries": fleet.batteries, "generators": fleet.generators}
    plan = fd.solve(fd.Fleet(fleet.demand_kwh, 6.0, flexible_loads=loads, **devices), market)
    assert twin.converged
    assert fd.verify(twin).verified
    # A regret of 1e-9 of a home's turnover fixes its loads to about the root of that.
    assert_allclose(twin.load_kwh, plan.load_kwh, atol=1e-3 if method == "proximal" else 1e-7)


@pytest.mark.parametrize("kind", CURVED)
def test_each_curved_cone_reaches_the_same_equilibrium_under_both_exact_methods(kind):
    fleet, market = fd.scenarios.mixed(6, slots=4)
    fleet = with_custom(fleet, [satiable(0, 4, kind)])
    newton, cone = fd.solve(fleet, market), fd.solve(fleet, market, "clarabel")
    assert (newton.status, cone.status) == (fd.Status.CONVERGED,) * 2
    assert not newton.shortfalls
    assert_allclose(newton.load_kwh, cone.load_kwh, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_heat_pump_keeps_its_band_under_every_method(method):
    fleet, market = fd.scenarios.paper(4, slots=6)
    plan = fd.solve(with_custom(fleet, [heat_pump(3, WINTER_C[::4], slot_hours=4)]), market, method)
    assert plan.converged
    electricity, temperature = np.split(plan.custom_loads[0].x, 2)
    assert 19 - 1e-9 <= temperature.min() <= temperature.max() <= 22 + 1e-9
    assert_allclose(plan.load_kwh[3], fleet.demand_kwh[3] + electricity, atol=1e-12)


def test_a_few_heat_pumps_among_100_000_homes():
    fleet, market = fd.scenarios.paper(100_000)
    plan = fd.solve(
        with_custom(fleet, [heat_pump(n, WINTER_C) for n in (0, 40_000, 99_999)]), market
    )
    assert plan.converged
    assert plan.certificate.max_violation_kwh < 1e-10
    assert all(load.x[24:].min() > 19 - 1e-10 for load in plan.custom_loads)


@pytest.mark.parametrize("method", ["newton", "clarabel"])
def test_a_heat_pump_that_is_too_small_runs_flat_out_and_misses_its_band(method):
    weak = heat_pump(1, np.full(4, -10.0), max_kw=0.5)
    fleet = fd.Fleet(np.ones((2, 4)), ids=["a", "b"], custom_loads=[appliance(0, 4), weak])
    with pytest.raises(fd.InfeasibleError, match="household 'b' misses its custom load"):
        fd.solve(fleet, fd.Market(0.01, 0.1), method)
    plan = fd.solve(fleet, fd.Market(0.01, 0.1), method, on_infeasible="relax")
    assert plan.converged
    assert fd.verify(plan).verified
    electricity, temperature = np.split(plan.custom_loads[1].x, 2)
    assert_allclose(electricity, 0.5, atol=1e-9)
    assert [(miss.device, miss.slot) for miss in plan.shortfalls] == [(1, 6), (1, 7)]
    assert_allclose([miss.kwh for miss in plan.shortfalls], [19, 20] - temperature[2:], atol=1e-9)


def test_shortfalls_of_other_devices_carry_their_rows_in_the_fleets_tables():
    loads = fd.FlexibleLoads([0, 1], energy_kwh=[1, 5], max_kw=2.0, available=True)
    fleet = fd.Fleet(np.ones((2, 2)), flexible_loads=loads, custom_loads=[appliance(1, 2)])
    (miss,) = ConeHomes(problem_of(fleet)).shortfalls()
    assert (miss.household, miss.constraint, miss.device) == ("1", "flexible load energy", 1)
    assert miss.kwh == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("kind", CURVED)
def test_a_curved_cone_out_of_reach_gives_as_a_whole(kind):
    load = satiable(0, 1, kind)
    pinned = replace(
        load,
        A=np.vstack([np.eye(2), load.A]),
        b=np.r_[1, 3, load.b],
        cones=[("zero", 2), *load.cones],
    )
    fleet = fd.Fleet([[1.0]], custom_loads=[pinned])
    plan = fd.solve(fleet, fd.Market(0.01, 0.1), on_infeasible="relax")
    assert plan.converged
    assert [(miss.constraint, miss.slot) for miss in plan.shortfalls] == [(Constraint.CUSTOM, 2)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"A": [[1, 0], [1, 0]], "b": [1, 2]}, "equalities that contradict"),
        ({"A": [[1, 0], [0, 0]], "b": [1, 2]}, "equalities that contradict"),
        ({"A": [[1, 0], [0, 0]], "b": [1, 0], "q": [0, 1]}, "falls without end"),
    ],
)
def test_a_load_with_no_answer_is_refused_by_name(method, fields, message):
    load = fd.CustomLoad(0, load_matrix=[[1, 0]], cones=[("zero", 2)], **fields)
    with pytest.raises(fd.InputError, match=f"household 'a' .*{message}"):
        fd.solve(fd.Fleet([[1.0]], ids=["a"], custom_loads=[load]), fd.Market(0.01, 0.1), method)

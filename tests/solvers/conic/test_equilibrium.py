"""Method "clarabel", alone and against Newton's method on the kernels."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastdsm as fd
from fastdsm.model.adjustments import relaxed
from fastdsm.solvers.conic import equilibrium, solve_cone
from fastdsm.solvers.problem import Run
from tests.solvers.conic.fleets import feasible_problem, games, problem_of, random_game

pytestmark = pytest.mark.filterwarnings("ignore::fastdsm.InputWarning")


def assert_methods_agree(fleet, market):
    newton, cone = (
        fd.solve(fleet, market, m, on_infeasible="relax") for m in ("newton", "clarabel")
    )
    for plan in (newton, cone):
        assert plan.converged, (plan.method, plan.certificate)
        assert not np.minimum(plan.batteries.charge_kwh, plan.batteries.discharge_kwh).any()
    reference = cone.load_kwh
    if newton.certificate.restricted or cone.certificate.restricted:
        # The methods may close different directions, so give the cone program Newton's.
        problem = problem_of(fleet, market)
        problem = replace(
            problem,
            fleet=relaxed(problem.fleet, newton.shortfalls),
            charge_closed=newton.batteries.charge_closed,
            discharge_closed=newton.batteries.discharge_closed,
        )
        reference = solve_cone(problem, Run(1e-9)).schedules.load_kwh
    assert_allclose(newton.load_kwh, reference, atol=1e-6, rtol=0)
    return newton, cone


@given(games())
def test_the_methods_agree_on_any_mix_of_devices(game):
    assert_methods_agree(feasible_problem(*game).fleet, game[1])


@given(games(most_homes=2))
def test_the_methods_agree_on_one_or_two_homes(game):
    assert_methods_agree(feasible_problem(*game).fleet, game[1])


@given(st.integers(0, 2**32 - 1), st.integers(1, 12))
@example(16089, 10)  # The step that comes with a new weight falls off a cliff, again and again.
def test_the_methods_agree_where_solar_brings_the_total_through_zero(seed, homes):
    fleet, market = random_game(seed, homes, 6, {"batteries", "solar", "negative"})
    assert_methods_agree(feasible_problem(fleet, market).fleet, market)


@pytest.mark.parametrize("scenario", ["paper", "mixed", "street"])
@pytest.mark.parametrize("households", [1, 12, 60])
def test_the_methods_agree_on_the_scenarios(scenario, households):
    newton, cone = assert_methods_agree(*getattr(fd.scenarios, scenario)(households))
    assert cone.certificate.max_relative_regret < 1e-12
    assert_allclose(newton.price, cone.price, atol=1e-8, rtol=0)


def test_the_size_of_the_groups_changes_no_load(monkeypatch):
    fleet, market = fd.scenarios.street(12)
    whole = fd.solve(fleet, market, "clarabel")
    monkeypatch.setattr("fastdsm.solvers.conic.limits.GROUP", 3)
    assert_allclose(fd.solve(fleet, market, "clarabel").load_kwh, whole.load_kwh, atol=1e-11)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_scaling_the_slope_changes_no_load(factor):
    fleet, market = fd.scenarios.paper(12)
    scaled = fd.solve(fleet, replace(market, price_slope=market.price_slope * factor), "clarabel")
    assert scaled.converged
    assert_allclose(scaled.load_kwh, fd.solve(fleet, market, "clarabel").load_kwh, atol=1e-11)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_slope_may_be_far_from_the_base_price_and_the_fuel(factor):
    fleet, market = fd.scenarios.street(8)
    scaled = replace(market, price_slope=market.price_slope * factor)
    assert fd.solve(fleet, scaled, "clarabel").converged


@pytest.mark.parametrize("demand", [2.0, -2.0])
def test_one_home_errs_in_the_direction_of_its_load(demand):
    attempt = solve_cone(problem_of(fd.Fleet([[demand]]), fd.Market(0.1, 0.25)), Run(1e-9))
    assert_allclose(attempt.price, 0.1 * (demand + np.sign(demand) * 0.5), atol=1e-13)


def test_with_no_error_budget_the_price_is_the_plain_one():
    fleet, market = fd.scenarios.mixed(12)
    plan = assert_methods_agree(fleet, replace(market, error_budget=0.0))[1]
    assert_allclose(plan.price, market.price_slope * plan.load_kwh.sum(axis=0), rtol=1e-13)


def test_where_both_signs_are_worst_the_price_comes_from_the_duals():
    # Generators hold the total at zero, and the price is what makes that their best choice.
    generators = fd.Generators([0, 1], max_kw=5.0, daily_kwh=np.inf, fuel_cost=0.03)
    fleet = fd.Fleet([[1.0], [1.0]], generators=generators)
    for plan in assert_methods_agree(fleet, fd.Market(0.1, 1.0)):
        assert_allclose(plan.load_kwh, 0, atol=1e-9)
        assert_allclose(plan.price, 0.03 / (1 + 1 / 2), atol=1e-9)
        assert (abs(plan.error_kwh) < plan.band_kwh).all()


def test_a_tied_price_that_tends_to_zero_is_zero():
    fleet = fd.Fleet(
        [[1.0], [0.0]],
        0.5,
        batteries=fd.Batteries(
            [1, 1],
            capacity_kwh=2,
            charge_kw=1,
            discharge_kw=[1, 3],
            charge_efficiency=1,
            discharge_efficiency=0.8,
            initial_kwh=[0.5, 2],
            final_tolerance_kwh=np.inf,
            reserve_kwh=[0.5, 0],
            wear_cost=[0.02, 0],
        ),
        generators=fd.Generators([0, 1], max_kw=0.5, daily_kwh=[1, 0], fuel_cost=[0.1, 0.3]),
        solar_kwh=[[1.0], [0.0]],
    )
    newton, _ = assert_methods_agree(fleet, fd.Market(0.01, 1.0))
    assert newton.price[0] == 0


def test_multipliers_that_run_away_do_not_pass_for_an_exact_answer():
    parts = {"batteries", "generators", "flexible", "limits"}
    plan = fd.solve(*random_game(368, 1, 4, parts), "clarabel")
    assert plan.certificate.max_violation_kwh < 1e-10


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iterations": 0}, fd.Status.ITERATION_LIMIT),
        ({"max_iterations": 3}, fd.Status.ITERATION_LIMIT),
        ({"time_limit": 0}, fd.Status.TIME_LIMIT),
    ],
)
def test_a_run_that_is_cut_short_says_so_and_is_feasible(limit, status):
    plan = fd.solve(*fd.scenarios.mixed(12), "clarabel", **limit)
    assert plan.status is status
    assert plan.certificate.max_violation_kwh < 1e-9
    assert plan.effort.iterations == limit.get("max_iterations", 0)


def test_progress_arrives_in_the_callers_thread():
    seen = []
    run = Run(1e-9, progress=lambda step: seen.append((threading.current_thread(), step.iteration)))
    attempt = solve_cone(problem_of(*fd.scenarios.paper(4)), run)
    assert {thread for thread, _ in seen} == {threading.current_thread()}
    assert seen[-1][1] == attempt.iterations == len(attempt.history["gap"]) - 1


def test_ctrl_c_does_not_wait_for_clarabel_and_tells_it_to_stop(monkeypatch):
    seen, release = [], threading.Event()

    def minimise(program, curvature, limits):
        seen.extend([limits, threading.current_thread()])
        limits.watch(SimpleNamespace(iterations=1))
        release.wait(60)

    def press_ctrl_c(step):
        if step.iteration:
            raise KeyboardInterrupt

    monkeypatch.setattr(equilibrium, "minimise", minimise)
    with pytest.raises(KeyboardInterrupt):
        solve_cone(problem_of(*fd.scenarios.paper(1)), Run(1e-9, progress=press_ctrl_c))
    limits, thread = seen
    assert thread.is_alive()
    assert limits.stop()
    assert not thread.daemon  # Clarabel would abort if it outlived the interpreter.
    release.set()

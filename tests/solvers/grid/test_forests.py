"""Plans on random forests: against Clarabel, from warm starts, and with a trunk."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import fastdsm as fd
from fastdsm.model.adjustments import of_households
from fastdsm.model.grid import flow_bounds
from tests.kernels.homes import Mix
from tests.solvers.grid.games import Game, behind, drawn, games, potential, solved


def check(plan):
    """The rules of a grid, without the certificate's code."""
    assert plan.converged, plan.certificate
    assert fd.verify(plan).problems == ()
    fleet, flow, price = plan.fleet, plan.grid.flow_kwh, plan.grid.congestion_price
    low, high = flow_bounds(fleet.grid, fleet.slot_hours, fleet.slots)
    over = np.maximum(flow - high, low - flow)
    assert (abs(price[over > 1e-7]) == plan.grid.overload_price).all()
    assert abs(price).max() <= plan.grid.overload_price
    assert (flow[price > 0] > high[price > 0] - 1e-5).all()
    assert (flow[price < 0] < low[price < 0] + 1e-5).all()
    listed = [miss for miss in plan.shortfalls if isinstance(miss, fd.Overload)]
    assert len(listed) == (over > 1e-7).sum()


def comparable(*plans):
    """Methods may close other directions, or relax a home otherwise, which makes other games."""
    missed = [
        {
            (s.household, s.constraint, s.slot, round(s.kwh, 5))
            for s in of_households(plan.shortfalls)
        }
        for plan in plans
    ]
    return missed[0] == missed[1] and not any(plan.certificate.restricted for plan in plans)


@settings(max_examples=3 * settings().max_examples)
@given(games)
def test_newton_agrees_with_clarabel(game):
    fleet, market = drawn(game)
    ours = solved(fleet, market)
    check(ours)
    priced = behind(fleet, replace(fleet.grid, overload_price=ours.grid.overload_price))
    theirs = solved(priced, market, "clarabel")
    if not comparable(ours, theirs):
        return
    if not game.budget:
        assert_allclose(potential(ours), potential(theirs), rtol=1e-6, atol=1e-6)
    if not game.given and game.mix.weight >= 1e-2:  # Elsewhere Clarabel cannot tell the loads.
        assert_allclose(ours.load_kwh, theirs.load_kwh, atol=2e-3)
        assert_allclose(ours.price, theirs.price, atol=1e-4)


@given(games)
def test_a_warm_start_changes_only_the_work(game):
    fleet, market = drawn(game)
    cold = solved(fleet, market)
    other = solved(*drawn(replace(game, mix=replace(game.mix, seed=game.mix.seed + 1))))
    for start in (cold, other):
        warm = solved(fleet, market, warm_start=start)
        check(warm)
        if comparable(cold, warm):
            assert_allclose(warm.load_kwh, cold.load_kwh, atol=1e-5)


@given(games)
def test_the_trunk_gives_the_same_loads(game):
    fleet, market = drawn(game)
    whole = solved(fleet, market)
    with mock.patch("fastdsm.solvers.grid.watch.MOST_BRANCHES", game.nodes % 2):
        split = solved(fleet, market)
    check(split)
    if comparable(whole, split):
        assert_allclose(split.load_kwh, whole.load_kwh, atol=1e-5)


@pytest.mark.parametrize(
    ("mix", "shape"),
    [
        pytest.param(
            {"seed": 50, "weight": 0.1},
            {"homes": 8, "nodes": 12, "together": True, "given": 0.5, "budget": True},
            id="steep slopes beside given prices",
        ),
        pytest.param(
            {"seed": 82, "weight": 0.01, "cars": True, "ties": True},
            {"homes": 40, "nodes": 6, "given": 1.0, "budget": True},
            id="ties at given prices",
        ),
    ],
)
def test_limits_so_tight_that_prices_run_far(mix, shape):
    mix = Mix(slots=12, batteries=1, generators=1, flexible=1, limits=True, negative=True, **mix)
    with mock.patch("fastdsm.solvers.grid.watch.MOST_BRANCHES", 1 if mix.ties else 32):
        plan = solved(*drawn(Game(mix, by_slot=True, tightness=0.5, **shape)))
    check(plan)
    assert abs(plan.grid.congestion_price).max() > abs(plan.price).mean()

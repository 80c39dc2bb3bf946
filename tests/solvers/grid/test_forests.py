"""Plans on random forests: against Clarabel, from warm starts, and with a trunk."""

from dataclasses import replace
from unittest import mock

import numpy as np
from hypothesis import given, settings
from numpy.testing import assert_allclose

import fastdsm as fd
from fastdsm.model.grid import flow_bounds
from tests.solvers.grid.games import behind, drawn, games, potential, solved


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
    """Methods and starts may close different battery directions, which makes different games."""
    return not any(plan.certificate.restricted for plan in plans)


@settings(max_examples=3 * settings().max_examples)
@given(games)
def test_newton_agrees_with_clarabel(game):
    fleet, market = drawn(game)
    ours = solved(fleet, market)
    check(ours)
    priced = behind(fleet, replace(fleet.grid, overload_price=ours.grid.overload_price))
    theirs = solved(priced, market, "clarabel")
    if not comparable(ours, theirs) or (ours.shortfalls and fleet.batteries and game.mix.limits):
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

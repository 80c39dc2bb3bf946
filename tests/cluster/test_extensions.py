"""Heating, peak charges, given prices and grids, from a cluster to the plan's bills."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastdsm as fd
from fastdsm.cluster import solve_partitions, write_partition
from fastdsm.model.joining import joined_fleet
from tests.cluster.helpers import (
    assert_same_plan,
    assert_same_shortfalls,
    builders,
    congested,
    runs_of,
)


def assert_same_settlement(plan, expected):
    metered = expected.load_kwh + np.random.default_rng(0).normal(0, 0.1, expected.load_kwh.shape)
    assert_allclose(fd.settle(plan, metered).bill, fd.settle(expected, metered).bill, atol=1e-5)


@pytest.mark.parametrize("slope", [1.0, 0.0, np.arange(12) % 2], ids=["all", "none", "some"])
def test_heating_and_peaks_are_solved_stored_and_settled(client, tmp_path, slope):
    fleet, market = fd.scenarios.suburb(60, slots=12, heating=True)
    fleet = replace(fleet, paid_peak_kw=np.linspace(0, 4, 60))
    market = replace(market, price_slope=market.price_slope * slope, peak_charge=0.15)
    expected, folders = fd.solve(fleet, market), [tmp_path / name for name in "ab"]
    for run, folder in zip(runs_of(fleet, 2), folders, strict=True):
        write_partition(run, folder)
    solve_partitions(folders, market, tmp_path / "plan", client=client)
    assert fd.verify(tmp_path / "plan").problems == ()
    for plan in (fd.solve(fleet, market, client=client), fd.Plan.read(tmp_path / "plan")):
        assert_same_plan(plan, expected)
        assert_same_settlement(plan, expected)


@pytest.mark.parametrize("slope", [1.0, 0.0])
def test_limits_hold_within_a_worker_and_over_both(client, slope):
    fleet, market = congested()
    market = replace(market, price_slope=market.price_slope * slope)
    plan, expected = fd.solve(fleet, market, client=client), fd.solve(fleet, market)
    assert plan.grid.congestion_price[0].any()
    assert plan.grid.congestion_price[1:].any()
    assert_same_plan(plan, expected)
    assert_same_plan(fd.solve(fleet, market, client=client, warm_start=plan), expected)


@pytest.mark.filterwarnings("ignore::fastdsm.errors.InputWarning")
def test_overloads_are_raised_or_listed(client, tmp_path):
    fleet, market = congested(overload_price=1e-3)
    expected = fd.solve(fleet, market, on_infeasible="relax")
    with pytest.raises(fd.InfeasibleError, match="overload_price"):
        fd.solve(fleet, market, client=client)
    relaxing = {"client": client, "on_infeasible": "relax"}
    summary = solve_partitions(builders(runs_of(fleet, 3)), market, tmp_path, **relaxing)
    assert summary.shortfalls == len(expected.shortfalls)
    for plan in (fd.solve(fleet, market, **relaxing), fd.Plan.read(tmp_path)):
        assert_same_shortfalls(plan.shortfalls, expected.shortfalls, tolerance=1e-6)


def test_partitions_share_the_nodes_that_have_one_id_even_if_a_link_breaks(client, wire, tmp_path):
    fleet, market = congested()
    limit, runs = fleet.grid.import_limit_kw, runs_of(fleet, 2)
    parts = [tmp_path / "north", tmp_path / "south"]
    north = fd.Grid([-1, 0, 0], runs[0].grid.node, limit[:3], ids=["top", *"ab"])
    south = fd.Grid([2, 2, -1], runs[1].grid.node - 3, limit[[3, 4, 0]], ids=[*"cd", "top"])
    for run, grid, folder in zip(runs, (north, south), parts, strict=True):
        write_partition(replace(run, grid=grid), folder)
    expected = fd.solve(fleet, market)
    for cue in (("answer_zones", 5), ("finish", 0)):
        wire.log.clear()
        wire.break_at = cue
        assert solve_partitions(parts, market, tmp_path / cue[0], client=client).converged
        assert wire.break_at is None
        plan = fd.Plan.read(tmp_path / cue[0])
        assert plan.fleet.grid.ids == fleet.grid.ids
        assert_same_plan(plan, expected)
        assert_same_settlement(plan, expected)
    assert fd.verify(tmp_path / "finish").problems == ()


def test_a_partition_without_a_grid_is_on_no_node(client, tmp_path):
    runs = [fd.Fleet([[1.0]]), fd.Fleet([[2.0]], grid=fd.Grid([-1], import_limit_kw=2.0))]
    solve_partitions(builders(runs), fd.Market(0.1, 0), tmp_path, client=client)
    plan = fd.Plan.read(tmp_path)
    assert plan.fleet.grid.node.tolist() == joined_fleet(runs).grid.node.tolist() == [-1, 0]
    assert plan.grid.flow_kwh.tolist() == [[2.0]]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"import_limit_kw": [[5, 6]]}, "node '0' has one import_limit_kw in partition 0 and ano"),
        ({"parent": [-1, -1]}, "node '1' has one parent in partition 0 and another in partition 1"),
        ({"overload_price": 2}, "grid of partition 1 has the overload_price 2.0"),
    ],
)
def test_partitions_that_disagree_on_the_grid_are_refused(client, tmp_path, other, message):
    usual = {"parent": [-1, 0], "node": 1, "import_limit_kw": 5}
    runs = [fd.Fleet([[1.0, 1.0]], grid=fd.Grid(**usual | own)) for own in ({}, other)]
    with pytest.raises(fd.InputError, match=message):
        solve_partitions(builders(runs), fd.Market(0.1, 0), tmp_path / "plan", client=client)

"""A grid's checks, flows and prices."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastdsm as fd
from fastdsm.model.grid import congestion_charges, path_prices, subtrees


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parent": [1, 2, 1]}, r"row 1: its parents form a loop \('1' -> '2' -> '1'\)"),
        ({"parent": [-1, 0, 2], "ids": ["a", "b", "c"]}, r"row 2 \(node 'c'\): .* loop"),
        ({"parent": [-1, 0, 3]}, "row 2: parent is 3; it must be the row of a node, from 0 to 2"),
        ({"parent": [-1, np.nan, 0]}, "row 1: parent is nan"),
        ({"parent": [-1, 0.5, 0]}, "row 1: parent is 0.5"),
        ({"parent": [None, "a", "a"]}, "parent does not hold row numbers"),
        ({"parent": []}, "at least one"),
        ({"ids": ["a", "b", "a"]}, "row 2: node 'a' is also in row 0"),
        ({"ids": ["a", "b"]}, "give one per node"),
        ({"node": [0, 3]}, r"row 1 \(household 'y'\): node is 3"),
        ({"node": [-2, 0]}, r"row 0 \(household 'x'\): node is -2"),
        ({"node": [0, 1, 2]}, "demand_kwh has 2 rows"),
        ({"node": None}, "node is missing"),
        ({"import_limit_kw": [1, -1, 1]}, "row 1: import_limit_kw is -1"),
        ({"export_limit_kw": [[1, 1, np.nan, 1]]}, "slot 2: export_limit_kw is nan"),
        ({"import_limit_kw": [1, 1, 1, 1]}, r"shape \(4,\); give one number, 3 \(one per node\)"),
        ({"import_limit_kw": np.ones((3, 5))}, "demand_kwh has 4 slots"),
        ({"overload_price": 0}, "overload_price is 0"),
    ],
)
def test_bad_grids_name_the_row(arguments, message):
    arguments = {"parent": [-1, 0, 0], "node": [1, 2]} | arguments
    with pytest.raises(fd.InputError, match=message):
        fd.Fleet(np.ones((2, 4)), ids=["x", "y"], grid=fd.Grid(**arguments))


def test_inputs_are_copied_and_a_grid_can_be_varied():
    parent, limit = np.array([-1, 0]), np.array([3.0, 2.0])
    grid = fd.Grid(parent, [1], limit)
    parent[1] = limit[1] = 1
    varied = replace(grid, export_limit_kw=1)
    assert (varied.parent.tolist(), varied.import_limit_kw.tolist()) == ([-1, 0], [3, 2])
    assert fd.Fleet(np.ones((3, 2)), grid=fd.Grid([-1])).grid.node.tolist() == [0, 0, 0]


@given(st.integers(1, 12), st.integers(0, 2**32))
def test_flows_and_prices_follow_each_homes_path(nodes, seed):
    rng = np.random.default_rng(seed)
    order, parent = rng.permutation(nodes), np.empty(nodes, int)
    parent[order] = [np.append(order[:n], -1)[rng.integers(n + 1)] for n in range(nodes)]
    grid = fd.Grid(parent, rng.integers(-1, nodes, 9))
    behind = np.zeros((nodes, 9))
    for home, node in enumerate(grid.node):
        while node >= 0:
            behind[node, home], node = 1, parent[node]
    load, price = rng.normal(size=(9, 3)), rng.normal(size=(nodes, 3))
    assert_allclose(grid.flow_kwh(load), behind @ load, atol=1e-12)
    assert_allclose(path_prices(grid, price)[grid.node], behind.T @ price, atol=1e-12)
    assert_allclose(congestion_charges(grid, price, load), (behind.T @ price * load).sum(axis=1))


def test_subtrees_are_as_large_as_fit():
    grid = fd.Grid([-1, 0, 0, 1], [3, 3, 1, 2, 0, -1])
    assert subtrees(grid, 3).tolist() == [1, 1, 1, 2, -1, -1]
    assert subtrees(grid, 5).tolist() == [0, 0, 0, 0, 0, -1]


def test_a_long_chain_takes_linear_memory():
    nodes, load = 10_000, np.ones((10_000, 4))
    fd.Grid([-1]).flow_kwh(load)  # Its imports are not to be counted.
    tracemalloc.start()
    grid = fd.Grid(np.append(np.arange(1, nodes), -1), np.arange(nodes))
    flow = grid.flow_kwh(load)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert flow[:, 0].tolist() == list(range(1, nodes + 1))
    assert peak < 500 * nodes
    with pytest.raises(fd.InputError, match=r"row 0: .* loop \('0' -> '1' .* \.\.\. -> '0'\)"):
        fd.Grid(np.roll(np.arange(nodes), -1), 0)

"""The cut of a fleet into parts, which needs no cluster."""

import numpy as np

import fastdsm as fd
from fastdsm.cluster.splitting import Split


def parts_of(fleet, workers):
    split = Split(fleet, workers)
    return [split.loader(index)() for index in range(split.count)]


def test_parts_have_equal_work_however_the_rows_are_sorted():
    parts = parts_of(fd.scenarios.mixed(1200)[0], workers=4)
    assert {(f.households, len(f.batteries), len(f.generators)) for f in parts} == {(300, 100, 100)}


def on_grid(parent, node):
    return fd.Fleet(np.ones((len(node), 2)), grid=fd.Grid(parent, node))


def test_subtrees_stay_whole_and_other_homes_even_the_parts_out():
    node = np.random.default_rng(0).permutation(np.repeat([1, 2, 3, 0, -1], [45, 20, 15, 12, 8]))
    parts = parts_of(on_grid([-1, 0, 0, 0], node), workers=2)
    assert [part.households for part in parts] == [50, 50]
    assert [set(part.grid.node) - {0, -1} for part in parts] == [{1}, {2, 3}]


def test_a_node_that_fits_no_worker_is_split_and_no_part_is_empty():
    assert [part.households for part in parts_of(on_grid([-1], [0] * 9), 3)] == [3, 3, 3]
    feeders = on_grid([-1] * 4, np.repeat(range(4), 5))
    assert [part.households for part in parts_of(feeders, 5)] == [5] * 4

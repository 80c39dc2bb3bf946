"""Which limits the solver has to look at, and where each is solved.

Most limits of a real grid never bind. The solver *watches* those that a plan so far has reached or
come near, and adds more until no other one is passed.

A watched node is *local* if it is solved with its whole subtree, where its homes are. The others
form the *trunk*: nodes whose homes are in several parts of the fleet, or that carry so many
branches that one line search for all would crawl. The homes right behind a trunk node are a *zone*,
and zone 0 holds those behind none.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.model.grid import Grid, add_upward, nearest_marked
from fastdsm.solvers.grid.trees import Limits

MOST_BRANCHES = 32  # of a local tree


@dataclass(frozen=True, eq=False)
class GridSurvey:
    """What some parts of the fleet put on the grid. Each array has a row for every node."""

    flow_kwh: Floats
    demand_kwh: Floats  # the flow of the demand alone
    congestion_price: Floats  # of the local nodes
    homes: Array  # behind the node
    parts: Array  # how many parts have a home behind it
    answered: int  # how many times a home has answered under the present watch

    def __add__(self, other: GridSurvey) -> GridSurvey:
        return GridSurvey(*(mine + vars(other)[name] for name, mine in vars(self).items()))


@dataclass(frozen=True, eq=False)
class Watch:
    """The limits in play. Each new watch of a solve has a higher ``number``."""

    number: int
    local: Limits
    trunk: Limits


def newly_watched(grid: Grid, watched: Array, excess: Floats, near: Array, most: int) -> Array:
    """Return a mask of the ``near`` nodes to add, given each node's greatest ``excess`` in kWh.

    Along a line of nodes with no fork, the tightest few usually hold the rest. So only the ``most``
    of each line are taken.
    """
    near = near & ~watched
    rows = np.flatnonzero(near)
    above = nearest_marked(grid, near)[grid.parent[rows]]
    branches = np.bincount(above + 1, minlength=grid.nodes + 1)[above + 1]
    heads = np.zeros(grid.nodes, bool)
    heads[rows] = (above < 0) | (branches > 1)
    line = nearest_marked(grid, heads)[rows]
    order = np.lexsort((-excess[rows], line))
    rank = np.arange(rows.size) - np.searchsorted(line[order], line[order])
    near[rows[order[rank >= most]]] = False
    return near


def watch_of(
    number: int,
    grid: Grid,
    watched: Array,
    survey: GridSurvey,
    bounds: tuple[Floats, Floats],
    start: Floats,
) -> Watch:
    """Split the ``watched`` nodes into local trees and the trunk, to be solved from ``start``."""
    tips = watched & (add_upward(grid, watched.astype(np.int64)) == 1)
    branches = add_upward(grid, tips.astype(np.int64))
    in_trunk = watched & ((survey.parts > 1) | (branches > MOST_BRANCHES))

    def limits(marked: Array, zone: Array) -> Limits:
        node, parent = _depth_first(grid, marked, zone)
        low, high = (bound[node] - survey.demand_kwh[node] for bound in bounds)
        return Limits(node, parent, zone[node], survey.homes[node], low, high, start[node])

    trunk = limits(in_trunk, np.zeros(grid.nodes, np.int64))
    return Watch(number, limits(watched & ~in_trunk, places(grid, trunk.node) + 1), trunk)


def places(grid: Grid, rows: Array) -> Array:
    """Return for each node the place in ``rows`` of the first of them on its way up, or -1.

    A last entry of -1 serves the node -1.
    """
    place = np.full(grid.nodes + 1, -1)
    place[rows] = np.arange(rows.size)
    return place[nearest_marked(grid, place[:-1] >= 0)]


def _depth_first(grid: Grid, marked: Array, zone: Array) -> tuple[Array, Array]:
    """Return the marked rows in the order of ``Limits``, and their parents' places."""
    rows = np.flatnonzero(marked)
    rows = rows[np.argsort(zone[rows], kind="stable")][::-1]
    children: dict[int, list[int]] = {}
    above = nearest_marked(grid, marked)[grid.parent[rows]]
    for row, parent in zip(rows.tolist(), above.tolist(), strict=True):
        children.setdefault(parent, []).append(row)
    order: list[tuple[int, int]] = []
    stack = [(row, -1) for row in children.get(-1, ())]
    while stack:
        order.append(stack.pop())
        stack += [(row, len(order) - 1) for row in children.get(order[-1][0], ())]
    node, parents = np.array(order, np.int64).reshape(-1, 2).T.copy()
    return node, parents

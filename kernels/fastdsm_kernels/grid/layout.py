"""The arrays that the grid's kernels share. Energies are kWh per slot, H is the slot count.

A *pair* is one node in one slot, and μ is its congestion price. A node's *own* homes are those
behind it and behind no other node of the forest. Flows and limits are counted from the homes'
demand, so a home without devices plays no part.

A symmetric H × H matrix is *packed*: its lower triangle, row after row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastdsm_kernels.jit import Array

# Rows of each node. The first four are its own homes' sums, as in an answer to a price.
SHIFT, SQUARES, DRIFT, COST = range(4)
LOW, HIGH = 4, 5  # the limits on its flow
ASKED, PRICE = 6, 7  # the μ being tried, and the whole price that its own homes are to answer
FLOW, STIFFNESS = 8, 9  # of all homes behind it: the flow, and the diagonal of J = −∂flow/∂price
START = 10  # μ where the step starts
AIM, EXCESS = 11, 12  # the limit that μ answers for, and the flow's excess over it at the start
REACH = 13  # how far μ may be trusted to move, in units of w
PULL, DAMPING, LEAST, MOST = range(14, 18)  # the quadratic programme of a step: see ``box_qp``
STEP, RESPONSE = 18, 19  # its solution, and the fall in flow that this predicts
BOUND = 20  # -1 or 1 where the step is held at its least or most, and 0 where it is free
RIGHT, CARRY, MOVE = range(21, 24)  # scratch of the linear algebra
NEXT_WEIGHT = 24  # of the root only
ROWS = 25

_PROBE = np.dtype([(name, "f8") for name in ("length", "value", "slope", "curvature")])
SEARCH = np.dtype(
    [
        ("phase", "i8"),
        ("steps", "i8"),  # answers since w last changed
        ("tries", "i8"),  # answers in this line search
        ("restarts", "i8"),  # times that w was raised for this query
        ("since_best", "i8"),
        ("best", "f8"),  # the least distance so far
        ("scale", "f8"),  # w as a multiple of the query's
        ("weight", "f8"),  # the least w of the last answer
        ("moved", "f8"),  # how far the price above moved before this query
        ("residual", "f8"),  # the largest excess in kWh that a price has yet to answer
        ("strain", "f8"),  # the same, counting an excess only as far as its μ has room to move
        ("noise", "f8"),  # kWh by which the homes' answer may be off, beyond rounding
        ("leeway", "f8"),  # a factor on the estimate of rounding
        ("length", "f8"),  # of the step being tried
        ("start", _PROBE),
        ("low", _PROBE),
        ("high", _PROBE),
    ],
    align=True,
)
# A tree has never been answered; awaits its first answer, or one along a step; or is solved.
BLANK, STARTING, STEPPING, SOLVED = range(4)


class Forest(NamedTuple):
    """Trees of nodes. Each tree is a run of rows, in depth-first order."""

    first: Array  # (trees + 1,) each tree's root
    parent: Array  # (nodes,) counted from the tree's root, whose own entry is -1
    homes: Array  # (nodes,) how many are behind each node
    rows: Array  # (nodes, ROWS, H)
    jacobian: Array  # (nodes, packed) of each node's own homes, from their last answer
    above: Array  # (trees, 2, H) the price above each tree: now, and its change
    weight: Array  # (trees, 2, H) the query's w, and the one that the tree's homes answer
    searches: Array  # (trees,) SEARCH


class Tree(NamedTuple):
    """One tree's rows of a ``Forest``, and a thread's workspace for it."""

    parent: Array
    rows: Array
    jacobian: Array
    homes: Array
    weight: Array  # (H,) of its homes' answer
    work: Workspace


class Workspace(NamedTuple):
    """What ``elimination`` keeps for each node of a tree. The last block is for what is above."""

    slots: Array  # (nodes, 2H) the node's free slots, then those that are free above it
    counts: Array  # (nodes, 2) of the first, and of both
    factors: Array  # (nodes, (H + 1)·(2H + 1))
    blocks: Array  # (nodes + 1, packed)


def packed_size(slots: int) -> int:
    return slots * (slots + 1) // 2


def new_workspace(nodes: int, slots: int) -> Workspace:
    """Allocate for a tree of that size. Only the part that its binding limits need is touched."""
    return Workspace(
        np.empty((nodes, 2 * slots), np.uint32),
        np.empty((nodes, 2), np.int64),
        np.empty((nodes, (slots + 1) * (2 * slots + 1))),
        np.empty((nodes + 1, packed_size(slots))),
    )

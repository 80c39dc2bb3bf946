"""The step of a tree's congestion prices: a quadratic programme with bounds.

    maximise  PULL·d − ½·dᵀ·(Hessian + diag(DAMPING))·d   over   LEAST ≤ d ≤ MOST

It is solved by block principal pivoting (Júdice and Pires, 1994): each round solves for the free
pairs, and then moves every pair that is in the wrong set. Deeply nested limits can make that cycle.
Pairs are then freed only at points within the bounds (Hungerländer and Rendl, 2015), and such a
point will do once the gain stops growing. It must gain as much as the best pair would alone, which
is all that the search needs to converge. If none does, more damping makes the programme easier.
"""

from __future__ import annotations

import math

from fastdsm_kernels.grid.elimination import eliminate, fill, multiply, substitute
from fastdsm_kernels.grid.layout import (
    BOUND,
    DAMPING,
    LEAST,
    MOST,
    PULL,
    RESPONSE,
    RIGHT,
    STEP,
    STIFFNESS,
    Tree,
)
from fastdsm_kernels.jit import Array, inline, int64

_PATIENCE = 3  # Rounds of block pivots that may fail to leave fewer pairs in the wrong set
_MOST_ROUNDS = 2000  # A bound that only NaN can reach


@inline
def _slope(pair: Array, h: int) -> float:
    return pair[PULL, h] - pair[RESPONSE, h] - pair[DAMPING, h] * pair[STEP, h]


@inline
def _right_set(pair: Array, h: int, negligible: float) -> float:
    """Return the BOUND that a pair should have."""
    if pair[BOUND, h] == 0:
        return 1.0 * (pair[STEP, h] > pair[MOST, h]) - (pair[STEP, h] < pair[LEAST, h])
    inward = -pair[BOUND, h] * _slope(pair, h) > negligible
    return 0.0 if inward and pair[LEAST, h] < pair[MOST, h] else pair[BOUND, h]


@inline
def _begin(tree: Tree) -> None:
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        fill(pair[STEP], 0.0)
        fill(pair[RESPONSE], 0.0)
        for h in range(pair.shape[1]):
            low, high = pair[LEAST, h] == 0, pair[MOST, h] == 0
            pair[BOUND, h] = 1.0 if high and (low or pair[PULL, h] >= 0) else 0.0
            if low and pair[PULL, h] <= 0:
                pair[BOUND, h] = -1.0


@inline
def _gains(tree: Tree) -> tuple[float, float]:
    """Return the objective at STEP, and the most that moving one pair from 0 could make it."""
    gain = alone = 0.0
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(pair.shape[1]):
            pull, curvature = pair[PULL, h], pair[STIFFNESS, h] + pair[DAMPING, h]
            gain += pair[STEP, h] * (pull + _slope(pair, h)) / 2
            move = min(max(pull / curvature, pair[LEAST, h]), pair[MOST, h])
            alone = max(alone, move * (pull - curvature * move / 2))
    return gain, alone


@inline
def _count_wrong(tree: Tree, negligible: float) -> tuple[int, int]:
    """Count the free pairs that are out of bounds, and the held ones that pull inward."""
    outside = held = 0
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(pair.shape[1]):
            if _right_set(pair, h, negligible) != pair[BOUND, h]:
                outside, held = outside + (pair[BOUND, h] == 0), held + (pair[BOUND, h] != 0)
    return outside, held


@inline
def _pivot(tree: Tree, negligible: float, damping: float) -> None:
    """Move every pair to its right set, and take the damping so many times."""
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(pair.shape[1]):
            bound = _right_set(pair, h, negligible)
            if bound != 0:
                pair[STEP, h] = pair[MOST if bound > 0 else LEAST, h]
            pair[BOUND, h] = bound
            pair[DAMPING, h] *= damping


@inline
def solve_box(tree: Tree, negligible: float) -> None:
    """Fill STEP, BOUND and RESPONSE. A slope of ``negligible`` kWh frees no pair from its bound."""
    _begin(tree)
    fewest, patience, best = tree.rows.size, _PATIENCE, 0.0
    for _ in range(_MOST_ROUNDS):
        for n in range(tree.parent.size):
            for h in range(tree.weight.size):
                tree.rows[n, RIGHT, h] = _slope(tree.rows[n], h)
        eliminate(tree, int64(0))
        substitute(tree)
        multiply(tree)

        outside, held = _count_wrong(tree, negligible)
        if not outside + held:
            break
        if patience >= 0:
            patience = _PATIENCE if outside + held < fewest else patience - 1
            fewest = min(fewest, outside + held)
        damping = 1.0
        if patience < 0 and not outside:
            gain, alone = _gains(tree)
            if gain > 1.05 * best:
                best = gain
            elif gain >= max(alone, best / 2):
                break
            else:
                damping, best = 4.0, 0.0
        _pivot(tree, math.inf if patience < 0 and outside else negligible, damping)
        if outside:
            multiply(tree)

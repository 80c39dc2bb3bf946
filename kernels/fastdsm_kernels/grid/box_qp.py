"""The step of a tree's congestion prices: a quadratic programme with bounds.

    maximise  PULL·d − ½·dᵀ·(Hessian + diag(DAMPING))·d   over   LEAST ≤ d ≤ MOST

It is solved by block principal pivoting (Júdice and Pires, 1994). Each round solves for the free
pairs, and then moves every pair that is in the wrong set. If that stops helping, only the last one
moves, which is Murty's rule and cannot cycle.
"""

from __future__ import annotations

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
    Tree,
)
from fastdsm_kernels.jit import Array, inline, int64

_PATIENCE = 3  # Rounds of block pivots that may fail to leave fewer pairs in the wrong set
_ROUNDS = 24  # After so many, more damping makes the programme easier.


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
def solve_box(tree: Tree, negligible: float) -> None:
    """Fill STEP, BOUND and RESPONSE. A slope of ``negligible`` kWh frees no pair from its bound."""
    rows, nodes, slots = tree.rows, tree.parent.size, tree.rows.shape[2]
    _begin(tree)
    fewest, patience = rows.size, _PATIENCE
    for rounds in range(1, 40 * _ROUNDS):
        for n in range(nodes):
            for h in range(slots):
                rows[n, RIGHT, h] = _slope(rows[n], h)
        eliminate(tree, int64(0))
        substitute(tree)
        multiply(tree)

        wrong = last = 0
        for n in range(nodes):
            for h in range(slots):
                if _right_set(rows[n], h, negligible) != rows[n, BOUND, h]:
                    wrong, last = wrong + 1, n * slots + h
        if not wrong:
            break
        fewest, patience = (wrong, _PATIENCE) if wrong < fewest else (fewest, patience - 1)
        clipped = False
        for n in range(nodes):
            pair = rows[n]
            for h in range(slots):
                if patience >= 0 or n * slots + h == last:
                    bound = _right_set(pair, h, negligible)
                    if bound != 0 and pair[BOUND, h] == 0:
                        pair[STEP, h], clipped = pair[MOST if bound > 0 else LEAST, h], True
                    pair[BOUND, h] = bound
        if clipped:
            multiply(tree)
        if rounds % _ROUNDS == 0:
            fewest = rows.size
            for n in range(nodes):
                for h in range(slots):
                    rows[n, DAMPING, h] *= 8

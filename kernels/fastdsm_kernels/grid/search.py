"""Find each tree's congestion prices, one answer of its homes at a time.

Given the price p above a tree, its prices μ maximise the concave dual function

    Σ over homes of their least cost at p + the μ above them  −  Σ over pairs of μ·limit

with |μ| ≤ the cap, where the limit is that on import for μ > 0 and on export for μ < 0. Its
gradient is each flow's excess over the limit. The method is Newton's with Levenberg-Marquardt
damping. Each step keeps every μ on one side of 0, solves a quadratic programme for the whole tree,
and is guarded by a line search, so it converges from any start.

A home swings from idle to full power over a change of price of about w kWh, so from afar the steps
are short. A tree that starts far from its answer, or gets stuck, is solved with a larger w first,
and each w predicts the prices of the next.
"""

from __future__ import annotations

import math
from typing import Any

from fastdsm_kernels.grid import layout as at
from fastdsm_kernels.grid import pairs
from fastdsm_kernels.grid.box_qp import solve_box
from fastdsm_kernels.grid.elimination import add, add_upward, copy, eliminate, fill, multiply
from fastdsm_kernels.grid.layout import Forest, Tree, Workspace
from fastdsm_kernels.grid.line_search import far_enough, record
from fastdsm_kernels.grid.pairs import Goal
from fastdsm_kernels.jit import Array, inline, int64, kernel

# What a tree does next: try the step it has, take a Newton step, or predict a change of the query
_RETRY, _NEWTON, _PREDICT = range(3)

# These were tuned on the scenario ``suburb``. Convergence rests on none of them.
FALL = 5.0  # The ratio of one w to the next
SPREAD = 10.0  # Only a w within this ratio of the least is scaled in full.
_ROUGH, _ON_THE_WAY, _FAR = 0.03, 0.3, 10.0  # Strains; see ``pairs.start_here``.
_SHORT_STEP = 0.6  # A step that moves no home by more typical loads than this can go untried.
_PATIENCE = 25  # Answers at one w, before a tree counts as stuck


@inline
def _tree(forest: Forest, index: int, work: Workspace) -> Tree:
    own = slice(forest.first[index], forest.first[index + 1])
    parent, rows, homes = forest.parent[own], forest.rows[own], forest.homes[own]
    return Tree(parent, rows, forest.jacobian[own], homes, forest.weight[index, 1], work)


@inline
def _restart(search: Any, scale: float) -> None:
    search.phase, search.scale, search.steps, search.length = at.STARTING, scale, 0, 1.0
    search.best, search.since_best, search.leeway = math.inf, 0, 1.0


@inline
def _raised_scale(search: Any, strain: float, goal: Goal) -> float:
    """Return the multiple of the query's w to go back to, if the tree is far off or stuck."""
    wanted = search.weight
    if search.restarts == 0 and search.steps == 1 and strain > _FAR:
        wanted = min(search.moved / (10 * goal.home_kwh), goal.soft_weight)
    elif search.restarts < 4 and search.steps > _PATIENCE * (1 + search.restarts):
        wanted = min(search.weight * 64.0 ** (1 + search.restarts), goal.cap / goal.home_kwh / 10)
    return search.scale * (wanted / search.weight if wanted > 4 * search.weight else 1.0)


@inline
def _decide(search: Any, exact: float, strain: float, goal: Goal) -> int:
    """Choose what follows an accepted answer, from its distances; see ``pairs.start_here``."""
    search.since_best = 0 if exact < 0.5 * search.best else search.since_best + 1
    search.best = min(search.best, exact)
    if exact < 1000 and search.since_best >= 3:  # Rounding is larger than was estimated.
        search.leeway *= 2
    if search.scale > 1:
        solved = strain <= _ON_THE_WAY * 0.1 ** (search.restarts - 1)
    else:
        solved = exact <= 1 if goal.tolerance > 0 else strain <= _ROUGH
    if solved or search.steps >= goal.most_steps:
        if search.scale > 1:
            _restart(search, max(search.scale / FALL, 1.0))
            return _PREDICT
        search.phase = at.SOLVED
        return _RETRY if goal.tolerance > 0 else _NEWTON
    scale = _raised_scale(search, strain, goal)
    if scale > search.scale and exact >= 1000:
        search.restarts += 1
        _restart(search, scale)
        return _RETRY
    search.phase, search.length, search.tries = at.STEPPING, 1.0, 0
    return _NEWTON


@inline
def _judge(tree: Tree, search: Any, goal: Goal) -> int:
    """Take the tree's last answer unless the line search rejects it, and choose what follows."""
    search.steps += 1
    if search.phase == at.STEPPING:
        multiply(tree)
        value, slope, curvature, noise = pairs.probe(tree, search.noise)
        if search.steps < goal.most_steps and not far_enough(
            search, value, slope, curvature, noise
        ):
            return _RETRY
        pairs.adapt_reach(tree, search.length, goal)
    exact, strain = pairs.start_here(tree, search, goal)
    return _decide(search, exact, strain, goal)


@inline
def _reweigh(tree: Tree, search: Any, asked: Array, following: Array) -> float:
    """Set the ``following`` w from the query's. Return its ratio to the last, if that is even.

    Slots whose w is far above the least are soft already. Scaling them too would change the game
    more than it smooths it.
    """
    least, low, high = math.inf, math.inf, 0.0
    for h in range(asked.size):
        least = min(least, asked[h])
    for h in range(asked.size):
        following[h] = max(asked[h], min(asked[h], SPREAD * least) * search.scale)
        ratio = following[h] / tree.weight[h]
        low, high = min(low, ratio), max(high, ratio)
    search.weight = least * search.scale
    return low if high < 1.5 * low else 1.0


@inline
def _find_step(
    tree: Tree, search: Any, action: int, change: Array, ratio: float, goal: Goal
) -> None:
    """Solve for a Newton step, or predict a ``change`` of the price above and a ``ratio`` of w."""
    strain = search.strain
    if action == _PREDICT:
        copy(tree.rows[0, at.STEP], change)
        multiply(tree)
        pairs.pull_for_change(tree, ratio)
    if search.phase != at.STEPPING:  # No line search will follow, and damping would only blur it.
        strain = min(strain, 5 * goal.home_kwh)
    pairs.damp(tree, strain)
    solve_box(tree, 1e-3 * strain)
    if search.phase == at.STEPPING:
        value, slope, curvature, _ = pairs.probe(tree, search.noise)
        record(search.start, 0.0, value, slope, curvature)
        record(search.low, 0.0, value, slope, curvature)
        rough = goal.tolerance == 0 and search.scale == 1
        if rough and pairs.longest_step(tree) <= _SHORT_STEP * goal.home_kwh:
            search.phase = at.SOLVED


@kernel
def advance(forest: Forest, trees: Array, jacobians: Array, goal: Goal, work: Workspace) -> None:
    """Move ``trees`` on by one answer, and set the prices that those not yet solved need answered.

    The homes' sums are in the nodes' rows already, and their Jacobians end each row of
    ``jacobians``. Without any, a new query begins.
    """
    answered = len(jacobians) > 0
    for index in trees:
        tree, search = _tree(forest, index, work), forest.searches[index]
        price, change, weight = (
            forest.above[index, 0],
            forest.above[index, 1],
            forest.weight[index, 0],
        )
        if answered:
            pairs.take_answer(tree, jacobians)
            jacobians = jacobians[tree.parent.size :]
            action = _judge(tree, search, goal)
        else:
            action = _RETRY if search.phase == at.BLANK else _PREDICT
            search.restarts = 0
            _restart(search, 1.0)
        ratio = _reweigh(tree, search, weight, tree.rows[0, at.NEXT_WEIGHT])

        if search.phase == at.STARTING:
            pairs.reset_step(tree, goal)
        if action != _RETRY:
            _find_step(tree, search, action, change, ratio, goal)

        fill(change, 0.0)
        copy(tree.weight, tree.rows[0, at.NEXT_WEIGHT])
        pairs.ask(tree, price, search.length, goal.cap)


@kernel
def summarise(
    forest: Forest, trees: Array, rough: bool, work: Workspace, sums: Array, jacobian: Array
) -> None:
    """Add the answer of solved ``trees`` to the price above them to ``sums`` and ``jacobian``.

    Binding limits hold their flows, so they are eliminated from the Jacobian and the drift.
    """
    for index in trees:
        tree = _tree(forest, index, work)
        pairs.add_sums(tree, forest.above[index, 0], rough, sums)
        for n in range(tree.parent.size):
            pair = tree.rows[n]
            for h in range(pair.shape[1]):
                pair[at.RIGHT, h] = pair[at.DRIFT, h]
                if not rough:
                    pair[at.BOUND, h] = pair[at.LEAST, h] == 0 or pair[at.MOST, h] == 0
        if not rough:
            pairs.damp(tree, 0.0)
        add_upward(tree, int64(at.RIGHT))
        eliminate(tree, int64(1))
        add(sums[at.DRIFT], 1.0, tree.rows[0, at.CARRY])
        add(jacobian, 1.0, work.blocks[-1])

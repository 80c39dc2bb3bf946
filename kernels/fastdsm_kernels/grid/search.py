"""Find each tree's congestion prices, one answer of its homes at a time.

Given the price p above a tree, its prices μ maximise the concave dual function

    Σ over homes of their least cost at p + the μ above them  −  Σ over pairs of μ·limit

with |μ| ≤ the cap, where the limit is that on import for μ > 0 and on export for μ < 0. Its gradient
is each flow's excess over the limit. The method is Newton's with Levenberg-Marquardt damping. Each
step keeps every μ on one side of 0, solves a quadratic programme for the whole tree at once, and is
guarded by a line search, so it converges from any start.

A home swings from idle to full power over a change of price of about w kWh, so from afar the steps
are short. A tree that starts far from its answer, or gets stuck, is solved with a larger w first,
and each w predicts the prices of the next.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from fastdsm_kernels.grid import layout as at
from fastdsm_kernels.grid.box_qp import solve_box
from fastdsm_kernels.grid.elimination import (
    add,
    add_upward,
    copy,
    dot,
    eliminate,
    fill,
    multiply,
)
from fastdsm_kernels.grid.layout import Forest, Tree, Workspace
from fastdsm_kernels.grid.line_search import far_enough, record
from fastdsm_kernels.jit import Array, inline, int64, kernel, step

EPS = 2.0**-52
_OVER_KWH = 4e-8  # The most that a flow may pass its limit by, well within the certificate's 1e-7


class Goal(NamedTuple):
    """How closely to solve, and the sizes that tell what is small."""

    cap: float  # on |μ|
    home_kwh: float  # a home's typical load in a slot
    price: float  # a typical price
    soft_weight: float  # a w at which Newton's method needs no good start
    tolerance: float  # kWh for each home, or 0 for a rough answer
    most_steps: int  # answers at one w
    tune: Array


@inline
def _tree(forest: Forest, index: int, work: Workspace) -> Tree:
    first, stop = forest.first[index], forest.first[index + 1]
    parent, rows, homes = (
        forest.parent[first:stop],
        forest.rows[first:stop],
        forest.homes[first:stop],
    )
    return Tree(parent, rows, forest.jacobian[first:stop], homes, forest.weight[index, 1], work)


@inline
def _take_answer(tree: Tree, jacobians: Array) -> None:
    """Keep the own homes' Jacobians, and add up flows and stiffness."""
    for n in range(tree.parent.size):
        pair, start = tree.rows[n], 0
        offset = jacobians.shape[1] - pair.shape[1]
        copy(pair[at.FLOW], pair[at.SHIFT])
        for h in range(pair.shape[1]):
            copy(tree.jacobian[n, start : start + h + 1], jacobians[n, offset + h])
            pair[at.STIFFNESS, h] = jacobians[n, offset + h, h]
            start += h + 1
    add_upward(tree, int64(at.FLOW))
    add_upward(tree, int64(at.STIFFNESS))


@step
def _probe(tree: Tree, noise_kwh: float) -> tuple[float, float, float]:
    """Return the dual function at the last answer, its slope along the step, and its rounding."""
    value = slope = size = moved = 0.0
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(tree.weight.size):
            paid = pair[at.PRICE, h] * pair[at.SHIFT, h]
            own = 0.5 * tree.weight[h] * pair[at.SQUARES, h] + pair[at.COST, h]
            limit = pair[at.ASKED, h] * pair[at.AIM, h]
            value, size = value + (paid + own - limit), size + abs(paid) + abs(own) + abs(limit)
            slope += pair[at.STEP, h] * (pair[at.FLOW, h] - pair[at.AIM, h])
            moved += abs(pair[at.STEP, h])
    return value, slope, 16 * EPS * size + noise_kwh * moved


@inline
def _bend(tree: Tree) -> float:
    """Return stepᵀ·Hessian·step, from RESPONSE."""
    bend = 0.0
    for n in range(tree.parent.size):
        bend += dot(tree.rows[n, at.STEP], tree.rows[n, at.RESPONSE])
    return bend


@inline
def _adapt_reach(tree: Tree, search: Any, goal: Goal) -> None:
    """Trust a price further if a whole step left its excess as it was, and less after a cut one."""
    tune = goal.tune
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(pair.shape[1]):
            before, after = pair[at.EXCESS, h], pair[at.FLOW, h] - pair[at.AIM, h]
            factor = 1.0
            if search.length < 1:
                factor = max(tune[2], search.length ** tune[3])
            elif pair[at.BOUND, h] == 0:
                held = pair[at.DAMPING, h] * pair[at.STEP, h]
                if (
                    after * held > 0
                    and abs(after) < tune[14] * abs(held)
                    and abs(after) > tune[15] * abs(before)
                ):
                    factor = tune[4]
                elif after * before < 0 and abs(after) > abs(before):
                    factor = tune[6]
                else:
                    factor = tune[5]
            else:
                factor = tune[5]
            reach = max(pair[at.REACH, h] * factor, tune[16] * goal.home_kwh)
            pair[at.REACH, h] = min(reach, 1e3 * goal.cap / tree.weight[h])


@step
def _start_here(tree: Tree, search: Any, goal: Goal) -> tuple[float, float, float]:
    """Take the last answer as the start of a step: choose each pair's side, aim and bounds.

    Return the largest excess as a multiple of what an exact and a rough answer allow, and in kWh.
    The last two count an excess only as far as its μ has room to move. Where rounding alone could
    carry a flow past its limit, the aim lies inside the limit.
    """
    exact = rough = largest = 0.0
    search.residual = 0.0
    for n in range(tree.parent.size):
        pair, homes, top = tree.rows[n], tree.homes[n], goal.price
        for h in range(pair.shape[1]):
            if pair[at.STIFFNESS, h] > 0:
                top = max(top, abs(pair[at.PRICE, h]) + abs(pair[at.ASKED, h]))
        wanted = min(goal.tolerance * homes, _OVER_KWH / 2) + 64 * EPS * goal.home_kwh * homes
        wanted += search.noise
        enough = goal.tune[7] * goal.home_kwh * homes**0.5
        for h in range(pair.shape[1]):
            price, flow = pair[at.ASKED, h], pair[at.FLOW, h]
            low, high = pair[at.LOW, h], pair[at.HIGH, h]
            side = 1.0 if price > 0 or (price == 0 and high - flow <= flow - low) else -1.0
            limit, cap = high if side > 0 else low, goal.cap
            if abs(limit) == math.inf:
                limit, cap = flow, 0.0
            allowed = search.leeway * (wanted + EPS * (top * pair[at.STIFFNESS, h] + 4 * abs(flow)))
            inside = min(max(allowed - _OVER_KWH, 0.0), (high - low) / 2)
            excess = flow - (limit - side * inside)
            least, most = min(side * cap, 0.0) - price, max(side * cap, 0.0) - price
            pair[at.START, h], pair[at.AIM, h], pair[at.EXCESS, h] = price, flow - excess, excess
            pair[at.LEAST, h], pair[at.MOST, h] = least, most
            room = most if excess > 0 else -least
            if room > 0:
                search.residual = max(search.residual, abs(excess))
                exact = max(exact, abs(excess) / allowed)
                counted = min(abs(excess), room / tree.weight[h])
                rough, largest = max(rough, counted / enough), max(largest, counted)
    return exact, rough, largest


@step
def _find_step(tree: Tree, search: Any, largest: float) -> None:
    """Solve for the step that PULL asks for, with damping in proportion to the ``largest`` excess."""
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(pair.shape[1]):
            damping = largest / (tree.weight[h] * pair[at.REACH, h])
            pair[at.DAMPING, h] = damping + 1e-13 * (pair[at.STIFFNESS, h] + 1e-9 / tree.weight[h])
    search.pivots += solve_box(tree, 1e-3 * largest)


@step
def _ask(tree: Tree, above: Array, length: float, cap: float) -> None:
    """Set the prices to be answered next, ``length`` along the step."""
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(above.size):
            price = pair[at.START, h] + length * pair[at.STEP, h]
            pair[at.ASKED, h] = (
                price if abs(price) < cap * (1 - 4 * EPS) else math.copysign(cap, price)
            )
        copy(pair[at.PRICE], tree.rows[tree.parent[n], at.PRICE] if n else above)
        add(pair[at.PRICE], 1.0, pair[at.ASKED])


@step
def _predict(tree: Tree, search: Any, change: Array, ratio: float, goal: Goal) -> None:
    """Find the step for a ``change`` in the price above, with w taken ``ratio`` times.

    It is exact if no home changes its active set. A new w scales the Hessian, and moves each home's
    marginal cost by its load times the change in w, whose effect on the flow is the DRIFT.
    """
    for n in range(tree.parent.size):
        fill(tree.rows[n, at.STEP], 0.0)
        copy(tree.rows[n, at.PULL], tree.rows[n, at.DRIFT])
    copy(tree.rows[0, at.STEP], change)
    multiply(tree)
    add_upward(tree, int64(at.PULL))
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(change.size):
            drift = (1 - ratio) * pair[at.PULL, h]
            pair[at.PULL, h] = ratio * pair[at.EXCESS, h] + drift - pair[at.RESPONSE, h]
            pair[at.REACH, h] = max(goal.tune[8] * goal.home_kwh, pair[at.REACH, h] * goal.tune[17])
    _find_step(tree, search, min(search.residual, goal.tune[18] * goal.home_kwh))


@inline
def _restart(search: Any, scale: float) -> None:
    search.phase, search.scale, search.steps, search.length = at.STARTING, scale, 0, 1.0
    search.best, search.since_best, search.leeway = math.inf, 0, 1.0


@inline
def _stay(tree: Tree, goal: Goal) -> None:
    for n in range(tree.parent.size):
        fill(tree.rows[n, at.STEP], 0.0)
        fill(tree.rows[n, at.REACH], goal.tune[8] * goal.home_kwh)


@inline
def _raised_scale(search: Any, rough: float, goal: Goal) -> float:
    """Return the multiple of the query's w to go back to, if the tree is far off or stuck."""
    wanted = search.weight
    if search.restarts == 0 and search.steps == 1 and rough > goal.tune[9]:
        wanted = search.moved / (goal.tune[10] * goal.home_kwh)
    elif search.restarts < 3 and search.steps > goal.tune[11] * (1 + search.restarts):
        wanted = search.weight * 64.0 ** (1 + search.restarts)
    factor = min(wanted, goal.soft_weight) / search.weight
    return search.scale * (factor if factor > 4 else 1.0)


@inline
def _advance(tree: Tree, search: Any, above: Array, goal: Goal) -> None:
    """Judge the tree's last answer, and find its next step or declare it solved."""
    search.steps += 1
    spent = search.steps >= goal.most_steps
    if search.phase == at.STEPPING:
        value, slope, noise = _probe(tree, search.noise)
        if slope < 0 or search.length < 1:
            multiply(tree)
        if not (far_enough(search, value, slope, _bend(tree), noise, goal.tune) or spent):
            return
        _adapt_reach(tree, search, goal)
    exact, rough, largest = _start_here(tree, search, goal)

    search.since_best = 0 if exact < 0.5 * search.best else search.since_best + 1
    search.best = min(search.best, exact)
    if exact < 1000 and search.since_best >= 3:  # Rounding is larger than was estimated.
        search.leeway *= 2
    final = search.scale == 1 and goal.tolerance > 0
    solved = spent or (exact <= 1 if final else rough <= 1 or search.steps > goal.tune[13])
    scale = _raised_scale(search, rough, goal)
    if scale > search.scale and not solved:
        search.restarts += 1
        _restart(search, scale)
        _stay(tree, goal)
    elif search.scale > 1 and solved:
        scale = max(search.scale / goal.tune[12], 1.0)
        _predict(tree, search, above[1], scale / search.scale, goal)
        _restart(search, scale)
    elif solved:
        search.phase = at.SOLVED
    else:
        for n in range(tree.parent.size):
            copy(tree.rows[n, at.PULL], tree.rows[n, at.EXCESS])
        _find_step(tree, search, largest)
        value, slope, _ = _probe(tree, search.noise)
        record(search.start, 0.0, value, slope, _bend(tree))
        record(search.low, 0.0, value, slope, search.start.bend)
        search.phase, search.length, search.tries = at.STEPPING, 1.0, 0


@kernel
def advance(forest: Forest, trees: Array, jacobians: Array, goal: Goal, work: Workspace) -> None:
    """Move ``trees`` on by one answer, and set the prices that those not yet solved need answered.

    The homes' sums are in the nodes' rows already, and their Jacobians end each row of
    ``jacobians``. Without any, a new query begins.
    """
    for index in trees:
        tree, search, above = (
            _tree(forest, index, work),
            forest.searches[index],
            forest.above[index],
        )
        weight = math.inf
        for h in range(tree.weight.size):
            weight = min(weight, forest.weight[index, 0, h])
        if len(jacobians):
            _take_answer(tree, jacobians)
            jacobians = jacobians[tree.parent.size :]
            _advance(tree, search, above, goal)
        else:
            if search.phase == at.BLANK:
                _stay(tree, goal)
            else:
                _predict(tree, search, above[1], weight / search.weight, goal)
            fill(above[1], 0.0)
            _restart(search, 1.0)
            search.restarts = 0
        if search.phase != at.SOLVED:
            search.weight = weight * search.scale
            for h in range(tree.weight.size):
                tree.weight[h] = forest.weight[index, 0, h] * search.scale
            _ask(tree, above[0], search.length, goal.cap)


@kernel
def summarise(
    forest: Forest, trees: Array, goal: Goal, work: Workspace, sums: Array, jacobian: Array
) -> None:
    """Add the answer of solved ``trees`` to the price above them to ``sums`` and ``jacobian``.

    Binding limits hold their flows, so they are eliminated from the Jacobian and the drift. The
    cost includes each μ times its excess. A rough answer is corrected by one more step, untried.
    """
    for index in trees:
        tree, search = _tree(forest, index, work), forest.searches[index]
        rows, nodes = tree.rows, tree.parent.size
        for n in range(nodes):
            for row in (at.SHIFT, at.SQUARES, at.DRIFT, at.COST):
                add(sums[row], 1.0, rows[n, row])
            sums[at.COST, 0] += dot(rows[n, at.START], rows[n, at.EXCESS])
            copy(rows[n, at.PULL], rows[n, at.EXCESS])
        if goal.tolerance == 0:
            _find_step(tree, search, min(search.residual, goal.tune[18] * goal.home_kwh))
            add(sums[at.SHIFT], -1.0, rows[0, at.RESPONSE])
            sums[at.COST, 0] += dot(forest.above[index, 0], rows[0, at.RESPONSE]) - _bend(tree) / 2
            for n in range(nodes):
                sums[at.COST, 0] += dot(rows[n, at.STEP], rows[n, at.EXCESS])
        else:
            for n in range(nodes):
                pair = rows[n]
                for h in range(pair.shape[1]):
                    pair[at.BOUND, h] = pair[at.LEAST, h] == 0 or pair[at.MOST, h] == 0
                    pair[at.DAMPING, h] = 1e-13 * (pair[at.STIFFNESS, h] + 1e-9 / tree.weight[h])
        for n in range(nodes):
            copy(rows[n, at.RIGHT], rows[n, at.DRIFT])
        add_upward(tree, int64(at.RIGHT))
        eliminate(tree, nodes > 0)
        add(sums[at.DRIFT], 1.0, rows[0, at.CARRY])
        add(jacobian, 1.0, work.blocks[-1])

"""The sweeps over a tree's pairs that ``search`` is made of."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from fastdsm_kernels.grid import layout as at
from fastdsm_kernels.grid.elimination import add, add_upward, copy, dot, fill
from fastdsm_kernels.grid.layout import Tree
from fastdsm_kernels.jit import Array, inline, int64
from fastdsm_kernels.tolerances import EPS

_OVER_KWH = 4e-8  # The most that a flow may pass its limit by, well within the certificate's 1e-7
_FIRST_REACH = 60.0  # in homes' typical loads


class Goal(NamedTuple):
    """How closely to solve, and the sizes that tell what is small."""

    cap: float  # on |μ|
    home_kwh: float  # a home's typical load in a slot
    price: float  # a typical price
    soft_weight: float  # a w at which Newton's method needs no good start
    tolerance: float  # kWh for each home, or 0 for a rough answer
    most_steps: int  # answers at one w


@inline
def take_answer(tree: Tree, jacobians: Array) -> None:
    """Keep the own homes' Jacobians, and add up flows and stiffness."""
    for n in range(tree.parent.size):
        pair, start = tree.rows[n], 0
        offset = jacobians.shape[1] - pair.shape[1]
        for h in range(pair.shape[1]):
            copy(tree.jacobian[n, start : start + h + 1], jacobians[n, offset + h])
            pair[at.FLOW, h], pair[at.STIFFNESS, h] = pair[at.SHIFT, h], jacobians[n, offset + h, h]
            start += h + 1
    add_upward(tree, int64(at.FLOW))
    add_upward(tree, int64(at.STIFFNESS))


@inline
def probe(tree: Tree, noise_kwh: float) -> tuple[float, float, float, float]:
    """Return the dual function at the last answer, and its slope and curvature along the step.

    The last figure is the value's rounding. The curvature is right if RESPONSE is up to date.
    """
    value = slope = curvature = size = moved = 0.0
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(tree.weight.size):
            paid = pair[at.PRICE, h] * pair[at.SHIFT, h]
            own = 0.5 * tree.weight[h] * pair[at.SQUARES, h] + pair[at.COST, h]
            limit = pair[at.ASKED, h] * pair[at.AIM, h]
            value, size = value + (paid + own - limit), size + abs(paid) + abs(own) + abs(limit)
            slope += pair[at.STEP, h] * (pair[at.FLOW, h] - pair[at.AIM, h])
            curvature += pair[at.STEP, h] * pair[at.RESPONSE, h]
            moved += abs(pair[at.STEP, h])
    return value, slope, curvature, 16 * EPS * size + noise_kwh * moved


@inline
def adapt_reach(tree: Tree, length: float, goal: Goal) -> None:
    """Trust a price further if only the damping held it back, and less if it went too far."""
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(pair.shape[1]):
            before, after = pair[at.EXCESS, h], pair[at.FLOW, h] - pair[at.AIM, h]
            expected, factor = pair[at.DAMPING, h] * pair[at.STEP, h], max(length, 0.1)
            if length == 1 and pair[at.BOUND, h] == 0:
                if after * expected > 0 and 0.3 * abs(before) < abs(after) < 3 * abs(expected):
                    factor = 4.0
                elif after * before < 0 and abs(after) > abs(before):
                    factor = 0.5
            reach = max(pair[at.REACH, h] * factor, goal.home_kwh)
            pair[at.REACH, h] = min(reach, 1e3 * goal.cap / tree.weight[h])


@inline
def start_here(tree: Tree, search: Any, goal: Goal) -> tuple[float, float]:
    """Take the last answer as the start of a step: choose each pair's side, aim and bounds.

    Return the largest excess as a multiple of what an exact answer allows, and the largest strain
    as a multiple of the usual swing of a node's flow. Where rounding alone could carry a flow past
    its limit, the aim lies inside the limit.
    """
    exact = relative = search.residual = search.strain = 0.0
    top = goal.price  # The largest price whose last bit can move a flow
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(pair.shape[1]):
            if pair[at.STIFFNESS, h] > 0:
                top = max(top, abs(pair[at.PRICE, h]), abs(pair[at.ASKED, h]))
    for n in range(tree.parent.size):
        pair, homes = tree.rows[n], tree.homes[n]
        wanted = min(goal.tolerance * homes, _OVER_KWH / 2)
        wanted += 64 * EPS * goal.home_kwh * homes + search.noise
        usual = goal.home_kwh * homes**0.5
        for h in range(pair.shape[1]):
            price, flow = pair[at.ASKED, h], pair[at.FLOW, h]
            low, high = pair[at.LOW, h], pair[at.HIGH, h]
            side = 1.0 if price > 0 or (price == 0 and high - flow <= flow - low) else -1.0
            limit, cap = high if side > 0 else low, side * goal.cap
            if abs(limit) == math.inf:
                limit, cap = flow, 0.0
            allowed = search.leeway * (wanted + EPS * (top * pair[at.STIFFNESS, h] + 4 * abs(flow)))
            aim = limit - side * min(max(allowed - _OVER_KWH, 0.0), (high - low) / 2)
            excess, least, most = flow - aim, min(cap, 0.0) - price, max(cap, 0.0) - price
            pair[at.START, h], pair[at.LEAST, h], pair[at.MOST, h] = price, least, most
            pair[at.AIM, h], pair[at.EXCESS, h], pair[at.PULL, h] = aim, excess, excess
            room = most if excess > 0 else -least
            if room > 0:
                strain = min(abs(excess), room / tree.weight[h])
                search.residual = max(search.residual, abs(excess))
                search.strain = max(search.strain, strain)
                exact, relative = max(exact, abs(excess) / allowed), max(relative, strain / usual)
    return exact, relative


@inline
def longest_step(tree: Tree) -> float:
    """Return the largest move of any price over w, which is the most kWh that it moves one home."""
    longest = 0.0
    for n in range(tree.parent.size):
        for h in range(tree.weight.size):
            longest = max(longest, abs(tree.rows[n, at.STEP, h]) / tree.weight[h])
    return longest


@inline
def pull_for_change(tree: Tree, ratio: float) -> None:
    """Set PULL for the change whose RESPONSE is given, and for w taken ``ratio`` times.

    The step is then exact if no home changes its active set. A new w scales the Hessian, and moves
    each home's marginal cost by its load times the change, whose effect on the flow is the DRIFT.
    """
    for n in range(tree.parent.size):
        copy(tree.rows[n, at.PULL], tree.rows[n, at.DRIFT])
    add_upward(tree, int64(at.PULL))
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(pair.shape[1]):
            drift = (1 - ratio) * pair[at.PULL, h]
            pair[at.PULL, h] = ratio * pair[at.EXCESS, h] + drift - pair[at.RESPONSE, h]


@inline
def reset_step(tree: Tree, goal: Goal) -> None:
    for n in range(tree.parent.size):
        fill(tree.rows[n, at.STEP], 0.0)
        fill(tree.rows[n, at.REACH], _FIRST_REACH * goal.home_kwh)


@inline
def damp(tree: Tree, strain: float) -> None:
    """Let an excess of ``strain`` kWh move a price by its reach, where no home resists.

    The least damping keeps nested limits that bind together from making the Hessian singular.
    """
    for n in range(tree.parent.size):
        pair = tree.rows[n]
        for h in range(pair.shape[1]):
            damping = (strain / pair[at.REACH, h] + 1e-22) / tree.weight[h]
            pair[at.DAMPING, h] = damping + 1e-13 * pair[at.STIFFNESS, h]


@inline
def ask(tree: Tree, above: Array, length: float, cap: float) -> None:
    """Set the prices to be answered next, ``length`` along the step."""
    for n in range(tree.parent.size):
        pair, outer = tree.rows[n], tree.rows[tree.parent[n], at.PRICE] if n else above
        for h in range(above.size):
            price = pair[at.START, h] + length * pair[at.STEP, h]
            if abs(price) >= cap * (1 - 4 * EPS):
                price = math.copysign(cap, price)
            pair[at.ASKED, h], pair[at.PRICE, h] = price, outer[h] + price


@inline
def add_sums(tree: Tree, above: Array, rough: bool, sums: Array) -> None:
    """Add the homes' sums, with each μ times its excess as a cost.

    A rough answer is corrected by the step that it would take next.
    """
    rows = tree.rows
    for n in range(tree.parent.size):
        for row in range(len(sums)):
            add(sums[row], 1.0, rows[n, row])
        sums[at.COST, 0] += dot(rows[n, at.START], rows[n, at.EXCESS])
        if rough:
            step, excess, response = rows[n, at.STEP], rows[n, at.EXCESS], rows[n, at.RESPONSE]
            sums[at.COST, 0] += dot(step, excess) - dot(step, response) / 2
    if rough:
        add(sums[at.SHIFT], -1.0, rows[0, at.RESPONSE])
        sums[at.COST, 0] += dot(above, rows[0, at.RESPONSE])

"""The household QP: a primal active-set method on a forest.

    minimise    Σ_meters (p·l + w/2·l²) + Σ_arcs cost·x
    subject to  each node's balance, and low ≤ x ≤ high

A free arc ties its nodes' prices, π_tail + cost = gain·π_head, so within a tree of free arcs
π = base + slope·t for one level t. A tree sets its level in one of three ways:

- pinned: one more free arc, the anchor, goes to ground or closes a loop whose gain is not 1;
- balanced: its meters draw l = (π − p)/w, and its energy must add up;
- floating: it has neither, no flow in it can move, and it keeps the level that it had.

The method starts from feasible flows and works in changes to them, so demand, solar and drains
never appear. Only the trees that an arc joins or leaves are solved again.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm_kernels.data.bounds import clip
from fastdsm_kernels.data.layout import Scratch
from fastdsm_kernels.jit import Array, inline, int64, step

EPS = float(np.finfo(np.float64).eps)
UNIT_GAIN = 1e-9  # A loop whose gain is this near to 1 is taken as lossless.
NOISE = 1e-13  # A flow change this far below the largest of its step is rounding.
STEEP = 64.0  # Past this slope, rounding at the root would grow too much on its way out.
NONE = int64(-1)


@inline
def link(nodes: Array, arcs: Array, ends: Array, a: int) -> None:
    """Make arc ``a`` free."""
    arc, at_tail, at_head = arcs[a], ends[2 * a + 2], ends[2 * a + 3]
    arc.free = True
    inverse = 1.0 / arc.gain
    at_tail.other, at_tail.offset, at_tail.ratio = arc.head, arc.cost * inverse, inverse
    at_head.other, at_head.offset, at_head.ratio = arc.tail, -arc.cost, arc.gain
    at_tail.push, at_head.push = -inverse, 1.0  # Flow change per unit that the other node sends
    at_tail.next, at_head.next = nodes[arc.tail].first, nodes[arc.head].first
    nodes[arc.tail].first, nodes[arc.head].first = 2 * a + 2, 2 * a + 3


@step
def _unlink(nodes: Array, arcs: Array, ends: Array, a: int) -> None:
    arc = arcs[a]
    arc.free = False
    for side in range(2):
        node, end = nodes[arc.head if side else arc.tail], 2 * a + 2 + side
        if node.first == end:
            node.first = ends[end].next
        else:
            before = node.first
            while ends[before].next != end:
                before = ends[before].next
            ends[before].next = ends[end].next


@inline
def _loop_slope(nodes: Array, arc: Any) -> float:
    """How an arc's reduced cost moves with its tree's level; 0 for a lossless loop."""
    tail, head = nodes[arc.tail].slope, arc.gain * nodes[arc.head].slope
    return tail - head if abs(tail - head) > UNIT_GAIN * (tail + head) else 0.0


@step
def _span(work: Scratch, root: int, stamp: int) -> tuple[int, int, float]:
    """List the tree of ``root`` in ``order[:stop]``, with each node's base and slope.

    Return stop, the anchor and the level. Free arcs beyond a tree and its anchor, which a rough
    start may hold, are fixed where they stand.
    """
    nodes, arcs, ends, order = work.nodes, work.arcs, work.ends, work.order
    top = nodes[root]
    top.base, top.slope, top.up, top.stamp = 0.0, 1.0, 0, stamp
    order[0] = root
    at, stop, anchor = 0, 1, NONE
    wanted, give, meters, steepest = 0.0, 0.0, 0, 0.0
    while at < stop:
        node = nodes[order[np.uint32(at)]]
        at += 1
        node.root, node.dirty, node.excess = root, False, 0.0
        base, slope, up = node.base, node.slope, node.up
        wanted += slope * ((node.grid_price - base) * node.give + node.load)
        give += slope * slope * node.give
        meters += node.give > 0.0
        if slope > steepest:
            steepest, top.steepest = slope, order[np.uint32(at - 1)]
        e = node.first
        while e:
            end = ends[e]
            if e != up:
                other = nodes[end.other]
                if other.stamp < stamp:  # Ground's stamp is above all others.
                    other.stamp, other.up = stamp, e ^ np.uint32(1)
                    other.base, other.slope = end.offset + end.ratio * base, end.ratio * slope
                    order[np.uint32(stop)] = end.other
                    stop += 1
                else:
                    a = int64(e >> 1) - 1
                    if anchor == NONE and _loop_slope(nodes, arcs[a]) != 0.0:
                        anchor = a
                    elif a != anchor:
                        _unlink(nodes, arcs, ends, a)
            e = end.next
    top.tree_give, top.meters, top.pinned = give, meters, anchor != NONE
    if anchor == NONE:
        return stop, anchor, wanted / give if meters else top.price
    arc = arcs[anchor]
    at_zero = arc.cost + nodes[arc.tail].base - arc.gain * nodes[arc.head].base
    return stop, anchor, -at_zero / _loop_slope(nodes, arc)


@inline
def _route(work: Scratch, stop: int, anchor: int, left: float, count: int) -> int:
    """Append to ``moves`` the flow changes that clear a tree's excesses; return their count.

    ``left`` is Σ slope·excess, which only an anchor can absorb.
    """
    nodes, ends, moves = work.nodes, work.ends, work.moves
    if anchor != NONE:
        arc = work.arcs[anchor]
        change = left / _loop_slope(nodes, arc)
        nodes[arc.tail].excess -= change
        nodes[arc.head].excess += arc.gain * change
        moves[count].arc, moves[count].change = anchor, change
        count += 1
    for at in range(stop - 1, 0, -1):
        node = nodes[work.order[np.uint32(at)]]
        down, move = ends[node.up ^ np.uint32(1)], moves[np.uint32(count)]
        nodes[ends[node.up].other].excess += down.ratio * node.excess
        move.arc, move.change = (node.up >> 1) - 1, down.push * node.excess
        count += 1
    return count


@inline
def _advance(work: Scratch, count: int, length: float, tiny: float) -> tuple[float, int]:
    """Move the flows by up to ``length`` times their changes; return how far, and what blocked.

    Of arcs that block together the lowest is taken, as Bland's rule asks.
    """
    arcs, moves = work.arcs, work.moves
    block, rising = NONE, False
    for i in range(count):
        move = moves[i]
        arc, speed = arcs[move.arc], abs(move.change)
        room = arc.high - arc.flow if move.change > 0.0 else arc.flow - arc.low
        if (room <= length * speed) & (speed > tiny):
            reach = room / speed
            if reach < length or move.arc < block:
                length, block, rising = min(reach, length), move.arc, move.change > 0.0
    if length > 0.0:
        for i in range(count):
            arc = arcs[moves[i].arc]
            arc.flow = clip(arc.flow + length * moves[i].change, arc.low, arc.high)
    if block != NONE:
        arcs[block].flow = arcs[block].high if rising else arcs[block].low
    return length, block


@inline
def _settle(work: Scratch, root: int, stamp: int, dust: float) -> int:
    """Price a tree and step toward its best flows. Return the arc that blocked, if one did.

    Two stamps are used.
    """
    nodes, order = work.nodes, work.order
    stop, anchor, level = _span(work, root, stamp)
    steepest = int64(nodes[root].steepest)
    if nodes[steepest].slope > STEEP:
        root = steepest
        stop, anchor, level = _span(work, root, stamp + 1)
    top = nodes[root]
    if top.meters + top.pinned < 2:  # A lone meter's load is fixed by the tree's balance.
        for at in range(stop):
            node = nodes[order[at]]
            node.price = node.base + node.slope * level
        return NONE
    drawn, largest = 0.0, 0.0
    for at in range(stop):
        node = nodes[order[at]]
        node.price = node.base + node.slope * level
        node.change = (node.price - node.grid_price) * node.give - node.load
        node.excess = node.change
        drawn += node.slope * node.change
        largest = max(largest, abs(node.change))
    if anchor == NONE:
        # p/w is about the fleet's total load, so the level's last bit is a visible imbalance.
        # Spreading it over the meters keeps the tree's balance exact at any fleet size.
        correction = drawn / top.tree_give
        for at in range(stop):
            node = nodes[order[at]]
            node.change -= correction * node.slope * node.give
            node.excess = node.change
    count = _route(work, stop, anchor, drawn, int64(0))
    length, block = _advance(work, count, 1.0, dust + NOISE * largest)
    for at in range(stop):
        node = nodes[order[at]]
        node.load += length * node.change
    return block


@step
def _pivot(work: Scratch, a: int, direction: float, stamp: int) -> int:
    """Push flow along arc ``a`` and round the loop that it closes, at constant loads.

    Return the arc that blocked, which may be ``a``. Two stamps are used.
    """
    nodes, arc = work.nodes, work.arcs[a]
    work.moves[0].arc, work.moves[0].change = a, direction
    count, joined = 1, nodes[arc.tail].root == nodes[arc.head].root
    for side in range(1 if joined else 2):
        root = arc.head if side else arc.tail
        if root == 0:
            continue
        stop, anchor, _ = _span(work, int64(root), stamp + side)
        left = 0.0
        if side == 0:
            nodes[arc.tail].excess -= direction
            left -= direction
        if side == 1 or joined:
            nodes[arc.head].excess += arc.gain * direction
            left += nodes[arc.head].slope * arc.gain * direction
        count = _route(work, stop, anchor, left, count)
    largest = 0.0
    for i in range(count):
        largest = max(largest, abs(work.moves[i].change))
    return _advance(work, count, np.inf, min(100 * NOISE * largest, 0.5))[1]


@inline
def reduced_cost(nodes: Array, arc: Any) -> float:
    return arc.cost + nodes[arc.tail].price - arc.gain * nodes[arc.head].price


@inline
def _saving(nodes: Array, arc: Any) -> float:
    """What a kWh moved along a fixed arc would save, in the direction that it can move."""
    cost = reduced_cost(nodes, arc)
    return max(cost * (arc.flow > arc.low), -cost * (arc.flow < arc.high))


@inline
def _scan(work: Scratch, n_arcs: int, tolerance: float) -> int:
    """List every arc that is worth freeing in ``candidates``; return their count."""
    listed = 0
    for a in range(n_arcs):
        arc = work.arcs[a]
        work.candidates[np.uint32(listed)] = a
        listed += (_saving(work.nodes, arc) > tolerance) & (not arc.free)
    return listed


@inline
def _choose(work: Scratch, listed: int, tolerance: float) -> tuple[int, int]:
    """Return the best candidate at today's prices, and how many are still worth keeping."""
    best, most, kept = NONE, tolerance, 0
    for i in range(listed):
        a = work.candidates[i]
        saving = 0.0 if work.arcs[a].free else _saving(work.nodes, work.arcs[a])
        work.candidates[np.uint32(kept)] = a
        kept += saving > tolerance
        if saving > most:
            best, most = a, saving
    return best, kept


@inline
def _touch(work: Scratch, a: int, depth: int) -> int:
    """Put the trees at both ends of arc ``a`` on the stack; return its depth."""
    arc = work.arcs[a]
    for node in (arc.tail, arc.head):
        work.nodes[node].dirty = True
        work.stack[depth] = node
        depth += node != 0
    return depth


@inline
def _has_no_curvature(nodes: Array, arc: Any) -> bool:
    """Whether flow along ``arc`` would leave every meter's load as it is."""
    tail, head = nodes[arc.tail].root, nodes[arc.head].root
    if nodes[tail].pinned and nodes[head].pinned:
        return True
    return tail == head and _loop_slope(nodes, arc) == 0.0


@inline
def _stranded(work: Scratch, n_arcs: int) -> int:
    """Find an arc that is fixed between its bounds although a change of price would move it.

    The flows are optimal without freeing it, but the forest would give the wrong Jacobian.
    """
    for a in range(n_arcs):
        arc = work.arcs[a]
        inside = (not arc.free) & (arc.flow > arc.low) & (arc.flow < arc.high)
        if inside and not _has_no_curvature(work.nodes, arc):
            return a
    return NONE


@step
def minimise(work: Scratch, n_nodes: int, n_arcs: int, price_scale: float, dust: float) -> int:
    """Take the network in ``work`` from feasible flows to optimal ones; return the iterations.

    The count is negative if the limit on it was reached; the flows are feasible even then.
    ``price_scale`` is the size of the prices and costs, and ``dust`` a flow that counts as none.
    """
    nodes, arcs, ends = work.nodes, work.arcs, work.ends
    # Reduced costs within rounding of zero are ties. If they keep the search going, the margin
    # widens and Bland's rule, which cannot cycle, takes over.
    tolerance, patience = 16 * EPS * price_scale, 4 * n_arcs + 50
    stamp, depth, listed, iterations, unseen = 0, 0, 0, 1, n_nodes - 1
    while iterations < 50 * patience:
        if depth or unseen:
            if depth:
                depth -= 1
                root = int64(work.stack[depth])
            else:
                root, unseen = unseen, unseen - 1
            node = nodes[root]
            if not node.dirty:
                continue
            if not node.first:
                node.root, node.slope, node.pinned, node.dirty = root, 1.0, False, False
                node.meters, node.tree_give = node.give > 0.0, node.give
                if node.give > 0.0:
                    node.price = node.grid_price + node.load / node.give
                continue
            leaving = _settle(work, root, stamp + 1, dust)
            stamp += 2
            if leaving != NONE:
                _unlink(nodes, arcs, ends, leaving)
                depth = _touch(work, leaving, depth)
                iterations += 1
            continue

        margin = tolerance if iterations < patience else tolerance * 64 * (iterations // patience)
        entering, listed = _choose(work, listed * (iterations < patience), margin)
        if entering == NONE:
            listed = _scan(work, n_arcs, margin)
            entering, listed = _choose(
                work, listed if iterations < patience else min(listed, 1), margin
            )
        if entering == NONE and iterations < patience:
            entering = _stranded(work, n_arcs)
        if entering == NONE:
            return iterations
        iterations += 1
        arc = arcs[entering]
        if _has_no_curvature(nodes, arc):
            leaving = _pivot(work, entering, -np.sign(reduced_cost(nodes, arc)), stamp + 1)
            stamp += 2
            if leaving == entering:
                continue
            if leaving == NONE:
                break
            _unlink(nodes, arcs, ends, leaving)
            depth = _touch(work, leaving, depth)
        link(nodes, arcs, ends, entering)
        depth = _touch(work, entering, depth)
    return -iterations

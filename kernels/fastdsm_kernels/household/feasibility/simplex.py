"""The network simplex method for flows with gains, which phase one runs on a home's whole network.

    minimise    Σ cost·x    subject to each node's balance, and low ≤ x ≤ high

A free arc ties its nodes' prices, π_tail + cost = gain·π_head, so within a tree of free arcs
π = base + slope·t for one t. A tree is *pinned* if one more free arc, the anchor, goes to ground or
closes a loop whose gain is not 1. Otherwise it floats, and keeps the t that it had.

The method starts from feasible flows and works in changes to them, so demand, solar and drains
never appear. Only the trees that an arc joins or leaves are priced again.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fastdsm_kernels.data.layout import record
from fastdsm_kernels.jit import Array, inline, int64, step
from fastdsm_kernels.tolerances import NOISE, STEEP, UNIT_GAIN

NONE = int64(-1)
TOLERANCE = 4e-13  # on reduced costs, where the costs are about 1

# Flow x leaves an arc's tail and gain * x reaches its head.
ARC = record(tail="u4", head="u4", gain="f8", cost="f8", low="f8", high="f8", flow="f8", free="?")
# A free arc as one of its nodes sees it: the other's price is offset + ratio * this one's.
# Arc a has ends 2a + 2 (at its tail) and 2a + 3; end 0 means none.
END = record(next="u4", other="u4", offset="f8", ratio="f8", push="f8")
NODE = record(
    price="f8",
    base="f8",
    slope="f8",
    excess="f8",
    steepest="u4",  # Roots only: the node of largest slope
    first="u4",  # end of a free arc
    up="u4",  # end that leads to the parent
    root="u4",
    stamp="u4",
    pinned="?",  # Roots only
    dirty="?",
)
MOVE = record(arc="u4", change="f8")


class Network(NamedTuple):
    """Node 0 is ground."""

    nodes: Array  # NODE
    arcs: Array  # ARC
    ends: Array  # END
    moves: Array  # MOVE
    order: Array  # nodes, parents first
    stack: Array  # nodes whose trees changed
    candidates: Array  # arcs that may enter


def new_network(nodes: int, arcs: int) -> Network:
    return Network(
        np.zeros(nodes, NODE),
        np.zeros(arcs, ARC),
        np.zeros(2 * arcs + 2, END),
        np.zeros(2 * nodes + 4, MOVE),
        np.zeros(nodes, np.uint32),
        np.zeros(8, np.uint32),
        np.zeros(arcs + 1, np.uint32),
    )


@inline
def _link(nodes: Array, arcs: Array, ends: Array, a: int) -> None:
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
    """How an arc's reduced cost moves with its tree's t; 0 for a lossless loop."""
    tail, head = nodes[arc.tail].slope, arc.gain * nodes[arc.head].slope
    return tail - head if abs(tail - head) > UNIT_GAIN * (tail + head) else 0.0


@step
def _build_tree(work: Network, root: int, stamp: int) -> tuple[int, int, float]:
    """List the tree of ``root`` in ``order[:stop]``, with each node's base and slope.

    Return stop, the anchor and t. Free arcs beyond a tree and its anchor, which a rough
    start may hold, are fixed where they stand.
    """
    nodes, arcs, ends, order = work.nodes, work.arcs, work.ends, work.order
    top = nodes[root]
    top.base, top.slope, top.up, top.stamp = 0.0, 1.0, 0, stamp
    order[0] = root
    at, stop, anchor = 0, 1, NONE
    steepest = 0.0
    while at < stop:
        node = nodes[order[np.uint32(at)]]
        at += 1
        node.root, node.dirty, node.excess = root, False, 0.0
        base, slope, up = node.base, node.slope, node.up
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
    top.pinned = anchor != NONE
    if anchor == NONE:
        return stop, anchor, top.price
    arc = arcs[anchor]
    at_zero = arc.cost + nodes[arc.tail].base - arc.gain * nodes[arc.head].base
    return stop, anchor, -at_zero / _loop_slope(nodes, arc)


@inline
def _route(work: Network, stop: int, anchor: int, left: float, count: int) -> int:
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
def _ratio_test(work: Network, count: int, tiny: float) -> int:
    """Move the flows along their changes until an arc blocks, and return that arc.

    Of arcs that block together the lowest is taken, as Bland's rule asks.
    """
    arcs, moves = work.arcs, work.moves
    block, rising, length = NONE, False, np.inf
    for i in range(count):
        move = moves[i]
        arc, speed = arcs[move.arc], abs(move.change)
        room = arc.high - arc.flow if move.change > 0.0 else arc.flow - arc.low
        if (room <= length * speed) & (speed > tiny):
            reach = room / speed
            if reach < length or move.arc < block:
                length, block, rising = min(reach, length), move.arc, move.change > 0.0
    if 0.0 < length < np.inf:
        for i in range(count):
            arc = arcs[moves[i].arc]
            arc.flow = min(max(arc.flow + length * moves[i].change, arc.low), arc.high)
    if block != NONE:
        arcs[block].flow = arcs[block].high if rising else arcs[block].low
    return block


@inline
def _price_tree(work: Network, root: int, stamp: int) -> None:
    """Two stamps are used."""
    nodes = work.nodes
    stop, _, level = _build_tree(work, root, stamp)
    steepest = int64(nodes[root].steepest)
    if nodes[steepest].slope > STEEP:
        stop, _, level = _build_tree(work, steepest, stamp + 1)
    for at in range(stop):
        node = nodes[work.order[at]]
        node.price = node.base + node.slope * level


@step
def _pivot(work: Network, a: int, direction: float, stamp: int) -> int:
    """Push flow along arc ``a`` and round the loop that it closes.

    Return the arc that blocked, which may be ``a``. Two stamps are used.
    """
    nodes, arc = work.nodes, work.arcs[a]
    work.moves[0].arc, work.moves[0].change = a, direction
    count, joined = 1, nodes[arc.tail].root == nodes[arc.head].root
    for side in range(1 if joined else 2):
        root = arc.head if side else arc.tail
        if root == 0:
            continue
        stop, anchor, _ = _build_tree(work, int64(root), stamp + side)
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
    return _ratio_test(work, count, min(100 * NOISE * largest, 0.5))


@inline
def _reduced_cost(nodes: Array, arc: Any) -> float:
    return arc.cost + nodes[arc.tail].price - arc.gain * nodes[arc.head].price


@inline
def _saving(nodes: Array, arc: Any) -> float:
    """What a kWh moved along a fixed arc would save, in the direction that it can move."""
    cost = _reduced_cost(nodes, arc)
    return max(cost * (arc.flow > arc.low), -cost * (arc.flow < arc.high))


@inline
def _scan(work: Network, n_arcs: int, tolerance: float) -> int:
    """List every arc that is worth freeing in ``candidates``; return their count."""
    listed = 0
    for a in range(n_arcs):
        arc = work.arcs[a]
        work.candidates[np.uint32(listed)] = a
        listed += (_saving(work.nodes, arc) > tolerance) & (not arc.free)
    return listed


@inline
def _choose(work: Network, listed: int, tolerance: float) -> tuple[int, int]:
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
def _touch(work: Network, a: int, depth: int) -> int:
    """Put the trees at both ends of arc ``a`` on the stack; return its depth."""
    arc = work.arcs[a]
    for node in (arc.tail, arc.head):
        work.nodes[node].dirty = True
        work.stack[depth] = node
        depth += node != 0
    return depth


@inline
def _closes_loop(nodes: Array, arc: Any) -> bool:
    """Whether flow along ``arc`` can come back, or go to an anchor at both ends."""
    tail, head = nodes[arc.tail].root, nodes[arc.head].root
    if nodes[tail].pinned and nodes[head].pinned:
        return True
    return tail == head and _loop_slope(nodes, arc) == 0.0


@step
def minimise(work: Network, n_nodes: int, n_arcs: int) -> bool:
    """Take the network from feasible flows to optimal ones; return whether it got there."""
    nodes, arcs, ends = work.nodes, work.arcs, work.ends
    for n in range(n_nodes):
        node = nodes[n]
        node.price, node.first, node.stamp, node.dirty = 0.0, 0, 0, True
    nodes[0].pinned, nodes[0].stamp = True, 0xFFFFFFFF
    for a in range(n_arcs):
        if arcs[a].low < arcs[a].flow < arcs[a].high:
            _link(nodes, arcs, ends, a)
    # Reduced costs within rounding of zero are ties. If they keep the search going, the margin
    # widens and Bland's rule, which cannot cycle, takes over.
    patience = 4 * n_arcs + 50
    stamp, depth, listed, iterations, unseen = 0, 0, 0, 1, n_nodes - 1
    while iterations < 50 * patience:
        if depth or unseen:
            if depth:
                depth -= 1
                root = int64(work.stack[depth])
            else:
                root, unseen = unseen, unseen - 1
            if nodes[root].dirty:
                _price_tree(work, root, stamp + 1)
                stamp += 2
            continue

        margin = TOLERANCE if iterations < patience else TOLERANCE * 64 * (iterations // patience)
        entering, listed = _choose(work, listed * (iterations < patience), margin)
        if entering == NONE:
            listed = _scan(work, n_arcs, margin)
            entering, listed = _choose(
                work, listed if iterations < patience else min(listed, 1), margin
            )
        if entering == NONE:
            return True
        iterations += 1
        arc = arcs[entering]
        if _closes_loop(nodes, arc):
            leaving = _pivot(work, entering, -np.sign(_reduced_cost(nodes, arc)), stamp + 1)
            stamp += 2
            if leaving == entering:
                continue
            if leaving == NONE:
                break
            _unlink(nodes, arcs, ends, leaving)
            depth = _touch(work, leaving, depth)
        _link(nodes, arcs, ends, entering)
        depth = _touch(work, entering, depth)
    return False

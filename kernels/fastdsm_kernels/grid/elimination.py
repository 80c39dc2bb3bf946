"""Multiply by the Hessian of a tree's congestion prices, and solve with it, without forming it.

Between two pairs, the Hessian is an entry of the Jacobian of the homes behind the deeper node if
one node is behind the other, and 0 otherwise. Eliminating from the leaves up therefore fills
nothing in. This is the multifrontal method (Duff and Reid, 1983), with the grid itself as the
elimination tree: a node's front is its own free slots, then the slots that are free above it.
"""

from __future__ import annotations

from fastdsm_kernels.grid.layout import BOUND, CARRY, DAMPING, MOVE, RESPONSE, RIGHT, STEP, Tree
from fastdsm_kernels.jit import Array, inline, int64, step, summing


@summing
def dot(x: Array, y: Array) -> float:
    total = 0.0
    for k in range(x.size):
        total += x[k] * y[k]
    return total


@inline
def add(out: Array, factor: float, x: Array) -> None:
    for k in range(out.size):
        out[k] += factor * x[k]


@inline
def copy(out: Array, x: Array) -> None:
    for k in range(out.size):
        out[k] = x[k]


@inline
def fill(out: Array, value: float) -> None:
    for k in range(out.size):
        out[k] = value


@inline
def packed_at(i: int, j: int) -> int:
    row = max(i, j)
    return (row * (row + 1) >> 1) + min(i, j)


@step
def add_upward(tree: Tree, row: int) -> None:
    """Add to each node's ``row`` those of all nodes behind it."""
    for n in range(tree.parent.size - 1, 0, -1):
        add(tree.rows[tree.parent[n], row], 1.0, tree.rows[n, row])


@step
def multiply(tree: Tree) -> None:
    """Set RESPONSE to the Hessian times STEP."""
    rows = tree.rows
    for n in range(tree.parent.size):
        move, response, at = rows[n, MOVE], rows[n, RESPONSE], 0
        copy(move, rows[n, STEP])
        if n:
            add(move, 1.0, rows[tree.parent[n], MOVE])
        for i in range(move.size):
            line = tree.jacobian[n, at : at + i + 1]
            response[i] = 0.0
            if line[i] != 0:  # Otherwise the whole row is 0, as J is positive semidefinite.
                response[i] = dot(line, move)
                if move[i] != 0:
                    add(response[:i], move[i], line)
            at += i + 1
    add_upward(tree, int64(RESPONSE))


@inline
def _list_fronts(tree: Tree, outward: int) -> None:
    rows, work = tree.rows, tree.work
    for n in range(tree.parent.size):
        free_above, count = rows[n, MOVE], 0
        for h in range(free_above.size):
            if rows[n, BOUND, h] == 0:
                work.slots[n, count] = h
                count += 1
        work.counts[n, 0], up = count, tree.parent[n]
        for h in range(free_above.size):
            free_above[h] = (
                (rows[up, MOVE, h] != 0 or rows[up, BOUND, h] == 0) if n else outward != 0
            )
            if free_above[h]:
                work.slots[n, count] = h
                count += 1
        work.counts[n, 1] = count


@inline
def _reduce(line: Array, factors: Array, i: int, pivots: int, width: int) -> None:
    """Subtract the first ``pivots`` rows of a front from ``line``, its row i from the diagonal on.

    Four rows go at once, as storing the line costs more than the arithmetic.
    """
    for k in range(0, pivots - 3, 4):
        at = k * width + i
        w, x = factors[at:], factors[at + width :]
        y, z = factors[at + 2 * width :], factors[at + 3 * width :]
        a, b, c, d = w[0], x[0], y[0], z[0]
        if a != 0 or b != 0 or c != 0 or d != 0:
            for j in range(line.size):
                line[j] -= (a * w[j] + b * x[j]) + (c * y[j] + d * z[j])
    for k in range(pivots - pivots % 4, pivots):
        if factors[k * width + i] != 0:
            add(line, -factors[k * width + i], factors[k * width + i :])


@step
def eliminate(tree: Tree, outward: int) -> None:
    """Factorise the damped Hessian of the free pairs by Cholesky, with RIGHT as a last column.

    With ``outward``, the price above the tree is a variable too. The last of the workspace's blocks
    then holds the tree's Jacobian with its free pairs eliminated, a Schur complement, and the
    root's CARRY what the solution takes from the root's flow, negated.
    """
    rows, work, nodes = tree.rows, tree.work, tree.parent.size
    _list_fronts(tree, outward)
    for n in range(nodes):
        fill(rows[n, CARRY], 0.0)
        if n and tree.parent[n] == n - 1:  # A first child follows its parent.
            copy(work.blocks[n - 1], tree.jacobian[n - 1])
    if outward:
        fill(work.blocks[-1], 0.0)
    for n in range(nodes - 1, -1, -1):
        leaf = n == nodes - 1 or tree.parent[n + 1] != n
        block, above = tree.jacobian[n] if leaf else work.blocks[n], work.blocks[tree.parent[n]]
        free, size = work.counts[n, 0], work.counts[n, 1]
        slots, factors, width = work.slots[n], work.factors[n], size + 1
        for i in range(size):
            h, at = slots[i], min(i, free) * width
            line, later = factors[at + i : at + width], slots[i:size]
            for j in range(later.size):
                line[j] = block[packed_at(h, later[j])]
            line[later.size] = rows[n, CARRY, h] + (rows[n, RIGHT, h] if i < free else 0.0)
            _reduce(line, factors, i, min(i, free), width)
            if i < free:
                # The Hessian is positive semidefinite, so a negative remainder is rounding.
                line[0] = max(line[0], 0.0) + rows[n, DAMPING, h]
                scale = line[0] ** -0.5
                for j in range(line.size):
                    line[j] *= scale
            else:
                for j in range(later.size):
                    above[packed_at(h, later[j])] += line[j]
                if n:
                    rows[tree.parent[n], CARRY, h] += line[later.size]
                else:
                    rows[0, CARRY, h] = line[later.size]


@step
def substitute(tree: Tree) -> None:
    """After ``eliminate``, add the solution to the free pairs' STEP."""
    rows, work = tree.rows, tree.work
    for n in range(tree.parent.size):
        free, size = work.counts[n, 0], work.counts[n, 1]
        slots, factors, width = work.slots[n], work.factors[n], size + 1
        move, solution = rows[n, MOVE], factors[free * width :]
        if n:
            copy(move, rows[tree.parent[n], MOVE])
        else:
            fill(move, 0.0)
        for i in range(free, size):
            solution[i] = move[slots[i]]
        for i in range(free - 1, -1, -1):
            line = factors[i * width + i : (i + 1) * width]
            solution[i] = (line[-1] - dot(line[1:-1], solution[i + 1 :])) / line[0]
            move[slots[i]] += solution[i]
            rows[n, STEP, slots[i]] += solution[i]

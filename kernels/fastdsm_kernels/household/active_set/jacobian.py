"""A home's part of J = −∂l/∂p, from the trees of its final active set.

Over one tree's meters J is diag(1/w) − u·uᵀ / Σ(slope²/w), with u = slope/w. A pinned tree has
the first term only, and a balanced tree with one meter has J = 0.
"""

from __future__ import annotations

from fastdsm_kernels.data.layout import DRIFT, JACOBIAN, Scratch
from fastdsm_kernels.jit import Array, inline


@inline
def _add_tree(
    tree: Array, size: int, scale: float, give: Array, load: Array, count: float, sums: Array
) -> None:
    """Add ``count`` times a tree's J, and its J·(w·l). ``scale`` is count / Σ slope²/w."""
    energy = 0.0
    for i in range(size):
        meter = tree[i]
        meter.pull = meter.slope * give[meter.slot]
        energy += meter.slope * load[meter.slot]
    for i in range(size):
        h, share = tree[i].slot, scale * tree[i].pull
        row = sums[JACOBIAN + h]
        for k in range(i + 1):
            row[tree[k].slot] -= share * tree[k].pull
        row[h] += count * give[h]
        sums[DRIFT, h] += count * load[h] - share * energy


@inline
def add_forest_jacobian(work: Scratch, give: Array, load: Array, count: float, sums: Array) -> None:
    nodes, tree = work.nodes, work.tree
    for first in range(give.size):
        root = nodes[1 + first].root
        top, size = nodes[root], 0
        if top.meters + top.pinned < 2:
            continue
        for h in range(first, give.size):
            tree[size].slot, tree[size].slope = h, nodes[1 + h].slope
            size += nodes[1 + h].root == root
        _add_tree(tree, size, 0.0 if top.pinned else count / top.tree_give, give, load, count, sums)
        top.meters = 0  # Done

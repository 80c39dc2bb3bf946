"""Trees over homes with linear answers, whose solution is planted and whose Hessian is known."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastdsm.solvers.block import Answer
from fastdsm.solvers.grid.trees import Limits, Trees
from fastdsm.solvers.threads import ThreadPool
from fastdsm_kernels.data.layout import COST, JACOBIAN, SHIFT
from fastdsm_kernels.grid.pairs import Goal

GOAL = Goal(cap=3.0, home_kwh=1.0, price=1.0, soft_weight=1.0, tolerance=1e-12, most_steps=100)


@given(st.integers(1, 8), st.integers(1, 11), st.integers(0, 2**32))
def test_planted_prices_are_found_and_eliminated_from_the_jacobian(nodes, slots, seed):
    rng, parent, path = np.random.default_rng(seed), [], []
    behind = np.zeros((nodes, nodes))
    for node in range(nodes):  # Depth first
        path = path[: rng.integers(len(path) + 1)]
        parent.append(path[-1] if path else -1)
        path.append(node)
        behind[path, node] = 1
    roots = rng.normal(size=(nodes, slots, slots))
    jacobian = roots @ roots.transpose(0, 2, 1) + np.eye(slots)

    def respond(rows, price, weight):
        sums = np.zeros((len(rows), JACOBIAN + slots, slots))
        sums[:, SHIFT] = -np.einsum("nij,nj->ni", jacobian[rows], price)
        sums[:, COST, 0] = -(price * sums[:, SHIFT]).sum(axis=1) / 2
        sums[:, JACOBIAN:] = np.tril(jacobian[rows])
        return Answer(sums)

    price, planted = rng.normal(size=slots), rng.choice([0, 0, 0.5, -1.5, 3.0], (nodes, slots))
    flow = behind @ respond(np.arange(nodes), price + behind.T @ planted, None).sums[:, SHIFT]
    high = np.select([planted == 3, planted > 0], [flow - 1, flow], flow + 1)
    low = np.where(planted < 0, flow, -np.inf)
    rows = np.arange(nodes)
    limits = Limits(rows, np.array(parent), 0 * rows, 0 * rows + 1, low, high, 0 * flow)
    trees = Trees(limits, ThreadPool(1), batched=True)
    sums = trees.answer(price[None], np.ones((1, slots)), GOAL, respond, np.inf).sums[0]
    assert_allclose(trees.congestion_price, planted, atol=1e-9)

    free = ((planted != 0) & (planted != 3)).ravel()
    hessian = np.einsum("an,bn,nij->aibj", behind, behind, jacobian).reshape(free.size, -1)
    coupling = np.einsum("an,nij->aij", behind, jacobian).reshape(free.size, -1)[free]
    schur = jacobian.sum(axis=0) - coupling.T @ np.linalg.solve(hessian[free][:, free], coupling)
    assert_allclose(sums[JACOBIAN:], np.tril(schur), atol=1e-8)

"""The polish, on programs built backwards from their answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from fastdsm.model.custom import interior
from fastdsm.solvers.conic.cones import breach
from fastdsm.solvers.conic.polish import Polisher
from fastdsm.solvers.conic.program import Program, standard_constraints


def planted(rng, variables=12):
    """Return a program and its optimum. Rows are slack, active, weakly active and repeated."""
    x, tail = rng.normal(size=variables), rng.normal(size=2)
    radius = np.linalg.norm(tail)
    slack = np.r_[0, 0, 1, 2, 0, 0, 0, 0, radius, tail, 2 * radius, tail, 0, 0]
    z = np.r_[1, -1, 0, 0, 0, 1, 2, 1, radius, -tail, 0, 0, 0, 2, 1]
    cones = (("zero", 2), ("nonnegative", 6), *(("second_order", n) for n in (3, 3, 2)))
    A = rng.normal(size=(slack.size, variables))
    A[7] = A[6]
    free = np.full(variables, np.inf)
    P, q = sparse.eye_array(variables, format="csr"), -x - A.T @ z
    return Program(P, q, sparse.csr_array(A), A @ x + slack, cones, -free, free), x, z


@given(st.integers(0, 2**32 - 1), st.sampled_from([1e-7, 1e-4]))
def test_a_rough_answer_becomes_exact(seed, error):
    rng = np.random.default_rng(seed)
    program, x, z = planted(rng)
    polisher = Polisher(program.P, program.q, standard_constraints(program))
    rough = (value + error * rng.normal(size=value.size) for value in (x, z))
    assert_allclose(polisher.polish(*rough, stop=lambda: False).x, x, atol=1e-12, rtol=0)


@given(st.integers(0, 2**32 - 1))
def test_a_wholly_wrong_active_set_is_corrected(seed):
    rng = np.random.default_rng(seed)
    price, each = rng.normal(size=8) * 1e3, sparse.eye_array(8, format="csr")
    total = sparse.csr_array(np.ones((1, 8)))
    program = Program(each, price, total, np.array([3.5]), (("zero", 1),), np.zeros(8), np.ones(8))
    form = standard_constraints(program)
    x = Polisher(each, price, form).polish(np.zeros(8), np.zeros(17), stop=lambda: False).x
    levels = np.sort(np.r_[price, price + 1])
    level = np.interp(3.5, np.clip(levels[:, None] - price, 0, 1).sum(axis=1), levels)
    assert_allclose(x, np.clip(level - price, 0, 1), atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    ("cone", "surface"),
    [
        (("nonnegative", 2), [0, 3]),
        (("second_order", 3), [5, 3, 4]),
        (("exponential",), [2, 2, 2 * np.e]),
        (("power", 0.25), [16, 1, -2]),
        (("generalized_power", (0.5, 0.5), 2), [25, 1, 3, 4]),
        (("psd_triangle", 3), [1, 2 * np.sqrt(2), 4, 0, 0, 7]),
    ],
)
def test_a_breach_is_the_way_back_into_the_cone(cone, surface):
    assert breach(cone, surface + 0.1 * interior(cone)) == 0
    assert breach(cone, surface - 0.1 * interior(cone)) == pytest.approx(0.1, abs=1e-12)

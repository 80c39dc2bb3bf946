"""How far a point is from meeting a program's constraints."""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.custom import Cone, cone_rows, interior
from fastdsm.solvers.conic.program import Program


def largest_violation(program: Program, x: Floats) -> float:
    """Return the largest breach of a bound or a cone. It is infinite unless x is finite."""
    if not np.isfinite(x).all():
        return np.inf
    values, first = program.b - program.A @ x, 0
    largest = max(np.max(program.lower - x), np.max(x - program.upper), 0.0)
    for cone in program.cones:
        rows = cone_rows(cone)
        if rows:
            largest = max(largest, breach(cone, values[first : first + rows]))
        first += rows
    return float(largest)


def breach(cone: Cone, s: Floats) -> float:
    """Return how far s must move along the cone's ``interior`` direction to lie in it."""
    kind = cone[0]
    if kind == "zero":
        return float(np.abs(s).max())
    if kind == "nonnegative":
        return max(-float(s.min()), 0.0)
    if kind == "second_order":
        return max(float(np.linalg.norm(s[1:]) - s[0]), 0.0)
    if kind == "psd_triangle":
        # Clarabel stacks the upper triangle by columns, with √2 on the entries off the diagonal.
        matrix = np.zeros((cone[1], cone[1]))
        matrix[np.tril_indices(cone[1])] = s / np.where(interior(cone), 1, np.sqrt(2))
        return max(-float(np.linalg.eigvalsh(matrix)[0]), 0.0)
    if _inside(cone, s):
        return 0.0
    direction, outside, inside = interior(cone), 0.0, 2 * float(np.abs(s).sum()) + 1e-300
    for _ in range(60):
        middle = (outside + inside) / 2
        if _inside(cone, s + middle * direction):
            inside = middle
        else:
            outside = middle
    return inside


def _inside(cone: Cone, s: Floats) -> bool:
    """Test for the interior of an exponential or a power cone."""
    if cone[0] == "exponential":
        return bool(min(s[1:]) > 0 and s[0] < s[1] * (np.log(s[2]) - np.log(s[1])))
    exponents = np.array([cone[1], 1 - cone[1]] if cone[0] == "power" else cone[1])
    bases, rest = np.split(s, [exponents.size])
    return bool(bases.min() > 0 and np.linalg.norm(rest) < np.prod(bases**exponents))

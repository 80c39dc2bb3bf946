"""The geometry of each cone: how far a point is outside it, and how its surface curves."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.model.custom import Cone, cone_rows, interior
from fastdsm.solvers.conic.program import Program

_EDGE = 1e-7  # Relative to the size of the point


class EdgeError(ArithmeticError):
    """The point is where a cone's surface is not smooth."""


def with_rows(cones: tuple[Cone, ...], first: int = 0) -> Iterator[tuple[Cone, slice]]:
    """Yield each cone that has rows, with those rows."""
    for cone in cones:
        if size := cone_rows(cone):
            yield cone, slice(first, first + size)
            first += size


def largest_violation(program: Program, x: Floats) -> float:
    """Return the largest breach of a bound or a cone. It is infinite unless x is finite."""
    if not np.isfinite(x).all():
        return np.inf
    values = program.b - program.A @ x
    breaches = (breach(cone, values[rows]) for cone, rows in with_rows(program.cones))
    return float(max(np.max(program.lower - x), np.max(x - program.upper), 0.0, *breaches))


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
        return max(-float(np.linalg.eigvalsh(_unpacked(cone, s)[0])[0]), 0.0)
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
    exponents, bases, rest = _powers(cone, s)
    return bool(bases.min() > 0 and np.linalg.norm(rest) < np.prod(bases**exponents))


def _powers(cone: Cone, s: Floats) -> tuple[Floats, Floats, Floats]:
    """Split a point of a power cone, which holds where Π bases^exponents ≥ |rest|."""
    exponents = np.array([cone[1], 1 - cone[1]] if cone[0] == "power" else cone[1])
    return exponents, s[: exponents.size], s[exponents.size :]


def _unpacked(cone: Cone, s: Floats) -> tuple[Floats, Array]:
    """Return the lower triangle of a semidefinite cone's matrix, and the factor on each of s."""
    scale, matrix = np.where(interior(cone), 1, np.sqrt(2)), np.zeros((cone[1], cone[1]))
    matrix[np.tril_indices(cone[1])] = s / scale  # Clarabel stacks the upper one by columns.
    return matrix, scale


def derivatives(cone: Cone, s: Floats) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian of a convex f for which the cone is f(s) ≤ 0."""
    if cone[0] == "psd_triangle":
        return _least_eigenvalue(cone, s)
    if cone[0] == "exponential":  # f = x - y·log(z / y)
        _, y, z = s
        if not min(y, z) > _EDGE * np.abs(s).max():
            raise EdgeError
        across = np.array([0, 1, -y / z])
        return np.array([1, 1 - np.log(z / y), -y / z]), np.outer(across, across) / y
    exponents, bases, rest = _powers(cone, s)  # f = |rest| - Π bases^exponents
    if not bases.min() > _EDGE * np.abs(s).max():
        raise EdgeError
    mean, rates, radius = np.prod(bases**exponents), exponents / bases, np.linalg.norm(rest)
    hessian, direction = np.zeros((s.size, s.size)), rest / (radius or 1.0)
    hessian[: bases.size, : bases.size] = mean * (np.diag(rates / bases) - np.outer(rates, rates))
    turning = np.eye(rest.size) - np.outer(direction, direction)
    hessian[bases.size :, bases.size :] = turning / max(radius, mean)
    return np.r_[-mean * rates, direction], hessian


def _least_eigenvalue(cone: Cone, s: Floats) -> tuple[Floats, Floats]:
    """f is minus the least eigenvalue, which is smooth while no other meets it."""
    (matrix, scale), (i, j) = _unpacked(cone, s), np.tril_indices(cone[1])
    values, vectors = np.linalg.eigh(matrix)
    size = np.abs(s).max()
    if not (values[1:] > _EDGE * size).all() or size == 0:
        raise EdgeError
    least = vectors[:, :1]
    coupling = scale[:, None] * (least[i] * vectors[j] + least[j] * vectors[i]) / 2
    gaps = np.maximum(values[1:] - values[0], _EDGE * size)
    return -coupling[:, 0], 2 * (coupling[:, 1:] / gaps) @ coupling[:, 1:].T

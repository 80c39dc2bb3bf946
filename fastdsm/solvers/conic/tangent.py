"""Stand-ins that let exponential, power and semidefinite cones be polished.

Away from its edges, such a cone is f(s) ≤ 0 for a smooth convex f with f(t·s) = t·f(s). Near a
point, it acts as its tangent plane, with the surface's curvature times the multiplier added to the
cost. Solving that program and moving the point is Newton's method, as in sequential quadratic
programming.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from fastdsm.model.checks import Floats
from fastdsm.model.custom import Cone, cone_rows, interior
from fastdsm.solvers.conic.standard import Constraints
from fastdsm.solvers.conic.violation import breach

_EDGE = 1e-7  # Relative to the size of the point


class EdgeError(ArithmeticError):
    """The point is where a cone's surface is not smooth."""


def needs_tangents(form: Constraints) -> bool:
    return any(cone[0] != "second_order" for cone in form.curved)


class Tangents:
    """The program ``P``, ``q``, ``form`` that agrees with the given one to second order at (x, z).

    ``z`` holds its multipliers there.
    """

    def __init__(
        self, P: sparse.csr_array, q: Floats, form: Constraints, x: Floats, z: Floats
    ) -> None:
        linear, s = form.equalities + form.inequalities, form.b - form.A @ x
        blocks = [sparse.eye_array(linear)]
        bends = [sparse.csr_array((linear, linear))]
        is_round, first = [np.zeros(linear, bool)], linear
        for cone in form.curved:
            size = cone_rows(cone)
            rows, first = slice(first, first + size), first + size
            if cone[0] == "second_order":
                blocks.append(sparse.eye_array(size))
                bends.append(sparse.csr_array((size, size)))
                is_round.append(np.ones(size, bool))
                continue
            gradient, hessian = _derivatives(cone, s[rows])
            multiplier = max(float(-(z[rows] @ gradient) / (gradient @ gradient)), 0.0)
            blocks.append(-gradient[None, :] / np.linalg.norm(gradient))
            bends.append(multiplier * hessian)
            is_round.append(np.zeros(1, bool))
        # Its rows are orthonormal, so it carries multipliers both ways.
        self._mix = sparse.csr_array(sparse.block_diag(blocks, format="csr"))
        self._mix = self._mix[np.argsort(np.concatenate(is_round), kind="stable")]
        self._bend = sparse.csr_array(sparse.block_diag(bends, format="csr"))
        self._given, self._s = form, s
        kept = tuple(cone for cone in form.curved if cone[0] == "second_order")
        self.P = P + form.transposed @ self._bend @ form.A
        self.q = q - form.transposed @ (self._bend @ (form.A @ x))
        self.z = self._mix @ z
        self.form = replace(
            form,
            A=self._mix @ form.A,
            b=self._mix @ form.b,
            inequalities=form.inequalities + len(form.curved) - len(kept),
            curved=kept,
        )

    def multipliers(self, x: Floats, z: Floats) -> Floats:
        """Return the given program's multipliers, from this one's at x."""
        return self._mix.T @ z - self._bend @ self._shift(x)

    def distance(self, x: Floats, z: Floats) -> float:
        """Return the largest move from where the tangents touch, relative to the cone's size.

        A cone that holds the point and has no multiplier in ``z`` plays no part.
        """
        shift, pushes, largest = self._shift(x), self._mix.T @ z, 0.0
        first = self._given.equalities + self._given.inequalities
        for cone in self._given.curved:
            rows, first = slice(first, first + cone_rows(cone)), first + cone_rows(cone)
            if cone[0] != "second_order" and (
                pushes[rows].any() or breach(cone, self._s[rows] + shift[rows])
            ):
                largest = max(largest, abs(shift[rows]).max() / abs(self._s[rows]).max())
        return float(largest)

    def _shift(self, x: Floats) -> Floats:
        return self._given.b - self._given.A @ x - self._s


def _derivatives(cone: Cone, s: Floats) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian of the cone's f."""
    if cone[0] == "psd_triangle":
        return _least_eigenvalue(cone, s)
    if cone[0] == "exponential":  # f = x - y·log(z / y)
        _, y, z = s
        if not min(y, z) > _EDGE * np.abs(s).max():
            raise EdgeError
        across = np.array([0, 1, -y / z])
        return np.array([1, 1 - np.log(z / y), -y / z]), np.outer(across, across) / y
    # f = |rest| - Π bases^exponents
    exponents = np.array([cone[1], 1 - cone[1]] if cone[0] == "power" else cone[1])
    bases, rest = np.split(s, [exponents.size])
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
    i, j = np.tril_indices(cone[1])
    scale, matrix = np.where(interior(cone), 1, np.sqrt(2)), np.zeros((cone[1], cone[1]))
    matrix[i, j] = s / scale
    values, vectors = np.linalg.eigh(matrix)
    size = np.abs(s).max()
    if not (values[1:] > _EDGE * size).all() or size == 0:
        raise EdgeError
    least = vectors[:, :1]
    coupling = scale[:, None] * (least[i] * vectors[j] + least[j] * vectors[i]) / 2
    gaps = np.maximum(values[1:] - values[0], _EDGE * size)
    return -coupling[:, 0], 2 * (coupling[:, 1:] / gaps) @ coupling[:, 1:].T

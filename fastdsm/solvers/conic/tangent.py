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
from fastdsm.solvers.conic.cones import breach, derivatives, with_rows
from fastdsm.solvers.conic.program import Constraints


class Tangents:
    """The program ``P``, ``q``, ``form`` that agrees with the given one to second order at (x, z).

    ``z`` holds its multipliers there.
    """

    def __init__(
        self, P: sparse.csr_array, q: Floats, form: Constraints, x: Floats, z: Floats
    ) -> None:
        linear, s = form.equalities + form.inequalities, form.b - form.A @ x
        blocks = [sparse.eye_array(linear)]
        curvatures = [sparse.csr_array((linear, linear))]
        is_round = [np.zeros(linear, bool)]
        for cone, rows in with_rows(form.curved, linear):
            if cone[0] == "second_order":
                size = cone[1]
                blocks.append(sparse.eye_array(size))
                curvatures.append(sparse.csr_array((size, size)))
                is_round.append(np.ones(size, bool))
                continue
            gradient, hessian = derivatives(cone, s[rows])
            multiplier = max(float(-(z[rows] @ gradient) / (gradient @ gradient)), 0.0)
            blocks.append(-gradient[None, :] / np.linalg.norm(gradient))
            curvatures.append(multiplier * hessian)
            is_round.append(np.zeros(1, bool))
        # Its rows are orthonormal, so it carries multipliers both ways.
        self._mix = sparse.csr_array(sparse.block_diag(blocks, format="csr"))
        self._mix = self._mix[np.argsort(np.concatenate(is_round), kind="stable")]
        self._curvature = sparse.csr_array(sparse.block_diag(curvatures, format="csr"))
        self._given, self._s = form, s
        kept = tuple(cone for cone in form.curved if cone[0] == "second_order")
        self.P = P + form.transposed @ self._curvature @ form.A
        self.q = q - form.transposed @ (self._curvature @ (form.A @ x))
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
        return self._mix.T @ z - self._curvature @ self._shift(x)

    def distance(self, x: Floats, z: Floats) -> float:
        """Return the largest move from where the tangents touch, relative to the cone's size.

        A cone that holds the point and has no multiplier in ``z`` plays no part.
        """
        shift, pushes, largest = self._shift(x), self._mix.T @ z, 0.0
        first = self._given.equalities + self._given.inequalities
        for cone, rows in with_rows(self._given.curved, first):
            if cone[0] != "second_order" and (
                pushes[rows].any() or breach(cone, self._s[rows] + shift[rows])
            ):
                largest = max(largest, abs(shift[rows]).max() / abs(self._s[rows]).max())
        return float(largest)

    def _shift(self, x: Floats) -> Floats:
        return self._given.b - self._given.A @ x - self._s

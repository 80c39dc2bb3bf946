"""One polishing step: the projection of the multipliers on their cone, and its linearisation."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from fastdsm.model.checks import Array, Floats
from fastdsm.solvers.conic.program import Constraints

_PIVOTING_LIMIT = 3_000  # Unknowns


class SingularError(ArithmeticError):
    """Rounding has cancelled the regularisers, and the equations have no factors."""


class DualCone:
    """Where multipliers live: anywhere for equalities, and in the row's own cone otherwise."""

    def __init__(self, constraints: Constraints) -> None:
        self._equalities = constraints.equalities
        self.linear = constraints.equalities + constraints.inequalities
        self.inequalities = slice(self._equalities, self.linear)
        sizes = np.array([cone[1] for cone in constraints.curved], int)
        self.curved = bool(sizes.size)
        self._heads = self.linear + np.cumsum(sizes) - sizes
        self._tails = np.setdiff1d(np.arange(self.linear, constraints.b.size), self._heads)
        self._cone_of_tail = np.repeat(np.arange(sizes.size), sizes - 1)
        self._sizes = sizes

    def largest_by_cone(self, values: Floats) -> Floats:
        """Give each row of a second-order cone the largest value in that cone."""
        largest = np.maximum.reduceat(values, self._heads)
        return np.r_[values[: self.linear], np.repeat(largest, self._sizes)]

    def project(self, w: Floats) -> Floats:
        z = w.copy()
        np.maximum(z[self.inequalities], 0, out=z[self.inequalities])
        if self.curved:
            head, radius, share = self._polar(w)
            z[self._heads] = np.where(share == 1, head, share * radius)
            z[self._tails] *= share[self._cone_of_tail]
        return z

    def face(self, w: Floats) -> Array:
        """Say for each row whether it is slack (0), on a curved surface (1) or held (2)."""
        face = np.full(w.size, 2, np.int8)
        face[self.inequalities] *= w[self.inequalities] > 0
        if self.curved:
            share = self._polar(w)[2]
            face[self.linear :] = np.repeat((share > 0).astype(int) + (share == 1), self._sizes)
        return face

    def derivative(self, w: Floats, face: Array) -> tuple[csr_array, csr_array, Floats, Array]:
        """Return the projection's derivative D, in a form that stays sparse for a cone of any size:

            v @ D @ v = min over t of  sum(weight * (rows @ v + spare @ t) ** 2)

        ``source`` names, for each of ``rows``, a constraint row of the cone that it came from. On a
        cone's surface, with u the unit vector along w's tail, D has the eigenvalue 1 along (1, u),
        0 along (1, -u), and ``share`` on all that is at right angles to those.
        """
        held = np.flatnonzero(face == 2)
        _, radius, share = self._polar(w)
        surface = np.flatnonzero(face[self._heads] == 1)
        on_surface = face[self._tails] == 1
        tails, cone = self._tails[on_surface], self._cone_of_tail[on_surface]
        u, place = w[tails] / radius[cone], np.searchsorted(surface, cone)
        source = np.r_[held, tails, self._heads[surface]]
        normals = held.size + tails.size
        values = np.r_[np.ones(source.size), u]
        index = np.r_[np.arange(source.size), normals + place], np.r_[source, tails]
        across = held.size + np.arange(tails.size), place
        rows = csr_array((values, index), shape=(source.size, w.size))
        spare = csr_array((u, across), shape=(source.size, surface.size))
        weight = np.r_[np.ones(held.size), share[cone], np.full(surface.size, 0.5)]
        return rows, spare, weight, source

    def _polar(self, w: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each cone's head, its tail's length, and the share of the tail that is kept."""
        head = w[self._heads]
        squares = np.bincount(self._cone_of_tail, w[self._tails] ** 2, self._heads.size)
        radius = np.sqrt(squares)
        share = (head > 0).astype(float)
        np.divide(head + radius, 2 * radius, out=share, where=np.abs(head) < radius)
        return head, radius, share


class NewtonSystem:
    """The factors of P + rho·I + A'·D·A / delta, held as a sparse quasi-definite system."""

    def __init__(
        self, P: csr_array, A: csr_array, cone: DualCone, w: Floats, rho: float, delta: Floats
    ) -> None:
        self.face = cone.face(w)
        self._rows, spare_rows, weight, source = cone.derivative(w, self.face)
        self._variables = P.shape[0]
        self._first_row = self._variables + spare_rows.shape[1]
        softness = delta[source] / weight
        diagonal = np.r_[np.full(self._variables, rho), np.zeros(spare_rows.shape[1]), -softness]
        # The curvature of a cone's surface is part of the problem, not of its regularisation.
        self._regulariser = diagonal.copy()
        self._regulariser[self._first_row :] *= weight >= 0.5
        cost, active, spare = P.tocoo(), (self._rows @ A).tocoo(), spare_rows.tocoo()
        below = self._first_row + np.r_[active.row, spare.row]
        beside = np.r_[active.col, self._variables + spare.col]
        entries, along = np.r_[active.data, spare.data], np.arange(diagonal.size)
        index = np.r_[cost.row, below, beside, along], np.r_[cost.col, beside, below, along]
        self._matrix = csc_array((np.r_[cost.data, entries, entries, diagonal], index))
        # Pivoting is safer, but on a fleet it mixes the market's dense rows into every home. A
        # quasi-definite matrix has factors without it, in any order.
        try:
            self._factors = splu(
                self._matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.1 if diagonal.size < _PIVOTING_LIMIT else 0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise SingularError from error

    def solve(self, force: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """Return the steps in x and in the multipliers, where A @ step must fill ``gap``."""
        right = self._padded(force)
        right[self._first_row :] = self._rows @ gap
        steps = self._factors.solve(right)
        steps += self._factors.solve(right - self._matrix @ steps)
        return steps[: self._variables], self._rows.T @ steps[self._first_row :]

    def solve_unregularised(self, forces: Floats) -> Floats:
        """Return the variables' steps for columns of forces, less the regularisers' bias."""
        right = self._padded(forces)
        steps = self._factors.solve(right)
        return self._factors.solve(right + self._regulariser[:, None] * steps)[: self._variables]

    def _padded(self, force: Floats) -> Floats:
        right = np.zeros((self._matrix.shape[0], *force.shape[1:]))
        right[: self._variables] = force
        return right

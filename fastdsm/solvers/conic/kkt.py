"""The linear equations of one polishing step."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fastdsm.model.checks import Array, Floats
from fastdsm.solvers.conic.projection import DualCone

_PIVOTING_LIMIT = 3_000  # Unknowns


class SingularError(ArithmeticError):
    """Rounding has cancelled the regularisers, and the equations have no factors."""


class NewtonSystem:
    """The factors of P + pull·I + A'·D·A / give, held as a sparse quasi-definite system."""

    def __init__(
        self,
        P: sparse.csr_array,
        A: sparse.csr_array,
        cone: DualCone,
        w: Floats,
        face: Array,
        pull: float,
        give: Floats,
    ) -> None:
        self.face = face
        D = cone.derivative(w, face)
        self._rows, self._variables = D.rows, P.shape[0]
        self._first_row = self._variables + D.spare.shape[1]
        softness = give[D.source] / D.weight
        diagonal = np.r_[np.full(self._variables, pull), np.zeros(D.spare.shape[1]), -softness]
        # The curvature of a cone's surface is part of the problem, not of its regularisation.
        self._regulariser = diagonal.copy()
        self._regulariser[self._first_row :] *= D.weight >= 0.5
        cost, active, spare = P.tocoo(), (D.rows @ A).tocoo(), D.spare.tocoo()
        below = self._first_row + np.r_[active.row, spare.row]
        beside = np.r_[active.col, self._variables + spare.col]
        entries, along = np.r_[active.data, spare.data], np.arange(diagonal.size)
        index = np.r_[cost.row, below, beside, along], np.r_[cost.col, beside, below, along]
        self._matrix = sparse.csc_array((np.r_[cost.data, entries, entries, diagonal], index))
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

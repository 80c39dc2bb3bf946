"""Projection on the dual cone of linear and second-order constraints, and its derivative."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fastdsm.model.checks import Array, Floats
from fastdsm.solvers.conic.standard import Constraints


@dataclass(frozen=True, eq=False)
class Derivative:
    """The projection's derivative D, in a form that stays sparse for a cone of any size.

        v @ D @ v = min over t of  sum(weight * (rows @ v + spare @ t) ** 2)

    ``source`` names, for each of ``rows``, a constraint row of the cone that it came from.
    """

    rows: sparse.csr_array
    spare: sparse.csr_array
    weight: Floats
    source: Array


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

    def derivative(self, w: Floats, face: Array) -> Derivative:
        """On a cone's surface, with u the unit vector along w's tail, D has the eigenvalue 1 along
        (1, u), 0 along (1, -u), and ``share`` on all that is at right angles to those.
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
        return Derivative(
            rows=sparse.csr_array((values, index), shape=(source.size, w.size)),
            spare=sparse.csr_array((u, across), shape=(source.size, surface.size)),
            weight=np.r_[np.ones(held.size), share[cone], np.full(surface.size, 0.5)],
            source=source,
        )

    def _polar(self, w: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each cone's head, its tail's length, and the share of the tail that is kept."""
        head = w[self._heads]
        squares = np.bincount(self._cone_of_tail, w[self._tails] ** 2, self._heads.size)
        radius = np.sqrt(squares)
        share = (head > 0).astype(float)
        np.divide(head + radius, 2 * radius, out=share, where=np.abs(head) < radius)
        return head, radius, share

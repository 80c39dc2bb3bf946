"""A sparse conic program, and its builder, and the standard form that Clarabel takes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fastdsm.model.checks import Array, Floats
from fastdsm.model.custom import Cone, cone_rows

# An interior-point method starts from the middle of its bounds, so one that stands for "no limit"
# ruins it. Bounds past this are left out, and checked on the answer.
FAR_KWH = 1e9


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``x @ P @ x / 2 + q @ x`` with ``b - A @ x`` in ``cones`` and x in its bounds."""

    P: sparse.csr_array
    q: Floats
    A: sparse.csr_array
    b: Floats
    cones: tuple[Cone, ...]
    lower: Floats
    upper: Floats

    def cost(self, x: Floats) -> float:
        return float(x @ (self.P @ x / 2 + self.q))

    def rows_in(self, *kinds: str) -> Array:
        """Return a mask of the rows whose cone is of one of these kinds."""
        chosen = np.array([cone[0] in kinds for cone in self.cones], bool)
        return np.repeat(chosen, np.array([cone_rows(cone) for cone in self.cones], int))

    def priced(self, index: Array, price: Floats, weight: Floats) -> Program:
        """Add ``price * x + weight / 2 * x**2`` to the cost of the variables in ``index``."""
        q, diagonal = self.q.copy(), np.zeros(self.q.size)
        q[index] += price
        diagonal[index] = weight
        return replace(self, q=q, P=self.P + sparse.diags_array(diagonal, format="csr"))


class Builder:
    """Hands out variables and rows as arrays of their numbers, in whatever shape suits.

    A row's *value* is its constant plus its terms, and must lie in its cone. Arguments broadcast.
    """

    def __init__(self) -> None:
        self._variables = self._rows = 0
        self._lower: list[Floats] = []
        self._upper: list[Floats] = []
        self._cost: list[Floats] = []
        self._constants: list[Floats] = []
        self._cones: list[Cone] = []
        self._terms: list[list[Array]] = []
        self._curvature: list[list[Array]] = []

    def variables(
        self, shape: tuple[int, ...], lower: Any = -np.inf, upper: Any = np.inf, cost: Any = 0.0
    ) -> Array:
        first, self._variables = self._variables, self._variables + math.prod(shape)
        for parts, values in ((self._lower, lower), (self._upper, upper), (self._cost, cost)):
            parts.append(np.broadcast_to(values, shape).ravel())
        return np.arange(first, self._variables).reshape(shape)

    def rows(self, constant: Floats, cones: str | tuple[Cone, ...]) -> Array:
        """Add a row for each constant. ``cones`` may be just the kind of one cone for them all."""
        first, self._rows = self._rows, self._rows + constant.size
        self._constants.append(constant.ravel())
        self._cones += [(cones, constant.size)] if isinstance(cones, str) else cones
        return np.arange(first, self._rows).reshape(constant.shape)

    def add(self, rows: Array, variables: Array, coefficient: Any = 1.0) -> None:
        """Add ``coefficient * x[variables]`` to the values of ``rows``."""
        self._terms.append(_triplets(rows, variables, coefficient))

    def add_product(self, rows: Array, variables: Array, matrix: sparse.sparray) -> None:
        """Add ``matrix @ x[variables]`` to the values of ``rows``."""
        entries = matrix.tocoo()
        self.add(rows[entries.row], variables[entries.col], entries.data)

    def sums(self, terms: Array) -> Array:
        """Return new variables that equal the sums of the columns of ``terms``."""
        sums, rows = self.variables(terms.shape[1:]), self.rows(np.zeros(terms.shape[1]), "zero")
        self.add(rows, terms)
        self.add(rows, sums, -1.0)
        return sums

    def curve(self, left: Array, right: Array, coefficient: Any) -> None:
        """Add to the entries of P. The caller keeps it symmetric."""
        self._curvature.append(_triplets(left, right, coefficient))

    def program(self) -> Program:
        return Program(
            P=_assembled(self._curvature, (self._variables, self._variables)),
            q=np.concatenate(self._cost, dtype=float),
            A=-_assembled(self._terms, (self._rows, self._variables)),
            b=np.concatenate(self._constants, dtype=float),
            cones=tuple(self._cones),
            lower=np.concatenate(self._lower, dtype=float),
            upper=np.concatenate(self._upper, dtype=float),
        )


def _triplets(rows: Array, columns: Array, values: Any) -> list[Array]:
    return [part.ravel() for part in np.broadcast_arrays(rows, columns, values)]


def _assembled(triplets: list[list[Array]], shape: tuple[int, int]) -> sparse.csr_array:
    if not triplets:
        return sparse.csr_array(shape)
    rows, columns, values = map(np.concatenate, zip(*triplets, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape, dtype=float)
    matrix.eliminate_zeros()
    return matrix


@dataclass(frozen=True, eq=False)
class Constraints:
    """A program's constraints without bounds or constants, and with the rows sorted by cone.

    ``b - A @ x`` is zero in the first ``equalities`` rows, non-negative in the next
    ``inequalities``, and lies in the ``curved`` cones after that.

    x holds only the ``free`` variables of the program, since equal bounds leave no interior.
    ``constants`` has the others' values, and zeros for these. ``origin`` gives each row's number
    in the program, or -1 for a bound. ``contradiction`` is the largest breach that no x can mend.
    """

    A: sparse.csr_array
    b: Floats
    equalities: int
    inequalities: int
    curved: tuple[Cone, ...]
    free: Array
    constants: Floats
    origin: Array
    contradiction: float

    @cached_property
    def transposed(self) -> sparse.csr_array:
        return self.A.T.tocsr()

    @property
    def cones(self) -> tuple[Cone, ...]:
        return (("zero", self.equalities), ("nonnegative", self.inequalities), *self.curved)


def standard_constraints(program: Program, far: float = FAR_KWH) -> Constraints:
    fixed = program.lower >= program.upper
    free = np.flatnonzero(~fixed)
    constants = np.where(fixed, program.upper, 0.0)
    A, b = program.A[:, free], program.b - program.A @ constants
    equal, unequal = program.rows_in("zero"), program.rows_in("nonnegative")
    empty = np.diff(A.indptr) == 0
    breaches = (np.abs(b[equal & empty]), -b[unequal & empty], program.lower - program.upper)
    equalities = np.flatnonzero(equal & ~empty)
    inequalities = np.flatnonzero(unequal & ~empty & (b < far))
    curved = np.flatnonzero(~equal & ~unequal)

    lower, upper = program.lower[free], program.upper[free]
    floors, ceilings = np.flatnonzero(lower > -far), np.flatnonzero(upper < far)
    identity = sparse.eye_array(free.size, format="csr")
    linear = np.r_[equalities, inequalities]
    bounds = floors.size + ceilings.size
    return Constraints(
        A=sparse.vstack([A[linear], -identity[floors], identity[ceilings], A[curved]], "csr"),
        b=np.r_[b[linear], -lower[floors], upper[ceilings], b[curved]],
        equalities=equalities.size,
        inequalities=inequalities.size + bounds,
        curved=tuple(cone for cone in program.cones if cone[0] not in ("zero", "nonnegative")),
        free=free,
        constants=constants,
        origin=np.r_[linear, np.full(bounds, -1), curved],
        contradiction=max(float(breach.max(initial=0.0)) for breach in breaches),
    )


def standard_cost(program: Program, constraints: Constraints) -> tuple[sparse.csr_array, Floats]:
    """Return P and q over the free variables."""
    free = constraints.free
    return program.P[free][:, free], (program.q + program.P @ constraints.constants)[free]

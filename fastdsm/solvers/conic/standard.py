"""A program in the form that Clarabel takes: no bounds, no constants, the rows sorted by cone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fastdsm.model.checks import Array, Floats
from fastdsm.model.custom import Cone
from fastdsm.solvers.conic.program import LINEAR, Program

# An interior-point method starts from the middle of its bounds, so one that stands for "no limit"
# ruins it. Bounds past this are left out, and checked on the answer.
FAR_KWH = 1e9


@dataclass(frozen=True, eq=False)
class Constraints:
    """``b - A @ x`` is zero in the first ``equalities`` rows, non-negative in the next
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
        curved=tuple(cone for cone in program.cones if cone[0] not in LINEAR),
        free=free,
        constants=constants,
        origin=np.r_[linear, np.full(bounds, -1), curved],
        contradiction=max(float(breach.max(initial=0.0)) for breach in breaches),
    )


def standard_cost(program: Program, constraints: Constraints) -> tuple[sparse.csr_array, Floats]:
    """Return P and q over the free variables."""
    free = constraints.free
    return program.P[free][:, free], (program.q + program.P @ constraints.constants)[free]

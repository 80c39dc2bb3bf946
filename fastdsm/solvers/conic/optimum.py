"""Solve a program with Clarabel, then polish the answer."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from fastdsm.model.checks import Array, Floats
from fastdsm.model.custom import CONE_CLASSES, Cone, cone_rows
from fastdsm.solvers.conic.polish import Point, Polisher, can_polish
from fastdsm.solvers.conic.program import Program
from fastdsm.solvers.conic.standard import FAR_KWH, Constraints, standard_constraints, standard_cost

FEASIBLE_KWH = 1e-9  # A smaller breach is rounding.
POLISHED = 1e-11  # The relative residual under which a point counts as the optimum


class Outcome(enum.Enum):
    SOLVED = enum.auto()
    INEXACT = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()
    OUT_OF_ITERATIONS = enum.auto()
    STOPPED = enum.auto()


_OUTCOMES = {
    "Solved": Outcome.SOLVED,
    "AlmostSolved": Outcome.SOLVED,
    "PrimalInfeasible": Outcome.INFEASIBLE,
    "AlmostPrimalInfeasible": Outcome.INFEASIBLE,
    "DualInfeasible": Outcome.UNBOUNDED,
    "AlmostDualInfeasible": Outcome.UNBOUNDED,
    "MaxIterations": Outcome.OUT_OF_ITERATIONS,
    "CallbackTerminated": Outcome.STOPPED,
}


@dataclass(frozen=True)
class Limits:
    """``stop`` is asked between steps, and ``watch`` gets Clarabel's figures for each iteration."""

    iterations: int = 200
    stop: Callable[[], bool] = lambda: False
    watch: Callable[[Any], object] = lambda info: None


@dataclass(frozen=True, eq=False)
class Optimum:
    """A program's variables and its rows' multipliers.

    A polished answer has a ``residual``, relative to the terms of the optimality conditions, and a
    ``sensitivity``, which takes some variables' numbers and returns -∂x / ∂q among them.
    """

    outcome: Outcome
    x: Floats
    multipliers: Floats
    iterations: int = 0
    residual: float = np.inf
    sensitivity: Callable[[Array], Floats] | None = field(default=None, repr=False)


def minimise(
    program: Program,
    curvature: float,
    limits: Limits = Limits(),  # noqa: B008  (frozen)
    constraints: Constraints | None = None,
) -> Optimum:
    """Solve a program whose cost has about this second derivative in the loads.

    Pass ``constraints``, from ``standard_constraints``, to reuse them under another cost.
    """
    constraints = constraints or standard_constraints(program)
    optimum = _minimise(program, constraints, curvature, limits)
    if optimum.outcome is Outcome.UNBOUNDED or np.abs(optimum.x).max() > FAR_KWH / 1e4:
        return _minimise(program, standard_constraints(program, np.inf), curvature, limits)
    return optimum


def _minimise(program: Program, form: Constraints, curvature: float, limits: Limits) -> Optimum:
    P, q = standard_cost(program, form)
    # Beyond this ratio, rounding in the prices would outweigh the polisher's pull.
    unit = max(curvature, 1e-8 * float(np.median(np.abs(q[q != 0]))) if q.any() else 0.0)
    P, q = P / unit, q / unit
    x, z, iterations = np.zeros(q.size), np.zeros(form.b.size), 0
    outcome, residual, sensitivity = Outcome.SOLVED, 0.0, None
    if form.contradiction > FEASIBLE_KWH:
        outcome = Outcome.INFEASIBLE
    elif q.size:
        outcome, x, z, iterations = _interior_point(P, q, form, limits)
        residual = np.inf
        if outcome in (Outcome.SOLVED, Outcome.INEXACT) and can_polish(form):
            polisher = Polisher(P, q, form)
            point = polisher.polish(x, z, limits.stop)
            if point.residual <= POLISHED:
                outcome, sensitivity = Outcome.SOLVED, _sensitivity(polisher, point, form, unit)
            x, z, residual = point.x, point.z, point.residual
    whole, multipliers = form.constants.copy(), np.zeros(program.b.size)
    whole[form.free] = np.clip(x, program.lower[form.free], program.upper[form.free])
    multipliers[form.origin[form.origin >= 0]] = unit * z[form.origin >= 0]
    return Optimum(outcome, whole, multipliers, iterations, residual, sensitivity)


def _sensitivity(
    polisher: Polisher, point: Point, form: Constraints, unit: float
) -> Callable[[Array], Floats]:
    def among(index: Array) -> Floats:
        moves = np.isin(index, form.free)
        block = polisher.sensitivity(point, np.searchsorted(form.free, index[moves])) / unit
        whole = np.zeros((index.size, index.size))
        whole[np.ix_(moves, moves)] = (block + block.T) / 2
        return whole

    return among


def _interior_point(
    P: sparse.csr_array, q: Floats, form: Constraints, limits: Limits
) -> tuple[Outcome, Floats, Floats, int]:
    # Clarabel's tolerances and regularisation suit prices of about 1.
    price = max(1.0, float(np.median(np.abs(q[q != 0]))) if q.any() else 0.0)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.max_iter = min(limits.iterations, 2**32 - 1)
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-8
    solver = clarabel.DefaultSolver(
        sparse.triu(P / price, format="csc"),
        q / price,
        form.A.tocsc(),
        form.b,
        clarabel_cones(form.cones),
        settings,
    )

    def should_stop(info: Any) -> bool:
        limits.watch(info)
        return limits.stop()

    solver.set_termination_callback(should_stop)
    answer = solver.solve()
    outcome = _OUTCOMES.get(str(answer.status), Outcome.INEXACT)
    x, z = np.array(answer.x), price * np.array(answer.z)
    if outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED) or not np.isfinite(np.r_[x, z]).all():
        x, z = np.zeros(x.size), np.zeros(z.size)  # They held a proof of failure, not a point.
    return outcome, x, z, answer.iterations


def clarabel_cones(cones: tuple[Cone, ...]) -> list[Any]:
    return [getattr(clarabel, CONE_CLASSES[c[0]][0])(*c[1:]) for c in cones if cone_rows(c)]

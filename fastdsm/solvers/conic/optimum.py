"""Solve a program with Clarabel, then polish the answer."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from fastdsm.model.checks import Array, Floats
from fastdsm.model.custom import CONE_CLASSES, Cone, cone_rows
from fastdsm.solvers.conic.polish import NEARLY_EXACT, Iterate, Polisher, polish
from fastdsm.solvers.conic.program import (
    FAR_KWH,
    Constraints,
    Program,
    standard_constraints,
    standard_cost,
)

FEASIBLE_KWH = 1e-9  # A smaller breach is rounding.
POLISHED = 1e-11  # The relative residual under which a point counts as the optimum
# Clarabel's tolerances. The tight one shows the active set best, but where the constraints have no
# interior it can drive the multipliers past all use.
_TOLERANCES = (1e-12, 1e-7)


class Termination(enum.Enum):
    """Clarabel's statuses, each with its "Almost" form. All others count as inexact."""

    SOLVED = "Solved"
    INEXACT = "InsufficientProgress"
    INFEASIBLE = "PrimalInfeasible"
    UNBOUNDED = "DualInfeasible"
    OUT_OF_ITERATIONS = "MaxIterations"
    STOPPED = "CallbackTerminated"


@dataclass(frozen=True)
class StopRule:
    """``stop`` is asked between steps, and ``watch`` gets Clarabel's figures for each iteration."""

    iterations: int = 200
    stop: Callable[[], bool] = lambda: False
    watch: Callable[[Any], object] = lambda info: None


RUN_TO_END = StopRule()


@dataclass(frozen=True, eq=False)
class Optimum:
    """A program's variables and its rows' multipliers.

    A polished answer has a ``residual``, relative to the terms of the optimality conditions, and a
    ``sensitivity``, which takes some variables' numbers and returns -∂x / ∂q among them.
    ``restart`` is its point in standard form.
    """

    status: Termination
    x: Floats
    multipliers: Floats
    iterations: int = 0
    residual: float = np.inf
    sensitivity: Callable[[Array], Floats] | None = field(default=None, repr=False)
    restart: tuple[Floats, Floats] | None = field(default=None, repr=False)


def minimise(
    program: Program,
    curvature: float,
    rule: StopRule = RUN_TO_END,
    constraints: Constraints | None = None,
    near: Optimum | None = None,
) -> Optimum:
    """Solve a program whose cost has about this second derivative in the loads.

    Pass ``constraints``, from ``standard_constraints``, to reuse them under another cost, and
    ``near``, an optimum under that cost, to try its active set before calling Clarabel.
    """
    constraints = constraints or standard_constraints(program)
    optimum = _minimise(program, constraints, curvature, rule, near)
    if optimum.status is Termination.UNBOUNDED or np.abs(optimum.x).max() > FAR_KWH / 1e4:
        with_far_bounds = standard_constraints(program, np.inf)
        if with_far_bounds.b.size > constraints.b.size:
            return replace(_minimise(program, with_far_bounds, curvature, rule), restart=None)
    return optimum


def _minimise(
    program: Program,
    form: Constraints,
    curvature: float,
    rule: StopRule,
    near: Optimum | None = None,
) -> Optimum:
    P, q = standard_cost(program, form)
    # Beyond this ratio, rounding in the prices would outweigh the polisher's regularisers.
    unit = max(curvature, 1e-8 * _typical(q))
    P, q = P / unit, q / unit

    def read(status: Termination, x: Floats, z: Floats, residual: float = np.inf) -> Optimum:
        whole, multipliers = form.constants.copy(), np.zeros(program.b.size)
        whole[form.free] = np.clip(x, program.lower[form.free], program.upper[form.free])
        multipliers[form.origin[form.origin >= 0]] = unit * z[form.origin >= 0]
        return Optimum(status, whole, multipliers, residual=residual)

    def polished(x: Floats, z: Floats, persist: bool) -> Optimum:
        point, polisher = polish(P, q, form, (x, z), rule.stop, persist)
        optimum = read(Termination.SOLVED, point.x, point.z, point.residual)
        if polisher is None or not point.residual <= POLISHED:
            return replace(optimum, status=Termination.INEXACT)
        sensitivity = _sensitivity(polisher, point, form, unit)
        return replace(optimum, sensitivity=sensitivity, restart=(point.x, unit * point.z))

    if form.contradiction > FEASIBLE_KWH:
        return read(Termination.INFEASIBLE, np.zeros(q.size), np.zeros(form.b.size))
    if not q.size:
        return read(Termination.SOLVED, q, np.zeros(form.b.size), 0.0)
    if near is not None and near.restart is not None:
        optimum = polished(near.restart[0], near.restart[1] / unit, persist=False)
        if optimum.residual <= NEARLY_EXACT:
            return optimum
    tries: list[Optimum] = []
    iterations = 0
    for tolerance in _TOLERANCES:
        left = replace(rule, iterations=rule.iterations - iterations)
        status, x, z, steps = _interior_point(P, q, form, left, tolerance)
        iterations += steps
        finished = status in (Termination.SOLVED, Termination.INEXACT)
        tries.append(polished(x, z, persist=True) if finished else read(status, x, z))
        nothing_to_gain = status is Termination.SOLVED and tries[-1].residual == np.inf
        if not finished or nothing_to_gain or tries[-1].status is Termination.SOLVED or rule.stop():
            break
    best = min(tries, key=lambda optimum: optimum.residual)
    if tries[-1].status is Termination.INFEASIBLE and best.residual > 1e-8:
        best = tries[-1]
    return replace(best, iterations=iterations)


def _typical(q: Floats) -> float:
    return float(np.median(np.abs(q[q != 0]))) if q.any() else 0.0


def _sensitivity(
    polisher: Polisher, point: Iterate, form: Constraints, unit: float
) -> Callable[[Array], Floats]:
    def among(index: Array) -> Floats:
        moves = np.isin(index, form.free)
        block = polisher.sensitivity(point, np.searchsorted(form.free, index[moves])) / unit
        whole = np.zeros((index.size, index.size))
        whole[np.ix_(moves, moves)] = (block + block.T) / 2
        return whole

    return among


def _interior_point(
    P: sparse.csr_array, q: Floats, form: Constraints, rule: StopRule, tolerance: float
) -> tuple[Termination, Floats, Floats, int]:
    # Clarabel's tolerances and regularisation suit prices of about 1.
    price = max(1.0, _typical(q))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"  # "auto" may pick faer, thrice as slow on these factors.
    settings.max_iter = min(rule.iterations, 2**32 - 1)
    # The default of 1e-8 stalls a heated fleet behind a grid short of the tight tolerance.
    settings.static_regularization_constant = min(100 * tolerance, 1e-8)
    if any(cone[0] != "second_order" for cone in form.curved):
        # Longer steps jam against exponential and power cones, among many linear rows.
        settings.max_step_fraction = 0.9 if tolerance == _TOLERANCES[0] else 0.8
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    solver = clarabel.DefaultSolver(
        sparse.triu(P / price, format="csc"),
        q / price,
        form.A.tocsc(),
        form.b,
        clarabel_cones(form.cones),
        settings,
    )

    def should_stop(info: Any) -> bool:
        rule.watch(info)
        return rule.stop()

    solver.set_termination_callback(should_stop)
    answer = solver.solve()
    name = str(answer.status).removeprefix("Almost")
    status = next((known for known in Termination if known.value == name), Termination.INEXACT)
    x, z = np.array(answer.x), price * np.array(answer.z)
    if (
        status in (Termination.INFEASIBLE, Termination.UNBOUNDED)
        or not np.isfinite(np.r_[x, z]).all()
    ):
        x, z = np.zeros(x.size), np.zeros(z.size)  # They held a proof of failure, not a point.
    return status, x, z, answer.iterations


def clarabel_cones(cones: tuple[Cone, ...]) -> list[Any]:
    return [getattr(clarabel, CONE_CLASSES[c[0]][0])(*c[1:]) for c in cones if cone_rows(c)]

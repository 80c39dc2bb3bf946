"""The households' best answer to a given price, by a route that shares nothing with the kernels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model.checks import Floats
from fastdsm.model.solution import Schedules
from fastdsm.solvers.conic.burning import without_idle_burning
from fastdsm.solvers.conic.households import Households
from fastdsm.solvers.conic.optimum import UNHURRIED, Limits, Optimum, Outcome, minimise
from fastdsm.solvers.conic.violation import largest_violation
from fastdsm.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class Response:
    """Without ``feasible``, the objective is infinite and the schedules mean nothing."""

    feasible: bool
    objective: float
    schedules: Schedules


def best_response(
    problem: Problem, price: Floats, weight: Floats, limits: Limits = UNHURRIED
) -> Response:
    """Minimise Σ price·l + weight/2·l² + fee·max(l, 0) + fuel + wear + custom cost, over all homes.

    ``price`` and ``weight`` broadcast to (households, slots), and ``weight`` is positive.
    """
    homes = Households(problem)
    program = homes.builder.program().priced(homes.load, price, weight)
    optimum = minimise(program, float(np.mean(weight)), limits)
    require_bounded(problem, optimum)
    if optimum.outcome is Outcome.INFEASIBLE or largest_violation(program, optimum.x) > 1e-8:
        return Response(False, np.inf, homes.schedules(optimum.x))
    x = without_idle_burning(homes, program, optimum.x, limits)
    return Response(True, program.cost(x), homes.schedules(x))


def require_bounded(problem: Problem, optimum: Optimum) -> None:
    """Refuse a cost with no minimum, which only a custom load can have."""
    if optimum.outcome is Outcome.UNBOUNDED and problem.fleet.custom_loads:
        raise InputError(
            f"{custom_owners(problem)}: the cost falls without end along some x that draws no "
            "energy; bound those variables, or check the signs in q."
        )


def custom_owners(problem: Problem) -> str:
    """Name the homes with a custom load, to open a message."""
    ids = list(dict.fromkeys(problem.fleet.id_of(c.household) for c in problem.fleet.custom_loads))
    return (
        f"household {' or '.join(map(repr, ids[:5]))}{' or another' * (len(ids) > 5)} (custom load)"
    )

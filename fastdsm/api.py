"""``solve`` and ``verify``, as users call them."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from fastdsm.errors import InputError
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import Market
from fastdsm.model.solution import Progress, Solution, Verification
from fastdsm.plan import Plan
from fastdsm.solvers.certificate.verification import verify_solution
from fastdsm.solvers.solve import equilibrium

if TYPE_CHECKING:
    from distributed import Client

    from fastdsm.solvers.proximal import ProximalOptions


def solve(
    fleet: Fleet,
    market: Market,
    method: str = "newton",
    threads: int | None = None,
    warm_start: Solution | None = None,
    client: Client | None = None,
    *,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    on_infeasible: Literal["raise", "relax"] = "raise",
    options: ProximalOptions | None = None,
) -> Plan:
    """Find the robust equilibrium, and certify it.

    Args:
        method: ``"newton"``, ``"proximal"`` (the paper's Algorithm 1) or ``"clarabel"``.
        threads: By default, every core that the process may use. The answer does not depend on it.
        warm_start: An earlier plan for Newton's method to start from. It changes only the time.
        client: A Dask client, whose workers then hold and solve the households by Newton's
            method. ``threads`` then counts for each worker, and defaults to its own.
        tolerance: The certificate's limit on relative regret and residual: 1e-9 by default, and
            1e-7 for ``"clarabel"``.
        max_iterations: A limit on the method's outer steps.
        time_limit: Seconds after which no new step begins. The plan is feasible even so.
        progress: Called with a ``Progress`` at each stage and step.
        on_infeasible: ``"relax"`` plans a household that cannot meet its constraints for the least
            shortfall, and lists it in ``plan.shortfalls``.
        options: Settings of the method ``"proximal"``.

    Raises:
        InputError: An argument is wrong.
        InfeasibleError: Some households cannot meet their constraints.
        ClusterError: The scheduler of ``client`` is gone, or no worker is left.

    A solve that stops short raises nothing: see ``plan.converged`` and ``plan.status``.
    """
    find: Callable[..., Solution] = equilibrium
    if client is not None:
        from fastdsm.cluster.solving import cluster_equilibrium

        find = functools.partial(cluster_equilibrium, client)
    solution = find(
        fleet,
        market,
        method,
        warm_start=warm_start,
        on_infeasible=on_infeasible,
        options=options,
        threads=threads,
        tolerance=tolerance,
        max_iterations=max_iterations,
        time_limit=time_limit,
        progress=progress,
    )
    return Plan(**vars(solution))


def verify(plan: Solution | str | os.PathLike[str]) -> Verification:
    """Compute a plan's certificate again, and check its schedules, bills, bands and multipliers.

    Given a plan's folder, it holds one part in memory at a time, and raises ``DamagedPlanError``
    if a file was changed or lost.
    """
    if isinstance(plan, str | os.PathLike):
        from fastdsm.verifying import verify_folder

        return verify_folder(plan)
    if not isinstance(plan, Solution):
        raise InputError(f"plan is a {type(plan).__name__}; give a plan, or its folder.")
    return verify_solution(plan)

"""The game in which the errors are given (Theorem 1), and its bills."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastdsm.errors import InfeasibleError, InputError
from fastdsm.model import checks
from fastdsm.model.checks import Floats
from fastdsm.model.costs import peak_charges
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import Market, per_slot
from fastdsm.model.solution import VIOLATION_LIMIT_KWH, Progress, Schedules, Status
from fastdsm.paper.arguments import checked_errors, checked_loads
from fastdsm.solvers.certificate.audit import examine, replanned
from fastdsm.solvers.households.local import Households
from fastdsm.solvers.part import Part
from fastdsm.solvers.proximal import ProximalOptions, price_and_bills, solve_proximal
from fastdsm.solvers.solve import announce, checked_run

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FixedErrorEquilibrium(Schedules):
    """Schedules as in a plan, with their price and bills at the given errors.

    ``max_violation_kwh`` and ``max_regret`` are the certificate's figures, and decide ``status``.
    """

    price: Floats
    bill: Floats
    status: Status
    max_violation_kwh: float
    max_regret: float
    iterations: int

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    def __repr__(self) -> str:
        return f"FixedErrorEquilibrium(households={self.bill.size}, status='{self.status}')"


def bills(load_kwh: ArrayLike, market: Market, error_kwh: ArrayLike) -> Floats:
    """Return each household's day-ahead bill for any errors (equation 3), with the import fee."""
    load, market = checked_loads(load_kwh, market)
    if market.peak_charge:
        raise InputError(
            f"market.peak_charge is {market.peak_charge:g}, and loads alone do not fix a peak "
            "charge, which is no part of equation 3. Give a market without it."
        )
    return price_and_bills(load, checked_errors(error_kwh, "error_kwh", load.shape), market)[1]


def solve_fixed_errors(
    fleet: Fleet,
    market: Market,
    error_kwh: ArrayLike,
    *,
    options: ProximalOptions | None = None,
    threads: int | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> FixedErrorEquilibrium:
    """Find the equilibrium for given errors, by Algorithm 1 without its step S.4.

    ``error_kwh`` has shape (households, slots), and need not respect ``market.error_budget``,
    which is not used. The keywords are those of ``fastdsm.solve``.
    """
    run = checked_run("proximal", "raise", threads, tolerance, max_iterations, time_limit, progress)
    checks.instance(fleet, Fleet, "fleet")
    error = checked_errors(error_kwh, "error_kwh", fleet.demand_kwh.shape)
    part = Part(fleet, per_slot(market, fleet.slots), run.threads)
    if part.homes.shortfalls:
        raise InfeasibleError(part.homes.shortfalls)
    announce(part.notes)

    iterations = 0
    while True:
        attempt = solve_proximal(part.problem, run, options, held_error_kwh=error)
        iterations += attempt.iterations
        part.homes.adopt(attempt.schedules)
        if not part.stop_burning():
            break
        part.restrict()

    schedules = part.homes.schedules()
    price, bill = price_and_bills(schedules.load_kwh, error, part.market)
    judge = replanned(Households(part.problem, run.threads), schedules, error, price)
    found = examine(judge, schedules, error, price, ratio=np.zeros_like(price))
    passed = found.violation_kwh <= VIOLATION_LIMIT_KWH and found.relative_regret <= run.tolerance
    return FixedErrorEquilibrium(
        **vars(schedules),
        price=price,
        bill=bill + peak_charges(fleet, part.market, schedules.load_kwh),
        status=Status.CONVERGED if passed else attempt.stop,
        max_violation_kwh=found.violation_kwh,
        max_regret=found.regret,
        iterations=iterations,
    )

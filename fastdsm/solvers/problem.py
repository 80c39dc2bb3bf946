"""What every method is given, and what it hands back."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from fastdsm.model.checks import Array, Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.lowering import Lowered, lower
from fastdsm.model.market import Market
from fastdsm.model.solution import Progress, Schedules, Status
from fastdsm.solvers.worst_case import tie_weight


@dataclass(frozen=True, eq=False)
class Problem:
    """A feasible game.

    The fleet has been through ``adjustments``, so its ends are set, and each market field has
    one value per slot. The masks, of shape (batteries, slots), mark the closed directions.
    The fleet's grid counts only if there is an ``overload_price``, the cap on congestion prices.
    """

    fleet: Fleet
    market: Market
    charge_closed: Array
    discharge_closed: Array
    overload_price: float | None = None

    @cached_property
    def lowering(self) -> Lowered:
        """The devices as ``Storage`` and ``EnergyLimited``, with the closed directions."""
        return lower(self.fleet, self.charge_closed, self.discharge_closed)

    @property
    def tie_weight(self) -> Floats:
        """The small w that breaks a home's ties in the slots whose price is given."""
        return tie_weight(self.market, behind_grid=self.fleet.grid is not None)

    @property
    def restricted(self) -> bool:
        return bool(self.charge_closed.any() or self.discharge_closed.any())


@dataclass
class Run:
    """One solve's limits, clock and progress callback.

    ``max_iterations`` is None where the method should use its own default.
    """

    tolerance: float
    threads: int = 1
    max_iterations: int | None = None
    time_limit: float = float("inf")
    progress: Callable[[Progress], object] | None = None
    started: float = field(default_factory=time.perf_counter)
    compile_seconds: float = 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def out_of_time(self) -> bool:
        return self.seconds >= self.time_limit

    def spent_compiling(self, seconds: float) -> None:
        """Take that time off the solve's clock."""
        self.started += seconds
        self.compile_seconds += seconds

    def report(self, stage: str, iteration: int = 0, residual_kwh: float | None = None) -> None:
        if self.progress is not None:
            self.progress(Progress(stage, iteration, residual_kwh, self.seconds))


@dataclass(frozen=True, eq=False)
class Attempt:
    """A method's last schedules, which are yet to be certified.

    ``price`` is the method's own estimate. It is used only in slots where both signs of error are
    worst, since the loads fix the price everywhere else. ``stop`` becomes the plan's status if the
    certificate fails, so it is never ``CONVERGED``. ``congestion_price`` is each node's own, of
    shape (nodes, slots), if the problem has a grid.
    """

    schedules: Schedules
    price: Floats
    stop: Status = Status.STALLED
    iterations: int = 0
    history: dict[str, list[float]] = field(default_factory=dict)
    congestion_price: Floats | None = None

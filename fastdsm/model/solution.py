"""What a solve returns: schedules, prices, bills and the evidence for them."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field
from typing import Any

from fastdsm.errors import Shortfall
from fastdsm.model.checks import Floats
from fastdsm.model.devices import KINDS, DeviceSchedules
from fastdsm.model.devices.base import VIOLATION_LIMIT_KWH as VIOLATION_LIMIT_KWH
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import GridSchedule
from fastdsm.model.market import Market


class Status(enum.StrEnum):
    """Why a solve ended. It is ``CONVERGED`` exactly when the certificate passes."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    STOPPING_RULE = "stopping_rule"  # The paper's rule ended "proximal" short of the equilibrium.
    NEGATIVE_LOAD = "negative_load"  # "proximal" met loads outside the paper's assumptions.


@dataclass(frozen=True)
class Certificate:
    """How far a plan is from the equilibrium, computed from its schedules.

    - ``max_violation_kwh``: the largest breach of a device or connection constraint.
    - ``max_regret``: a bound on the money that one household could save by planning again alone.
    - ``max_relative_regret``: the same, as a share of the value of that household's energy.
    - ``residual_kwh``: how far price and errors are from the worst case of the loads.
    - ``relative_residual``: the same, as a share of the size of the slot's total.
    - ``tolerance``: the limit on the two relative figures.
    - ``restricted``: whether the figures are for the game with some battery directions closed.
    """

    max_violation_kwh: float
    max_regret: float
    max_relative_regret: float
    residual_kwh: float
    relative_residual: float
    tolerance: float
    restricted: bool

    @property
    def passed(self) -> bool:
        # Written so that NaN fails.
        return (
            self.max_violation_kwh <= VIOLATION_LIMIT_KWH
            and self.max_relative_regret <= self.tolerance
            and self.relative_residual <= self.tolerance
        )


@dataclass(frozen=True)
class Effort:
    """The work that a solve took.

    ``iterations`` counts the method's outer steps on the whole fleet. ``passes`` counts the times
    the fleet answered a price, a sample's answer counting as its share of the fleet.
    ``fallback_share`` is the share of household solves that went to the general active set.
    ``compile_seconds`` went into compiling kernels, and are no part of ``seconds``.
    """

    seconds: float = 0.0
    iterations: int = 0
    passes: float = 0.0
    active_set_iterations: int = 0
    fallback_share: float = 0.0
    compile_seconds: float = 0.0


@dataclass(frozen=True)
class Progress:
    """What the ``progress`` callback gets. ``stage`` is a few words, fit to show to a person."""

    stage: str
    iteration: int = 0
    residual_kwh: float | None = None
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class CustomLoadSchedule:
    """One custom load's energy in each slot, and its own variables."""

    energy_kwh: Floats
    x: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedules(DeviceSchedules):
    """What the households do. A kind of device that the fleet lacks has arrays with no rows."""

    load_kwh: Floats
    curtailed_kwh: Floats
    custom_loads: tuple[CustomLoadSchedule, ...] = ()

    def __post_init__(self) -> None:
        for name, kind in KINDS.items():
            if getattr(self, name) is None:
                vars(self)[name] = kind.idle(0, self.load_kwh.shape[1])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution(Schedules):
    """Schedules with their prices, bills and certificate.

    ``grid`` holds the flows and congestion prices of a fleet with a grid.
    ``shortfalls`` lists what relaxed households miss, and ``notes`` what the solve adjusted.
    ``history`` holds a method's figures for each iteration, by name. ``context`` is JSON-ready
    data on where the inputs came from, such as the slots' times; solvers leave it empty.
    """

    fleet: Fleet
    market: Market
    method: str
    status: Status
    error_kwh: Floats
    band_kwh: Floats
    price: Floats
    multiplier: Floats
    bill: Floats
    certificate: Certificate
    grid: GridSchedule | None = None
    effort: Effort = Effort()
    shortfalls: tuple[Shortfall, ...] = ()
    notes: tuple[str, ...] = ()
    history: dict[str, list[float]] = field(default_factory=dict)
    context: dict[str, Any] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.fleet!r}, {self.method!r}, status='{self.status}')"


@dataclass(frozen=True)
class Verification:
    """A plan's certificate computed again, and a sentence for each check that failed."""

    certificate: Certificate
    problems: tuple[str, ...]

    @property
    def verified(self) -> bool:
        return not self.problems

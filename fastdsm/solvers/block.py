"""The one interface between Newton's method and the households: a block of them answers a price.

Threads and cluster workers both sit behind it. What crosses it is per slot, so its size does not
depend on the number of homes. Parts are added in a fixed order.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fastdsm.model.checks import Floats


@dataclass(frozen=True, eq=False)
class Totals:
    """A count of households and, per slot, the sum L of their loads and Σ (l − L/N)²."""

    households: int
    total: Floats
    spread: Floats

    def __add__(self, other: Totals) -> Totals:
        households = self.households + other.households
        gap = self.total / self.households - other.total / other.households
        between = gap**2 * (self.households * other.households / households)
        return Totals(households, self.total + other.total, self.spread + other.spread + between)


@dataclass(frozen=True, eq=False)
class Census:
    """A block's demand, and how many of its homes have devices."""

    demand: Totals
    active: int

    def __add__(self, other: Census) -> Census:
        return Census(self.demand + other.demand, self.active + other.active)


@dataclass(frozen=True)
class Work:
    """What the kernels did.

    Of the household ``solves``, ``fallbacks`` went to the general active-set method, and
    ``unfinished`` hit its limit on iterations. ``sweeps`` are those of the water-filling.
    """

    solves: int = 0
    sweeps: int = 0
    fallbacks: int = 0
    active_set_iterations: int = 0
    unfinished: int = 0

    def __add__(self, other: Work) -> Work:
        return Work(*map(operator.add, vars(self).values(), vars(other).values()))

    def __sub__(self, other: Work) -> Work:
        return Work(*map(operator.sub, vars(self).values(), vars(other).values()))

    @property
    def fallback_share(self) -> float:
        return self.fallbacks / max(self.solves, 1)


@dataclass(frozen=True, eq=False)
class Answer:
    """Sums over a block, in the rows that ``fastdsm_kernels.data.layout`` names.

    ``noise_kwh`` is the error in the summed loads beyond rounding.
    """

    sums: Floats
    work: Work = Work()
    noise_kwh: float = 0.0

    def __add__(self, other: Answer) -> Answer:
        return Answer(
            self.sums + other.sums,
            self.work + other.work,
            self.noise_kwh + other.noise_kwh,
        )


class Block(Protocol):
    def census(self) -> Census: ...

    def answer(self, price: Floats, weight: Floats, share: float) -> Answer:
        """Let each home minimise Σ price·l + weight/2·l², plus its own costs.

        With ``share`` below 1 only a sample answers, and the sums are scaled to the whole block.
        """
        ...


@dataclass(frozen=True, eq=False)
class AuditResult:
    """What an audit finds in a block. The kernels' ``residuals`` names the rows of ``slots``."""

    households: int
    slots: Floats
    violation_kwh: float
    regret: float
    relative_regret: float
    restricted: bool

    def __add__(self, other: AuditResult) -> AuditResult:
        slots = self.slots + other.slots
        slots[-2:] = np.maximum(self.slots[-2:], other.slots[-2:])
        return AuditResult(
            self.households + other.households,
            slots,
            float(np.maximum(self.violation_kwh, other.violation_kwh)),
            float(np.maximum(self.regret, other.regret)),
            float(np.maximum(self.relative_regret, other.relative_regret)),
            self.restricted or other.restricted,
        )

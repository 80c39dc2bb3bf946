"""A plan's headline figures, from pieces that stay small however large the fleet is."""

from __future__ import annotations

import math
import reprlib
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime
from typing import Any

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model.adjustments import of_households
from fastdsm.model.baseline import unscheduled_load
from fastdsm.model.checks import Floats, row_blocks
from fastdsm.model.grid import Grid, GridSchedule, with_households
from fastdsm.model.grid_overloads import Overload, overloads
from fastdsm.model.market import Market
from fastdsm.model.solution import Certificate, Effort, Solution, Status


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline:
    """The fields of a ``Solution`` that belong to the whole game and to no household.

    ``nodes`` is the fleet's grid without its households, and ``grid`` the plan's result on it.
    """

    slot_hours: float
    market: Market
    method: str
    status: Status
    price: Floats
    multiplier: Floats
    certificate: Certificate
    nodes: Grid | None = None
    grid: GridSchedule | None = None
    effort: Effort = field(default_factory=Effort)
    notes: tuple[str, ...] = ()
    history: dict[str, list[float]] = field(default_factory=dict)
    context: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, solution: Solution) -> Outline:
        shared = {name: getattr(solution, name) for name in _SHARED}
        grid = solution.fleet.grid
        nodes = None if grid is None else with_households(grid, np.zeros(0, np.int64))
        return cls(slot_hours=solution.fleet.slot_hours, nodes=nodes, **shared)

    @property
    def slots(self) -> int:
        return self.price.size

    def overloads(self) -> tuple[Overload, ...]:
        if self.nodes is None or self.grid is None:
            return ()
        return overloads(self.nodes, self.grid, self.slot_hours)

    def slot_starts(self) -> list[datetime] | None:
        """Return the slots' start times, each with its own UTC offset, if the context has them."""
        texts = self.context.get("slot_starts")
        if texts is None:
            return None
        try:
            if len(texts) == self.slots:
                return [datetime.fromisoformat(text) for text in texts]
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"context['slot_starts'] is {reprlib.repr(texts)}; give a list of {self.slots} ISO "
            "times, such as '2013-04-22T00:00:00+01:00'."
        )

    def solution_fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SHARED}


_SHARED = [item.name for item in fields(Outline) if item.name not in ("slot_hours", "nodes")]


@dataclass(frozen=True, eq=False)
class PlanTotals:
    """Sums over some households. ``a + b`` gives those of both groups; arrays are per slot.

    ``unscheduled_spread`` is the centred sum of squares of the unscheduled loads, which with
    their total fixes the price that those loads would have met.
    """

    households: int
    bill: float
    shortfalls: int
    load_kwh: Floats
    error_kwh: Floats
    unscheduled_kwh: Floats
    unscheduled_spread: Floats

    @classmethod
    def of(cls, solution: Solution, unscheduled_kwh: Floats | None = None) -> PlanTotals:
        """``unscheduled_kwh`` spares working out the households' unscheduled loads again."""
        load = unscheduled_load(solution) if unscheduled_kwh is None else unscheduled_kwh
        total, spread = load.sum(axis=0), np.zeros(load.shape[1])
        for rows in row_blocks(*load.shape):
            centred = load[rows] - total / len(load)
            spread += np.einsum("nh,nh->h", centred, centred)
        return cls(
            households=len(load),
            bill=float(solution.bill.sum()),
            shortfalls=len(of_households(solution.shortfalls)),
            load_kwh=solution.load_kwh.sum(axis=0),
            error_kwh=solution.error_kwh.sum(axis=0),
            unscheduled_kwh=total,
            unscheduled_spread=spread,
        )

    def __add__(self, other: PlanTotals) -> PlanTotals:
        sums = {f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)}
        sums["unscheduled_spread"] += _spread_between(
            self.households, self.unscheduled_kwh, other.households, other.unscheduled_kwh
        )
        return PlanTotals(**sums)


def _spread_between(m: int, first: Floats, n: int, second: Floats) -> Floats:
    """What two groups' centred sums of squares lack of the joint one, given sizes and totals."""
    return (first / m - second / n) ** 2 * (m * n / (m + n))


def summarise(solution: Solution) -> dict[str, Any]:
    """Return a plan's headline figures, ready for JSON. A figure that is not finite is None."""
    return summarise_totals(Outline.of(solution), PlanTotals.of(solution))


def summarise_totals(outline: Outline, totals: PlanTotals) -> dict[str, Any]:
    """Return what ``summarise`` does, for a plan whose households are not all at hand."""
    before, after = totals.unscheduled_kwh.max(), totals.load_kwh.max()
    certificate = asdict(outline.certificate) | {"passed": outline.certificate.passed}
    summary: dict[str, Any] = {
        **{key: outline.context[key] for key in ("day", "timezone") if key in outline.context},
        "households": totals.households,
        "slots": outline.slots,
        "slot_hours": outline.slot_hours,
        "method": outline.method,
        "status": outline.status.value,
        "converged": outline.status is Status.CONVERGED,
        "peak_before_kwh": before,
        "peak_after_kwh": after,
        "peak_reduction": 1 - after / before if before > 0 else None,
        "price_min": outline.price.min(),
        "price_max": outline.price.max(),
        "total_bill": totals.bill,
        "shortfalls": totals.shortfalls + len(outline.overloads()),
        **_grid_figures(outline),
        "certificate": certificate,
        "iterations": outline.effort.iterations,
        "seconds": outline.effort.seconds,
        "compile_seconds": outline.effort.compile_seconds,
        "fallback_share": outline.effort.fallback_share,
        "warnings": outline.context.get("warnings", ()),
        "assumptions": outline.context.get("assumptions", ()),
        "notes": outline.notes,
    }
    return _plain(summary)


def _grid_figures(outline: Outline) -> dict[str, Any]:
    if outline.grid is None:
        return {}
    price, overloaded = outline.grid.congestion_price, outline.overloads()
    figures = {
        "nodes": len(price),
        "congested_nodes": price.any(axis=1).sum(),
        "congestion_price_max": abs(price).max(),
        "congestion_revenue": (price * outline.grid.flow_kwh).sum(),
        "overloaded_nodes": len({overload.device for overload in overloaded}),
        "overload_kwh": sum((overload.kwh for overload in overloaded), 0.0),
    }
    return {"grid": figures}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

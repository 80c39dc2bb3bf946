"""What plans, settlements and backtests share in their results."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from fastdsm.errors import InputError, Routine, option
from fastdsm.io.atomic import format_version
from fastdsm.io.csv_out import write_csv
from fastdsm.io.time.horizon import Horizon
from fastdsm.model import checks
from fastdsm.model.checks import Array, Floats
from fastdsm.model.grid import flow_bounds
from fastdsm.model.grid_overloads import OVERLOAD_KWH
from fastdsm.model.market import per_slot
from fastdsm.model.settlement import Settlement, settle
from fastdsm.model.solution import Solution

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class PenaltyRule:
    """The penalties of a settlement, as ``settle`` takes them."""

    under: ArrayLike
    over: ArrayLike
    name: Any

    @classmethod
    def checked(cls, under: ArrayLike, over: ArrayLike, name: str) -> PenaltyRule:
        """Refuse what can be refused before any file is read."""
        for argument, rate in (("under_penalty", under), ("over_penalty", over)):
            if np.ndim(rate) == 0:
                checks.number(rate, option(argument), checks.NON_NEGATIVE)
        if name not in ("each", "pooled"):
            raise InputError(f"{option('penalties')} is {name!r}. Choose each or pooled.")
        return cls(under, over, name)

    def bill(self, plan: Solution, kwh: Floats, netted_kwh: Floats | None) -> Settlement:
        """``netted_kwh`` was both drawn and exported within a slot, and so pays the import fee."""
        imported_kwh = None if netted_kwh is None else np.maximum(kwh, 0) + netted_kwh
        return settle(
            plan, kwh, self.under, self.over, penalties=self.name, imported_kwh=imported_kwh
        )

    def describe(self) -> str:
        below, above = (
            f"{100 * float(rate):g}%" if rate.ndim == 0 else "a share, set per slot,"
            for rate in map(np.asarray, (self.under, self.over))
        )
        if self.name == "pooled":
            return Routine(
                "Penalties are pooled: each kWh by which the fleet's total passed its margin "
                f"costs {below} of the price below and {above} of the price above, shared by the "
                "households that were outside their own band on that side."
            )
        return Routine(
            f"Each kWh below a household's band costs a penalty of {below} of the price, and each "
            f"kWh above it {above} of the price."
        )


def covered_slots(plan: Solution, bills: Settlement) -> pl.Series:
    """Whether each slot's metered total stayed on the safe side of L + S; null if mostly unread.

    The safe side is below, except where the fleet exports and the worst case is more export.
    Where both directions are worst, the margin is the upward one, as the bands are.
    """
    error = bills.billed_kwh.sum(axis=0) - plan.load_kwh.sum(axis=0)
    budget = per_slot(plan.market, plan.fleet.slots).error_budget
    tie = (plan.error_kwh**2).sum(axis=0) < budget * (1 - 1e-6)
    margin = np.where(tie, plan.band_kwh.sum(axis=0), plan.error_kwh.sum(axis=0))
    rounding = 1e-9 * np.abs(bills.billed_kwh).sum(axis=0)
    covered = np.where(margin < 0, error >= margin - rounding, error <= margin + rounding)
    unread = bills.missing.mean(axis=0) > 0.5
    return pl.Series("covered", covered).scatter(np.flatnonzero(unread), None)


def overloaded_nodes(plan: Solution, load_kwh: Floats) -> Array:
    """In each slot, how many nodes of the plan's grid these loads take past a limit."""
    fleet = plan.fleet
    if fleet.grid is None:
        return np.zeros(fleet.slots, np.int64)
    flow = fleet.grid.flow_kwh(load_kwh)
    low, high = flow_bounds(fleet.grid, fleet.slot_hours, fleet.slots)
    return ((flow > high + OVERLOAD_KWH) | (flow < low - OVERLOAD_KWH)).sum(axis=0)


def stated(notes: Iterable[str]) -> dict[str, list[str]]:
    """All notes, each once, as ``assumptions``, and those that are not routine as ``warnings``."""
    once = list(dict.fromkeys(notes))
    return {
        "assumptions": list(map(str, once)),
        "warnings": [note for note in once if not isinstance(note, Routine)],
    }


def share(part: Any, whole: Any) -> float | None:
    """A ratio, or None where the whole is not positive."""
    return float(part / whole) if whole > 0 else None


def slot_times(horizon: Horizon) -> pl.Series:
    """The slots' starts: in their zone, else in UTC if offsets are known, else as on the clock."""
    if horizon.utc is None:
        return pl.Series("start", horizon.starts)
    times = pl.Series("start", [start.astimezone(dt.UTC) for start in horizon.starts])
    return times.dt.convert_time_zone(horizon.timezone or "UTC")


def write_results(
    folder: Path, kind: str, summary: dict[str, Any], frames: Mapping[str, pl.DataFrame]
) -> None:
    content = {"format_version": format_version(kind), **summary}
    (folder / "summary.json").write_text(json.dumps(content, indent=2) + "\n", "utf-8")
    for name, frame in frames.items():
        write_csv(frame, folder / f"{name}.csv")

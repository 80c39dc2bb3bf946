"""Bill a plan's day from meter files."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.atomic import staged_folder
from fastdsm.io.meters import Readings
from fastdsm.io.meters.options import count, listing
from fastdsm.io.tables.horizon import Horizon
from fastdsm.io.text import Source
from fastdsm.model.market import per_slot
from fastdsm.model.settlement import DEFAULT_PENALTY, Settlement, settle
from fastdsm.model.solution import Solution
from fastdsm.plan import Plan
from fastdsm.workflows.alignment import as_readings, horizon_of, pick, rows_of, slots_of
from fastdsm.workflows.results import share, slot_times, write_results

KIND = "settlement"


@dataclass(frozen=True, eq=False, repr=False)
class Bills:
    """A settled day: its totals, and frames with a row per household, slot and missing reading."""

    summary: dict[str, Any]
    bills: pl.DataFrame
    slots: pl.DataFrame
    missing: pl.DataFrame
    unplanned: pl.DataFrame  # Meters that were read but are not in the plan, and so have no bill

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Store the summary as JSON and the frames as CSV, whole or not at all."""
        frames = {name: getattr(self, name) for name in ("bills", "slots", "missing", "unplanned")}
        with staged_folder(folder, kind=KIND, overwrite=overwrite) as staged:
            write_results(staged, self.summary, frames)


def settle_day(
    plan: Solution | str | os.PathLike[str],
    readings: Source | Sequence[Source] | Readings,
    *,
    under_penalty: Any = DEFAULT_PENALTY,
    over_penalty: Any = DEFAULT_PENALTY,
    reading: Mapping[str, Any] | None = None,
) -> Bills:
    """Bill a plan, or a plan folder, from what the meters read, devices included.

    Readings are matched to the plan by id and time, and may span more than its day. A missing one
    is billed as planned, and listed. ``reading`` holds keywords of ``read_meters``.
    """
    if not isinstance(plan, Solution):
        plan = Plan.read(plan)
    horizon = _stored_horizon(plan)
    read = as_readings(readings, reading or {}, like=horizon)
    notes = list(read.notes)
    if horizon is None:
        horizon = _horizon_by_position(plan, read)
        notes.append("The plan has no dates, so its slots were matched to the readings in order.")
    ids = [plan.fleet.id_of(row) for row in range(plan.fleet.households)]
    rows, slots = rows_of(ids, read.ids), slots_of(horizon, read)
    if len(ids) == len(read.ids) == 1 and rows[0] < 0 and "meter" in (ids[0], read.ids[0]):
        rows[0] = 0
        notes.append(f"The one meter, {read.ids[0]!r}, was taken as the plan's {ids[0]!r}.")
    metered = pick(read.net_kwh, rows, slots)
    if np.isnan(metered).all():
        raise InputError(
            f"None of the readings belongs to the plan, which is for {listing(ids, 2)} from "
            f"{horizon.label(0)}. They are for {listing(read.ids, 2)} from {read.first_day} to "
            f"{read.last_day}. Pass the readings of the plan's meters and day."
        )
    bills = settle(plan, metered, under_penalty, over_penalty)

    others = np.setdiff1d(np.arange(len(read.ids)), rows)
    extra = pick(read.net_kwh, others, slots)
    unplanned = pl.DataFrame(
        {
            "household": pl.Series(read.ids, dtype=pl.String)[others],
            "metered_kwh": np.nansum(extra, axis=1),
        }
    ).filter(np.isfinite(extra).sum(axis=1) > 0)
    if gaps := int(bills.missing.sum()):
        homes = listing(ids[row] for row in np.flatnonzero(bills.missing.any(axis=1)))
        notes.append(f"Billed {count(gaps, 'missing reading')} as planned, for {homes}.")
    if unplanned.height:
        notes.append(
            f"No bill for {count(unplanned.height, 'meter')} that the plan does not hold: "
            f"{listing(unplanned['household'])}."
        )
    if not plan.converged:
        notes.append(f"The plan is no equilibrium: its status is {plan.status.value}.")
    summary = {
        "day": horizon.day.isoformat(),
        **_totals(plan, bills),
        "unplanned": unplanned.height,
        "assumptions": [*notes, describe_penalties(under_penalty, over_penalty)],
    }
    return Bills(summary, *_frames(plan, bills, pl.Series(ids), slot_times(horizon)), unplanned)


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


def describe_penalties(under: Any, over: Any) -> str:
    below, above = (
        f"{100 * float(rate):g}%" if np.ndim(rate) == 0 else "a share, set per slot,"
        for rate in (under, over)
    )
    return (
        f"Each kWh below a household's band costs a penalty of {below} of the price, and each kWh "
        f"above it {above} of the price."
    )


def _totals(plan: Solution, bills: Settlement) -> dict[str, Any]:
    return {
        "households": plan.fleet.households,
        "slots": plan.fleet.slots,
        "planned_kwh": float(plan.load_kwh.sum()),
        "billed_kwh": float(bills.billed_kwh.sum()),
        "missing": int(bills.missing.sum()),
        "total_bill": bills.revenue,
        "penalties": float(bills.penalty.sum()),
        "revenue": bills.revenue,
        "energy_revenue": bills.energy_revenue,
        "production_cost": bills.production_cost,
        "revenue_to_cost": share(bills.energy_revenue, bills.production_cost),
        "coverage": covered_slots(plan, bills).mean(),
        "in_band": share(bills.in_band.sum(), (~bills.missing).sum()),
    }


def _frames(
    plan: Solution, bills: Settlement, ids: pl.Series, starts: pl.Series
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    parts = ("bill", "energy_charge", "penalty", "deviation_charge", "import_charge")
    households = {
        "household": ids,
        **{name: getattr(bills, name) for name in parts},
        "planned_kwh": plan.load_kwh.sum(axis=1),
        "billed_kwh": bills.billed_kwh.sum(axis=1),
        "missing": bills.missing.sum(axis=1),
    }
    slots = {
        "start": starts,
        "price": plan.price,
        "planned_kwh": plan.load_kwh.sum(axis=0),
        "robust_kwh": (plan.load_kwh + plan.error_kwh).sum(axis=0),
        "billed_kwh": bills.billed_kwh.sum(axis=0),
        "covered": covered_slots(plan, bills),
        "missing": bills.missing.sum(axis=0),
    }
    row, slot = np.nonzero(bills.missing)
    missing = {"household": ids[row], "start": starts[slot], "billed_kwh": plan.load_kwh[row, slot]}
    return pl.DataFrame(households), pl.DataFrame(slots), pl.DataFrame(missing)


def _stored_horizon(plan: Solution) -> Horizon | None:
    if not (texts := plan.context.get("slot_starts")):
        return None
    starts = tuple(map(dt.datetime.fromisoformat, texts))
    return Horizon(starts, round(plan.fleet.slot_hours * 60), plan.context.get("timezone"))


def _horizon_by_position(plan: Solution, read: Readings) -> Horizon:
    fleet = plan.fleet
    if read.slots != fleet.slots or not np.isclose(read.slot_hours, fleet.slot_hours):
        raise InputError(
            f"The plan has no dates, so the readings must have just its {fleet.slots} slots of "
            f"{60 * fleet.slot_hours:g} minutes. They have {read.slots:,} of {read.slot_minutes}."
        )
    return horizon_of(read, range(read.slots))

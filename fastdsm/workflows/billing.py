"""Bill a plan's day from meter files."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.atomic import staged_folder
from fastdsm.io.meters import Readings, Window
from fastdsm.io.text.messages import count, listing
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Array, Floats
from fastdsm.model.settlement import BILL_PARTS, DEFAULT_PENALTY, Settlement
from fastdsm.model.solution import Solution
from fastdsm.model.summary import Outline
from fastdsm.plan import Plan
from fastdsm.workflows.alignment import (
    horizon_of,
    netted_kwh,
    pick,
    planned_horizon,
    rows_of,
    slots_of,
)
from fastdsm.workflows.job import Job, OnProgress
from fastdsm.workflows.reading import ONE_DAY, MeterSource, read, span_of
from fastdsm.workflows.results import (
    PenaltyRule,
    covered_slots,
    overloaded_nodes,
    share,
    slot_times,
    stated,
    write_results,
)
from fastdsm.workflows.settings import READING, chosen, refuse_unknown

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

KIND = "settlement"
_FIRST_COLUMNS = ("bill", "energy_charge", "penalty", "deviation_charge", "import_charge")
_FLOWING_KWH = 1e-6  # Less than this in a plan is rounding.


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
            write_results(staged, KIND, self.summary, frames)


@dataclass(frozen=True, eq=False)
class _Matched:
    """Readings on a plan's households and slots."""

    kwh: Floats  # NaN for a slot with no reading
    netted_kwh: Floats | None
    unread: Floats  # The share of each slot that has no reading
    notes: tuple[str, ...]


def settle_day(
    plan: Solution | str | os.PathLike[str],
    readings: MeterSource,
    *,
    under_penalty: ArrayLike = DEFAULT_PENALTY,
    over_penalty: ArrayLike = DEFAULT_PENALTY,
    penalties: str = "each",
    reading: Mapping[str, Any] | None = None,
    client: Any = None,
    progress: OnProgress | None = None,
    **keywords: Any,
) -> Bills:
    """Bill a plan from what the meters read, devices included.

    Readings are matched to the plan by id and time, and may span more than its day. A missing one
    is billed as planned, and listed.

    Args:
        plan: A plan, or its folder.
        readings: One or several paths or frames, a folder, or the result of ``read_meters``.
        under_penalty: The share of the price for each kWh below the band: one, or one per slot.
        over_penalty: The same above the band.
        penalties: ``"each"`` charges each home for its own miss, and ``"pooled"`` only for its
            share of what the fleet missed.
        reading: Keywords of ``read_meters``.
        client: A Dask client, whose workers read the files if all of them see them.
        progress: Called with a ``Progress`` at each stage.
        **keywords: Any keyword of ``read_meters``.
    """
    refuse_unknown(settle_day, keywords, READING)
    rule, job = PenaltyRule.checked(under_penalty, over_penalty, penalties), Job(progress, client)
    options = chosen(reading, keywords, READING, "reading")
    if not isinstance(plan, Solution):
        job.stage("reading the plan")
        plan = Plan.read(plan)
    found, horizon, notes = _read(plan, readings, options, job)
    ids = [plan.fleet.id_of(row) for row in range(plan.fleet.households)]
    rows, slots = rows_of(ids, found.ids), slots_of(horizon, found)
    if len(ids) == len(found.ids) == 1 and rows[0] < 0 and "meter" in (ids[0], found.ids[0]):
        rows[0] = 0
        notes.append(f"The one meter, {found.ids[0]!r}, was taken as the plan's {ids[0]!r}.")
    if np.isnan(pick(found.net_kwh, rows, slots)).all():
        first, last = span_of(found)
        raise InputError(
            f"None of the readings belongs to the plan, which is for {listing(ids, 2)} from "
            f"{horizon.label(0)}. They are for {listing(found.ids, 2)} from {first} to {last}. "
            "Pass the readings of the plan's meters and day."
        )

    job.stage("billing")
    matched = _match(plan, ids, found, rows, slots)
    bills = rule.bill(plan, matched.kwh, matched.netted_kwh)
    unplanned = _unplanned(found, rows, slots)
    notes += [*matched.notes, *_warnings(plan, ids, matched.unread, unplanned), rule.describe()]
    homes, by_slot, missing = _frames(plan, bills, matched.unread, pl.Series(ids), horizon)
    summary = {
        "day": horizon.day.isoformat(),
        **_totals(plan, bills, by_slot),
        "penalty_rule": rule.name,
        "unplanned": unplanned.height,
        **stated(notes),
    }
    return Bills(summary, homes, by_slot, missing, unplanned)


def _read(
    plan: Solution, source: MeterSource, options: Mapping[str, Any], job: Job
) -> tuple[Readings, Horizon, list[str]]:
    """Return the readings of the plan's day, its slots, and notes."""
    horizon = planned_horizon(Outline.of(plan))
    if horizon is not None:
        # Files on another clock than the plan's may hold its first or last hours on another date.
        same_clock = horizon.timezone and "timezone" not in options
        margin = ONE_DAY * (horizon.utc is not None and not same_clock)
        window = Window(horizon.day - margin, horizon.starts[-1].date() + margin)
        [found] = read(source, [window], options, job, like=horizon)
        return found, horizon, list(found.notes)
    fleet, [found] = plan.fleet, read(source, [Window()], options, job)
    if found.slots != fleet.slots or not np.isclose(found.slot_hours, fleet.slot_hours):
        raise InputError(
            f"The plan has no dates, so the readings must have just its {fleet.slots} slots of "
            f"{60 * fleet.slot_hours:g} minutes. They have {found.slots:,} of {found.slot_minutes}."
        )
    note = "The plan has no dates, so its slots were matched to the readings in order."
    return found, horizon_of(found, range(found.slots)), [*found.notes, note]


def _match(
    plan: Solution, ids: Sequence[str], found: Readings, rows: Array, slots: Array
) -> _Matched:
    """Pick the plan's readings. The part of a slot that has none is filled in as planned."""
    planned, kwh, notes = plan.load_kwh, pick(found.net_kwh, rows, slots), []
    channels = (("export", found.blank_exported, -planned), ("import", found.blank_drawn, planned))
    for name, blank, flow in channels:
        if blank is None:
            continue
        gaps, read = pick(blank, rows, slots) == 1, ~np.isnan(kwh)
        # A meter that writes a channel only while it flows has no gap in the other slots.
        lost = (gaps | ~read).all(axis=1) & (gaps & (flow > _FLOWING_KWH)).any(axis=1)
        kwh[lost] = np.nan
        if lost.any():
            notes.append(
                f"The {name} readings of {listing(compress(ids, lost))} are "
                f"blank, although the plan has them {name}. They were taken as missing, not as 0."
            )
    unread = np.zeros(kwh.shape)
    if found.read_share is not None:
        unread = np.nan_to_num(1 - pick(found.read_share, rows, slots))
    unread[np.isnan(kwh)] = 1
    return _Matched(kwh + unread * planned, netted_kwh(found, rows, slots), unread, tuple(notes))


def _unplanned(found: Readings, rows: Array, slots: Array) -> pl.DataFrame:
    others = np.setdiff1d(np.arange(len(found.ids)), rows)
    kwh = pick(found.net_kwh, others, slots)
    ids = pl.Series(found.ids, dtype=pl.String)[others]
    frame = pl.DataFrame({"household": ids, "metered_kwh": np.nansum(kwh, axis=1)})
    return frame.filter(np.isfinite(kwh).sum(axis=1) > 0)


def _warnings(
    plan: Solution, ids: Sequence[str], unread: Floats, unplanned: pl.DataFrame
) -> list[str]:
    notes = []
    if gaps := np.count_nonzero(unread):
        homes = listing(compress(ids, np.count_nonzero(unread, axis=1)))
        notes.append(f"Billed {count(gaps, 'missing reading')} as planned, for {homes}.")
    if unplanned.height:
        notes.append(
            f"No bill for {count(unplanned.height, 'meter')} that the plan does not hold: "
            f"{listing(unplanned['household'])}."
        )
    if not plan.converged:
        notes.append(f"The plan is no equilibrium: its status is {plan.status.value}.")
    return notes


def _totals(plan: Solution, bills: Settlement, slots: pl.DataFrame) -> dict[str, Any]:
    overloaded = (slots["overloaded_nodes"] > 0).sum()
    return {
        "households": plan.fleet.households,
        "slots": plan.fleet.slots,
        "planned_kwh": float(plan.load_kwh.sum()),
        "billed_kwh": float(bills.billed_kwh.sum()),
        "missing": slots["missing"].sum(),
        "total_bill": bills.revenue,
        "penalties": float(bills.penalty.sum()),
        "peak_charges": float(bills.peak_charge.sum()),
        "congestion_charges": float(bills.congestion_charge.sum()),
        "revenue": bills.revenue,
        "energy_revenue": bills.energy_revenue,
        "production_cost": bills.production_cost,
        "revenue_to_cost": share(bills.energy_revenue, bills.production_cost),
        "coverage": slots["covered"].mean(),
        "in_band": share(bills.in_band.sum(), (~bills.missing).sum()),
        "overloaded_slots": None if plan.fleet.grid is None else overloaded,
    }


def _frames(
    plan: Solution, bills: Settlement, unread: Floats, ids: pl.Series, horizon: Horizon
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    starts = slot_times(horizon)
    parts = {name: getattr(bills, name) for name in ("bill", *BILL_PARTS)}
    households = {
        "household": ids,
        **{name: parts.pop(name) for name in _FIRST_COLUMNS},
        "planned_kwh": plan.load_kwh.sum(axis=1),
        "billed_kwh": bills.billed_kwh.sum(axis=1),
        "missing": np.count_nonzero(unread, axis=1),
        **parts,  # Later parts come last, so that no column moves.
        "peak_kw": bills.peak_kw,
    }
    slots = {
        "start": starts,
        "price": plan.price,
        "planned_kwh": plan.load_kwh.sum(axis=0),
        "robust_kwh": (plan.load_kwh + plan.error_kwh).sum(axis=0),
        "billed_kwh": bills.billed_kwh.sum(axis=0),
        "covered": covered_slots(plan, bills),
        "missing": np.count_nonzero(unread, axis=0),
        "overloaded_nodes": overloaded_nodes(plan, bills.billed_kwh),
    }
    row, slot = gaps = np.nonzero(unread)
    missing = {
        "household": ids[row],
        "start": starts[slot],
        "billed_kwh": unread[gaps] * plan.load_kwh[gaps],
        "share_of_slot": unread[gaps],
    }
    return pl.DataFrame(households), pl.DataFrame(slots), pl.DataFrame(missing)

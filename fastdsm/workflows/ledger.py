"""A backtest's accounts, and its result."""

from __future__ import annotations

import datetime as dt
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastdsm.errors import Routine
from fastdsm.io.atomic import staged_folder
from fastdsm.io.text.messages import count, listing
from fastdsm.model import baseline
from fastdsm.model.devices import KINDS
from fastdsm.model.solution import Certificate
from fastdsm.workflows import metering
from fastdsm.workflows.day import Day
from fastdsm.workflows.demand import Demand
from fastdsm.workflows.metering import Metered
from fastdsm.workflows.results import (
    PenaltyRule,
    covered_slots,
    overloaded_nodes,
    share,
    slot_times,
    stated,
    write_results,
)

KIND = "backtest"
_OVERLOADS = ("overloaded_slots", "overloaded_slots_without_devices")
_MONEY = ("production_cost", "penalties", "peak_charges", "congestion_charges", "fuel_and_wear")
_SUMMED = (*_MONEY, "saving", "missing", "shortfalls", "seconds", "compile_seconds")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Headline figures, and frames with a row per day, slot, household and note on one day."""

    summary: dict[str, Any]
    days: pl.DataFrame
    slots: pl.DataFrame
    households: pl.DataFrame
    notes: pl.DataFrame
    certificates: tuple[Certificate, ...]

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Store the summary, the frames as CSV and ``report.html``, whole or not at all."""
        from fastdsm.report import backtest_page

        # Readings with offsets but no zone have their starts in UTC, and the page shows local days.
        in_utc = self.slots.schema["start"] == pl.Datetime(time_zone="UTC")
        page = backtest_page(
            summary=self.summary,
            days=self.days,
            slots=self.slots.with_columns(start="local_clock") if in_utc else self.slots,
            households=self.households,
            certificates=self.certificates,
            assumptions=self.summary["assumptions"],
        )
        frames = {name: getattr(self, name) for name in ("days", "slots", "households", "notes")}
        with staged_folder(folder, kind=KIND, overwrite=overwrite) as staged:
            write_results(staged, KIND, self.summary, frames)
            (staged / "report.html").write_text(page, "utf-8")


class Ledger:
    """Keeps each day's totals, and each household's over all days."""

    def __init__(self, rule: PenaltyRule) -> None:
        self._rule = rule
        self._skipped: list[dt.date] = []
        self._days: list[dict[str, Any]] = []
        self._slots: list[pl.DataFrame] = []
        self._households: list[pl.DataFrame] = []
        self._notes: list[tuple[dt.date, str]] = []
        self._certificates: list[Certificate] = []
        self._has_grid = False

    def skip(self, date: dt.date) -> None:
        self._skipped.append(date)

    def add(self, day: Day, demand: Demand, metered: Metered, idle: Metered) -> None:
        slots, homes = _slot_frame(demand, metered, idle), _household_frame(metered, idle)
        self._slots.append(slots)
        self._days.append(_day_row(day, metered, slots, homes))
        so_far = pl.concat([*self._households, homes]).group_by("household").sum()
        self._households = [so_far.cast({"has_devices": pl.Boolean})]
        self._notes += [(day.horizon.day, note) for note in (*day.notes, *metered.plan.notes)]
        self._certificates.append(metered.plan.certificate)
        self._has_grid |= day.fleet.grid is not None

    def result(self, standing: Sequence[str]) -> Backtest:
        """``standing`` are the notes that hold for all days."""
        days = pl.DataFrame(self._days, schema_overrides={"coverage": pl.Float64})
        slots, households = pl.concat(self._slots), self._households[0].sort("household")
        total = days.select(pl.selectors.numeric().sum()).row(0, named=True)
        peaks = share(total["peak_kwh"], total["peak_without_devices_kwh"])
        error = slots["metered_kwh"] - slots["planned_kwh"]
        yesterdays = error + slots["forecast_kwh"] - slots["yesterday_kwh"]
        size = slots["without_devices_kwh"].abs().sum()
        summary = {
            "first_day": self._days[0]["day"].isoformat(),
            "last_day": self._days[-1]["day"].isoformat(),
            "days": days.height,
            "skipped_days": [date.isoformat() for date in self._skipped],
            "households": households.height,
            "coverage": slots["covered"].mean(),
            "revenue_to_cost": share(total["revenue"], total["production_cost"]),
            "in_band": share((days["in_band"] * days["readings"]).sum(), total["readings"]),
            "peak_reduction": None if peaks is None else 1 - peaks,
            "forecast_error": share(error.abs().sum(), size),
            "yesterday_error": share(yesterdays.abs().sum(), size),
            "energy_revenue": total["revenue"],
            "penalty_rule": self._rule.name,
            **{key: total[key] for key in _SUMMED},
            **{key: total[key] if self._has_grid else None for key in _OVERLOADS},
            "converged": days["converged"].all(),
            **stated([*standing, *self._assumptions()]),
        }
        rows = [(date, str(note)) for date, note in self._notes]
        notes = pl.DataFrame(rows, {"day": pl.Date, "note": pl.String}, orient="row")
        return Backtest(summary, days, slots, households, notes, tuple(self._certificates))

    def _assumptions(self) -> list[str]:
        """The notes of every day, and a pointer to the warnings of single days."""
        days_with = Counter(note for _, note in set(self._notes))
        daily = {note for note, days in days_with.items() if days == len(self._days)}
        said = [note for _, note in self._notes if note in daily]
        said += [metering.DESCRIPTION, Routine(baseline.DESCRIPTION), self._rule.describe()]
        if self._skipped:
            dates = listing(map(str, self._skipped))
            said.append(f"Skipped {count(len(self._skipped), 'day')} with no reading: {dates}.")
        if others := [(date, note) for date, note in self._notes if note not in daily]:
            warnings = [pair for pair in others if not isinstance(pair[1], Routine)]
            date, note = (warnings or others)[-1]
            pointer = f"notes.csv has {count(len(others), 'note')} on single days."
            said.append(type(note)(f"{pointer} One, for {date}: {note}"))
        return said


def _day_row(
    day: Day, metered: Metered, slots: pl.DataFrame, homes: pl.DataFrame
) -> dict[str, Any]:
    plan, bills = metered.plan, metered.bills
    readings = int((~bills.missing).sum())
    return {
        "day": day.horizon.day,
        "households": plan.fleet.households,
        "coverage": slots["covered"].mean(),
        "revenue": bills.energy_revenue,
        "production_cost": bills.production_cost,
        "penalties": homes["penalty"].sum(),
        "in_band": share(bills.in_band.sum(), readings),
        "readings": readings,
        "missing": int(bills.missing.sum()),
        "peak_without_devices_kwh": slots["without_devices_kwh"].max(),
        "peak_kwh": slots["metered_kwh"].max(),
        "error_rule": day.error_rule,
        "shortfalls": len(plan.shortfalls),
        "converged": plan.converged,
        "seconds": plan.effort.seconds,
        "compile_seconds": plan.effort.compile_seconds,
        "peak_charges": homes["peak_charge"].sum(),
        "congestion_charges": homes["congestion_charge"].sum(),
        "fuel_and_wear": homes["fuel_and_wear"].sum(),
        "saving": homes["saving"].sum(),
        "overloaded_slots": (slots["overloaded_nodes"] > 0).sum(),
        "overloaded_slots_without_devices": (slots["overloaded_nodes_without_devices"] > 0).sum(),
    }


def _household_frame(metered: Metered, idle: Metered) -> pl.DataFrame:
    fleet, bills = metered.plan.fleet, metered.bills
    has_devices = np.zeros(fleet.households, bool)
    for _, table in fleet.tables():
        has_devices[table.household] = True
    return pl.DataFrame(
        {
            "household": fleet.ids,
            "bill": bills.bill,
            "penalty": bills.penalty,
            "bill_without_devices": idle.bills.bill,
            "days": np.ones(fleet.households, np.int64),
            "has_devices": has_devices,
            "peak_charge": bills.peak_charge,
            "congestion_charge": bills.congestion_charge,
            "fuel_and_wear": metered.fuel_and_wear,
            "fuel_and_wear_without_devices": idle.fuel_and_wear,
            "saving": idle.bills.bill + idle.fuel_and_wear - bills.bill - metered.fuel_and_wear,
        }
    )


def _slot_frame(demand: Demand, metered: Metered, idle: Metered) -> pl.DataFrame:
    plan, bills, fleet = metered.plan, metered.bills, metered.plan.fleet
    assert demand.yesterday_kwh is not None
    solar = np.zeros(fleet.slots) if fleet.solar_kwh is None else fleet.solar_kwh.sum(axis=0)
    drawn = {
        kind.total_column: kind.drawn_kwh(getattr(plan, kind.name)).sum(axis=0)
        for kind in KINDS.values()
    }
    drawn["generator_kwh"] = np.abs(drawn["generator_kwh"])  # Output, as the solar power is
    return pl.DataFrame(
        {
            "start": slot_times(demand.horizon),
            "local_clock": [start.replace(tzinfo=None) for start in demand.horizon.starts],
            "forecast_kwh": fleet.demand_kwh.sum(axis=0),
            "planned_kwh": plan.load_kwh.sum(axis=0),
            "robust_kwh": (plan.load_kwh + plan.error_kwh).sum(axis=0),
            "metered_kwh": bills.billed_kwh.sum(axis=0),
            "without_devices_kwh": idle.bills.billed_kwh.sum(axis=0),
            "covered": covered_slots(plan, bills),
            "price": plan.price,
            **{name: drawn.pop(name) for name in ("battery_kwh", "generator_kwh", "flexible_kwh")},
            "solar_kwh": solar - plan.curtailed_kwh.sum(axis=0),
            **drawn,  # Later kinds come last, so that no column moves.
            "yesterday_kwh": np.where(bills.missing, demand.kwh, demand.yesterday_kwh).sum(axis=0),
            "overloaded_nodes": overloaded_nodes(plan, bills.billed_kwh),
            "overloaded_nodes_without_devices": overloaded_nodes(plan, idle.bills.billed_kwh),
        }
    )

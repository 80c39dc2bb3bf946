"""Plan and settle past days in turn, each from the readings before it."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.forecast.profiles import last_read_slot
from fastdsm.io.atomic import staged_folder
from fastdsm.io.meters import Readings
from fastdsm.io.meters.options import count, listing
from fastdsm.io.text import Source
from fastdsm.model import baseline, checks
from fastdsm.model.checks import Floats
from fastdsm.model.fleet import DEVICE_TABLES, Fleet
from fastdsm.model.settlement import DEFAULT_PENALTY, Settlement, settle
from fastdsm.model.solution import Certificate, Progress
from fastdsm.plan import Plan
from fastdsm.workflows.billing import covered_slots, describe_penalties
from fastdsm.workflows.demand import Meters
from fastdsm.workflows.planning import Day, OnProgress, Planner
from fastdsm.workflows.results import share, slot_times, write_results
from fastdsm.workflows.settings import Settings, as_date

KIND = "backtest"
_METERING = (
    "A home's metered load is its real demand plus the flows that were planned for its devices. "
    "A missing reading counts as its forecast."
)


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
            write_results(staged, self.summary, frames)
            (staged / "report.html").write_text(page, "utf-8")


def backtest(
    readings: Source | Sequence[Source] | Readings,
    first_day: dt.date | str,
    last_day: dt.date | str,
    *,
    under_penalty: float = DEFAULT_PENALTY,
    over_penalty: float = DEFAULT_PENALTY,
    progress: OnProgress | None = None,
    **settings: Any,
) -> Backtest:
    """Plan and settle each day from ``first_day`` to ``last_day``, both included.

    Each plan uses only the readings before its day, and starts its batteries where the day before
    left them. The other keywords are the fields of ``Settings``, as for ``plan_day``.
    """
    first, last = as_date(first_day, "--from"), as_date(last_day, "--to")
    if last < first:
        raise InputError(f"--to is {last}, which is before --from, {first}. Swap them.")
    for name, rate in (("--under-penalty", under_penalty), ("--over-penalty", over_penalty)):
        checks.number(rate, name, checks.NON_NEGATIVE)
    chosen = Settings(**settings)
    report = progress or (lambda _: None)
    report(Progress("reading the files"))
    planner = Planner(Meters(readings, None, chosen))
    _check_span(planner.meters, first, last)

    def only_compiling(step: Progress) -> None:
        if step.stage.startswith("compiling"):
            report(step)

    ledger = _Ledger(under_penalty, over_penalty)
    stored_kwh = np.full(len(planner.batteries or ()), np.nan)
    plan = None
    dates = [first + dt.timedelta(step) for step in range((last - first).days + 1)]
    for number, date in enumerate(dates, 1):
        report(Progress(f"planning {date}, day {number} of {len(dates)}"))
        day = planner.prepare(date, stored_kwh)
        used, generated = planner.meters.metered(day.horizon, day.fleet.ids or ())
        if np.isnan(used).all():
            ledger.skipped.append(date)
            continue
        plan = planner.solve(day, warm_start=plan, progress=only_compiling)
        stored_kwh[day.battery_rows] = plan.batteries.stored_kwh[:, -1]
        ledger.add(day, plan, used, generated)
    if plan is None:
        raise InputError(f"No planned meter has a reading from {first} to {last}. Choose others.")
    return ledger.result(planner.assumptions)


def _check_span(meters: Meters, first: dt.date, last: dt.date) -> None:
    read = meters.main
    if first <= read.first_day or last > read.last_day:
        raise InputError(
            f"The readings run from {read.first_day} to {read.last_day}, and the backtest from "
            f"{first} to {last}. Start after their first day, so that there is a history to "
            "forecast from, and end by their last."
        )
    solar = meters.solar
    if solar and last_read_slot(solar.net_kwh, solar.day_slots(first).start) is None:
        raise InputError(
            f"The solar readings start on {solar.first_day}, so there are none to forecast {first} "
            "from. Start the backtest later."
        )


class _Ledger:
    """Settles each day, with its devices and without, and keeps only its totals."""

    def __init__(self, under_penalty: float, over_penalty: float) -> None:
        self.penalties = under_penalty, over_penalty
        self.skipped: list[dt.date] = []
        self._days: list[dict[str, Any]] = []
        self._slots: list[pl.DataFrame] = []
        self._households: pl.DataFrame | None = None
        self._notes: list[tuple[dt.date, str]] = []
        self._rules: dict[str, None] = {}
        self._certificates: list[Certificate] = []

    def add(self, day: Day, plan: Plan, used: Floats, generated: Floats | None) -> None:
        from fastdsm.api import solve

        fleet, date = plan.fleet, day.horizon.day
        surprise = used - fleet.demand_kwh
        if generated is not None and fleet.solar_kwh is not None:
            # Curtailment goes ahead as planned, as far as there is power to curtail.
            real = np.where(np.isnan(generated), fleet.solar_kwh, generated)
            surprise -= np.maximum(real, plan.curtailed_kwh) - fleet.solar_kwh
        idle = solve(Fleet(baseline.unscheduled_load(plan), fleet.slot_hours), plan.market)
        bills = settle(plan, plan.load_kwh + surprise, *self.penalties)
        idle_bills = settle(idle, idle.load_kwh + surprise, *self.penalties)

        slots = _slot_frame(day, plan, bills, idle_bills)
        self._slots.append(slots)
        self._days.append(
            {
                "day": date,
                "households": fleet.households,
                "coverage": slots["covered"].mean(),
                "revenue": bills.energy_revenue,
                "production_cost": bills.production_cost,
                "penalties": float(bills.penalty.sum()),
                "in_band": share(bills.in_band.sum(), (~bills.missing).sum()),
                "readings": int((~bills.missing).sum()),
                "missing": int(bills.missing.sum()),
                "peak_without_devices_kwh": slots["without_devices_kwh"].max(),
                "peak_kwh": slots["metered_kwh"].max(),
                "error_rule": day.error_rule,
                "shortfalls": len(plan.shortfalls),
                "converged": plan.converged,
                "seconds": plan.effort.seconds,
            }
        )
        self._add_households(fleet, bills, idle_bills)
        self._notes += [(date, note) for note in (*day.notes, *plan.notes)]
        self._rules |= dict.fromkeys(day.rules)
        self._certificates.append(plan.certificate)

    def _add_households(self, fleet: Fleet, bills: Settlement, idle_bills: Settlement) -> None:
        has_devices = np.zeros(fleet.households, bool)
        for name in DEVICE_TABLES:
            if (devices := getattr(fleet, name)) is not None:
                has_devices[devices.household] = True
        today = pl.DataFrame(
            {
                "household": fleet.ids,
                "bill": bills.bill,
                "penalty": bills.penalty,
                "bill_without_devices": idle_bills.bill,
                "days": np.ones(fleet.households, np.int64),
                "has_devices": has_devices,
            }
        )
        so_far = today if self._households is None else pl.concat([self._households, today])
        self._households = so_far.group_by("household", maintain_order=True).agg(
            pl.exclude("has_devices").sum(), pl.col("has_devices").any()
        )

    def result(self, standing: list[str]) -> Backtest:
        assert self._households is not None
        days = pl.DataFrame(self._days, schema_overrides={"coverage": pl.Float64})
        slots = pl.concat(self._slots)
        notes = pl.DataFrame(self._notes, {"day": pl.Date, "note": pl.String}, orient="row")
        total = days.select(pl.selectors.numeric().sum()).row(0, named=True)
        peaks = share(total["peak_kwh"], total["peak_without_devices_kwh"])
        in_band = (days["in_band"] * days["readings"]).sum()
        forecast_error = (slots["metered_kwh"] - slots["planned_kwh"]).abs().sum()
        summary = {
            "first_day": self._days[0]["day"].isoformat(),
            "last_day": self._days[-1]["day"].isoformat(),
            "days": days.height,
            "skipped_days": [date.isoformat() for date in self.skipped],
            "households": self._households.height,
            "coverage": slots["covered"].mean(),
            "revenue_to_cost": share(total["revenue"], total["production_cost"]),
            "in_band": share(in_band, total["readings"]),
            "peak_reduction": None if peaks is None else 1 - peaks,
            "forecast_error": share(forecast_error, slots["without_devices_kwh"].abs().sum()),
            "energy_revenue": total["revenue"],
            **{
                key: total[key] for key in ("production_cost", "penalties", "missing", "shortfalls")
            },
            "converged": days["converged"].all(),
            "seconds": total["seconds"],
            "assumptions": self._assumptions(standing, notes),
        }
        households = self._households.sort("household")
        return Backtest(summary, days, slots, households, notes, tuple(self._certificates))

    def _assumptions(self, standing: list[str], notes: pl.DataFrame) -> list[str]:
        days = notes.group_by("note", maintain_order=True).len()
        daily = days.filter(pl.col("len") == len(self._days))["note"].to_list()
        sentences = [*standing, *daily, *self._rules, _METERING, baseline.DESCRIPTION]
        sentences.append(describe_penalties(*self.penalties))
        if self.skipped:
            dates = listing(map(str, self.skipped))
            sentences.append(f"Skipped {count(len(self.skipped), 'day')} with no reading: {dates}.")
        others = notes.filter(~pl.col("note").is_in(daily))
        if others.height:
            date, note = others.row(-1)
            sentences.append(
                f"notes.csv has {count(others.height, 'note')} on single days. "
                f"The last, for {date}: {note}"
            )
        return sentences


def _slot_frame(day: Day, plan: Plan, bills: Settlement, idle_bills: Settlement) -> pl.DataFrame:
    fleet = plan.fleet
    solar = np.zeros(fleet.slots) if fleet.solar_kwh is None else fleet.solar_kwh.sum(axis=0)
    return pl.DataFrame(
        {
            "start": slot_times(day.horizon),
            "local_clock": [start.replace(tzinfo=None) for start in day.horizon.starts],
            "forecast_kwh": fleet.demand_kwh.sum(axis=0),
            "planned_kwh": plan.load_kwh.sum(axis=0),
            "robust_kwh": (plan.load_kwh + plan.error_kwh).sum(axis=0),
            "metered_kwh": bills.billed_kwh.sum(axis=0),
            "without_devices_kwh": idle_bills.billed_kwh.sum(axis=0),
            "covered": covered_slots(plan, bills),
            "price": plan.price,
            "battery_kwh": (plan.batteries.charge_kwh - plan.batteries.discharge_kwh).sum(axis=0),
            "generator_kwh": plan.generators.output_kwh.sum(axis=0),
            "flexible_kwh": plan.flexible_loads.energy_kwh.sum(axis=0),
            "solar_kwh": solar - plan.curtailed_kwh.sum(axis=0),
        }
    )

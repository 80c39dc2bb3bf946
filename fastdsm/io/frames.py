"""A plan's tables as Polars frames. prices.csv and bills.csv are two of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.model.checks import Array
from fastdsm.model.fleet import Fleet
from fastdsm.model.solution import Solution
from fastdsm.model.summary import Outline, PlanTotals
from fastdsm.report.costs import Costs


def plan_frame(plan: Solution, name: str) -> pl.DataFrame:
    """Return a table by name, with "start" as a time where the plan knows its slots' times."""
    if name not in _TABLES:
        raise InputError(f"a plan has no table {name!r}; choose from {', '.join(_TABLES)}.")
    frame = _TABLES[name](plan)
    starts = Outline.of(plan).slot_starts()
    if starts is None or name in ("bills", "shortfalls"):
        return frame
    times = pl.Series("start", starts)
    if starts[0].tzinfo is not None:
        times = times.dt.convert_time_zone(plan.context.get("timezone") or "UTC")
    frame = frame.drop("start", strict=False)
    return frame.insert_column(frame.columns.index("slot") + 1, times.gather(frame["slot"]))


def prices_frame(outline: Outline, totals: PlanTotals) -> pl.DataFrame:
    starts = outline.slot_starts()
    return pl.DataFrame(
        {
            "slot": np.arange(outline.slots),
            **({} if starts is None else {"start": [start.isoformat() for start in starts]}),
            "price": outline.price,
            "load_kwh": totals.load_kwh,
            "error_kwh": totals.error_kwh,
            "unscheduled_kwh": totals.unscheduled_kwh,
            "multiplier": outline.multiplier,
        }
    )


def bills_frame(part: Solution, costs: Costs, first_row: int = 0) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "household": id_column(part.fleet, first_row),
            "bill": part.bill,
            "load_kwh": part.load_kwh.sum(axis=1),
            "fuel_and_wear": costs.fuel_and_wear,
            "unscheduled_bill": costs.unscheduled_bill,
            "saving": costs.unscheduled_bill - part.bill - costs.fuel_and_wear,
        }
    )


def shortfalls_frame(plan: Solution) -> pl.DataFrame:
    schema = pl.Schema(
        {
            "household": pl.String,
            "constraint": pl.String,
            "device": pl.Int64,
            "slot": pl.Int64,
            "kwh": pl.Float64,
        }
    )
    rows = [(m.household, str(m.constraint), m.device, m.slot, m.kwh) for m in plan.shortfalls]
    return pl.DataFrame(rows, schema, orient="row")


def id_column(fleet: Fleet, first_row: int = 0) -> pl.Series:
    """Return the households' ids as text. Without ids they are row numbers from ``first_row``."""
    if fleet.ids is None:
        rows = pl.int_range(first_row, first_row + fleet.households, eager=True)
        return rows.cast(pl.String).alias("household")
    try:
        return pl.Series("household", fleet.ids, pl.String)
    except (UnicodeError, TypeError):
        bad = next(id_ for id_ in fleet.ids if id_.encode(errors="ignore").decode() != id_)
        raise InputError(
            f"household {bad!r} has an id that is not valid Unicode; "
            "read the ids again in the encoding of their source."
        ) from None


def _long(fleet: Fleet, owners: Array | None, columns: Mapping[str, Array]) -> pl.DataFrame:
    """Return a row per thing and slot. The things are devices if they have ``owners``."""
    count = fleet.households if owners is None else len(owners)
    thing = np.repeat(np.arange(count), fleet.slots)
    return pl.DataFrame(
        {
            "household": id_column(fleet).gather(thing if owners is None else owners[thing]),
            **({} if owners is None else {"device": thing}),
            "slot": np.tile(np.arange(fleet.slots), count),
            **{name: values.ravel() for name, values in columns.items()},
        }
    )


def _loads(plan: Solution) -> pl.DataFrame:
    fleet = plan.fleet
    solar = np.zeros(fleet.demand_kwh.shape) if fleet.solar_kwh is None else fleet.solar_kwh
    results = ("curtailed_kwh", "load_kwh", "error_kwh", "band_kwh")
    inputs = {"demand_kwh": fleet.demand_kwh, "solar_kwh": solar}
    return _long(fleet, None, inputs | {name: getattr(plan, name) for name in results})


def _devices(plan: Solution, kind: str) -> pl.DataFrame:
    table, schedule = getattr(plan.fleet, kind), getattr(plan, kind)
    owners = np.zeros(0, np.int64) if table is None else table.household
    return _long(plan.fleet, owners, {f.name: getattr(schedule, f.name) for f in fields(schedule)})


def _custom_loads(plan: Solution) -> pl.DataFrame:
    owners = np.array([load.household for load in plan.fleet.custom_loads], np.int64)
    energy = np.array([load.energy_kwh for load in plan.custom_loads], np.float64)
    return _long(plan.fleet, owners, {"energy_kwh": energy})


_TABLES: dict[str, Callable[[Solution], pl.DataFrame]] = {
    "prices": lambda plan: prices_frame(Outline.of(plan), PlanTotals.of(plan)),
    "bills": lambda plan: bills_frame(plan, Costs.of(plan, PlanTotals.of(plan))),
    "loads": _loads,
    "batteries": lambda plan: _devices(plan, "batteries"),
    "generators": lambda plan: _devices(plan, "generators"),
    "flexible_loads": lambda plan: _devices(plan, "flexible_loads"),
    "custom_loads": _custom_loads,
    "shortfalls": shortfalls_frame,
}

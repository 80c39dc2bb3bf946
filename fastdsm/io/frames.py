"""A plan's tables as Polars frames. prices.csv and bills.csv are two of them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import polars as pl

from fastdsm.errors import InputError, Shortfall
from fastdsm.model.checks import Array
from fastdsm.model.costs import Costs
from fastdsm.model.devices import KINDS
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import flow_bounds
from fastdsm.model.solution import Solution
from fastdsm.model.summary import Outline, PlanTotals

_SHORTFALL_COLUMNS = pl.Schema(
    {
        "household": pl.String,
        "constraint": pl.String,
        "device": pl.Int64,
        "slot": pl.Int64,
        "kwh": pl.Float64,
        "name": pl.String,
        "temperature_c": pl.Float64,
        "cause": pl.String,
    }
)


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


def costs_of(part: Solution, totals: PlanTotals | None = None) -> Costs:
    """As ``fastdsm.solvers.costs.costs_of``, imported late: reading a plan needs no Numba."""
    from fastdsm.solvers import costs

    return costs.costs_of(part, totals)


def bills_frame(part: Solution, costs: Costs, first_row: int = 0) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "household": id_column(part.fleet, first_row),
            "bill": part.bill,
            "load_kwh": part.load_kwh.sum(axis=1),
            "fuel_and_wear": costs.fuel_and_wear,
            "unscheduled_bill": costs.unscheduled_bill,
            "saving": costs.saving,
            "unscheduled_fuel_and_wear": costs.unscheduled_fuel_and_wear,
            "peak_kw": costs.peak_kw,
            "peak_charge": costs.peak_charge,
            "congestion_charge": costs.congestion_charge,
        }
    )


def shortfalls_frame(shortfalls: Iterable[Shortfall]) -> pl.DataFrame:
    """Return a row for each. The last three columns are there only where some row fills them."""
    rows = [tuple(getattr(miss, name) for name in _SHORTFALL_COLUMNS) for miss in shortfalls]
    frame = pl.DataFrame(rows, _SHORTFALL_COLUMNS, orient="row")
    return frame.drop(name for name in frame.columns[5:] if not frame[name].count())


def id_column(fleet: Fleet, first_row: int = 0) -> pl.Series:
    """Return the households' ids as text. Without ids they are row numbers from ``first_row``."""
    if fleet.ids is None:
        rows = pl.int_range(first_row, first_row + fleet.households, eager=True)
        return rows.cast(pl.String).alias("household")
    return text_column("household", fleet.ids)


def text_column(name: str, texts: Iterable[str]) -> pl.Series:
    if isinstance(texts, pl.Series):
        return texts
    texts = list(texts)
    try:
        return pl.Series(name, texts, pl.String)
    except (UnicodeError, TypeError):
        bad = next(text for text in texts if text.encode(errors="ignore").decode() != text)
        raise InputError(
            f"{name} {bad!r} is not valid Unicode; read it again in the encoding of its source."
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
    frame = _long(plan.fleet, owners, vars(schedule))
    if table is None or table.name is None:
        return frame
    return frame.insert_column(2, text_column("name", table.name).gather(frame["device"]))


def _grid(plan: Solution) -> pl.DataFrame:
    grid, slots = plan.fleet.grid, plan.fleet.slots
    ids, columns = [], [np.zeros((0, slots))] * 4
    if grid is not None and plan.grid is not None:
        ids = [grid.id_of(row) for row in range(grid.nodes)]
        low, high = flow_bounds(grid, plan.fleet.slot_hours, slots)
        columns = [plan.grid.flow_kwh, high, -low, plan.grid.congestion_price]
    names = ("flow_kwh", "import_limit_kwh", "export_limit_kwh", "congestion_price")
    return pl.DataFrame(
        {
            "node": text_column("node", ids).gather(np.repeat(np.arange(len(ids)), slots)),
            "slot": np.tile(np.arange(slots), len(ids)),
            **{name: values.ravel() for name, values in zip(names, columns, strict=True)},
        }
    )


def _custom_loads(plan: Solution) -> pl.DataFrame:
    owners = np.array([load.household for load in plan.fleet.custom_loads], np.int64)
    energy = np.array([load.energy_kwh for load in plan.custom_loads], np.float64)
    return _long(plan.fleet, owners, {"energy_kwh": energy})


_TABLES: dict[str, Callable[[Solution], pl.DataFrame]] = {
    "prices": lambda plan: prices_frame(Outline.of(plan), PlanTotals.of(plan)),
    "bills": lambda plan: bills_frame(plan, costs_of(plan)),
    "loads": _loads,
    **{name: functools.partial(_devices, kind=name) for name in KINDS},
    "custom_loads": _custom_loads,
    "grid": _grid,
    "shortfalls": lambda plan: shortfalls_frame(plan.shortfalls),
}

"""One part of a plan: the inputs and schedules of a run of households.

Where a field is stored tells its shape. One number is in part.json, a value per household or
device in that kind's file, a value per slot in its "slots" file, and None is nowhere.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastdsm.errors import Shortfall
from fastdsm.io.frames import id_column, shortfalls_frame
from fastdsm.io.plan_folder import exact_json, schema
from fastdsm.io.plan_folder.arrays import (
    named,
    read_columns,
    with_ndim,
    write_columns,
    write_parquet,
)
from fastdsm.io.plan_folder.checksums import CheckedFiles
from fastdsm.io.plan_folder.custom_loads import read_custom_loads, write_custom_loads
from fastdsm.model.checks import Array
from fastdsm.model.fleet import DEVICE_TABLES, Fleet
from fastdsm.model.solution import (
    BatterySchedule,
    FlexibleLoadSchedule,
    GeneratorSchedule,
    Solution,
)
from fastdsm.model.summary import Outline

_SCHEDULES = {
    "batteries": BatterySchedule,
    "generators": GeneratorSchedule,
    "flexible_loads": FlexibleLoadSchedule,
}


def write_tables(folder: Path, part: Solution) -> None:
    """Write the fields of ``part`` that belong to its households."""
    fleet, homes = part.fleet, schema.HOUSEHOLDS
    inputs, results = named(fleet, homes.inputs), named(part, homes.results)
    ids = {} if fleet.ids is None else {"id": id_column(fleet)}
    _write_table(folder, homes, ids | with_ndim(1, inputs, results), with_ndim(2, inputs, results))
    tables = [table for table in schema.DEVICES if getattr(fleet, table.name) is not None]
    for table in tables:
        given = named(getattr(fleet, table.name), table.inputs)
        schedule = named(getattr(part, table.name), table.results)
        _write_table(folder, table, with_ndim(1, given), with_ndim(2, given, schedule))
    if fleet.custom_loads:
        write_custom_loads(folder / schema.CUSTOM_LOADS, fleet.custom_loads, part.custom_loads)
    if part.shortfalls:
        write_parquet(shortfalls_frame(part).lazy(), folder / schema.SHORTFALLS)
    content = {
        "constants": {name: float(value) for name, value in with_ndim(0, inputs).items()},
        "devices": {table.name: len(getattr(fleet, table.name)) for table in tables},
        "custom_loads": len(fleet.custom_loads),
        "shortfalls": len(part.shortfalls),
    }
    (folder / schema.PART).write_bytes(exact_json.dumps(content))


def _write_table(
    folder: Path, table: schema.Table, by_row: dict[str, Any], by_slot: dict[str, Array]
) -> None:
    write_columns(folder / table.rows_file, table.key, by_row)
    slots = by_slot[table.results[0]].shape[1]
    write_columns(folder / table.slots_file, table.key, by_slot, slots)


def read_tables(files: CheckedFiles, folder: str, outline: Outline, households: int) -> Solution:
    """Return the part in ``folder``. Its inputs pass the same checks as a user's."""
    with files.open(f"{folder}/{schema.PART}") as file:
        content = exact_json.loads(file.read())
    inputs, results = _read_table(files, folder, schema.HOUSEHOLDS, households, outline.slots)
    for table in schema.DEVICES:
        if table.name in content["devices"]:
            count = content["devices"][table.name]
            given, schedule = _read_table(files, folder, table, count, outline.slots)
            inputs[table.name] = DEVICE_TABLES[table.name](**given)
        else:
            schedule = {
                name: np.zeros((0, outline.slots), bool if name.endswith("_closed") else float)
                for name in table.results
            }
        results[table.name] = _SCHEDULES[table.name](**schedule)
    if content["custom_loads"]:
        with files.open(f"{folder}/{schema.CUSTOM_LOADS}") as file:
            inputs["custom_loads"], results["custom_loads"] = read_custom_loads(file)
    if content["shortfalls"]:
        with files.open(f"{folder}/{schema.SHORTFALLS}") as file:
            rows = pl.read_parquet(file).iter_rows(named=True)
            results["shortfalls"] = tuple(Shortfall(**row) for row in rows)
    ids = inputs.pop("id", None)
    fleet = Fleet(slot_hours=outline.slot_hours, ids=ids, **inputs, **content["constants"])
    return Solution(fleet=fleet, **results, **outline.solution_fields())


def _read_table(
    files: CheckedFiles, folder: str, table: schema.Table, count: int, slots: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a table's inputs and its results, by name."""
    names = tuple(dict.fromkeys(("id", *table.inputs, *table.results)))
    with files.open(f"{folder}/{table.rows_file}") as file:
        by_row = read_columns(file, names)
    with files.open(f"{folder}/{table.slots_file}") as file:
        by_slot = read_columns(file, names, slots)
    for name, values in (*by_row.items(), *by_slot.items()):
        if len(values) != count:
            raise ValueError(f"{table.name}.{name} has {len(values):,} rows, not {count:,}")
    # A flexible load has an energy_kwh in each file: what it needs, and when it draws it.
    results = {name: (by_row if name == "bill" else by_slot).pop(name) for name in table.results}
    return by_row | by_slot, results

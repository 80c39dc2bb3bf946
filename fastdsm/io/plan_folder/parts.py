"""One part of a plan: the inputs and schedules of a run of households.

Where a field is stored tells its shape. One number is in part.json, a value per household or
device in that kind's file, a value per slot in its "slots" file, and None is nowhere.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from fastdsm.errors import Shortfall
from fastdsm.io.frames import id_column, shortfalls_frame
from fastdsm.io.plan_folder import exact_json, schema
from fastdsm.io.plan_folder.arrays import named, read_table, with_ndim, write_parquet, write_table
from fastdsm.io.plan_folder.checksums import CheckedFiles
from fastdsm.io.plan_folder.custom_loads import read_custom_loads, write_custom_loads
from fastdsm.model.adjustments import of_households, table_of
from fastdsm.model.devices import KINDS
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import with_households
from fastdsm.model.solution import Solution
from fastdsm.model.summary import Outline


def write_tables(folder: Path, part: Solution) -> None:
    """Write the fields of ``part`` that belong to its households."""
    fleet, homes = part.fleet, schema.HOUSEHOLDS
    inputs, results = named(fleet, homes.inputs), named(part, homes.results)
    labels: dict[str, Any] = {} if fleet.ids is None else {"id": id_column(fleet)}
    if fleet.grid is not None:
        labels[schema.NODE] = fleet.grid.node
    write_table(
        folder, homes, labels | with_ndim(1, inputs, results), with_ndim(2, inputs, results)
    )
    tables = [table for table in schema.DEVICES if getattr(fleet, table.name) is not None]
    for table in tables:
        given = named(getattr(fleet, table.name), table.inputs)
        schedule = named(getattr(part, table.name), table.results)
        write_table(folder, table, with_ndim(1, given), with_ndim(2, given, schedule))
    if fleet.custom_loads:
        write_custom_loads(folder / schema.CUSTOM_LOADS, fleet.custom_loads, part.custom_loads)
    if shortfalls := of_households(part.shortfalls):  # Overloads follow from the grid's files.
        write_parquet(shortfalls_frame(shortfalls).lazy(), folder / schema.SHORTFALLS)
    content = {
        "constants": {name: float(value) for name, value in with_ndim(0, inputs).items()},
        "devices": {table.name: len(getattr(fleet, table.name)) for table in tables},
        "custom_loads": len(fleet.custom_loads),
        "shortfalls": len(shortfalls),
    }
    (folder / schema.PART).write_bytes(exact_json.dumps(content))


def read_tables(
    files: CheckedFiles, folder: str, outline: Outline, households: int, version: int
) -> Solution:
    """Return the part in ``folder``. Its inputs pass the same checks as a user's."""
    with files.open(f"{folder}/{schema.PART}") as file:
        content = exact_json.loads(file.read())
    inputs, results = read_table(files, f"{folder}/", schema.HOUSEHOLDS, households, outline.slots)
    tables = {table.name: table for table in schema.DEVICES}
    for name, count in dict(content["devices"]).items():
        if name not in tables:
            raise ValueError(f"it holds {name}, a kind of device {schema.UNKNOWN}")
        given, schedule = read_table(files, f"{folder}/", tables[name], count, outline.slots)
        inputs[name], results[name] = KINDS[name].table(**given), KINDS[name].schedule(**schedule)
    if content["custom_loads"]:
        with files.open(f"{folder}/{schema.CUSTOM_LOADS}") as file:
            inputs["custom_loads"], results["custom_loads"] = read_custom_loads(file)
    if content["shortfalls"]:
        with files.open(f"{folder}/{schema.SHORTFALLS}") as file:
            rows = pl.read_parquet(file).iter_rows(named=True)
            results["shortfalls"] = tuple(Shortfall(**row) for row in rows)
        missed = {table_of(miss.constraint) for miss in results["shortfalls"]}
        if version == 1 and "batteries" in missed and inputs["batteries"].final_kwh is None:
            # No end level yielded in format 1, and its shortfalls are measured accordingly.
            inputs["batteries"] = replace(inputs["batteries"], soft_final=False)
    if outline.nodes is not None:
        inputs["grid"] = with_households(outline.nodes, inputs.pop(schema.NODE))
    ids = inputs.pop("id", None)
    fleet = Fleet(slot_hours=outline.slot_hours, ids=ids, **inputs, **content["constants"])
    return Solution(fleet=fleet, **results, **outline.solution_fields())

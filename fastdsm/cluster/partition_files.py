"""A partition on disk: the inputs of a plan's part, in files that other programs can write too.

Unlike a plan's, these files are a user's input. Rows may come in any order and numbers in any
type, and whatever would be left unread is an error.
"""

from __future__ import annotations

import json
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.atomic import refuse_newer, staged_folder
from fastdsm.io.plan_folder import schema
from fastdsm.io.plan_folder.arrays import named, with_ndim, write_table
from fastdsm.io.plan_folder.custom_loads import read_custom_loads, write_custom_loads
from fastdsm.model.checks import Array
from fastdsm.model.devices import KINDS
from fastdsm.model.fleet import MAX_SLOTS, Fleet
from fastdsm.model.grid import Grid
from fastdsm.model.schema import declared
from fastdsm.model.solution import CustomLoadSchedule

KIND, SETTINGS = "partition", "partition.json"
_TABLES = (schema.HOUSEHOLDS, *schema.DEVICES, schema.NODES)
_FILES = [name for table in _TABLES for name in (table.rows_file, table.slots_file)]
_FILES.append(schema.CUSTOM_LOADS)


def write_fleet(fleet: Fleet, folder: Path, overwrite: bool) -> None:
    homes, settings = named(fleet, schema.HOUSEHOLDS.inputs), {"slot_hours": fleet.slot_hours}
    for name, value in with_ndim(0, homes).items():
        is_default = value == declared(Fleet)[name].default
        homes[name] = None if is_default else np.full(fleet.households, value)
    tables = {t: named(own, t.inputs) for t in schema.DEVICES if (own := getattr(fleet, t.name))}
    if (grid := fleet.grid) is not None:
        homes[schema.NODE] = grid.node
        tables[schema.NODES] = {
            name: np.broadcast_to(values, (grid.nodes, *values.shape[1:]))
            for name, values in named(grid, schema.NODES.inputs).items()
        } | {"id": grid.ids and np.array(grid.ids, object)}
        settings |= {"overload_price": grid.overload_price} if grid.overload_price else {}
    tables[schema.HOUSEHOLDS] = {"id": fleet.ids and np.array(fleet.ids, object)} | homes
    with staged_folder(folder, kind=KIND, overwrite=overwrite) as staged:
        for table, given in tables.items():
            write_table(staged, table, with_ndim(1, given), with_ndim(2, given))
        if loads := fleet.custom_loads:
            idle = [CustomLoadSchedule(*map(np.zeros, load.load_matrix.shape)) for load in loads]
            write_custom_loads(staged / schema.CUSTOM_LOADS, loads, idle)
        (staged / SETTINGS).write_text(json.dumps(settings) + "\n", "utf-8")


def read_fleet(folder: Path) -> Fleet:
    """Errors name the file within ``folder``, and leave the folder to the caller."""
    slot_hours, overload_price = _settings(folder)
    for path in sorted(folder.glob("*.parquet")):
        if path.name not in _FILES and not path.name.startswith("."):
            raise InputError(f"{path.name} would not be read; name it one of {', '.join(_FILES)}.")
    given = _read_table(folder, schema.HOUSEHOLDS)
    if np.ndim(given.get("demand_kwh", 0)) != 2:
        raise InputError(
            f"there is no {schema.HOUSEHOLDS.slots_file} with a column demand_kwh; "
            "add one, with a row for each household and slot."
        )
    for table in schema.DEVICES:
        if columns := _read_table(folder, table):
            given[table.name] = _devices(table, columns, given["demand_kwh"].shape[1])
    nodes, node = _read_table(folder, schema.NODES), given.pop(schema.NODE, None)
    if nodes or node is not None:
        if "parent" not in nodes or node is None:
            raise InputError(
                f"a grid needs the column parent in {schema.NODES.rows_file}, and the column node "
                f"in {schema.HOUSEHOLDS.rows_file}; give both, with -1 for none."
            )
        ids = nodes.pop("id", None)
        given["grid"] = Grid(node=node, ids=ids, overload_price=overload_price, **nodes)
    if (folder / schema.CUSTOM_LOADS).exists():
        try:
            with open(folder / schema.CUSTOM_LOADS, "rb") as file:
                given["custom_loads"] = read_custom_loads(file)[0]
        except (LookupError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
            raise InputError(
                f"{schema.CUSTOM_LOADS} cannot be understood ({error}); "
                "write it with fastdsm.cluster.write_partition."
            ) from error
    return Fleet(slot_hours=slot_hours, ids=given.pop("id", None), **given)


def _settings(folder: Path) -> tuple[Any, Any]:
    if not folder.is_dir():
        raise InputError(
            f"it {'is a file' if folder.exists() else 'does not exist'}; give a folder of Parquet "
            "files, as fastdsm.cluster.write_partition makes, at a path that every worker sees."
        )
    refuse_newer(folder)
    try:
        settings = json.loads((folder / SETTINGS).read_bytes())
        return settings["slot_hours"], settings.get("overload_price")
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f'it has no valid {SETTINGS}; add one with the slot length: {{"slot_hours": 0.5}}.'
        ) from None


def _devices(table: schema.StoredTable, columns: dict[str, Any], slots: int) -> Any:
    kind = KINDS[table.name].table
    needed = [field.name for field in fields(kind) if field.default is MISSING]
    if lacking := [name for name in needed if name not in columns]:
        raise InputError(f"{table.rows_file} lacks the column(s) {', '.join(lacking)}; add them.")
    if np.ndim(columns.get("available", True)) == 1:  # It might be taken for a value per slot.
        columns["available"] = np.repeat(columns["available"][:, None], slots, axis=1)
    return kind(**columns)


def _read_table(folder: Path, table: schema.StoredTable) -> dict[str, Any]:
    """Return the fields in a table's two files, either of which may be absent."""
    names = (*table.labels, *table.inputs)
    by_row = _read_file(folder / table.rows_file, (table.key,), names)
    by_slot = _read_file(folder / table.slots_file, (table.key, "slot"), names)
    if twice := by_row.keys() & by_slot.keys():
        raise InputError(
            f"{min(twice)} is in both {table.rows_file} and {table.slots_file}; keep one of them."
        )
    counts = [len(next(iter(columns.values()))) for columns in (by_row, by_slot) if columns]
    if len(set(counts)) > 1:
        raise InputError(
            f"{table.rows_file} has {counts[0]:,} {table.name} and {table.slots_file} has "
            f"{counts[1]:,}; list the same ones in both."
        )
    return by_row | by_slot


def _read_file(path: Path, keys: tuple[str, ...], names: tuple[str, ...]) -> dict[str, Array]:
    """Return a file's columns, each with an axis for each key."""
    if not path.exists():
        return {}
    try:
        with open(path, "rb") as file:  # Polars would take some paths for patterns or addresses.
            frame = pl.read_parquet(file)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"{path.name} cannot be read as Parquet ({error}); write it again."
        ) from None
    if lacking := [key for key in keys if key not in frame.columns]:
        raise InputError(f"{path.name} has no column {lacking[0]}; add it, numbered from 0.")
    if unknown := [name for name in frame.columns if name not in (*keys, *names)]:
        raise InputError(
            f"{path.name} has a column {unknown[0]!r}, which would not be read; drop it, or name "
            f"it one of {', '.join(names)}."
        )
    if frame.is_empty():
        return {}
    columns = {column.name: _values(path, column, column.name in keys) for column in frame}
    shape, cells = _cells(path, {key: columns.pop(key) for key in keys})
    return {name: values[cells].reshape(shape) for name, values in columns.items()}


def _values(path: Path, column: pl.Series, is_key: bool) -> Array:
    name, dtype = column.name, column.dtype
    if column.has_nulls():
        row = column.is_null().arg_max()
        raise InputError(f"{path.name}, row {row}: {name} is empty; give it a value.")
    if name in schema.TEXTS and not dtype.is_nested():
        return column.cast(pl.String).to_numpy()
    if is_key or name in schema.WHOLE_NUMBERS:
        if dtype.is_integer():
            return column.cast(pl.Int64, strict=False).fill_null(-2).to_numpy()
        raise InputError(
            f"{path.name}: {name} holds {dtype}; give whole numbers that count from 0 within the "
            "partition. The names of meters and nodes go in the column id."
        )
    if dtype.is_numeric() or dtype == pl.Boolean:
        return column.cast(pl.Float64).to_numpy()
    raise InputError(f"{path.name}: {name} holds {dtype}; give it numbers.")


def _cells(path: Path, keys: dict[str, Array]) -> tuple[tuple[int, ...], Array | slice]:
    """Return the shape that the keys span, and the rows in the order of its cells."""
    rows = len(next(iter(keys.values())))
    advice = f"give one row for each {' and '.join(keys)}, numbered from 0 without gaps."
    for name, values in keys.items():
        most = MAX_SLOTS if name == "slot" else rows
        if (wrong := np.flatnonzero((values < 0) | (values >= most))).size:
            raise InputError(f"{path.name}, row {wrong[0]}: {name} is {values[wrong[0]]}; {advice}")
    shape = tuple(int(values.max()) + 1 for values in keys.values())
    cell, due = np.ravel_multi_index(tuple(keys.values()), shape), np.arange(rows)
    order = slice(None) if np.array_equal(cell, due) else np.argsort(cell)
    found = np.append(cell[order], np.prod(shape))  # The last entry shows a missing last cell.
    if (wrong := np.flatnonzero(found != np.arange(rows + 1))).size:
        first = min(found[wrong[0]], wrong[0])
        where = zip(keys, np.unravel_index(first, shape), strict=True)
        fault = "no row" if first == wrong[0] else "more than one row"
        raise InputError(
            f"{path.name} has {fault} for {', '.join(f'{k} {n}' for k, n in where)}; {advice}"
        )
    return shape, order

"""Custom loads and their schedules as one table, with a row for each load."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from fastdsm.io.plan_folder.arrays import write_parquet
from fastdsm.model.custom import CustomLoad
from fastdsm.model.solution import CustomLoadSchedule

_WHOLE, _REAL = pl.List(pl.Int64), pl.List(pl.Float64)
_MATRICES = ("load_matrix", "A", "P")
_CSC = {"shape": _WHOLE, "indptr": _WHOLE, "indices": _WHOLE, "data": _REAL}
_COLUMNS: dict[str, Any] = {
    "household": pl.Int64,
    "cones": pl.String,
    **{f"{matrix}_{piece}": dtype for matrix in _MATRICES for piece, dtype in _CSC.items()},
    **dict.fromkeys(("b", "q", "energy_kwh", "x"), _REAL),
}


def write_custom_loads(
    path: Path, loads: Sequence[CustomLoad], schedules: Sequence[CustomLoadSchedule]
) -> None:
    rows = [_row(load, schedule) for load, schedule in zip(loads, schedules, strict=True)]
    write_parquet(pl.from_dicts(rows, _COLUMNS).lazy(), path)


def _row(load: CustomLoad, schedule: CustomLoadSchedule) -> dict[str, Any]:
    arrays = {"b": load.b, "q": load.q, "energy_kwh": schedule.energy_kwh, "x": schedule.x}
    for matrix in _MATRICES:
        arrays |= {f"{matrix}_{piece}": getattr(getattr(load, matrix), piece) for piece in _CSC}
    lists = {name: np.asarray(values).tolist() for name, values in arrays.items()}
    return {"household": load.household, "cones": json.dumps(load.cones), **lists}


def read_custom_loads(file: BinaryIO) -> tuple[list[CustomLoad], tuple[CustomLoadSchedule, ...]]:
    from scipy.sparse import csc_array

    loads: list[CustomLoad] = []
    schedules = []
    for row in pl.read_parquet(file).iter_rows(named=True):
        given = {"b": row["b"], "q": row["q"], "cones": json.loads(row["cones"])}
        for name in _MATRICES:
            shape, indptr, indices, data = (row[f"{name}_{piece}"] for piece in _CSC)
            given[name] = csc_array((data, indices, indptr), tuple(shape), np.float64)
            given[name].check_format()
        if (len(row["energy_kwh"]), len(row["x"])) != given["load_matrix"].shape:
            raise ValueError(f"the schedule of custom load {len(loads)} does not fit its matrix")
        loads.append(CustomLoad(row["household"], **given))
        schedules.append(CustomLoadSchedule(np.array(row["energy_kwh"]), np.array(row["x"])))
    return loads, tuple(schedules)

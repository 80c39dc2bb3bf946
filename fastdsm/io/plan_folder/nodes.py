"""A plan's grid: its nodes and limits, with their flows and congestion prices."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from fastdsm.io.plan_folder.arrays import named, read_table, with_ndim, write_table
from fastdsm.io.plan_folder.checksums import CheckedFiles
from fastdsm.io.plan_folder.schema import NODES
from fastdsm.model.grid import Grid, GridSchedule


def write_nodes(folder: Path, grid: Grid, schedule: GridSchedule) -> dict[str, Any]:
    """Write the grid's two files, and return its entry in the outline."""
    inputs, shape = named(grid, NODES.inputs), schedule.flow_kwh.shape
    limits = with_ndim(2, inputs)
    by_slot = {name: np.broadcast_to(values, shape) for name, values in limits.items()}
    ids = {} if grid.ids is None else {"id": grid.ids}
    write_table(folder, NODES, ids | with_ndim(1, inputs), by_slot | named(schedule, NODES.results))
    return {
        "nodes": grid.nodes,
        "shared_limits": [name for name, values in limits.items() if len(values) < grid.nodes],
        "overload_price": grid.overload_price,
        "overload_price_used": schedule.overload_price,
    }


def read_nodes(files: CheckedFiles, entry: dict[str, Any], slots: int) -> tuple[Grid, GridSchedule]:
    """Return the grid without its households, and the plan's result on it."""
    inputs, results = read_table(files, "", NODES, entry["nodes"], slots)
    inputs |= {name: inputs[name][:1] for name in entry["shared_limits"]}
    ids, nobody = inputs.pop("id", None), np.zeros(0, np.int64)
    grid = Grid(node=nobody, ids=ids, overload_price=entry["overload_price"], **inputs)
    return grid, GridSchedule(**results, overload_price=entry["overload_price_used"])

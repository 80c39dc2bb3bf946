"""Make one grid of the partitions' grids. Nodes with the same id are one node."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model.checks import Array, by_slot, stacked
from fastdsm.model.fleet import Fleet, changed
from fastdsm.model.grid import LIMITS, Grid, with_households


def merged(grids: Mapping[str, Grid]) -> Grid:
    """Return every node once, without households. ``grids`` is by the name of a partition."""
    names, given = list(grids), list(grids.values())
    for name, grid in grids.items():
        if grid.overload_price != given[0].overload_price:
            raise InputError(
                f"the grid of {name} has the overload_price {grid.overload_price}, and that of "
                f"{names[0]} has {given[0].overload_price}; give all the same."
            )
    ids = list(dict.fromkeys(id_ for grid in given for id_ in _ids(grid)))
    rows, sizes = [_rows_in(ids, grid) for grid in given], [grid.nodes for grid in given]
    columns = {name: stacked([getattr(grid, name) for grid in given], sizes) for name in LIMITS}
    columns["parent"] = np.concatenate([r[g.parent] for r, g in zip(rows, given, strict=True)])
    row, source = np.concatenate([own[:-1] for own in rows]), np.repeat(range(len(names)), sizes)
    first = np.unique(row, return_index=True)[1]
    for name, values in columns.items():
        for at in np.flatnonzero(by_slot(values != values[first[row]]).any(axis=1)):
            raise InputError(
                f"node {ids[row[at]]!r} has one {name} in {names[source[first[row[at]]]]} and "
                f"another in {names[source[at]]}. Nodes with the same id, or without ids in the "
                "same row, are one node: make them agree, or give them different ids."
            )
    return Grid(
        node=[],
        ids=ids if any(grid.ids for grid in given) else None,
        overload_price=given[0].overload_price,
        **{name: values[first] for name, values in columns.items()},
    )


def on_nodes(fleet: Fleet, nodes: Grid) -> Fleet:
    """Return the fleet with all of ``nodes`` as its grid, which include its own."""
    node = np.full(fleet.households, -1)
    if fleet.grid is not None:
        node = _rows_in(_ids(nodes), fleet.grid)[fleet.grid.node]
    return changed(fleet, grid=with_households(nodes, node))


def _ids(grid: Grid) -> list[str]:
    return list(map(grid.id_of, range(grid.nodes)))


def _rows_in(ids: list[str], grid: Grid) -> Array:
    """Return the place in ``ids`` of each node of a grid, and then a -1 that serves the node -1."""
    row_of = {id_: row for row, id_ in enumerate(ids)}
    return np.array([*map(row_of.get, _ids(grid)), -1])

"""Limits on power that may vary by time of day: those of homes, and of the grid's nodes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.tables.columns import Columns, Origin
from fastdsm.io.tables.windows import SPAN_COLUMNS, read_spans
from fastdsm.io.text.messages import count, listing
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import POSITIVE, Array, Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import LIMITS, Grid, describe_loop, find_loop
from fastdsm.model.market import Market
from fastdsm.model.schema import declared

_PAID_PEAK = "paid_peak_kw"
_NO_NODE = ("-", "-1", "NA", "none", "None")


class _Limits:
    """A table's limits, all day or inside a window. Where rows overlap, the lowest holds."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.values = {name: columns.numbers(name) for name in LIMITS}
        self.spans = read_spans(columns, "from", "to", whole_days=True)

    def lowest(
        self, name: str, horizon: Horizon, owner: Array, owners: int, otherwise: float
    ) -> Floats:
        """One limit for each owner, and perhaps each slot. A row's ``owner`` may be -1."""
        applies = np.ones((owner.size, horizon.slots if self.spans.row.size else 1), bool)
        if self.spans.row.size:
            applies[self.spans.row] = self.spans.overlap(horizon) > 0
        rows = np.flatnonzero((owner >= 0) & ~np.isnan(self.values[name]))
        applies = applies[rows, :1] if applies[rows].all() else applies[rows]
        limit = np.full((owners, applies.shape[1]), np.nan)
        np.fmin.at(limit, owner[rows], np.where(applies, self.values[name][rows, None], np.nan))
        limit[np.isnan(limit)] = otherwise
        return limit[:, 0] if limit.shape[1] == 1 else limit


class LimitTable(_Limits):
    """Each home's connection, and the peak that it has paid for."""

    def __init__(self, origin: Origin) -> None:
        fields = {name: declared(Fleet)[name] for name in (*LIMITS, _PAID_PEAK)}
        columns = Columns(origin, "limits", ["household"], fields, SPAN_COLUMNS, ["household"])
        self.owner = columns.households()
        super().__init__(columns)
        paid = columns.numbers(_PAID_PEAK)
        columns.refuse(
            np.isnan(np.fmin(*self.values.values())) & (_PAID_PEAK not in columns),
            f"has no limit. Fill in {' or '.join(LIMITS)}.",
        )
        self._paid = columns.one_each(_PAID_PEAK, paid, self.owner, len(origin.ids))

    def on(
        self, horizon: Horizon, fleet_row: Array, otherwise: dict[str, float]
    ) -> dict[str, Floats]:
        """The fleet's limits, with ``otherwise`` where no row applies, and its paid peaks."""
        home, homes = fleet_row[self.owner], fleet_row.max() + 1
        fields = {name: self.lowest(name, horizon, home, homes, otherwise[name]) for name in LIMITS}
        if _PAID_PEAK in self.columns:
            fields[_PAID_PEAK] = np.zeros(homes)
            fields[_PAID_PEAK][home[home >= 0]] = np.nan_to_num(self._paid[self.owner[home >= 0]])
        return fields


class GridTables(_Limits):
    """The nodes of a grid, and the homes that are connected to them."""

    def __init__(self, grid: Origin, connections: Origin) -> None:
        fields = {name: declared(Fleet)[name] for name in LIMITS}
        fields["overload_price"] = replace(declared(Market)["base_price"], allowed=POSITIVE)
        columns = Columns(grid, "grid", ["node", "parent"], fields, SPAN_COLUMNS, ["node"])
        super().__init__(columns)
        if not columns.rows:
            raise InputError(f"{columns.name}: has no nodes. Add a row for each.")
        columns.require("node")
        self.nodes = columns.text("node").unique(maintain_order=True).to_list()
        self.node_of_row = columns.places("node", self.nodes, "")
        self.parent = self._parents()
        self.overload_price = columns.constant("overload_price")
        keys = ["household", "node"]
        self.connections = Columns(connections, "connections", keys, {}, required=keys)
        self.node_of_meter = self._connected(self.connections)

    def on(self, horizon: Horizon, fleet_row: Array, notes: list[str]) -> Grid:
        planned = np.flatnonzero(fleet_row >= 0)
        node = np.empty(planned.size, np.int64)
        node[fleet_row[planned]] = self.node_of_meter[planned]
        if (loose := planned[self.node_of_meter[planned] < 0]).size:
            ids = listing(self.connections.ids[meter] for meter in loose)
            notes.append(
                f"{self.connections.name}: puts {count(loose.size, 'home')} on no node, so no "
                f"limit of the grid holds for {ids}."
            )
        imports, exports = (
            self.lowest(name, horizon, self.node_of_row, len(self.nodes), np.inf) for name in LIMITS
        )
        return Grid(self.parent, node, imports, exports, self.nodes, self.overload_price)

    def _parents(self) -> Array:
        """Each node's parent. Only a row with a window may name a node again."""
        columns, node = self.columns, self.node_of_row
        above = columns.places(
            "parent", self.nodes, "its parent {} is no node of this table", _NO_NODE
        )
        all_day = ~columns.among(self.spans.row)
        first = _first_rows(node, all_day, len(self.nodes))[node]
        columns.refuse(
            all_day & (first != np.arange(columns.rows)),
            lambda row: (
                f"the node is repeated from line {columns.table.lines[first[row]]}. Give each node "
                "one row, and further ones only with from and to, or days."
            ),
        )
        row_of = _first_rows(node, all_day | (above >= 0), len(self.nodes))
        parent = np.where(row_of >= 0, above[row_of], -1)
        columns.refuse(
            (above != parent[node]) & (all_day | (above >= 0)),
            "the node has another parent in an earlier row. Give it one.",
        )
        if loop := find_loop(parent):
            where = columns.where(row_of[loop[0]])
            raise InputError(f"{where}: {describe_loop(loop, self.nodes.__getitem__)}")
        return parent

    def _connected(self, columns: Columns) -> Array:
        """Each meter's node, or -1."""
        meter = columns.households()
        node = columns.places("node", self.nodes, "the grid has no node {}", _NO_NODE)
        row_of = _first_rows(meter, np.ones(columns.rows, bool), len(columns.ids))
        columns.refuse(
            node != node[row_of[meter]], "the home is on another node in an earlier row. Keep one."
        )
        return np.r_[node, -1][row_of]


def _first_rows(group: Array, among: Array, groups: int) -> Array:
    """Each group's first row of those that are marked, or -1."""
    first = np.full(groups, -1)
    rows = np.flatnonzero(among)[::-1]
    first[group[rows]] = rows
    return first

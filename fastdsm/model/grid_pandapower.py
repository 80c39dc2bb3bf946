"""Read a radial pandapower network as a forest of limits. Only the network's tables are used."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fastdsm.errors import InputError, option
from fastdsm.model.checks import Array, Floats

_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_UNSUPPORTED = ("dcline", "tcsc", "vsc")


class Branch(NamedTuple):
    """An element between two buses. ``impedance`` only compares it with those in parallel."""

    name: str
    ends: tuple[object, object]
    kva: float
    impedance: float


class Radial(NamedTuple):
    """A node for each supply and each branch, and the node that feeds each bus."""

    parent: Array
    rating_kva: Floats
    ids: list[str]
    node_of_bus: dict[object, int]


def radial(net: Any) -> Radial:
    """Walk the network outward from its supplies. Raise if that meets a bus twice."""
    if not all(hasattr(getattr(net, name, None), "itertuples") for name in ("bus", "ext_grid")):
        raise InputError(f"net is a {type(net).__name__}; give a pandapower network.")
    for table in _UNSUPPORTED:
        for row in _in_service(net, table):
            raise InputError(
                f"net.{table}, index {row.Index}: a tree cannot hold a controlled link; take it "
                "out of service, and count what it carries as a household's demand."
            )
    joined = _joined_buses(net)
    links: dict[int, dict[int, list[Branch]]] = {bus: {} for bus in joined.values()}
    for branch in _branches(net):
        a, b = (joined.get(end) for end in branch.ends)
        if a is not None and b is not None and a != b:
            links[b][a] = links[a].setdefault(b, [])
            links[a][b].append(branch)

    supplies = _supplies(net, joined)
    buses, ids = list(supplies), list(supplies.values())
    parent, rating = [-1] * len(buses), [math.inf] * len(buses)
    node = {bus: row for row, bus in enumerate(buses)}
    for row, bus in enumerate(buses):  # The list grows as the walk goes on.
        for other, parallel in links[bus].items():
            del links[other][bus]
            name = " + ".join(branch.name for branch in parallel)
            if other in node:
                raise InputError(
                    f"net: {name} closes a loop, or joins two supplies. A grid must be radial: "
                    "open a switch there, as the network is operated."
                )
            node[other] = len(buses)
            buses.append(other)
            parent.append(row)
            rating.append(_joint_rating(parallel))
            ids.append(name)
    fed = {bus: node[group] for bus, group in joined.items() if group in node}
    return Radial(np.array(parent), np.array(rating), ids, fed)


def nodes_of(net: Any, tree: Radial, bus: Any) -> Array:
    """Return the node of each household's ``bus``: by default, of each row of ``net.load``."""
    buses = np.atleast_1d(net.load.bus if bus is None else bus).tolist()
    for row, at in enumerate(buses):
        if isinstance(at, list) or at not in tree.node_of_bus:
            where = f"net.load, index {net.load.index[row]}" if bus is None else f"bus, row {row}"
            known = not isinstance(at, list) and at in net.bus.index
            raise InputError(
                f"{where}: bus {at!r} {'has no supply' if known else 'is not in net.bus'}; give "
                f"each household the index of a bus that is fed, with {option('bus')}."
            )
    return np.array([tree.node_of_bus[at] for at in buses], np.int64)


def _in_service(net: Any, table: str) -> list[Any]:
    rows = net[table].itertuples() if table in net else ()
    return [row for row in rows if row.in_service]


def _joined_buses(net: Any) -> dict[object, int]:
    """Number the buses in service, giving one number to those that closed switches join."""
    buses: list[object] = [row.Index for row in _in_service(net, "bus")]
    buses += [("star", row.Index) for row in _in_service(net, "trafo3w")]
    place = {bus: row for row, bus in enumerate(buses)}
    pairs = [
        (place[row.bus], place[row.element])
        for row in net.switch.itertuples()
        if row.et == "b" and row.closed and row.bus in place and row.element in place
    ]
    ends = tuple(np.array(pairs, np.int32).reshape(-1, 2).T)
    graph = coo_array((np.ones(len(pairs)), ends), shape=(len(buses), len(buses)))
    return dict(zip(buses, connected_components(graph, directed=False)[1].tolist(), strict=True))


def _supplies(net: Any, joined: dict[object, int]) -> dict[int, str]:
    found: dict[int, str] = {}
    for table in ("ext_grid", "gen"):
        for row in _in_service(net, table):
            if row.bus in joined and (table == "ext_grid" or row.slack):
                found.setdefault(joined[row.bus], f"{table} {row.Index}")
    if not found:
        raise InputError("net has no ext_grid in service; add one where the network is fed.")
    return found


def _branches(net: Any) -> Iterator[Branch]:
    """Yield the branches that carry power. A three-winding transformer is a star of three."""
    opened = {(row.et, row.element, row.bus) for row in net.switch.itertuples() if not row.closed}
    for table in (*_SWITCHED, "impedance"):
        for row in _in_service(net, table):
            for branch in _parts(net, table, row):
                if math.isnan(branch.kva) or branch.kva <= 0:
                    raise InputError(
                        f"net.{table}, index {row.Index}: its rating is {branch.kva:g}; give it "
                        "one above 0, or inf for no limit."
                    )
                share = getattr(row, "max_loading_percent", None)
                share = share / 100 if share and share > 0 else 1.0
                if not any((_SWITCHED.get(table), row.Index, end) in opened for end in branch.ends):
                    yield branch._replace(kva=branch.kva * share)


def _parts(net: Any, table: str, row: Any) -> Iterator[Branch]:
    name = f"{table} {row.Index}"
    if table == "line":
        kva = math.sqrt(3) * net.bus.vn_kv.at[row.from_bus] * row.max_i_ka * 1000
        ohm = math.hypot(row.r_ohm_per_km, row.x_ohm_per_km) * row.length_km
        yield Branch(
            name, (row.from_bus, row.to_bus), kva * row.df * row.parallel, ohm / row.parallel
        )
    elif table == "trafo":
        kva = row.sn_mva * 1000 * row.parallel
        yield Branch(name, (row.hv_bus, row.lv_bus), kva * row.df, row.vk_percent / kva)
    elif table == "trafo3w":
        for side in ("hv", "mv", "lv"):
            bus, mva = getattr(row, f"{side}_bus"), getattr(row, f"sn_{side}_mva")
            yield Branch(f"{name} {side}", (bus, ("star", row.Index)), mva * 1000, 1.0)
    else:
        base_ohm = net.bus.vn_kv.at[row.from_bus] ** 2 / row.sn_mva
        ohm = math.hypot(row.rft_pu, row.xft_pu) * base_ohm
        yield Branch(name, (row.from_bus, row.to_bus), math.inf, ohm)


def _joint_rating(parallel: list[Branch]) -> float:
    """Branches in parallel share a flow by their admittances, until the first is full."""
    admittance = [1 / max(branch.impedance, 1e-12) for branch in parallel]
    return min(b.kva * (sum(admittance) / own) for b, own in zip(parallel, admittance, strict=True))

"""Check schedules against the devices and connections as users state them.

The solvers and their certificate see only the lowered devices, so a fault in the lowering would
pass both. These checks share no step with it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fastdsm.model.checks import Floats, add_rows, by_slot, row_blocks
from fastdsm.model.devices.base import VIOLATION_LIMIT_KWH, Breach, take
from fastdsm.model.fleet import Fleet
from fastdsm.model.solution import Schedules


def breaches(fleet: Fleet, schedules: Schedules) -> list[str]:
    """Return a sentence on the first breach of each rule. The fleet is playable and relaxed."""
    found: dict[tuple[str, str], str] = {}
    drawn, terms = np.zeros(fleet.demand_kwh.shape), np.ones(fleet.households)
    for kind, whole in fleet.tables():
        for rows in row_blocks(len(whole), fleet.slots):
            table, schedule = take(whole, rows), take(getattr(schedules, kind.name), rows)
            add_rows(drawn, table.household, kind.drawn_kwh(schedule))
            for row, rule, rest in _first(kind.breaches(table, schedule, fleet)):
                name = table.name is not None and table.name[row]
                device = repr(name) if name else rows.start + row
                owner = fleet.id_of(table.household[row])
                sentence = f"{kind.label} {device} of household {owner!r} {rule}{rest}."
                found.setdefault((kind.name, rule), sentence)
        np.add.at(terms, whole.household, 1)
    for load, own in zip(fleet.custom_loads, schedules.custom_loads, strict=True):
        drawn[load.household] += own.energy_kwh
        terms[load.household] += 1
    for rows in row_blocks(fleet.households, fleet.slots):
        for row, rule, rest in _first(_of_homes(fleet, schedules, rows, drawn[rows], terms[rows])):
            owner = fleet.id_of(rows.start + row)
            found.setdefault(("", rule), f"Household {owner!r} {rule}{rest}.")
    return list(found.values())


def _of_homes(
    fleet: Fleet, schedules: Schedules, rows: slice, drawn: Floats, terms: Floats
) -> Iterator[Breach]:
    load, curtailed = schedules.load_kwh[rows], schedules.curtailed_kwh[rows]
    solar = 0.0 if fleet.solar_kwh is None else fleet.solar_kwh[rows]
    most, most_out = (
        by_slot(kw[rows] if kw.ndim else kw) * fleet.slot_hours
        for kw in (fleet.import_limit_kw, fleet.export_limit_kw)
    )
    off = abs(fleet.demand_kwh[rows] - solar + curtailed + drawn - load)
    allowed = by_slot(terms) * VIOLATION_LIMIT_KWH
    yield Breach("has a load that is not the sum of its parts", off, allowed=allowed)
    yield Breach("curtails solar that it does not have", np.maximum(-curtailed, curtailed - solar))
    yield Breach("is over its import_limit_kw", load - most)
    yield Breach("is over its export_limit_kw", -load - most_out)


def _first(checks: Iterable[Breach]) -> Iterator[tuple[int, str, str]]:
    """Yield for each broken rule its first row, the rule, and the slot and amount in words."""
    for rule, excess, unit, allowed in checks:
        broken = ~(excess <= allowed)  # NaN breaks every rule.
        if broken.any():
            index = np.unravel_index(broken.argmax(), broken.shape)
            slot = f" in slot {index[1]}" if len(index) > 1 else ""
            yield int(index[0]), rule, f"{slot}, by {excess[index]:.3g} {unit}"

"""The households: their demand, their devices and their connections."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import KW_ONLY, replace

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model import checks
from fastdsm.model.checks import LIMIT, NON_NEGATIVE, Array, Floats
from fastdsm.model.custom import CustomLoad
from fastdsm.model.devices import KINDS, DeviceTables
from fastdsm.model.devices.base import Owners, take
from fastdsm.model.grid import Grid, fitted, with_households
from fastdsm.model.schema import (
    Converted,
    Field,
    Numbers,
    OptionalNumbers,
    declare,
    declared,
    record,
)

MAX_SLOTS = 4_096  # A Newton step holds and factorises a slots × slots matrix.


@record(repr=False)
class Fleet(DeviceTables):
    """Households over a horizon of equal slots. The inputs are copied, checked and read-only.

    ``demand_kwh`` and ``solar_kwh`` have shape (households, slots); solar may be curtailed and
    demand may not. The connection limits are one number, one per household, or one per household
    and slot. Without ``ids``, a household is known by its row number. Each kind of device is a
    keyword that takes its table, such as ``batteries=Batteries(...)``.
    """

    demand_kwh: Numbers = declare("kWh", "The load that cannot move", per_slot=True)
    slot_hours: float = 1.0
    ids: Converted[Iterable[object] | None, tuple[str, ...] | None] = None  # type: ignore[assignment]
    _: KW_ONLY
    solar_kwh: OptionalNumbers = declare(
        "kWh", "What its panels could give", NON_NEGATIVE, default=None, per_slot=True, absent=0.0
    )
    import_limit_kw: Numbers = declare(
        "kW", "The most that the home may draw", LIMIT, default=math.inf, per_slot=True
    )
    export_limit_kw: Numbers = declare(
        "kW", "The most that it may feed back", LIMIT, default=math.inf, per_slot=True
    )
    paid_peak_kw: Numbers = declare(
        "kW", "The peak that it has already paid for", NON_NEGATIVE, default=0.0
    )
    custom_loads: Converted[Iterable[CustomLoad], tuple[CustomLoad, ...]] = ()  # type: ignore[assignment]
    grid: Grid | None = None

    def __post_init__(self) -> None:
        state, demand = vars(self), checks.floats(self.demand_kwh, "demand_kwh")
        if demand.ndim != 2 or demand.size == 0 or demand.shape[1] > MAX_SLOTS:
            raise InputError(
                f"demand_kwh has shape {demand.shape}; give it a row per household (at least one) "
                f"and a column per slot (1 to {MAX_SLOTS:,})."
            )
        state["demand_kwh"] = demand
        state["slot_hours"] = checks.number(self.slot_hours, "slot_hours", checks.POSITIVE)
        state["ids"] = _checked_ids(self.ids, self.households)
        for name, field in declared(Fleet).items():
            if state[name] is not None or field.default is not None:
                state[name] = demand if name == "demand_kwh" else self._shaped(field)
                field.allowed.require(state[name], name, self._locate)
        owners = Owners(self.households, self.slots, self.id_of)
        for name, kind in KINDS.items():
            if state[name] is not None:
                state[name] = kind.checked(state[name], owners)
        loads = (
            self.custom_loads if isinstance(self.custom_loads, Iterable) else [self.custom_loads]
        )
        state["custom_loads"] = tuple(_checked_load(load, owners) for load in loads)
        if self.grid is not None:
            state["grid"] = fitted(self.grid, self.households, self.slots, self.id_of)

    @property
    def households(self) -> int:
        return self.demand_kwh.shape[0]

    @property
    def slots(self) -> int:
        return self.demand_kwh.shape[1]

    def id_of(self, row: int) -> str:
        """Return a household's id, which is its row number where none was given."""
        return str(row) if self.ids is None else self.ids[row]

    def __repr__(self) -> str:
        counts = {name: len(getattr(self, name) or ()) for name in (*KINDS, "custom_loads")}
        counts["nodes"] = 0 if self.grid is None else self.grid.nodes
        more = "".join(f", {name}={count}" for name, count in counts.items() if count)
        return (
            f"Fleet(households={self.households}, slots={self.slots}, "
            f"slot_hours={self.slot_hours:g}{more})"
        )

    def _locate(self, index: tuple[int, ...]) -> str:
        if not index:
            return "every household"
        slot = f", slot {index[1]}" if len(index) > 1 else ""
        return f"household {self.id_of(index[0])!r}{slot}"

    def _shaped(self, field: Field) -> Floats:
        """Return a field as an array. One number for all homes stays one."""
        values = checks.floats(getattr(self, field.name), field.name)
        if field.name == "solar_kwh" and values.shape != self.demand_kwh.shape:
            raise InputError(
                f"solar_kwh has shape {values.shape}; give it the shape of demand_kwh, "
                f"{self.demand_kwh.shape}, with zeros for homes without panels."
            )
        if not values.ndim:
            return values
        slots = self.slots if field.per_slot else None
        return checks.per_row(
            checks.handed_over(values), field.name, self.households, "household", slots
        )


def _checked_load(load: object, owners: Owners) -> CustomLoad:
    return checks.instance(load, CustomLoad, "custom_loads")._checked(owners)


def _checked_ids(ids: Iterable[object] | None, households: int) -> tuple[str, ...] | None:
    if ids is None:
        return None
    if isinstance(ids, str) or not isinstance(ids, Iterable):
        raise InputError(f"ids is {ids!r}; give a list with one id per household.")
    texts = tuple(map(str, ids))
    if len(texts) != households:
        raise InputError(
            f"ids has {len(texts)} entries and demand_kwh has {households} rows; give one per row."
        )
    if len(set(texts)) != households:
        text, times = Counter(texts).most_common(1)[0]
        raise InputError(f"ids holds {text!r} {times} times; give each household its own id.")
    return texts


def changed(fleet: Fleet, **fields: object) -> Fleet:
    """Return ``fleet`` with some fields swapped for values that are already in checked form."""
    other = copy.copy(fleet)
    vars(other).update(fields)
    return other


def subset(fleet: Fleet, rows: Array) -> Fleet:
    """Return the households in ``rows``, with their ids and their devices in the same order.

    They keep every node of the grid.
    """
    new_row = np.full(fleet.households, -1)
    new_row[rows] = np.arange(len(rows))
    fields: dict[str, object] = {"ids": tuple(map(fleet.id_of, rows.tolist()))}
    for name in declared(Fleet):
        if (values := getattr(fleet, name)) is not None and values.ndim:
            fields[name] = checks.rows_of(values, rows)
    for name in KINDS:
        if (table := getattr(fleet, name)) is not None:
            owner = new_row[table.household]
            fields[name] = take(replace(table, household=owner), np.flatnonzero(owner >= 0))
    fields["custom_loads"] = tuple(
        replace(load, household=int(new_row[load.household]))
        for load in fleet.custom_loads
        if new_row[load.household] >= 0
    )
    if fleet.grid is not None:
        fields["grid"] = with_households(fleet.grid, fleet.grid.node[rows])
    return changed(fleet, **fields)

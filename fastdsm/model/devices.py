"""Tables of devices: a row per device, each owned by a household.

A table holds what it was given. ``Fleet`` checks it, since only the fleet knows the households'
ids and the number of slots, and keeps a copy in which every field is a read-only array.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Self

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model import checks
from fastdsm.model.checks import FRACTION, LIMIT, NON_NEGATIVE, Array, Floats, by_slot, frozen


@dataclass(frozen=True)
class Owners:
    """What a device table needs to know of its fleet."""

    households: int
    slots: int
    id_of: Callable[[int], str]

    def rows(self, household: object, table: str) -> Array:
        """Return the owners' row numbers, checked."""
        wanted = f"a row number of demand_kwh, from 0 to {self.households - 1}"
        given = np.atleast_1d(np.asarray(household, dtype=None))
        if given.ndim != 1 or (given.size and given.dtype.kind not in "iuf"):
            found = f"has shape {given.shape}" if given.ndim != 1 else f"holds {given[0]!r}"
            raise InputError(f"{table}.household {found}; list for each device {wanted}.")
        given = given if given.size else np.zeros(0, np.int64)
        unknown = ~((given >= 0) & (given < self.households) & (given == np.floor(given)))
        checks.refuse(unknown, given, "household", wanted, lambda i: f"{table}, device {i[0]}")
        return frozen(given.astype(np.int64))


class _Checker:
    """Checks the fields of one table, and names the owner of a bad value."""

    def __init__(self, devices: DeviceTable, table: str, owners: Owners) -> None:
        self.devices, self.table, self.owners = devices, table, owners
        self.household = owners.rows(devices.household, table)

    def locate(self, index: tuple[int, ...]) -> str:
        owner = self.owners.id_of(int(self.household[index[0]]))
        slot = f", slot {index[1]}" if len(index) > 1 else ""
        return f"household {owner!r} ({self.table}, device {index[0]}{slot})"

    def field(self, name: str, allowed: checks.Range, *, per_slot: bool = False) -> Floats:
        slots = self.owners.slots if per_slot else None
        values = checks.per_row(
            getattr(self.devices, name),
            f"{self.table}.{name}",
            self.household.size,
            "device",
            slots,
        )
        allowed.require(values, name, self.locate)
        return values

    def at_most(self, values: Floats, name: str, bound: Floats, bound_name: str) -> None:
        bound = by_slot(bound) if values.ndim == 2 else bound
        bad = values > bound * (1 + 1e-12)  # 0.1 * 3 is not above 0.3.
        if bad.any():
            limit = np.broadcast_to(bound, bad.shape)[bad][0]
            checks.refuse(bad, values, name, f"at most {bound_name} ({limit:.10g})", self.locate)

    def mask(self, value: object) -> Array:
        """Return ``available`` as booleans of shape (devices, slots)."""
        shape = (self.household.size, self.owners.slots)
        if isinstance(value, np.ndarray) and value.dtype == bool and value.shape == shape:
            return frozen(np.array(value, order="C"))
        given = checks.floats(value, f"{self.table}.available")
        per_device, per_slot = given.shape == shape[:1], given.shape == shape[1:]
        ambiguous = per_device and per_slot and given.min() != given.max()
        if ambiguous or not (per_device or per_slot or given.shape in ((), shape)):
            raise InputError(
                f"{self.table}.available has shape {given.shape}; "
                f"give it shape {shape}, a row per device and a column per slot."
            )
        given = np.broadcast_to(by_slot(given) if per_device else given, shape)
        checks.refuse((given != 0) & (given != 1), given, "available", "true or false", self.locate)
        return frozen(np.ascontiguousarray(given == 1))


@dataclass(frozen=True, eq=False)
class DeviceTable:
    """``household`` holds, for each device, its owner's row number in ``demand_kwh``."""

    household: Any

    def __len__(self) -> int:
        return int(np.size(self.household))

    def _owned_by(self, new_row: Array) -> Self:
        """Keep the devices whose owner has a new row number (not -1), and renumber them."""
        keep = np.flatnonzero(new_row[self.household] >= 0)
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        given["household"] = new_row[self.household]
        return replace(self, **{k: frozen(v[keep]) for k, v in given.items() if v is not None})


@dataclass(frozen=True, eq=False)
class Batteries(DeviceTable):
    """Batteries, and cars as batteries that leave and drive.

    With c and d the kWh charged and discharged at the grid side, the level at a slot's end is

        q[h] = retention_per_hour ** slot_hours * q[h-1]
               + charge_efficiency * c[h] - d[h] / discharge_efficiency - drain_kwh[h]

    and lies between ``reserve_kwh`` and ``capacity_kwh``. The last level is within
    ``final_tolerance_kwh`` of ``final_kwh``, which defaults to ``initial_kwh``, or to the last
    reserve if that is higher. ``wear_cost`` is money per kWh delivered. ``reserve_kwh``,
    ``available`` and ``drain_kwh`` may have shape (devices, slots).
    """

    _: KW_ONLY
    capacity_kwh: Any
    charge_kw: Any
    discharge_kw: Any
    charge_efficiency: Any
    discharge_efficiency: Any
    retention_per_hour: Any = 1.0
    initial_kwh: Any
    final_kwh: Any = None
    final_tolerance_kwh: Any = 0.0
    reserve_kwh: Any = 0.0
    wear_cost: Any = 0.0
    available: Any = None
    drain_kwh: Any = None

    def _checked(self, owners: Owners) -> Batteries:
        check = _Checker(self, "batteries", owners)
        capacity = check.field("capacity_kwh", NON_NEGATIVE)

        def level(name: str, *, per_slot: bool = False) -> Floats:
            values = check.field(name, NON_NEGATIVE, per_slot=per_slot)
            check.at_most(values, name, capacity, "capacity_kwh")
            return values

        checked = Batteries(
            check.household,
            capacity_kwh=capacity,
            charge_kw=check.field("charge_kw", LIMIT),
            discharge_kw=check.field("discharge_kw", LIMIT),
            charge_efficiency=check.field("charge_efficiency", FRACTION),
            discharge_efficiency=check.field("discharge_efficiency", FRACTION),
            retention_per_hour=check.field("retention_per_hour", FRACTION),
            initial_kwh=level("initial_kwh"),
            final_kwh=None if self.final_kwh is None else level("final_kwh"),
            final_tolerance_kwh=check.field("final_tolerance_kwh", LIMIT),
            reserve_kwh=level("reserve_kwh", per_slot=True),
            wear_cost=check.field("wear_cost", NON_NEGATIVE),
            available=None if self.available is None else check.mask(self.available),
            drain_kwh=None
            if self.drain_kwh is None
            else check.field("drain_kwh", NON_NEGATIVE, per_slot=True),
        )
        if checked.final_kwh is not None:
            check.at_most(
                by_slot(checked.reserve_kwh)[:, -1],
                "the last slot's reserve_kwh",
                checked.final_kwh + checked.final_tolerance_kwh,
                "final_kwh plus final_tolerance_kwh",
            )
        return checked


@dataclass(frozen=True, eq=False)
class Generators(DeviceTable):
    """Generators that run on demand. ``daily_kwh`` caps the output over the whole horizon."""

    _: KW_ONLY
    max_kw: Any
    daily_kwh: Any
    fuel_cost: Any = 0.0

    def _checked(self, owners: Owners) -> Generators:
        check = _Checker(self, "generators", owners)
        power, daily = check.field("max_kw", LIMIT), check.field("daily_kwh", LIMIT)
        unbounded = np.minimum(power, daily) > checks.LARGEST
        checks.refuse(unbounded, power, "max_kw", "finite where daily_kwh is not", check.locate)
        fuel = check.field("fuel_cost", NON_NEGATIVE)
        return Generators(check.household, max_kw=power, daily_kwh=daily, fuel_cost=fuel)


@dataclass(frozen=True, eq=False)
class FlexibleLoads(DeviceTable):
    """Loads that need ``energy_kwh`` in all, in the slots where ``available`` is true.

    ``min_kw`` binds in every one of those slots.
    """

    _: KW_ONLY
    energy_kwh: Any
    max_kw: Any
    available: Any
    min_kw: Any = 0.0

    def _checked(self, owners: Owners) -> FlexibleLoads:
        check = _Checker(self, "flexible_loads", owners)
        most, least = check.field("max_kw", LIMIT), check.field("min_kw", NON_NEGATIVE)
        check.at_most(least, "min_kw", most, "max_kw")
        return FlexibleLoads(
            check.household,
            energy_kwh=check.field("energy_kwh", NON_NEGATIVE),
            max_kw=most,
            available=check.mask(True if self.available is None else self.available),
            min_kw=least,
        )

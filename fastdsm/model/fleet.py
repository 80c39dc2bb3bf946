"""The households: their demand, their devices and their connections."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model import checks
from fastdsm.model.checks import Array, Floats, frozen
from fastdsm.model.custom import CustomLoad
from fastdsm.model.devices import Batteries, FlexibleLoads, Generators, Owners

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

DEVICE_TABLES = {"batteries": Batteries, "generators": Generators, "flexible_loads": FlexibleLoads}
MAX_SLOTS = 4_096  # A Newton step holds and factorises a slots × slots matrix.


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Fleet:
    """Households over a horizon of equal slots. The inputs are copied, checked and read-only.

    ``demand_kwh`` and ``solar_kwh`` have shape (households, slots); solar may be curtailed and
    demand may not. The connection limits are one number, one per household, or one per household
    and slot. Without ``ids``, a household is known by its row number.
    """

    demand_kwh: Floats
    slot_hours: float
    ids: tuple[str, ...] | None
    batteries: Batteries | None
    generators: Generators | None
    flexible_loads: FlexibleLoads | None
    solar_kwh: Floats | None
    import_limit_kw: Floats
    export_limit_kw: Floats
    paid_peak_kw: Floats
    custom_loads: tuple[CustomLoad, ...]

    def __init__(
        self,
        demand_kwh: ArrayLike,
        slot_hours: float = 1.0,
        ids: Iterable[object] | None = None,
        *,
        batteries: Batteries | None = None,
        generators: Generators | None = None,
        flexible_loads: FlexibleLoads | None = None,
        solar_kwh: ArrayLike | None = None,
        import_limit_kw: ArrayLike = math.inf,
        export_limit_kw: ArrayLike = math.inf,
        paid_peak_kw: ArrayLike = 0.0,
        custom_loads: Iterable[CustomLoad] = (),
    ) -> None:
        demand = checks.floats(demand_kwh, "demand_kwh")
        if demand.ndim != 2 or demand.size == 0 or demand.shape[1] > MAX_SLOTS:
            raise InputError(
                f"demand_kwh has shape {demand.shape}; give it a row per household (at least one) "
                f"and a column per slot (1 to {MAX_SLOTS:,})."
            )
        state = vars(self)
        state["demand_kwh"] = demand
        state["slot_hours"] = checks.number(slot_hours, "slot_hours", checks.POSITIVE)
        state["ids"] = _checked_ids(ids, self.households)
        checks.FINITE.require(demand, "demand_kwh", self._locate)
        state["solar_kwh"] = None if solar_kwh is None else self._checked_solar(solar_kwh)
        state["import_limit_kw"] = self._checked_limit(import_limit_kw, "import_limit_kw")
        state["export_limit_kw"] = self._checked_limit(export_limit_kw, "export_limit_kw")
        paid = checks.floats(paid_peak_kw, "paid_peak_kw")
        if paid.ndim:
            paid = checks.per_row(paid, "paid_peak_kw", self.households, "household")
        checks.NON_NEGATIVE.require(paid, "paid_peak_kw", self._locate)
        state["paid_peak_kw"] = paid
        tables = (batteries, generators, flexible_loads)
        for (name, kind), table in zip(DEVICE_TABLES.items(), tables, strict=True):
            state[name] = None if table is None else self._checked_devices(table, name, kind)
        if not isinstance(custom_loads, Iterable):
            custom_loads = [custom_loads]
        state["custom_loads"] = tuple(
            self._checked_devices(load, "custom_loads", CustomLoad) for load in custom_loads
        )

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
        devices = "".join(
            f", {name}={len(getattr(self, name))}"
            for name in (*DEVICE_TABLES, "custom_loads")
            if getattr(self, name)
        )
        return (
            f"Fleet(households={self.households}, slots={self.slots}, "
            f"slot_hours={self.slot_hours:g}{devices})"
        )

    def _locate(self, index: tuple[int, ...]) -> str:
        if not index:
            return "every household"
        slot = f", slot {index[1]}" if len(index) > 1 else ""
        return f"household {self.id_of(index[0])!r}{slot}"

    def _checked_solar(self, value: object) -> Floats:
        solar = checks.floats(value, "solar_kwh")
        if solar.shape != self.demand_kwh.shape:
            raise InputError(
                f"solar_kwh has shape {solar.shape}; give it the shape of demand_kwh, "
                f"{self.demand_kwh.shape}, with zeros for homes without panels."
            )
        checks.NON_NEGATIVE.require(solar, "solar_kwh", self._locate)
        return solar

    def _checked_limit(self, value: object, field: str) -> Floats:
        limit = checks.floats(value, field)
        if limit.ndim:
            limit = checks.per_row(limit, field, self.households, "household", self.slots)
        checks.LIMIT.require(limit, field, self._locate)
        return limit

    def _checked_devices(self, devices: Any, field: str, kind: type) -> Any:
        if not isinstance(devices, kind):
            found = type(devices).__name__
            raise InputError(f"{field} is a {found}; build it with fastdsm.{kind.__name__}(...).")
        owners = Owners(self.households, self.slots, self.id_of)
        return devices._checked(owners)  # type: ignore[attr-defined]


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
    """Return the households in ``rows``, with their ids and their devices in the same order."""
    new_row = np.full(fleet.households, -1)
    new_row[rows] = np.arange(len(rows))
    fields: dict[str, object] = {"ids": tuple(map(fleet.id_of, rows.tolist()))}
    for name in ("demand_kwh", "solar_kwh", "import_limit_kw", "export_limit_kw", "paid_peak_kw"):
        if (values := getattr(fleet, name)) is not None and values.ndim:
            fields[name] = frozen(values[rows])
    for name in DEVICE_TABLES:
        if (table := getattr(fleet, name)) is not None:
            fields[name] = table._owned_by(new_row)
    fields["custom_loads"] = tuple(
        replace(load, household=int(new_row[load.household]))
        for load in fleet.custom_loads
        if new_row[load.household] >= 0
    )
    return changed(fleet, **fields)

"""What every kind of device provides: a table, a schedule, and a ``Kind`` that works on them.

A table holds what it was given. ``Fleet`` checks it, since only the fleet knows the households'
ids and the number of slots, and keeps a copy in which every field is a read-only array.
"""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from fastdsm.errors import InputError, Shortfall
from fastdsm.model import checks, schema
from fastdsm.model.checks import Array, Floats, Locate, frozen
from fastdsm.model.primitives import EnergyLimited, Flows, Storage
from fastdsm.model.schema import OptionalValues, Values, declare, record

VIOLATION_LIMIT_KWH = 1e-7


@record()
class DeviceTable:
    """``household`` holds, for each device, its owner's row number in ``demand_kwh``."""

    household: Values
    _: KW_ONLY
    name: OptionalValues = declare(
        "",
        "What errors and exports call it. Unique within its home",
        default=None,
        dtype=str,
        absent="",
    )

    def __len__(self) -> int:
        return int(np.size(self.household))


class Miss(enum.IntEnum):
    """A constraint that a solver can find out of reach, in the terms of the primitives."""

    IMPORT = 0  # of a household's connection
    EXPORT = 1
    LOW = 2  # of a store
    DRAIN = 3
    END_LOW = 4
    END_HIGH = 5
    TOTAL_LOW = 6  # of an energy-limited device
    TOTAL_HIGH = 7


# One device's misses: the kWh for each constraint and slot.
Misses: TypeAlias = dict[tuple[Miss, int], float]


class Breach(NamedTuple):
    """By how much each device, or each device in each slot, breaks one rule."""

    rule: str
    excess: Floats
    unit: str = "kWh"
    allowed: Floats | float = VIOLATION_LIMIT_KWH


@dataclass(frozen=True)
class Owners:
    """What the check of a device table needs to know of its fleet."""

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


class FleetDay(Protocol):
    """The slots of a fleet, and the names of its households."""

    @property
    def slots(self) -> int: ...
    @property
    def slot_hours(self) -> float: ...
    def id_of(self, row: int) -> str: ...


class Site(FleetDay, Protocol):
    """Also the homes' connections. ``fastdsm.model.adjustments.Connections`` explains each."""

    @property
    def least_headroom(self) -> float: ...
    def headroom(self, homes: Array) -> Floats: ...
    def take(self, homes: Array, drawn_kwh: Floats) -> None: ...
    def draw_bounds(self, homes: Array) -> tuple[Floats, Floats]: ...


Table = TypeVar("Table", bound=DeviceTable)
Schedule = TypeVar("Schedule")
_Rows = TypeVar("_Rows")


def take(arrays: _Rows, rows: Array | slice) -> _Rows:
    """Return some rows of a checked table, or of a schedule."""
    given = {name: values for name, values in vars(arrays).items() if values is not None}
    return replace(arrays, **{name: checks.rows_of(v, rows) for name, v in given.items()})  # type: ignore[type-var]


class Kind(ABC, Generic[Table, Schedule]):
    """All that the package knows of one kind of device. Its methods take checked tables."""

    name: ClassVar[str]  # of the field in ``Fleet`` and in ``Plan``
    singular: ClassVar[str]
    total_column: ClassVar[str]  # the heading of the fleet's total in a slot
    primitive: ClassVar[type[Storage] | type[EnergyLimited]]
    table: type[Table]
    schedule: type[Schedule]

    # A store has a state, which one day hands to the next.
    initial_field: ClassVar[str | None] = None
    final_field: ClassVar[str | None] = None
    state_field: ClassVar[str | None] = None  # of the schedule
    state_label: ClassVar[str] = ""
    state_unit: ClassVar[str] = ""

    @property
    def words(self) -> str:
        """The name in a sentence, with which the names of its constraints begin."""
        return self.singular.replace("_", " ")

    @property
    def label(self) -> str:
        return self.words.capitalize()

    @cached_property
    def fields(self) -> dict[str, schema.Field]:
        return schema.declared(self.table)

    # The table

    def checked(self, given: object, owners: Owners) -> Table:
        """Return a user's table with every field a read-only array, or raise an InputError."""
        if not isinstance(given, self.table):
            raise InputError(
                f"{self.name} is a {type(given).__name__}; "
                f"build it with fastdsm.{self.table.__name__}(...)."
            )
        household = owners.rows(given.household, self.name)
        names = None

        def locate(index: tuple[int, ...]) -> str:
            owner = owners.id_of(int(household[index[0]]))
            name = f" {names[index[0]]!r}" if names is not None and names[index[0]] else ""
            slot = f", slot {index[1]}" if len(index) > 1 else ""
            return f"household {owner!r} ({self.name}, device {index[0]}{name}{slot})"

        rows = schema.Rows(household.size, "device", owners.slots, f"{self.name}.", locate)
        if (names := self.fields["name"].checked(given.name, rows)) is not None:
            _require_unique(household, names, locate)
        table = self.table(household, **schema.checked_fields(given, rows))
        self.require_consistent(table, locate)
        return table

    def require_consistent(self, table: Table, locate: Locate) -> None:
        """Refuse what the declarations of single fields let through."""

    def spelt_out(self, table: Table, names: Collection[str]) -> Table:
        """Replace None in the named fields by what it stands for."""
        lacking = [name for name in names if getattr(table, name) is None]
        return replace(table, **{name: self._stands_for(table, name) for name in lacking})

    def _stands_for(self, table: Table, name: str) -> Any:
        own = self.fields[name]
        return frozen(np.full(len(table), own.absent, object if own.dtype is str else None))

    def groups(self, table: Table) -> dict[str, Array]:
        """Return masks that sort the devices under the labels of a report."""
        return {self.label: np.ones(len(table), bool)}

    # To the solvers and back

    def playable(self, table: Table, site: Site) -> tuple[Table, list[str]]:
        """Return the constraints that a solve uses, and a note for each kind of adjustment."""
        return table, []

    @abstractmethod
    def lower(self, table: Table, day: FleetDay) -> Any:
        """Return a playable table as its ``primitive``."""

    @abstractmethod
    def lift(self, table: Table, flows: Flows, day: FleetDay, lowered: Any) -> Schedule:
        """Return the schedule that the flows of these devices stand for."""

    @abstractmethod
    def flows(
        self, table: Table, schedule: Schedule, day: FleetDay, lowered: Any
    ) -> dict[str, Floats]:
        """Undo ``lift``: return the fields of ``Flows`` that the primitive has."""

    def shortfalls(self, table: Table, misses: dict[int, Misses], day: FleetDay) -> list[Shortfall]:
        """Say in the devices' own terms what each misses, given by its row."""
        raise NotImplementedError(f"{self.name} have no constraint that can be missed")

    def loosened(self, table: Table, shortfalls: Sequence[Shortfall], day: FleetDay) -> Table:
        """Loosen the constraints by exactly those shortfalls."""
        raise InputError(f"{self.name} have no constraint {shortfalls[0].constraint!r}.")

    def _shortfall(
        self,
        table: Table,
        day: FleetDay,
        what: str,
        row: int,
        slot: int | None,
        kwh: float,
        **more: Any,
    ) -> Shortfall:
        name = None if table.name is None else table.name[row] or None
        owner = day.id_of(int(table.household[row]))
        return Shortfall(owner, f"{self.words} {what}", row, slot, kwh, name=name, **more)

    # A schedule

    def idle(self, devices: int, slots: int) -> Schedule:
        """Return a schedule of zeros."""
        return self.schedule(*(np.zeros((devices, slots)) for _ in fields(self.schedule)))  # type: ignore[arg-type]

    @abstractmethod
    def drawn_kwh(self, schedule: Schedule) -> Floats:
        """Return what each device adds to its home's load in each slot."""

    def own_cost(self, table: Table, schedule: Schedule) -> Floats:
        """Return each device's fuel or wear, in money."""
        return np.zeros(len(table))

    @abstractmethod
    def unscheduled(self, table: Table, planned: Schedule, day: FleetDay) -> Schedule:
        """Return what the devices would do unscheduled, to give the service of ``planned``."""

    @abstractmethod
    def breaches(self, table: Table, schedule: Schedule, day: FleetDay) -> Iterator[Breach]:
        """Check a schedule against a playable table, in its own units and without the lowering."""

    def state_bounds(self, table: Table) -> tuple[Floats, Floats]:
        """Return the least and the most state, ready to broadcast to (devices, slots)."""
        raise NotImplementedError(f"{self.name} have no state")

    def default_final(self, table: Table) -> Floats:
        """Return the state to end in where none is given. The fields must be arrays."""
        raise NotImplementedError(f"{self.name} have no state")

    def started_at(self, table: Table, states: Floats) -> Table:
        """Start from other states, where they are not NaN, and still aim at the same ends."""
        return table


def _require_unique(household: Array, names: Array, locate: Locate) -> None:
    first: dict[tuple[int, str], int] = {}
    for row, key in enumerate(zip(household.tolist(), names, strict=True)):
        if key[1] and first.setdefault(key, row) != row:
            raise InputError(
                f"{locate((row,))}: device {first[key]} of the same home has that name too; "
                "give each its own."
            )

"""Levels and temperatures by device: those at which a plan ends, and those that were measured."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.tables.columns import Columns, Origin
from fastdsm.io.text.messages import listing
from fastdsm.model.checks import FINITE, Array
from fastdsm.model.devices import KINDS
from fastdsm.model.fleet import Fleet
from fastdsm.model.solution import Solution


@dataclass(frozen=True)
class DeviceKey:
    """What a device is known by from day to day.

    ``name`` matches in any letter case. Without one, it is the device's place among the unnamed
    ones of its kind in the home, from 0.
    """

    kind: str
    household: str
    name: str | int = field(compare=False)
    _folded: str | int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        vars(self)["_folded"] = self.name.lower() if isinstance(self.name, str) else self.name

    def __str__(self) -> str:
        which = repr(self.name) if isinstance(self.name, str) else self.name + 1
        return f"{KINDS[self.kind].label.lower()} {which} of household {self.household!r}"


def keys_of(kind: str, households: Iterable[str], names: Iterable[str]) -> list[DeviceKey]:
    unnamed: Counter[str] = Counter()
    keys = []
    for household, name in zip(households, names, strict=True):
        keys.append(DeviceKey(kind, household, name or unnamed[household]))
        unnamed[household] += not name
    return keys


def device_keys(fleet: Fleet) -> list[DeviceKey]:
    """The keys of a fleet's devices, kind by kind and in the order of their rows."""
    return [key for kind, _ in fleet.tables() for key in _keys(fleet, kind.name)]


def end_levels(plan: Solution, slot: int = -1) -> dict[DeviceKey, float]:
    """The level or temperature of each device that has one, at the end of a slot."""
    levels: dict[DeviceKey, float] = {}
    for kind, _ in plan.fleet.tables():
        if kind.state_field is not None:
            state = getattr(getattr(plan, kind.name), kind.state_field)[:, slot]
            levels.update(zip(_keys(plan.fleet, kind.name), state.tolist(), strict=True))
    return levels


def _keys(fleet: Fleet, kind: str) -> list[DeviceKey]:
    table = getattr(fleet, kind)
    names = [""] * len(table) if table.name is None else table.name
    return keys_of(kind, map(fleet.id_of, table.household.tolist()), names)


class LevelTable:
    """Measured starts. ``devices`` gives, for each device that has one, the most it can be."""

    def __init__(self, origin: Origin, devices: dict[DeviceKey, float]) -> None:
        stores = [kind for kind in KINDS.values() if kind.state_field and kind.initial_field]
        starts = {kind.name: kind.fields[str(kind.initial_field)] for kind in stores}
        fields = {str(k.state_field): replace(starts[k.name], allowed=FINITE) for k in stores}
        keys = ["household", "device"]
        self.columns = columns = Columns(origin, "levels", keys, fields, ["kind"], ["household"])
        if not any(name in columns for name in fields):
            raise InputError(f"{columns.name}: has no levels. Give {' or '.join(fields)}.")
        by_home: dict[str, list[DeviceKey]] = {}
        for key in devices:
            by_home.setdefault(key.household, []).append(key)
        self._homes = [by_home.get(origin.ids[owner], []) for owner in columns.households()]
        wanted = " or ".join(kind.singular for kind in stores)
        codes, kinds = columns.parsed("kind", _kind_named, wanted)
        self._kinds = [kinds[code] for code in codes]

        self.levels: dict[DeviceKey, float] = {}
        values = {name: columns.numbers(name) for name in fields}
        blank = np.isnan(np.fmin.reduce(list(values.values())))
        for name, cells in values.items():
            matched = self._matched(name, ~np.isnan(cells), blank)
            most = np.full(columns.rows, np.inf)
            most[list(matched)] = [devices[key] * (1 + 1e-9) for key in matched.values()]
            columns.refuse(cells > most, f"{name} is more than the device holds. Give it in kWh.")
            for kind, start in starts.items():
                own = np.array([row for row, key in matched.items() if key.kind == kind], np.int64)
                columns.require_within(start.allowed, name, cells, own)
            self.levels |= {key: float(cells[row]) for row, key in matched.items()}
        if blank.any():
            columns.notes.append(
                f"{columns.where(int(blank.argmax()))}: has no value, so that device starts as if "
                f"it were not measured ({blank.sum():,} such in all)."
            )

    def _matched(self, name: str, given: Array, blank: Array) -> dict[int, DeviceKey]:
        """The device that each row measures. Rows with no name go by their order in the home."""
        columns, names = self.columns, self.columns.text("device").to_list()
        rows_of: dict[tuple[DeviceKey, ...], list[int]] = {}
        for row in np.flatnonzero(given | blank).tolist():
            rows_of.setdefault(tuple(self._fitting(row, name, names[row])), []).append(row)
        matched: dict[int, DeviceKey] = {}
        for fitting, rows in rows_of.items():
            if not (measured := [row for row in rows if given[row]]):
                continue
            if len(rows) != len(fitting) or len({key.kind for key in fitting}) > 1:
                raise InputError(f"{columns.where(measured[-1])}: {_mismatch(name, fitting, rows)}")
            matched |= {row: key for row, key in zip(rows, fitting, strict=True) if given[row]}
        return matched

    def _fitting(self, row: int, column: str, name: str | None) -> list[DeviceKey]:
        keys = [
            key
            for key in self._homes[row]
            if KINDS[key.kind].state_field == column and self._kinds[row] in (None, key.kind)
        ]
        if name:
            return [key for key in keys if key == DeviceKey(key.kind, key.household, name)]
        return [key for key in keys if isinstance(key.name, int)] or (
            keys if len(keys) == 1 else []
        )


def _mismatch(name: str, fitting: Sequence[DeviceKey], rows: Sequence[int]) -> str:
    if not fitting:
        return f"the tables have no such device with a {name}. Give its name under device."
    if len(rows) > len(fitting):
        return "an earlier row measures the same device. Keep one."
    return f"{name} may be that of {listing(map(str, fitting))}. Tell them apart by device or kind."


def _kind_named(text: str) -> str | None:
    word = "_".join(text.lower().replace("-", " ").split())
    return next((name for name, kind in KINDS.items() if word in (name, kind.singular)), None)

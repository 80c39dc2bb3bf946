"""A fleet's devices as the two primitives that solvers know, and their answers as devices again."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.adjustments import Constraint
from fastdsm.model.checks import Array, stacked
from fastdsm.model.devices import KINDS, DeviceSchedules, Kind
from fastdsm.model.devices.base import Miss, Misses
from fastdsm.model.fleet import Fleet
from fastdsm.model.primitives import EnergyLimited, Flows, Storage

__all__ = ["Lowered", "Miss", "lower"]

_LIMITS = {Miss.IMPORT: Constraint.IMPORT, Miss.EXPORT: Constraint.EXPORT}
_MASKS = ("can_charge", "can_discharge", "available")
_BY_SLOT = (*_MASKS, "gain", "drain", "low", "high")
_DTYPES = {"household": np.int64, "soft_end": bool} | dict.fromkeys(_MASKS, bool)


class _Run(NamedTuple):
    """The rows of a primitive that hold one kind of device."""

    kind: Kind[Any, Any]
    table: Any
    rows: slice


@dataclass(frozen=True, eq=False)
class Lowered:
    """``storage`` holds the batteries first, in order, and ``energy_limited`` the generators."""

    fleet: Fleet
    storage: Storage
    energy_limited: EnergyLimited
    _runs: tuple[_Run, ...]
    _closed: dict[str, Array]

    def lift(self, flows: Flows) -> dict[str, Any]:
        """Return each kind's schedule by name. Its arrays may be views of ``flows``."""
        schedules = {name: kind.idle(0, self.fleet.slots) for name, kind in KINDS.items()}
        for run in self._runs:
            own = Flows(*(values[run.rows] for values in vars(flows).values()))
            schedules[run.kind.name] = run.kind.lift(run.table, own, self.fleet, self._own(run))
        return schedules | {"batteries": replace(schedules["batteries"], **self._closed)}

    def flows(self, schedules: DeviceSchedules) -> Flows:
        """Undo ``lift``."""
        parts = [
            run.kind.flows(run.table, getattr(schedules, run.kind.name), self.fleet, self._own(run))
            for run in self._runs
        ]

        def joined(name: str) -> Array:
            arrays = [part[name] for part in parts if name in part]
            nothing = np.zeros((0, self.fleet.slots))
            return arrays[0] if len(arrays) == 1 else np.concatenate([nothing, *arrays])

        return Flows(*(joined(field.name) for field in fields(Flows)))

    def shortfalls(self, misses: Iterable[tuple[int, int, int, float]]) -> list[Shortfall]:
        """Name what a solver found, as (``Miss``, row, slot, kWh), in the devices' own terms.

        A row is a household's for a limit, and a primitive's otherwise. Give all that one home
        misses in one call. The homes come back in order, each with its devices before its limits.
        """
        fleet, limits = self.fleet, []
        by_kind: dict[str, dict[int, Misses]] = {run.kind.name: {} for run in self._runs}
        for code, row, slot, kwh in misses:
            miss, row, slot, kwh = Miss(code), int(row), int(slot or 0), float(kwh)
            if miss in _LIMITS:
                name = _LIMITS[miss].value
                limits.append((row, Shortfall(fleet.id_of(row), name, None, slot, kwh)))
                continue
            primitive = Storage if miss < Miss.TOTAL_LOW else EnergyLimited
            run = next(r for r in self._runs if r.kind.primitive is primitive and row < r.rows.stop)
            own = by_kind[run.kind.name].setdefault(row - run.rows.start, {})
            own[miss, fleet.slots - 1 if miss >= Miss.END_LOW else slot] = kwh
        found = [
            (int(table.household[shortfall.device]), shortfall)
            for kind, table, _ in self._runs
            if by_kind[kind.name]
            for shortfall in kind.shortfalls(table, by_kind[kind.name], fleet)
        ]
        return [shortfall for _, shortfall in sorted(found + limits, key=lambda pair: pair[0])]

    def _own(self, run: _Run) -> Any:
        whole = self.storage if run.kind.primitive is Storage else self.energy_limited
        own = {n: v[run.rows] if len(v) == len(whole) else v for n, v in vars(whole).items()}
        return run.kind.primitive(**own)


def lower(
    fleet: Fleet, charge_closed: Array | None = None, discharge_closed: Array | None = None
) -> Lowered:
    """Lower a playable fleet. The masks, of shape (batteries, slots), close directions.

    Where a primitive has one kind of device, its arrays are the fleet's own and not copies.
    """
    masks = {"charge_closed": charge_closed, "discharge_closed": discharge_closed}
    closed = {name: mask for name, mask in masks.items() if mask is not None}
    parts: dict[type, list[Any]] = {Storage: [], EnergyLimited: []}
    runs = []
    for kind, table in fleet.tables():
        part, first = kind.lower(table, fleet), sum(map(len, parts[kind.primitive]))
        if table is fleet.batteries:
            for name, mask in closed.items():
                if mask.any():
                    direction = f"can_{name.removesuffix('_closed')}"
                    part = replace(part, **{direction: getattr(part, direction) & ~mask})
        parts[kind.primitive].append(part)
        runs.append(_Run(kind, table, slice(first, first + len(part))))
    storage, energy_limited = (_joined(primitive, own) for primitive, own in parts.items())
    return Lowered(fleet, storage, energy_limited, tuple(runs), closed)


def _joined(primitive: Any, parts: Sequence[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    sizes = [len(part) for part in parts]

    def column(name: str) -> Array:
        if not parts:
            by_slot = name in (_BY_SLOT if primitive is Storage else _MASKS)
            return np.zeros((1, 1) if by_slot else 0, _DTYPES.get(name, float))
        values = [getattr(part, name) for part in parts]
        constant = all(v.shape == (1, 1) and v == values[0] for v in values)
        return values[0] if constant else stacked(values, sizes)

    return primitive(**{field.name: column(field.name) for field in fields(primitive)})

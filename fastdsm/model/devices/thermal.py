"""A building or a tank as one mass with one temperature, which electricity warms or cools.

With loss U in kW/K, mass C in kWh/K and e kWh of electricity in a slot of Δ hours,

    a    = exp(−Δ·U/C)
    T[h] = a·T[h−1] + (1 − a)·(ambient[h] + (±cop[h]·e[h]/Δ + gain[h]) / U)

which is exact for inputs that are constant within a slot. Cooling is heating with the sign of every
temperature turned, so all but the check of a schedule works on "warmth": T, or −T where it cools.

The solvers see a store of the warmth added to the course that the mass would take on its own,
measured in the electricity that adds it at the best cop. Its levels are thus a few kWh, however
heavy or light the mass is, and nothing is discounted back to the start of the day.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.checks import Array, Floats, Locate, Range, by_slot, compact, frozen
from fastdsm.model.devices import stores
from fastdsm.model.devices.base import (
    VIOLATION_LIMIT_KWH,
    Breach,
    DeviceTable,
    FleetDay,
    Miss,
    Misses,
    Site,
)
from fastdsm.model.devices.stores import NOTICEABLE, SOFT_END, StoreKind, course, full
from fastdsm.model.primitives import Flows, Storage
from fastdsm.model.schema import require_at_most

COP = Range("from 0.1 to 20: the kWh of heat for each kWh of electricity", 0.1, 20.0)
_LEAST_KEPT = 1e-9  # A lighter mass forgets its temperature within a slot all the same.


def celsius(low: float, high: float) -> Range:
    return Range(f"in °C, from {low:g} to {high:g}, and not in Fahrenheit or kelvin", low, high)


class ThermalTable(DeviceTable):
    """The fields that each thermal kind declares, with its own ranges and words."""

    max_kw: Any
    min_c: Any
    max_c: Any
    initial_c: Any
    final_c: Any


@dataclass(frozen=True, eq=False)
class ThermalSchedule:
    """Arrays of shape (devices, slots): the electricity drawn, and the °C at each slot's end."""

    energy_kwh: Floats
    temperature_c: Floats


class Mass(NamedTuple):
    """The terms of the equation. Each is ready to broadcast to (devices, slots)."""

    kwh_per_k: Floats
    loss_kw_per_k: Floats
    ambient_c: Floats
    gain_kw: Floats
    cop: Floats


class _Steps(NamedTuple):
    """warmth[h] = keep·warmth[h−1] + drift[h] + rise[h]·e[h], with e up to ``power``."""

    start: Floats
    keep: Floats
    drift: Floats
    rise: Floats
    power: Floats
    heat_per_k: Floats  # the kWh of heat, given evenly over a slot, that add 1 K at its end


Thermal = TypeVar("Thermal", bound=ThermalTable)


class ThermalKind(StoreKind[Thermal, ThermalSchedule]):
    schedule = ThermalSchedule
    initial_field, final_field = "initial_c", "final_c"
    state_field, state_unit = "temperature_c", "°C"

    @abstractmethod
    def mass(self, table: Thermal, slot_hours: float) -> Mass: ...

    def cools(self, table: Thermal) -> Array:
        return np.zeros(len(table), bool)

    def require_consistent(self, table: Thermal, locate: Locate) -> None:
        if table.final_c is not None:
            table, final, soft = self.with_end(table)
            cools, low, high = self.cools(table), *(b[:, -1] for b in self.state_bounds(table))
            most, least = np.where(soft | cools, np.inf, high), np.where(soft | ~cools, final, low)
            require_at_most(final, "final_c", most, "the last slot's max_c", locate)
            require_at_most(least, "the last slot's min_c", final, "final_c", locate)

    def state_bounds(self, table: Thermal) -> tuple[Floats, Floats]:
        return compact(table.min_c), compact(table.max_c)

    def default_final(self, table: Thermal) -> Floats:
        high = self._bounds(table)[1]
        return self._turned(table, np.minimum(self._turned(table, table.initial_c), high[:, -1]))

    # Warmth

    def _turned(self, table: Thermal, values: Floats) -> Floats:
        """Turn temperatures into warmth, or back."""
        if not (cools := np.asarray(self.cools(table), bool)).any():
            return values
        return np.where(by_slot(cools) if np.ndim(values) == 2 else cools, -values, values)

    def _swapped(self, table: Thermal, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Turn bounds on temperature into bounds on warmth, or back."""
        if not (cools := by_slot(np.asarray(self.cools(table), bool))).any():
            return low, high
        return np.where(cools, -high, low), np.where(cools, -low, high)

    def _bounds(self, table: Thermal) -> tuple[Floats, Floats]:
        return self._swapped(table, *self.state_bounds(table))

    def _with_warmth(self, table: Thermal, low: Floats, high: Floats, end: Floats) -> Thermal:
        min_c, max_c = (
            np.broadcast_to(bound, (len(table), bound.shape[1]))
            for bound in self._swapped(table, low, high)
        )
        new: dict[str, Any] = {"min_c": frozen(min_c), "max_c": frozen(max_c)}
        new["final_c"] = frozen(self._turned(table, end))
        return replace(table, **new)

    def _steps(self, table: Thermal, day: FleetDay) -> _Steps:
        mass, hours = self.mass(table, day.slot_hours), day.slot_hours
        keep, kept_heat = _retention(mass, hours)
        k_per_kwh = kept_heat / mass.kwh_per_k
        drift = (1 - keep) * mass.ambient_c + (k_per_kwh * hours) * mass.gain_kw
        return _Steps(
            start=self._turned(table, table.initial_c),
            keep=keep[:, 0],
            drift=self._turned(table, drift),
            rise=k_per_kwh * mass.cop,
            power=by_slot(table.max_kw) * hours,
            heat_per_k=1 / k_per_kwh[:, 0],
        )

    def _k_per_level(self, table: Thermal, day: FleetDay) -> Floats:
        """The rise for a kWh of electricity at the best cop, as a column."""
        mass = self.mass(table, day.slot_hours)
        kept_heat = _retention(mass, day.slot_hours)[1]
        return kept_heat / mass.kwh_per_k * mass.cop.max(axis=1, keepdims=True)

    # To the solvers and back

    def playable(self, table: Thermal, site: Site) -> tuple[Thermal, list[str]]:
        table, final, soft = self.with_end(table)
        steps, (low, high) = self._steps(table, site), self._bounds(table)
        end, lack = self._turned(table, final), low[:, 0] - steps.start
        if (under := np.flatnonzero(lack > 1e-12)).size:
            low, own = full(low, len(table), site.slots), _rows(steps, under)
            terms = {
                name: getattr(own, name) for name in ("start", "keep", "drift", "rise", "power")
            }
            low[under] = stores.recovered(site, table.household[under], low[under], **terms)
        high = _passable(steps, low, high, end, site.slots)
        power = steps.power
        if power.max() > site.least_headroom:
            spare = site.draw_bounds(table.household)[1]
            power = np.clip(spare, 0, power)
        most = steps.drift + steps.rise * power
        warmest = course(steps.start, steps.keep, most, site.slots, high=high)[:, -1]
        yielded = soft * np.maximum(end - warmest, 0)
        recovery = "that bound follows the fastest way back until it is met"
        starts, near = "outside min_c or max_c", "the plan ends as near to it as it can"
        ends = "cannot reach its end temperature", "cannot reach their end temperature"
        return self._with_warmth(table, low, high, end - yielded), [
            *self.note(
                site,
                table.household[lack > NOTICEABLE],
                f"starts {starts}",
                f"start {starts}",
                recovery,
            ),
            *self.note(site, table.household[yielded > NOTICEABLE], *ends, near),
        ]

    def lower(self, table: Thermal, day: FleetDay) -> Storage:
        steps, count = self._steps(table, day), len(table)
        alone = np.ascontiguousarray(course(steps.start, steps.keep, steps.drift, day.slots))
        scale = self._k_per_level(table, day)
        low, high = (bound - alone for bound in self._bounds(table))
        low /= scale
        high /= scale
        return Storage(
            household=table.household,
            max_charge=steps.power[:, 0],
            max_discharge=np.zeros(count),
            can_charge=np.ones((1, 1), bool),
            can_discharge=np.zeros((1, 1), bool),
            gain=steps.rise / scale,
            discharge_efficiency=np.ones(count),
            retention=steps.keep,
            drain=np.zeros((1, 1)),
            initial=np.zeros(count),
            low=low,
            high=high,
            final_low=(self._turned(table, table.final_c) - alone[:, -1]) / scale[:, 0],
            final_high=np.full(count, np.inf),
            soft_end=self.with_end(table)[2],
            wear_cost=np.zeros(count),
        )

    def lift(
        self, table: Thermal, flows: Flows, day: FleetDay, lowered: Storage
    ) -> ThermalSchedule:
        warmth = flows.level - lowered.low
        warmth *= self._k_per_level(table, day)
        warmth += self._bounds(table)[0]
        return ThermalSchedule(flows.charge, self._turned(table, warmth))

    def flows(
        self, table: Thermal, schedule: ThermalSchedule, day: FleetDay, lowered: Storage
    ) -> dict[str, Floats]:
        above = self._turned(table, schedule.temperature_c) - self._bounds(table)[0]
        level = lowered.low + above / self._k_per_level(table, day)
        return {"charge": schedule.energy_kwh, "discharge": np.zeros(level.shape), "level": level}

    def shortfalls(
        self, table: Thermal, misses: dict[int, Misses], day: FleetDay
    ) -> list[Shortfall]:
        """Give each slot that is too cold a share of the heat that would keep them all warm."""
        table, final, soft = self.with_end(table)
        steps, found, last = self._steps(table, day), [], day.slots - 1
        signs, k_per_level = (
            self._turned(table, np.ones(len(table))),
            self._k_per_level(table, day)[:, 0],
        )
        low = np.broadcast_to(self._bounds(table)[0], (len(table), day.slots))
        for row, own in misses.items():
            cold = np.array([own.get((Miss.LOW, h), 0.0) for h in range(day.slots)])
            cold *= k_per_level[row]
            colder = np.maximum(cold - steps.keep[row] * np.r_[0, cold[:-1]], 0)
            heat = colder.sum() * steps.heat_per_k[row]
            missed = [
                ("temperature", h, heat * cold[h] / cold.sum(), low[row, h] - cold[h])
                for h in np.flatnonzero(cold).tolist()
            ]
            end, gap = signs[row] * final[row], own.get((Miss.END_LOW, last), 0) * k_per_level[row]
            if gap > 0 and not (cold[last] and end <= low[row, last]):
                what = f"{SOFT_END} temperature" if soft[row] else "end temperature"
                missed.append((what, last, (gap - cold[last]) * steps.heat_per_k[row], end - gap))
            found += [
                self._shortfall(
                    table, day, what, row, h, float(kwh), temperature_c=float(signs[row] * warmth)
                )
                for what, h, kwh, warmth in missed
            ]
        return found

    def loosened(self, table: Thermal, shortfalls: Sequence[Shortfall], day: FleetDay) -> Thermal:
        """Settle for the temperatures that are reached."""
        (low, high), signs = self._bounds(table), self._turned(table, np.ones(len(table)))
        reached = np.full((len(table), day.slots), np.inf)
        for miss in shortfalls:
            assert miss.temperature_c is not None
            cell = (miss.device, miss.slot)
            reached[cell] = min(reached[cell], signs[miss.device] * miss.temperature_c)
        end = np.minimum(signs * table.final_c, reached[:, -1])
        return self._with_warmth(table, np.minimum(low, reached), high, end)

    # A schedule

    def drawn_kwh(self, schedule: ThermalSchedule) -> Floats:
        return schedule.energy_kwh

    def unscheduled(
        self, table: Thermal, planned: ThermalSchedule, day: FleetDay
    ) -> ThermalSchedule:
        """Be a thermostat that holds the least comfortable temperature, and starts in time."""
        steps, (low, high) = self._steps(table, day), self._bounds(table)
        reached = self._turned(table, planned.temperature_c)
        end = np.minimum(self._turned(table, self.with_end(table)[1]), reached[:, -1])
        warmth = _coolest(steps, np.minimum(low, reached), np.maximum(high, reached), end)
        added = warmth - by_slot(steps.keep) * stores.before(steps.start, warmth) - steps.drift
        energy = np.clip(added / steps.rise, 0, steps.power)
        return ThermalSchedule(energy, self._turned(table, warmth))

    def breaches(
        self, table: Thermal, schedule: ThermalSchedule, day: FleetDay
    ) -> Iterator[Breach]:
        mass, hours = self.mass(table, day.slot_hours), day.slot_hours
        energy, temperature = schedule.energy_kwh, schedule.temperature_c
        sign = by_slot(np.where(self.cools(table), -1.0, 1.0))
        keep, kept_heat = _retention(mass, hours)
        heat_kwh = sign * mass.cop * energy + mass.gain_kw * hours
        due = mass.ambient_c + keep * (stores.before(table.initial_c, temperature) - mass.ambient_c)
        due += kept_heat * heat_kwh / mass.kwh_per_k
        # The certificate's limit on electricity, in kelvin.
        k = VIOLATION_LIMIT_KWH * mass.cop.max(axis=1, keepdims=True) * kept_heat / mass.kwh_per_k
        k += 1e-10
        yield Breach(
            "has a temperature that its heat does not give", abs(temperature - due), "K", k
        )
        yield Breach("draws less than nothing", -energy)
        yield Breach("is over its max_kw", energy - by_slot(table.max_kw) * hours)
        yield Breach("is under its min_c", by_slot(table.min_c) - temperature, "K", k)
        yield Breach("is over its max_c", temperature - by_slot(table.max_c), "K", k)
        short = sign[:, 0] * (table.final_c - temperature[:, -1])
        yield Breach("misses its end temperature", short, "K", k[:, 0])


def _retention(mass: Mass, hours: float) -> tuple[Floats, Floats]:
    """Return a, and the share of the heat given evenly over a slot that is left at its end."""
    rate = hours * mass.loss_kw_per_k / mass.kwh_per_k
    keep = np.maximum(np.exp(-rate), _LEAST_KEPT)
    lost = np.minimum(-np.expm1(-rate), 1 - _LEAST_KEPT)
    return keep, np.divide(lost, rate, out=np.ones(rate.shape), where=rate > 0)


def _rows(steps: _Steps, rows: Array) -> _Steps:
    return _Steps(*(values[rows] for values in steps))


def _coolest(steps: _Steps, low: Floats, high: Floats, end: Floats) -> Floats:
    """The coolest course that meets ``low`` and ``end``. It never heats beyond ``high``."""
    need = stores.needed(steps.keep, steps.drift + steps.rise * steps.power, low, high, end)
    return course(steps.start, steps.keep, steps.drift, low.shape[1], low=need)


def _passable(steps: _Steps, low: Floats, high: Floats, end: Floats, slots: int) -> Floats:
    """Raise ``high`` to the coolest course where that is warmer: it limits only heating."""
    warmest = steps.keep * np.maximum(high.max(axis=1), steps.start) + steps.drift.max(axis=1)
    if not (rows := np.flatnonzero(warmest > high.min(axis=1))).size:
        return high
    high = full(high, warmest.size, slots)
    low = np.broadcast_to(low, high.shape)[rows]
    high[rows] = np.maximum(high[rows], _coolest(_rows(steps, rows), low, high[rows], end[rows]))
    return high

"""The homes that own a custom load, which answer prices through Clarabel."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.adjustments import Constraint
from fastdsm.model.checks import Array, Floats
from fastdsm.model.devices import DeviceTable
from fastdsm.model.fleet import subset
from fastdsm.model.solution import (
    BatterySchedule,
    CustomLoadSchedule,
    FlexibleLoadSchedule,
    GeneratorSchedule,
    Schedules,
)
from fastdsm.solvers.conic.home import Home
from fastdsm.solvers.conic.shortfalls import least_shortfalls
from fastdsm.solvers.problem import Problem


class ConeHomes:
    """Every home of a problem that has a custom load, with all of its other devices.

    ``rows`` holds their row numbers, sorted. Each is solved alone, so that each is scaled to its
    own size and no home's answer depends on another's.
    """

    def __init__(self, problem: Problem) -> None:
        owners = np.array([load.household for load in problem.fleet.custom_loads], np.int64)
        self.rows = np.unique(owners)
        self._places = [_Place(problem, row, np.flatnonzero(owners == row)) for row in self.rows]
        self._homes = [Home(place.problem) for place in self._places]
        self._custom: dict[int, CustomLoadSchedule] = {}

    def shortfalls(self) -> list[Shortfall]:
        """Return the least that these homes must miss, for ``adjustments.relaxed``."""
        return [
            place.renumbered(shortfall)
            for place in self._places
            for shortfall in least_shortfalls(place.problem)
        ]

    def respond(self, price: Floats, weight: Floats, out: Schedules) -> tuple[Floats, float]:
        """Write into ``out`` the schedules that minimise price·l + weight/2·l² + private costs.

        ``price`` has shape (1, slots) or (households, slots). Returns -Σ ∂l/∂price, and an
        estimate of the largest error in a slot's summed load, in kWh.
        """
        jacobian, noise_kwh = np.zeros((weight.size, weight.size)), 0.0
        for place, home in zip(self._places, self._homes, strict=True):
            answer = home.respond(price[place.row if len(price) > 1 else 0], weight)
            place.write(answer.schedules, out)
            self._custom.update(zip(place.custom, answer.schedules.custom_loads, strict=True))
            jacobian += answer.jacobian
            noise_kwh += answer.noise_kwh
        return jacobian, noise_kwh

    def custom_schedules(self) -> tuple[CustomLoadSchedule, ...]:
        """Return the last response's schedules, in the order of the fleet's ``custom_loads``."""
        return tuple(self._custom[device] for device in sorted(self._custom))

    def audit(self, schedules: Schedules, marginal: Floats) -> tuple[float, Floats]:
        """Return the largest violation among these homes, in kWh, and each one's regret.

        ``marginal`` has a row for each of ``rows``, and holds price + K·(l + δ).
        """
        figures = np.array([
            home.audit(place.read(schedules), prices)
            for place, home, prices in zip(self._places, self._homes, marginal, strict=True)
        ])  # fmt: skip
        return float(figures[:, 0].max()), figures[:, 1]


class _Place:
    """Where one home and its devices lie in the fleet's tables."""

    def __init__(self, problem: Problem, row: int, custom: Array) -> None:
        fleet = problem.fleet
        self.row, self.custom = row, custom.tolist()
        self._batteries = _owned(fleet.batteries, row)
        self._generators = _owned(fleet.generators, row)
        self._flexible = _owned(fleet.flexible_loads, row)
        self.problem = Problem(
            subset(fleet, np.array([row])),
            problem.market,
            problem.charge_closed[self._batteries],
            problem.discharge_closed[self._batteries],
        )

    def renumbered(self, shortfall: Shortfall) -> Shortfall:
        if shortfall.device is None:
            return shortfall
        devices = self._batteries
        if shortfall.constraint in (Constraint.ENERGY, Constraint.MINIMUM):
            devices = self._flexible
        elif shortfall.constraint == Constraint.CUSTOM:
            devices = np.array(self.custom)
        return replace(shortfall, device=int(devices[shortfall.device]))

    def write(self, own: Schedules, whole: Schedules) -> None:
        whole.load_kwh[self.row] = own.load_kwh[0]
        if self.problem.fleet.solar_kwh is not None:
            whole.curtailed_kwh[self.row] = own.curtailed_kwh[0]
        whole.batteries.charge_kwh[self._batteries] = own.batteries.charge_kwh
        whole.batteries.discharge_kwh[self._batteries] = own.batteries.discharge_kwh
        whole.batteries.stored_kwh[self._batteries] = own.batteries.stored_kwh
        whole.generators.output_kwh[self._generators] = own.generators.output_kwh
        whole.flexible_loads.energy_kwh[self._flexible] = own.flexible_loads.energy_kwh

    def read(self, whole: Schedules) -> Schedules:
        return Schedules(
            load_kwh=whole.load_kwh[[self.row]],
            batteries=BatterySchedule(
                whole.batteries.charge_kwh[self._batteries],
                whole.batteries.discharge_kwh[self._batteries],
                whole.batteries.stored_kwh[self._batteries],
                self.problem.charge_closed,
                self.problem.discharge_closed,
            ),
            generators=GeneratorSchedule(whole.generators.output_kwh[self._generators]),
            flexible_loads=FlexibleLoadSchedule(whole.flexible_loads.energy_kwh[self._flexible]),
            curtailed_kwh=whole.curtailed_kwh[[self.row]],
            custom_loads=tuple(whole.custom_loads[device] for device in self.custom),
        )


def _owned(table: DeviceTable | None, row: int) -> Array:
    return np.zeros(0, np.int64) if table is None else np.flatnonzero(table.household == row)

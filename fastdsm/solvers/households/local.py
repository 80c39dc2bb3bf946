"""A block of households in this process: the kernels, driven by threads."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.adjustments import Constraint
from fastdsm.model.checks import Array, Floats, frozen
from fastdsm.model.primitives import Flows
from fastdsm.model.solution import (
    BatterySchedule,
    CustomLoadSchedule,
    FlexibleLoadSchedule,
    GeneratorSchedule,
    Schedules,
)
from fastdsm.solvers.block import Answer, Census
from fastdsm.solvers.households import packing
from fastdsm.solvers.households.sampling import Sampler
from fastdsm.solvers.problem import Problem
from fastdsm.solvers.threads import ThreadPool, cut, run_length
from fastdsm.solvers.worst_case import totals_of
from fastdsm_kernels.data import layout
from fastdsm_kernels.household import burning, feasibility
from fastdsm_kernels.household import dispatch as response

if TYPE_CHECKING:
    from fastdsm.solvers.conic import ConeHomes

_CONSTRAINTS = {
    getattr(feasibility, constraint.name): constraint
    for constraint in Constraint
    if constraint is not Constraint.CUSTOM
}


class Households:
    """Holds every home's schedule, which is also its warm start for the next price.

    Homes with a custom load are solved by Clarabel, and the others by the kernels. The answers
    mean something only where ``shortfalls`` is empty.
    """

    def __init__(self, problem: Problem, threads: int = 1) -> None:
        self.problem, self.pool = problem, ThreadPool(threads)
        self.cones: ConeHomes | None = None
        if problem.fleet.custom_loads:
            from fastdsm.solvers import conic

            self.cones = conic.ConeHomes(problem)
        cone_rows = np.zeros(0, np.int64) if self.cones is None else self.cones.rows
        self.devices, self.state = packing.pack(problem, cone_rows, self.pool)
        homes, slots = self.state.homes, problem.fleet.slots
        idle = np.ones(problem.fleet.households, bool)
        idle[homes["row"]] = idle[cone_rows] = False
        self.passive, self.active = np.flatnonzero(idle), np.flatnonzero(~idle)
        most = [int(homes[name].max(initial=0)) for name in ("batteries", "tanks")]
        nodes, self._most_arcs = (slots + 1) * (2 + sum(most)), (slots + 1) * (3 + 3 * sum(most))
        self.scratch = [layout.new_scratch(slots, nodes, self._most_arcs) for _ in range(threads)]
        self._demand = totals_of(problem.fleet.demand_kwh, self.pool, copy_to=self.state.load)
        self.sampler = Sampler(self.devices, homes)
        self._samples: dict[float, tuple[Array, Floats]] = {}
        self._most = max(1024 * 24**2 // max(slots, 24) ** 2, 16384 // slots, 8)  # homes in a run
        self._custom: tuple[CustomLoadSchedule, ...] = ()
        self.last_query: response.Query | None = None
        self._prices = np.empty((0, slots))  # of the latest passes
        self.active_set_iterations = 0
        self.shortfalls = self._find_shortfalls()

    def census(self) -> Census:
        return Census(self._demand, self.active.size)

    def answer(self, price: Floats, weight: Floats, share: float = 1.0) -> Answer:
        """See ``Block.answer``. The price may also have a row per household."""
        members, stands_for = self._sample(share)
        price = frozen(price.reshape(-1, weight.size).copy())
        moved = self._moved(price, weight)
        self.last_query = response.Query(price, weight.copy(), 1 / weight, stands_for, moved)
        answer = self._pass(members, self.last_query)
        if self.cones is not None and share >= 1:
            answer += self._answer_cones(self.cones, price, weight)
        return answer

    def refresh(self) -> None:
        """Solve the homes that the last answer skipped, which brings their prices up to date."""
        query, homes = self.last_query, self.state.homes
        if query is not None and (query.moved[:-1] < np.inf).any():
            self.last_query = query._replace(moved=np.full(query.moved.size, np.inf))
            members = self._sample(1.0)[0]
            stale = homes["solved_in"][members] < query.moved.size - 1
            self._pass(members[stale], self.last_query)

    def _moved(self, price: Floats, weight: Floats) -> Floats:
        """Number a new pass, and say how far the price is from that of each one so far.

        It is inf for a pass with another weight, or with a price per home.
        """
        last = self.last_query
        if (
            last is None
            or len(price) > 1
            or len(last.price) > 1
            or weight.tobytes() != last.weight.tobytes()
        ):
            self._prices = price[:1]
            return np.full(2 if last is None else last.moved.size + 1, np.inf)
        moved = np.full(last.moved.size + 1, np.inf)
        moved[-1 - len(self._prices) : -1] = abs(self._prices - price).max(axis=1)
        self._prices = np.concatenate([self._prices[-31:], price])
        return moved

    def _pass(self, members: Array, query: response.Query) -> Answer:
        slots = query.weight.size
        length = run_length(members.size, min(32, self._most), self._most, 48)
        queue = response.Queue(members, length, 4 * self._most // length, np.zeros(1, np.int64))
        sums = np.empty((-(-members.size // length), layout.JACOBIAN + slots, slots))

        def work(lane: int) -> tuple[int, bool]:
            return response.respond(
                self.devices, self.state, queue, query, self.scratch[lane], sums
            )

        # Waking a thread takes as long as solving about fifty homes.
        iterations = self.pool.drain(work, members.size * slots // 1200, response.respond)
        self.active_set_iterations += iterations
        return Answer(sums.sum(axis=0), iterations)

    def respond(self, price: Floats, weight: Floats) -> Floats:
        """Let every home answer, and return the loads, which the next answer overwrites."""
        self.answer(price, weight)
        return self.state.load

    def _sample(self, share: float) -> tuple[Array, Floats]:
        """Return a sample of ``state.homes`` in the order of a pass, and what each stands for.

        Homes of a kind are solved together, as they take the same path through the kernels. Those
        with the most devices go first, which leaves short runs to even out the threads.
        """
        if share not in self._samples:
            members, stands_for = self.sampler.take(share)
            order = np.argsort(~self.state.homes["stratum"][members], kind="stable")
            self._samples[share] = members[order], stands_for
        return self._samples[share]

    def schedules(self) -> Schedules:
        """Return the schedules as they stand, in arrays that the next answer overwrites."""
        state, problem = self.state, self.problem
        generators = len(problem.fleet.generators or ())
        return Schedules(
            load_kwh=state.load,
            batteries=BatterySchedule(
                state.charge,
                state.discharge,
                state.stored,
                problem.charge_closed,
                problem.discharge_closed,
            ),
            generators=GeneratorSchedule(state.tank[:generators]),
            flexible_loads=FlexibleLoadSchedule(state.tank[generators:]),
            curtailed_kwh=state.curtailed,
            custom_loads=self._custom,
        )

    def adopt(self, schedules: Schedules) -> None:
        """Take over the schedules that another method found. No answer may follow."""
        state, batteries = self.state, schedules.batteries
        state.load[:], state.curtailed[:] = schedules.load_kwh, schedules.curtailed_kwh
        state.charge[:], state.discharge[:] = batteries.charge_kwh, batteries.discharge_kwh
        state.stored[:] = batteries.stored_kwh
        state.tank[:] = np.r_[schedules.generators.output_kwh, schedules.flexible_loads.energy_kwh]
        self._custom, self.last_query = schedules.custom_loads, None

    def stop_burning(self) -> tuple[Array, Array] | None:
        """Net every battery's two directions. Return the masks to solve again with, if needed."""
        self.refresh()
        burns = np.empty(len(self.state.charge), bool)
        burning.find_burning(self.state.charge, self.state.discharge, burns)
        rows, table = np.flatnonzero(burns), self.problem.fleet.batteries
        if table is None or not rows.size:
            return None
        closed = self.problem.charge_closed.copy(), self.problem.discharge_closed.copy()
        trips = table.charge_efficiency[rows] * table.discharge_efficiency[rows]
        owners = table.household[rows]
        count = burning.stop_burning(self.devices, self.state, rows, owners, trips, *closed)
        return closed if count else None

    def runs(self, members: Array) -> list[Array]:
        """Cut homes into tasks: long enough to hide Python's part, short enough for Ctrl-C."""
        return [members[run] for run in cut(members.size, self._most // 2, 2 * self._most, 16)]

    def _answer_cones(self, cones: ConeHomes, price: Floats, weight: Floats) -> Answer:
        state = self.state
        flows = Flows(state.charge, state.discharge, state.stored, state.tank)
        own = price[cones.rows] if len(price) > 1 else price
        found = cones.respond(cones.rows, own, weight, state.load, state.curtailed, flows)
        self._custom = cones.custom_schedules()
        load, demand = self.state.load[cones.rows], self.devices.demand[cones.rows]
        shift, squares = (load - demand).sum(axis=0), (load**2 - demand**2).sum(axis=0)
        sums = np.zeros((layout.JACOBIAN + weight.size, weight.size))
        sums[layout.SHIFT], sums[layout.SQUARES] = shift, squares
        sums[layout.COST, 0] = found.own_cost.sum()
        sums[layout.JACOBIAN :] = np.tril(found.jacobian.sum(axis=0))
        return Answer(sums, noise_kwh=found.noise_kwh.sum())

    def _find_shortfalls(self) -> list[Shortfall]:
        runs = self.runs(np.flatnonzero(self.state.homes["limited"]))
        found = self.pool.map(
            lambda i, lane: self._first_phase(runs[i], lane), len(runs), feasibility.first_phase
        )
        shortfalls = [shortfall for run in found for shortfall in run]
        if packing.has_limits(self.devices):
            shortfalls += self._passive_shortfalls()
        return shortfalls + ([] if self.cones is None else self.cones.shortfalls())

    def _first_phase(self, members: Array, lane: int) -> list[Shortfall]:
        zeros, shortfalls = np.zeros(self.problem.fleet.slots), []
        found = np.empty(2 * self._most_arcs + 1024, feasibility.SHORTFALL)
        while members.size:
            done, count = feasibility.first_phase(
                self.devices, self.state, members, zeros, self.scratch[lane], found
            )
            shortfalls += [self._shortfall(*entry) for entry in found[:count].tolist()]
            members = members[done:]
        return shortfalls

    def _shortfall(self, kind: int, row: int, slot: int, kwh: float) -> Shortfall:
        fleet, constraint = self.problem.fleet, _CONSTRAINTS[kind]
        if constraint in (Constraint.IMPORT, Constraint.EXPORT):
            return Shortfall(fleet.id_of(row), constraint.value, None, slot, kwh)
        table = fleet.flexible_loads if slot < 0 else fleet.batteries
        assert table is not None
        owner = fleet.id_of(int(table.household[row]))
        return Shortfall(owner, constraint.value, row, None if slot < 0 else slot, kwh)

    def _passive_shortfalls(self) -> list[Shortfall]:
        demand, devices, shortfalls = self.devices.demand, self.devices, []
        passive = np.zeros(demand.shape[0], bool)
        passive[self.passive] = True
        for kind, limit, beyond in (
            (feasibility.IMPORT, devices.import_limit, np.greater),
            (feasibility.EXPORT, -devices.export_limit, np.less),
        ):
            bound = np.broadcast_to(limit, demand.shape)
            for index in np.flatnonzero(beyond(demand, limit)).tolist():
                row, slot = divmod(index, demand.shape[1])
                kwh = abs(float(demand[row, slot] - bound[row, slot]))
                if passive[row] and kwh > feasibility.ROUNDING_KWH:
                    shortfalls.append(self._shortfall(kind, row, slot, kwh))
        return shortfalls

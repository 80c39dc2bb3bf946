"""A block of households in this process."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.checks import Array, Floats
from fastdsm.model.lowering import Miss
from fastdsm.model.primitives import Flows
from fastdsm.model.solution import CustomLoadSchedule, Schedules
from fastdsm.solvers.block import Answer, Census, Work
from fastdsm.solvers.households.engine import Engine, Question
from fastdsm.solvers.households.sampling import Sampler
from fastdsm.solvers.problem import Problem
from fastdsm.solvers.threads import ThreadPool
from fastdsm.solvers.worst_case import totals_of
from fastdsm_kernels.data.layout import COST, JACOBIAN, SHIFT, SQUARES
from fastdsm_kernels.household import burning
from fastdsm_kernels.tolerances import ROUNDING_KWH

if TYPE_CHECKING:
    from fastdsm.solvers.conic import ConeHomes

# A step that moves no load by more than this, divided by the number of homes, is unlikely to take
# any home past a bound. It is then Newton's last, and its schedules are stored at once.
SETTLING_KWH = 4.0


def _kept(values: Floats) -> Floats:
    """Return a copy with rows, since the engine may ask for a schedule again later."""
    return np.array(values, np.float64, order="C", ndmin=2)


class Households:
    """Holds every home's last answer, which is also its start for the next price.

    Homes with a custom load are solved by Clarabel, and the others by the kernels. The answers
    mean something only where ``shortfalls`` is empty. ``work`` adds up what all answers took.
    """

    def __init__(self, problem: Problem, threads: int = 1) -> None:
        self.problem, self.pool = problem, ThreadPool(threads)
        self.cones: ConeHomes | None = None
        if problem.fleet.custom_loads:
            from fastdsm.solvers import conic

            self.cones = conic.ConeHomes(problem)
        cone_rows = np.zeros(0, np.int64) if self.cones is None else self.cones.rows
        self.engine = Engine(problem, cone_rows, self.pool)
        self.state, homes = self.engine.state, self.engine.state.homes
        self._index = np.full(problem.fleet.households, -1)  # of each household in ``homes``
        self._index[homes["row"]] = np.arange(homes.size)
        idle = self._index < 0
        idle[cone_rows] = False
        self.passive, self.active = np.flatnonzero(idle), np.flatnonzero(~idle)
        self._demand = totals_of(problem.fleet.demand_kwh, self.pool, copy_to=self.state.load)
        self._sampler = Sampler(homes)
        self._custom: tuple[CustomLoadSchedule, ...] = ()
        self._last_price: Floats | None = None
        self.work, self.noise_kwh = Work(), 0.0
        self.shortfalls = self._find_shortfalls()

    def census(self) -> Census:
        return Census(self._demand, self.active.size)

    def answer(self, price: Floats, weight: Floats, share: float = 1.0) -> Answer:
        """See ``Block.answer``. The price may also have a row per household."""
        members, stands_for = self._sampler.take(share)
        each = price.size > weight.size
        price, weight = np.ascontiguousarray(price) if each else _kept(price), _kept(weight)
        question = Question(members, np.array([0, members.size]), price, weight, each, stands_for)
        sums, work = self.engine.ask(question, each or (share >= 1 and self._is_settling(question)))
        self.work += work
        noise = 0.0
        if self.cones is not None and share >= 1:
            rows = self.cones.rows
            noise = self._answer_cones(rows, 0 * rows, price[rows] if each else price, weight, sums)
        return Answer(sums[0], work, noise)

    def _is_settling(self, question: Question) -> bool:
        last, self._last_price = self._last_price, question.price
        if last is None:
            return not self.problem.market.price_slope.any()
        moves = (abs(question.price - last) / question.weight).max()
        return bool(moves * self.active.size <= SETTLING_KWH)

    def answer_groups(self, rows: Array, starts: Array, price: Floats, weight: Floats) -> Floats:
        """Let groups of households answer a price each, and return their sums.

        ``starts`` cuts ``rows`` into the groups. ``price`` has a row for each, and ``weight`` may.
        """
        price, weight, index = _kept(price), _kept(weight), self._index[rows]
        kept = np.append(0, np.cumsum(index >= 0))
        question = Question(index[index >= 0], kept[starts], price, weight)
        sums, work = self.engine.ask(question, write=False)
        self.work += work
        if self.cones is not None:
            places = np.flatnonzero(np.isin(rows, self.cones.rows))
            groups = np.searchsorted(starts, places, side="right") - 1
            weight = np.broadcast_to(weight, price.shape)
            self._answer_cones(rows[places], groups, price[groups], weight[groups], sums)
        return sums

    def _answer_cones(
        self, rows: Array, groups: Array, price: Floats, weight: Floats, sums: Floats
    ) -> float:
        """Add some homes with custom loads to their groups' sums, and return their noise."""
        assert self.cones is not None
        if not rows.size:
            return 0.0
        state = self.state
        found = self.cones.respond(rows, price, weight, state.load, state.curtailed, self._flows())
        self._custom = self.cones.custom_schedules()
        load, demand = state.load[rows], self.problem.fleet.demand_kwh[rows]
        np.add.at(sums[:, SHIFT], groups, load - demand)
        np.add.at(sums[:, SQUARES], groups, load**2 - demand**2)
        np.add.at(sums[:, COST, 0], groups, found.own_cost)
        np.add.at(sums[:, JACOBIAN:], groups, np.tril(found.jacobian))
        self.noise_kwh += found.noise_kwh.sum()
        return float(found.noise_kwh.sum())

    def respond(self, price: Floats, weight: Floats) -> Floats:
        """Let every home answer, and return the loads, which the next answer overwrites."""
        self.answer(price, weight)
        return self.loads()

    def loads(self) -> Floats:
        """Return every home's last load, and make sure that its whole schedule is stored."""
        self.work += self.engine.write_schedules()
        return self.state.load

    def _flows(self) -> Flows:
        return Flows(self.state.charge, self.state.discharge, self.state.level, self.state.flow)

    def schedules(self) -> Schedules:
        """Return the schedules as they stand, in arrays that the next answer may overwrite."""
        return Schedules(
            load_kwh=self.loads(),
            curtailed_kwh=self.state.curtailed,
            custom_loads=self._custom,
            **self.problem.lowering.lift(self._flows()),
        )

    def adopt(self, schedules: Schedules) -> None:
        """Take over the schedules that another method found. No answer may follow."""
        self.loads()[:], self.state.curtailed[:] = schedules.load_kwh, schedules.curtailed_kwh
        theirs = vars(self.problem.lowering.flows(schedules))
        for name, own in vars(self._flows()).items():
            own[:] = theirs[name]
        self._custom = schedules.custom_loads

    def stop_burning(self) -> tuple[Array, Array] | None:
        """Net every battery's two directions. Return the masks to solve again with, if needed."""
        self.loads()
        state, stores = self.state, self.problem.lowering.storage
        two_way = np.flatnonzero(stores.max_discharge > 0)
        rows = two_way[: burning.find_burning(state.charge, state.discharge, two_way)]
        if not rows.size:
            return None
        closed = self.problem.charge_closed.copy(), self.problem.discharge_closed.copy()
        gain = np.broadcast_to(stores.gain[:, 0], len(stores))
        trips, owners = gain[rows] * stores.discharge_efficiency[rows], stores.household[rows]
        count = burning.stop_burning(self.engine.inputs.solar, state, rows, owners, trips, *closed)
        return closed if count else None

    def _find_shortfalls(self) -> list[Shortfall]:
        misses = self.engine.resolve_doubts() + self._passive_misses()
        shortfalls = self.problem.lowering.shortfalls(misses)
        return shortfalls + ([] if self.cones is None else self.cones.shortfalls())

    def _passive_misses(self) -> list[tuple[int, int, int, float]]:
        inputs, misses = self.engine.inputs, []
        demand = inputs.demand
        for miss, limit, sign in (
            (Miss.IMPORT, inputs.import_limit, 1.0),
            (Miss.EXPORT, inputs.export_limit, -1.0),
        ):
            least = limit.min()
            if least == np.inf or sign * (demand.max() if sign > 0 else demand.min()) <= least:
                continue
            beyond = (
                sign * demand[self.passive] - np.broadcast_to(limit, demand.shape)[self.passive]
            )
            for i, slot in np.argwhere(beyond > ROUNDING_KWH).tolist():
                misses.append((int(miss), int(self.passive[i]), slot, float(beyond[i, slot])))
        return misses

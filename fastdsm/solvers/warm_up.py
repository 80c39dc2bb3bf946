"""Tiny jobs that each call one group of kernels. ``compilation`` runs them in processes.

python -m fastdsm.solvers.warm_up JOB...
"""

from __future__ import annotations

import gc
import sys

import numpy as np

from fastdsm.model.devices import Batteries
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import Grid
from fastdsm.model.market import Market, per_slot
from fastdsm.solvers.block import Answer, Census, Totals
from fastdsm.solvers.certificate.audit import examine
from fastdsm.solvers.contraction import ErrorMap
from fastdsm.solvers.households.engine import Engine, Question
from fastdsm.solvers.newton.search import Newton
from fastdsm.solvers.part import Part
from fastdsm.solvers.problem import Problem, Run
from fastdsm.solvers.solve import equilibrium
from fastdsm.solvers.threads import ThreadPool
from fastdsm.solvers.worst_case import worst_case
from fastdsm_kernels.data.layout import JACOBIAN, SHIFT

DEMAND = np.ones((2, 2))
MARKET = per_slot(Market(0.01, 0.1, base_price=[0.1, 0.3]), 2)
BATTERY = Batteries(
    [0],
    capacity_kwh=4.0,
    charge_kw=2.0,
    discharge_kw=2.0,
    charge_efficiency=0.9,
    discharge_efficiency=0.9,
    initial_kwh=1.0,
)


def households() -> None:
    """A pass over no homes, which needs no other kernel."""
    nobody, closed = np.zeros(0, np.int64), np.zeros((0, 2), bool)
    engine = Engine(Problem(Fleet(DEMAND), MARKET, closed, closed), nobody, ThreadPool(1))
    engine.ask(Question(nobody, np.zeros(2, np.int64), DEMAND, DEMAND), write=True)


def checks() -> None:
    """Phase one, the netting of a battery that burns energy, and the audit."""
    part = Part(Fleet(DEMAND, batteries=BATTERY, import_limit_kw=[0.1, 9.0]), MARKET)
    state = part.homes.state
    for array in (state.charge, state.discharge, state.level, state.value, state.bus_price):
        array[:] = 1.0
    part.stop_burning()
    examine(part.homes, part.homes.schedules(), DEMAND, DEMAND[0], DEMAND[0])


class _Indifferent:
    """A block of homes that draw a kWh more than their demand, whatever the price."""

    def census(self) -> Census:
        return Census(Totals(2, DEMAND.sum(axis=0), np.zeros(2)), 1)

    def answer(self, price: np.ndarray, weight: np.ndarray, share: float) -> Answer:
        sums = np.zeros((JACOBIAN + 2, 2))
        sums[SHIFT] = 1.0
        return Answer(sums)


def prices() -> None:
    """The bills, and Newton's method."""
    worst_case(DEMAND, MARKET)
    Newton(_Indifferent(), MARKET, Run(1e-9, max_iterations=2)).solve()


def paper() -> None:
    error_map, error = ErrorMap(DEMAND, MARKET), DEMAND.copy()
    error_map.apply(error)
    error_map.project(error)
    error_map.multiplier(error)


def grid() -> None:
    feeder = Grid([-1], node=[0, 0], import_limit_kw=2.5)
    equilibrium(Fleet(DEMAND, batteries=BATTERY, grid=feeder), MARKET, threads=1)


if __name__ == "__main__":
    gc.disable()
    for job in sys.argv[1:]:
        {f.__name__: f for f in (households, checks, prices, paper, grid)}[job]()

"""Games that use every feature, ways to break a cluster, and checks of what comes back."""

import os
import pickle
import time
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import fastdsm as fd
from fastdsm.cluster.actor import Build
from fastdsm.cluster.backend import with_audit
from fastdsm.cluster.state import PartitionState
from fastdsm.model.fleet import changed, subset


@contextmanager
def in_process(workers):
    """A client of workers that are threads here, which start at once and load no kernel."""
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **local) as cluster,
        Client(cluster, timeout=5, set_as_default=False) as client,
    ):
        yield client


def once(stage, action, stages):
    """A progress callback that lists the stages, and acts when one first comes."""

    def progress(update):
        stages.append(update.stage)
        if update.stage == stage and stages.count(stage) == 1:
            action()

    return progress


def awkward(households=60, ids=False):
    """A street with shuffled devices, shortfalls, a low battery and a price that pays to burn."""
    fleet, market = fd.scenarios.street(households, seed=1, slots=8)
    rng = np.random.default_rng(0)
    order = rng.permutation(len(fleet.batteries))
    columns = {k: v[order] for k, v in vars(fleet.batteries).items() if v is not None}
    stays = np.flatnonzero(columns["available"].all(axis=1))
    columns["initial_kwh"][stays[np.argmax(columns["household"][stays])]] = 0.0
    columns["wear_cost"][:] = 0.0
    energy = fleet.flexible_loads.energy_kwh.copy()
    energy[-1] = 100.0
    limit = np.full(households, 14.0)
    owners = np.r_[fleet.batteries.household, fleet.flexible_loads.household]
    limit[np.setdiff1d(np.arange(households), owners)[-1]] = 0.1
    fleet = fd.Fleet(
        fleet.demand_kwh,
        fleet.slot_hours,
        [f"meter {row}" for row in range(households)] if ids else None,
        batteries=fd.Batteries(**columns),
        generators=fd.Generators([households - 1, 0, 7], max_kw=[0.3, 0.2, 0.1], daily_kwh=1.0),
        flexible_loads=replace(fleet.flexible_loads, energy_kwh=energy),
        solar_kwh=fleet.solar_kwh,
        import_limit_kw=limit,
        export_limit_kw=5.0,
    )
    return fleet, replace(market, base_price=np.r_[-0.4, -0.3, market.base_price[2:]])


def congested(overload_price=None):
    """Four feeders of ten homes under one transformer, with limits that bind on both levels."""
    fleet, market = fd.scenarios.suburb(40, slots=12, heating=True)
    market = replace(market, price_slope=market.price_slope / 10)
    grid = fd.Grid([-1, 0, 0, 0, 0], 1 + np.arange(40) // 10)
    peak_kw = grid.flow_kwh(fd.solve(fleet, market).load_kwh).max(axis=1) / fleet.slot_hours
    limit, ids = peak_kw * [0.7, 0.7, 0.7, 2, 2], ["top", *"abcd"]
    grid = fd.Grid(grid.parent, grid.node, limit, ids=ids, overload_price=overload_price)
    return replace(fleet, grid=grid), market


def heater(household, slots, kwh):
    """A custom load that draws so much in all, in any slots."""
    return fd.CustomLoad(
        household,
        load_matrix=np.eye(slots),
        A=np.vstack([np.ones(slots), -np.eye(slots)]),
        b=np.r_[kwh, np.zeros(slots)],
        cones=[("zero", 1), ("nonnegative", slots)],
    )


def runs_of(fleet, count):
    """Cut a fleet into runs of households, which have ids only if it has."""
    runs = [subset(fleet, rows) for rows in np.array_split(np.arange(fleet.households), count)]
    return runs if fleet.ids else [changed(run, ids=None) for run in runs]


def builders(fleets):
    return [lambda fleet=fleet: fleet for fleet in fleets]


def assert_same_plan(plan, expected):
    assert plan.converged
    assert expected.converged
    np.testing.assert_allclose(plan.load_kwh, expected.load_kwh, rtol=0, atol=1e-6)
    np.testing.assert_allclose(plan.price, expected.price, rtol=0, atol=1e-8)
    np.testing.assert_allclose(plan.bill, expected.bill, rtol=0, atol=1e-6)
    for name in ("charge_closed", "discharge_closed"):
        assert np.array_equal(getattr(plan.batteries, name), getattr(expected.batteries, name))
    assert plan.certificate.restricted == expected.certificate.restricted
    assert fd.verify(plan).problems == ()


def assert_same_shortfalls(found, expected, tolerance=1e-9):
    def by_place(shortfalls):
        return {(m.household, m.constraint, m.device, m.slot): m.kwh for m in shortfalls}

    assert len(found) == len(expected) > 0
    assert by_place(found) == pytest.approx(by_place(expected), rel=0, abs=tolerance)


def until(condition):
    """Wait for something that must come. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def resize(client, workers):
    client.cluster.scale(workers)
    until(lambda: len(client.nthreads()) == len(client.cluster.workers) == workers)


def kill_a_worker(client):
    """Kill a process of the cluster that the tests started. Its nanny starts another."""
    address, pid = min(client.run(os.getpid).items())
    psutil.Process(pid).kill()
    until(lambda: address not in client.nthreads())


def die_once(flag):
    """On a worker: kill this process, unless one has died here before."""
    try:
        Path(flag).touch(exist_ok=False)
    except FileExistsError:
        return
    psutil.Process().kill()


def actors(client):
    return sum(client.run(lambda dask_worker: len(dask_worker.state.actors)).values())


def name_of(request):
    if isinstance(request, Build):
        return "build"
    forwarded = request.task in (PartitionState.on_part, with_audit)
    return (request.arguments[0] if forwarded else request.task).__name__


@dataclass
class Wire:
    """``log`` has each request's name, the request, and the bytes that went both ways.

    The reply is lost to the request at which ``break_at``, a name and a count from 0, points.
    """

    send: object
    log: list = field(default_factory=list)
    break_at: tuple | None = None

    def named(self, name):
        return [(request, size) for own, request, size in self.log if own == name]

    async def exchange(self, link, request):
        reply = await self.send(link, request)
        name = name_of(request)
        broken = (name, len(self.named(name))) == self.break_at
        self.log.append((name, request, len(pickle.dumps(request)) + len(pickle.dumps(reply))))
        if broken:
            self.break_at = None
            raise OSError("the test broke this link")
        return reply

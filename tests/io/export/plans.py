"""A plan with cars, made for the tests of the export."""

import dataclasses
import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np

import fastdsm as fd

IDS = ("=1+1", "../<b>x</b>", "007")
DAYS = {24: dt.date(2024, 6, 3), 23: dt.date(2024, 3, 31), 25: dt.date(2024, 10, 27)}


def dated(plan, zone="Europe/Berlin"):
    """Put an hourly plan on a day that is as long. Without a zone its times have no offsets."""
    day, clock = DAYS[plan.fleet.slots], ZoneInfo(zone or "UTC")
    first = dt.datetime.combine(day, dt.time(), clock).astimezone(dt.UTC)
    starts = [(first + dt.timedelta(hours=n)).astimezone(clock) for n in range(plan.fleet.slots)]
    texts = [(start if zone else start.replace(tzinfo=None)).isoformat() for start in starts]
    context = {"day": day.isoformat(), "timezone": zone, "slot_starts": texts}
    return dataclasses.replace(plan, context=context)


def solved(slots=24, fee=0.05, **fleet):
    """The last home has a car that may deliver, and the first a car and a battery."""
    hours = np.arange(slots)
    home = (hours < 8) | (hours >= 17)
    batteries = fd.Batteries(
        [2, 0, 0],
        name=["", "<i>Zoë</i>", ""],
        capacity_kwh=[40, 40, 8],
        charge_kw=[7, 3.68, 3],
        discharge_kw=[7, 0, 3],
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
        initial_kwh=[20, 10, 4],
        available=np.array([home, home, hours >= 0]),
        drain_kwh=np.array([~home, ~home, 0 * home]) * 1.234567,
    )
    demand = np.outer([1, 2, 3], 0.3 + 2 * np.exp(-(((hours - 19) / 2) ** 2)))
    loads = fd.FlexibleLoads([1], energy_kwh=3, max_kw=2, available=[hours >= 6])
    market = fd.Market(0.01, 0.1, base_price=0.1, import_fee=fee, deviation_cost=0.02)
    return fd.solve(
        fd.Fleet(demand, 1, IDS, batteries=batteries, flexible_loads=loads, **fleet), market
    )


def congested(plan):
    """The same schedules, under made-up prices on a transformer and a cable behind it."""
    grid = fd.Grid([-1, 0], node=[1, 0, -1])
    price = np.outer([0.01, 0.2], np.arange(plan.fleet.slots) % 2)
    paid = (np.array([price.sum(axis=0), price[0], 0 * price[0]]) * plan.load_kwh).sum(axis=1)
    return dataclasses.replace(
        plan,
        fleet=dataclasses.replace(plan.fleet, grid=grid),
        grid=fd.GridSchedule(grid.flow_kwh(plan.load_kwh), price, 10.0),
        bill=plan.bill + paid,
    )

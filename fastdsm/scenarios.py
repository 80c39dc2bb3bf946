"""Seeded synthetic fleets, each with its market."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model import checks
from fastdsm.model.checks import Array, Floats, handed_over
from fastdsm.model.devices import Batteries, FlexibleLoads, Generators, HeatPumps, WaterHeaters
from fastdsm.model.devices.heat_pumps import default_cop
from fastdsm.model.fleet import Fleet, changed
from fastdsm.model.grid import Grid, fitted, with_households
from fastdsm.model.market import Market

__all__ = ["mixed", "paper", "street", "suburb"]

# The BDEW H0 household profile for a winter workday (VDEW, 1999), hour by hour.
_H0 = np.array([
    58.3, 43.1, 39.6, 38.5, 39.1, 46.9, 90.1, 129.4, 133.5, 123.2, 116.2, 118.3,
    130.7, 129.5, 115.4, 104.8, 105.2, 128.6, 166.2, 187.0, 168.2, 141.0, 116.7, 86.4,
])  # fmt: skip
_DAYLIGHT = np.maximum(np.sin((np.arange(24) + 0.5 - 6) * np.pi / 13), 0) ** 2  # 1 at its peak
# Hot water's share of each hour, made up: showers in the morning, and more use in the evening.
_TAPS = np.array([0, 0, 0, 0, 0, 2, 10, 16, 8, 3, 2, 2, 3, 3, 2, 2, 2, 4, 7, 10, 11, 8, 4, 1.0])
_MEAN_PRICE = 0.1412
_DEVIATION_COST = 0.001


def paper(
    households: int, seed: int = 0, slots: int = 24, *, generation: str = "literal"
) -> tuple[Fleet, Market]:
    """The paper's experiment: half of the homes own identical batteries, generators or both.

    The paper caps a day's generation at 0.8 times the hourly maximum. ``generation="literal"``
    takes that as 0.32 kWh with free fuel, and ``"per_hour"`` as 7.68 kWh with fuel at 0.039.
    """
    readings = {"literal": (0.32, 0.0), "per_hour": (7.68, 0.039)}
    if generation not in readings:
        raise InputError(f"generation is {generation!r}; choose 'literal' or 'per_hour'.")
    daily_kwh, fuel_cost = readings[generation]
    demand = _demand(_generator(households, seed, slots), households, slots, 4.5)
    storing, generating = _thirds(households)
    fleet = Fleet(
        demand,
        24 / slots,
        batteries=Batteries(
            storing,
            capacity_kwh=4.0,
            charge_kw=0.5 / 0.9,
            discharge_kw=np.inf,
            charge_efficiency=0.9,
            discharge_efficiency=1 / 1.1,
            retention_per_hour=0.9 ** (1 / 24),
            initial_kwh=1.0,
        ),
        generators=Generators(generating, max_kw=0.4, daily_kwh=daily_kwh, fuel_cost=fuel_cost),
    )
    return fleet, _paper_market(fleet)


def mixed(households: int, seed: int = 0, slots: int = 24) -> tuple[Fleet, Market]:
    """As ``paper``, but every device is drawn at random."""
    rng = _generator(households, seed, slots)
    demand = _demand(rng, households, slots, 4.5)
    storing, generating = _thirds(households)
    capacity = rng.uniform(2, 13, storing.size)
    batteries = Batteries(
        storing,
        capacity_kwh=capacity,
        charge_kw=capacity * rng.uniform(0.1, 0.5, storing.size),
        discharge_kw=np.inf,
        charge_efficiency=rng.uniform(0.88, 0.98, storing.size),
        discharge_efficiency=rng.uniform(0.88, 0.98, storing.size),
        retention_per_hour=rng.uniform(0.9, 1, storing.size) ** (1 / 24),
        initial_kwh=capacity * rng.uniform(0.1, 0.6, storing.size),
    )
    power = rng.uniform(0.1, 0.8, generating.size)
    generators = Generators(
        generating,
        max_kw=power,
        daily_kwh=power * rng.uniform(0.5, 6, generating.size),
        fuel_cost=rng.uniform(0.02, 0.2, generating.size),
    )
    fleet = Fleet(demand, 24 / slots, batteries=batteries, generators=generators)
    return fleet, _paper_market(fleet)


def street(households: int, seed: int = 0, slots: int = 24) -> tuple[Fleet, Market]:
    """A sunny day in a suburb, whose total load goes negative at noon.

    Half of the homes have solar panels, and 30% of those a battery. A fifth have a car that is
    away by day, and a tenth a dishwasher that runs between 09:00 and 17:00. Every connection is
    limited to 14 kW in and 5 kW out.
    """
    rng = _generator(households, seed, slots)
    hours = 24 / slots
    demand = _demand(rng, households, slots, 9.0)
    starts = np.linspace(0, 24, slots, endpoint=False)
    some = functools.partial(_some, rng)
    everyone = np.arange(households)
    sunny = some(everyone, 0.5)
    solar = np.zeros((households, slots))
    solar[sunny] = np.outer(rng.uniform(2, 5.5, sunny.size), _resampled(_DAYLIGHT, slots))
    washing = some(everyone, 0.1)
    fleet = Fleet(
        demand,
        hours,
        batteries=_street_batteries(rng, some(sunny, 0.3), some(everyone, 0.2), starts),
        flexible_loads=FlexibleLoads(
            washing,
            energy_kwh=rng.uniform(0.8, 1.6, washing.size),
            max_kw=2.0,
            available=np.tile((starts + hours > 9) & (starts < 17), (washing.size, 1)),
        ),
        solar_kwh=solar,
        import_limit_kw=14.0,
        export_limit_kw=5.0,
    )
    total = demand.sum(axis=0)
    wholesale = np.interp(
        np.arange(24), [0, 4, 8, 13, 19, 23], [0.10, 0.09, 0.13, 0.10, 0.16, 0.11]
    )
    market = Market(
        0.03 / total.mean(),
        (0.1 * total) ** 2 / households,
        base_price=_resampled(wholesale, slots) / hours,
        deviation_cost=_DEVIATION_COST / hours,
    )
    return fleet, market


def _street_batteries(
    rng: np.random.Generator, storing: Array, driving: Array, starts: Floats
) -> Batteries:
    """Home batteries, then cars. A car is away in the slots that lie wholly inside its trip."""
    hours, homes, cars = 24 / starts.size, storing.size, driving.size
    capacity = np.r_[rng.uniform(5, 13, homes), rng.uniform(40, 75, cars)]
    power = np.r_[0.4 * capacity[:homes], rng.choice([3.7, 7.4], cars)]
    leaves, returns = rng.uniform(6, 9, (cars, 1)), rng.uniform(16, 20, (cars, 1))
    away = np.zeros((homes + cars, starts.size), bool)
    away[homes:] = (starts >= leaves) & (starts + hours <= returns)
    trip_kwh = np.r_[np.zeros(homes), rng.uniform(4, 14, cars)]
    return Batteries(
        np.r_[storing, driving],
        capacity_kwh=capacity,
        charge_kw=power,
        discharge_kw=np.r_[power[:homes], np.zeros(cars)],
        charge_efficiency=rng.uniform(0.9, 0.97, homes + cars),
        discharge_efficiency=rng.uniform(0.9, 0.97, homes + cars),
        retention_per_hour=rng.uniform(0.97, 1, homes + cars) ** (1 / 24),
        initial_kwh=capacity * rng.uniform(0.25, 0.5, homes + cars),
        reserve_kwh=0.1 * capacity,
        wear_cost=rng.uniform(0.01, 0.03, homes + cars),
        available=~away,
        drain_kwh=away * (trip_kwh / np.maximum(away.sum(axis=1), 1))[:, None],
    )


def suburb(
    households: int, seed: int = 0, slots: int = 96, heating: bool = False, grid: bool = False
) -> tuple[Fleet, Market]:
    """A supplier's homes today: uneven demand, solar panels, batteries, cars and a retail tariff.

    Of the homes, 40% have solar panels, and half of those a battery. Independently, 30% have a car
    and 20% an appliance that can wait. Each connection takes 18 kW in and 5 kW out. The price
    follows a wholesale curve from 0.04 to 0.17, and each kWh drawn pays a fee of 0.15.

    ``heating`` adds heat pumps to 25% of the homes and water heaters to 20%, on a winter day.
    ``grid`` puts them behind feeders and transformers, with a price slope ten times smaller so
    that they crowd into the cheap slots. Neither changes anything else about the homes.
    """
    rng, market_rng, heating_rng, grid_rng = _generator(households, seed, slots).spawn(4)
    hours, everyone = 24 / slots, np.arange(households)
    starts = np.linspace(0, 24, slots, endpoint=False)
    demand = _uneven_demand(rng, households, slots)
    sunny = _some(rng, everyone, 0.4)
    peak_kw = np.zeros(households)
    peak_kw[sunny] = 0.75 * rng.uniform(3, 9, sunny.size)
    washing, middles = _some(rng, everyone, 0.2), starts + hours / 2
    fleet = Fleet(
        handed_over(demand),
        hours,
        batteries=_suburb_batteries(rng, _some(rng, sunny, 0.5), _some(rng, everyone, 0.3), starts),
        flexible_loads=FlexibleLoads(
            washing,
            energy_kwh=rng.uniform(1, 6, washing.size),
            max_kw=2.5,
            available=np.tile((middles < 7) | (middles >= 10), (washing.size, 1)),
        ),
        solar_kwh=handed_over(np.outer(peak_kw, _resampled(_DAYLIGHT, slots))),
        import_limit_kw=18.0,
        export_limit_kw=5.0,
        **(_heating(heating_rng, everyone, middles) if heating else {}),
    )
    if grid:
        fleet = changed(fleet, grid=_feeders(grid_rng, fleet, middles))
    total = demand.sum(axis=0)
    market = Market(
        (0.002 if grid else 0.02) / total.mean(),
        (0.1 * total) ** 2 / households,
        base_price=_wholesale(market_rng, middles),
        import_fee=0.15,
    )
    return fleet, market


def _uneven_demand(rng: np.random.Generator, households: int, slots: int) -> Floats:
    """10 kWh a day on average. Homes differ severalfold, and a slot's spread is about its mean."""
    demand = rng.standard_gamma(2.0, (households, slots))
    demand *= rng.lognormal(-(0.55**2) / 2, 0.55, (households, 1)) / 2
    demand *= _resampled(10 * _H0 / _H0.sum(), slots)
    # Half of the connection stays free for the devices, so that every home is feasible.
    return np.minimum(demand, 9.0 * 24 / slots, out=demand)


def _suburb_batteries(
    rng: np.random.Generator, storing: Array, driving: Array, starts: Floats
) -> Batteries:
    """Home batteries, then cars. A car is away in the slots that lie wholly inside its trip."""
    hours, homes, cars = 24 / starts.size, storing.size, driving.size
    capacity = np.r_[rng.uniform(5, 14, homes), rng.uniform(40, 80, cars)]
    power = np.r_[capacity[:homes] / 2, rng.choice([3.7, 7.4, 11.0], cars)]
    leaves, returns = rng.uniform(6.5, 9, (cars, 1)), rng.uniform(16, 20, (cars, 1))
    away = np.zeros((homes + cars, starts.size), bool)
    away[homes:] = (starts >= leaves) & (starts + hours <= returns)
    drain = away.astype(np.float64)
    drain[homes:, starts.size // 2] = (
        1.0  # In slots too long for any to be away, it drives at noon.
    )
    drain[homes:] *= rng.uniform(3, 12, (cars, 1)) / drain[homes:].sum(axis=1, keepdims=True)
    return Batteries(
        np.r_[storing, driving],
        capacity_kwh=capacity,
        charge_kw=power,
        discharge_kw=power * np.r_[np.ones(homes), rng.random(cars) < 0.1],
        charge_efficiency=rng.uniform(0.9, 0.97, homes + cars),
        discharge_efficiency=rng.uniform(0.9, 0.97, homes + cars),
        initial_kwh=capacity * rng.uniform(0.3, 0.6, homes + cars),
        wear_cost=0.02,
        available=~away,
        drain_kwh=handed_over(drain),
    )


def _heating(rng: np.random.Generator, everyone: Array, middles: Floats) -> dict[str, Any]:
    """Heat pumps, and tanks that are used morning and evening.

    Each starts just above its least temperature by day, so that holding it is always feasible.
    """
    heated, tanks = _some(rng, everyone, 0.25), _some(rng, everyone, 0.2)
    loss, volume = rng.uniform(0.1, 0.3, heated.size), rng.uniform(150, 300, tanks.size)
    habits = np.array([_resampled(np.roll(_TAPS, late), middles.size) for late in range(-1, 3)])
    draw = habits[rng.integers(len(habits), size=tanks.size)]
    draw *= rng.uniform(3, 9, (tanks.size, 1)) / _TAPS.sum()
    pumps = HeatPumps(
        heated,
        max_kw=loss * rng.uniform(12, 17, heated.size),  # The coldest hour takes 8.5 × loss.
        loss_kw_per_k=loss,
        mass_kwh_per_k=loss * rng.uniform(25, 70, heated.size),
        outdoor_c=3 - 4 * np.cos((middles[None] - 4) * np.pi / 12),
        min_c=np.where((middles[None] >= 6) & (middles[None] < 22), 19.5, 18.0),
        max_c=22.0,
        initial_c=rng.uniform(19.5, 19.6, heated.size),
    )
    heaters = WaterHeaters(
        tanks,
        max_kw=3.0,
        volume_l=volume,
        loss_kw_per_k=volume * rng.uniform(6e-6, 1e-5, tanks.size),
        draw_kwh=handed_over(draw),
        min_c=45.0,
        max_c=70.0,
        initial_c=rng.uniform(45, 46, tanks.size),
    )
    return {"heat_pumps": pumps, "water_heaters": heaters}


def _feeders(rng: np.random.Generator, fleet: Fleet, middles: Floats) -> Grid:
    """Transformers, then their feeders: four to each, of about 60 homes."""
    feeders = max(round(fleet.households / 60), 1)
    roots = -(-feeders // 4)
    parent = np.r_[np.full(roots, -1), np.arange(feeders) // 4]
    node = roots + np.arange(fleet.households) * feeders // fleet.households
    tree = Grid(parent, node)
    homes = tree.flow_kwh(np.ones((fleet.households, 1)))[:, 0]
    limit = homes * np.r_[np.full(roots, 0.85), rng.uniform(0.9, 1.4, feeders)]
    limit = np.maximum(
        limit, 1.02 * _modest_flow(tree, fleet, middles).max(axis=1) / fleet.slot_hours
    )
    ids = [*(f"transformer {n}" for n in range(roots)), *(f"feeder {n}" for n in range(feeders))]
    grid = Grid(parent, node, limit, 0.6 * limit, ids)
    return fitted(grid, fleet.households, fleet.slots, fleet.id_of)


def _modest_flow(grid: Grid, fleet: Fleet, middles: Floats) -> Floats:
    """The flows of one feasible day, for which every limit leaves room.

    Cars and appliances draw evenly before 06:00, heaters hold their temperature, and solar is off.
    """

    def behind(household: Array, kwh: Floats) -> Floats:
        return with_households(grid, grid.node[household]).flow_kwh(kwh)

    cars, loads, hours = fleet.batteries, fleet.flexible_loads, fleet.slot_hours
    assert cars is not None
    assert cars.drain_kwh is not None
    assert loads is not None
    night = middles < max(6, middles[0] + hours / 2)
    driven = cars.drain_kwh.sum(axis=1) / cars.charge_efficiency
    nightly = behind(cars.household, driven[:, None]) + behind(
        loads.household, loads.energy_kwh[:, None]
    )
    flow = grid.flow_kwh(fleet.demand_kwh) + nightly * night / night.sum()
    if (pumps := fleet.heat_pumps) and (tanks := fleet.water_heaters):
        outdoor = pumps.outdoor_c[:1]
        heat_kw = pumps.loss_kw_per_k[:, None] * (pumps.initial_c[:, None] - outdoor)
        flow += behind(pumps.household, heat_kw * hours / default_cop(outdoor))
        lost_kw = tanks.loss_kw_per_k * (tanks.initial_c - tanks.room_c)
        flow += behind(tanks.household, tanks.draw_kwh + lost_kw[:, None] * hours)
    return flow


def _wholesale(rng: np.random.Generator, middles: Floats) -> Floats:
    """Two peaks and a solar dip, from 0.04 to 0.17. As on an exchange, no two slots are equal."""
    hour = [0, 4, 8, 13, 16, 19, 22]
    price = np.interp(middles, hour, [0.085, 0.07, 0.13, 0.04, 0.08, 0.17, 0.105], period=24)
    price += rng.uniform(-0.004, 0.004, middles.size)
    return np.interp(price, (min(price.min(), 0.04), max(price.max(), 0.17)), (0.04, 0.17))


def _some(rng: np.random.Generator, rows: Array, share: float) -> Array:
    """Draw a share of ``rows``, rounded up, and keep them in order."""
    return np.sort(rng.choice(rows, int(np.ceil(share * rows.size)), replace=False))


def _generator(households: int, seed: int, slots: int) -> np.random.Generator:
    checks.count(households, "households")
    checks.count(slots, "slots")
    return np.random.default_rng(checks.count(seed, "seed", least=0))


def _resampled(hourly: Floats, slots: int) -> Floats:
    """Integrate a rate that is constant within each of 24 hours over ``slots`` equal slots."""
    edges = np.linspace(0, 24, slots + 1)
    return np.diff(np.interp(edges, np.arange(25), np.r_[0, np.cumsum(hourly)]))


def _demand(rng: np.random.Generator, households: int, slots: int, daily_kwh: float) -> Floats:
    demand = rng.normal(1, 0.2, (households, slots))
    np.maximum(demand, 0, out=demand)
    demand *= _resampled(daily_kwh * _H0 / _H0.sum(), slots)
    return demand


def _thirds(households: int) -> tuple[Array, Array]:
    """Return the rows with a battery and those with a generator. The first third have both."""
    active = households // 2
    third = active // 3
    both = active - 2 * third
    return np.r_[:both, both + third : active], np.arange(both + third)


def _paper_market(fleet: Fleet) -> Market:
    """K is 1.5 times higher from 08:00, and unscheduled demand pays 0.1412 a kWh on average."""
    total = fleet.demand_kwh.sum(axis=0)
    shape = np.where(3 * np.arange(fleet.slots) >= fleet.slots, 1.5, 1.0)
    return Market(
        shape * _MEAN_PRICE * total.sum() / (shape * total**2).sum(),
        0.1 * total * fleet.slot_hours,
        deviation_cost=_DEVIATION_COST / fleet.slot_hours,
    )

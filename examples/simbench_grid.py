"""Plan the homes of a SimBench grid with and without its limits, and check each plan in AC.

    pip install ".[grid]" simbench
    python examples/simbench_grid.py

The grids and their profiles are SimBench's (https://simbench.de), under the Open Database License.
The cars and the prices are made up.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import power_grid_model as pgm
from numpy.typing import NDArray

import fastdsm as fd

SLOTS, HOURS = 96, 0.25
CLOCK = np.arange(SLOTS) * HOURS
# Each study: a grid in SimBench's scenario 2, a day, and the share of homes that are given a car
STUDIES = (
    ("1-LV-rural2--2-sw", dt.date(2016, 1, 20), 0.7),
    ("1-LV-rural1--2-sw", dt.date(2016, 5, 20), 0.0),
)
# Each plan: the import and export limits, as shares of the ratings
PLANS = {
    "no limits": None,
    "limits at the ratings": (1.0, 1.0),
    "limits with a margin": (0.85, 0.95),
}


@dataclass(frozen=True)
class Homes:
    """One home for each bus that has a load, panels or a battery. Arrays are (homes, slots)."""

    bus: NDArray[np.int64]
    demand_kwh: NDArray[np.float64]
    reactive_kvar: NDArray[np.float64]
    solar_kwh: NDArray[np.float64]


@dataclass(frozen=True)
class PowerFlow:
    """The loading of each line and transformer, and each bus's voltage, by slot; 1 is nominal."""

    loading: NDArray[np.float64]
    voltage: NDArray[np.float64]


def homes_of(net: Any, day: dt.date) -> Homes:
    """Scale SimBench's profiles of one day by each element's rating, and add them up by bus."""
    bus = np.unique(np.concatenate([net.load.bus, net.sgen.bus, net.storage.bus])).astype(np.int64)

    def total_kw(table: Any, rating: str, profiles: Any, suffix: str) -> NDArray[np.float64]:
        rows = profiles[profiles.time.str.startswith(f"{day:%d.%m.%Y}")]
        shapes = rows[[name + suffix for name in table.profile]].to_numpy(float).T
        total = np.zeros((bus.size, SLOTS))
        np.add.at(total, bus.searchsorted(table.bus), 1000 * table[[rating]].to_numpy() * shapes)
        return total

    return Homes(
        bus,
        total_kw(net.load, "p_mw", net.profiles["load"], "_pload") * HOURS,
        total_kw(net.load, "q_mvar", net.profiles["load"], "_qload"),
        total_kw(net.sgen, "p_mw", net.profiles["renewables"], "") * HOURS,
    )


def batteries_of(net: Any, homes: Homes, car_share: float) -> fd.Batteries:
    """SimBench's batteries, then cars that charge at 11 kW and are out from 07:00 to 18:00."""
    rng, stores = np.random.default_rng(0), len(net.storage)
    drivers = rng.permutation(homes.bus.size)[: round(car_share * homes.bus.size)]
    away = (CLOCK >= 7) & (CLOCK < 18)
    is_car = np.arange(stores + drivers.size) >= stores
    capacity = np.append(1000 * net.storage.max_e_mwh, np.full(drivers.size, 60.0))
    power = np.append(1000 * net.storage.p_mw.abs(), np.full(drivers.size, 11.0))
    driven = np.append(np.zeros(stores), rng.uniform(5, 20, drivers.size))
    return fd.Batteries(
        np.append(homes.bus.searchsorted(net.storage.bus), drivers),
        capacity_kwh=capacity,
        charge_kw=power,
        discharge_kw=np.where(is_car, 0.0, power),
        initial_kwh=capacity / 2,
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
        wear_cost=0.02,
        available=~np.outer(is_car, away),
        drain_kwh=np.outer(driven, away / away.sum()),
    )


def day_ahead_market() -> fd.Market:
    """Given prices, lowest at 03:00, and a retail fee on imports."""
    price = np.interp(CLOCK, [0, 3, 8, 13, 19, 24], [0.08, 0.05, 0.13, 0.07, 0.16, 0.08])
    return fd.Market(price_slope=0.0, error_budget=0.0, base_price=price, import_fee=0.15)


def power_flow(net: Any, homes: Homes, load_kwh: NDArray[np.float64]) -> PowerFlow:
    """Solve each slot's balanced AC power flow. All switches are closed, and taps are neutral."""
    data, last_id = {}, int(net.bus.index.max())

    def add(component: str, count: int, **fields: Any) -> None:
        nonlocal last_id
        data[component] = table = pgm.initialize_array("input", component, count)
        table["id"], last_id = last_id + 1 + np.arange(count), last_id + count
        for name, values in fields.items():
            table[name] = values

    line, trafo, supply = net.line, net.trafo, net.ext_grid
    closed = {"from_status": 1, "to_status": 1}
    add("node", len(net.bus), id=net.bus.index, u_rated=1e3 * net.bus.vn_kv)
    add("source", len(supply), node=supply.bus, status=1, u_ref=supply.vm_pu)
    add("sym_load", homes.bus.size, node=homes.bus, status=1, type=pgm.LoadGenType.const_power)
    add(
        "line",
        len(line),
        from_node=line.from_bus,
        to_node=line.to_bus,
        r1=line.r_ohm_per_km * line.length_km,
        x1=line.x_ohm_per_km * line.length_km,
        c1=1e-9 * line.c_nf_per_km * line.length_km,
        tan1=0.0,
        i_n=1e3 * line.max_i_ka,
        **closed,
    )
    add(
        "transformer",
        len(trafo),
        from_node=trafo.hv_bus,
        to_node=trafo.lv_bus,
        u1=1e3 * trafo.vn_hv_kv,
        u2=1e3 * trafo.vn_lv_kv,
        sn=1e6 * trafo.sn_mva,
        uk=trafo.vk_percent / 100,
        pk=1e4 * trafo.vkr_percent * trafo.sn_mva,
        i0=trafo.i0_percent / 100,
        p0=1e3 * trafo.pfe_kw,
        winding_from=pgm.WindingType.delta,
        winding_to=pgm.WindingType.wye_n,
        clock=5,
        **dict.fromkeys(["tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"], 0),
        **closed,
    )
    loads = pgm.initialize_array("update", "sym_load", load_kwh.T.shape)
    loads["id"] = data["sym_load"]["id"]
    loads["p_specified"], loads["q_specified"] = (
        1e3 * load_kwh.T / HOURS,
        1e3 * homes.reactive_kvar.T,
    )
    result = pgm.PowerGridModel(data).calculate_power_flow(update_data={"sym_load": loads})
    loading = np.hstack([result["line"]["loading"], result["transformer"]["loading"]])
    return PowerFlow(loading.T, result["node"]["u_pu"].T)


def study(net: Any, homes: Homes, car_share: float) -> Iterator[tuple[str, fd.Plan, PowerFlow]]:
    """Yield each of the ``PLANS`` with its power flow."""
    batteries = batteries_of(net, homes, car_share)
    for name, shares in PLANS.items():
        grid = shares and fd.Grid.from_pandapower(
            net, homes.bus, import_share=shares[0], export_share=shares[1]
        )
        fleet = fd.Fleet(
            homes.demand_kwh, HOURS, batteries=batteries, solar_kwh=homes.solar_kwh, grid=grid
        )
        plan = fd.solve(fleet, day_ahead_market())
        yield name, plan, power_flow(net, homes, plan.load_kwh)


def describe(name: str, plan: fd.Plan, flow: PowerFlow) -> str:
    over = flow.loading > 1
    cost = (
        plan.load_kwh @ plan.price + plan.load_kwh.clip(0).sum(axis=1) * plan.market.import_fee
    ).sum()
    return (
        f"{name:<22} {plan.status}; {over.any(axis=1).sum()} branches overloaded in "
        f"{over.any(axis=0).sum()} slots; highest loading {flow.loading.max():.1%}; "
        f"voltage {flow.voltage.min():.3f} to {flow.voltage.max():.3f}; "
        f"{plan.curtailed_kwh.sum():.0f} kWh curtailed; energy costs {cost:.2f}"
    )


def main() -> None:
    import simbench

    for code, day, car_share in STUDIES:
        net = simbench.get_simbench_net(code)
        homes = homes_of(net, day)
        print(f"{code} on {day}: {homes.bus.size} homes, {car_share:.0%} of them given a car")
        for result in study(net, homes, car_share):
            print(" ", describe(*result))


if __name__ == "__main__":
    main()

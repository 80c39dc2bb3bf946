"""``suburb`` and its less friendly relatives."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fastdsm as fd

DATA = Path(os.environ.get("FASTDSM_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def hours_of(fleet):
    return (np.arange(fleet.slots) + 0.5) * fleet.slot_hours


def with_fields(fleet, **fields):
    return fd.Fleet(**vars(fleet) | fields)


def market_with(**fields):
    return lambda fleet, market: (fleet, replace(market, **fields))


def noon_at(price):
    def change(fleet, market):
        dip = np.exp(-(((hours_of(fleet) - 13) / 2) ** 2))
        lowest = market.base_price[dip.argmax()]
        return fleet, replace(market, base_price=market.base_price + (price - lowest) * dip)

    return change


def slope_times(factor):
    return lambda fleet, market: (fleet, replace(market, price_slope=factor * market.price_slope))


def two_rates(fleet, market):
    return fleet, replace(market, base_price=np.where(hours_of(fleet) < 7, 0.06, 0.14))


def given_by_day(fleet, market):
    by_night = abs(hours_of(fleet) - 13) > 6
    return fleet, replace(market, price_slope=market.price_slope * by_night)


def no_solar(fleet, market):
    return with_fields(fleet, solar_kwh=None), market


def solar_everywhere(fleet, market):
    sunny = fleet.solar_kwh[fleet.solar_kwh.any(axis=1)]
    return with_fields(fleet, solar_kwh=np.resize(sunny, fleet.solar_kwh.shape)), market


def tight_limits(fleet, market):
    """No export, and 4 kW in, or half a kW more than the home's own peak."""
    limit = np.maximum(fleet.demand_kwh.max(axis=1) / fleet.slot_hours + 0.5, 4.0)
    return with_fields(fleet, import_limit_kw=limit, export_limit_kw=0.0), market


def london_demand(fleet, market):
    """Days of real London homes, with each half hour shared equally among its slots."""
    path = DATA / "london" / "readings_by_day.csv.gz"
    if not path.is_file():
        pytest.skip(f"no meter data at {DATA}; set FASTDSM_DATA to its folder")
    days = fd.read_meters(path, unit="kWh").net_kwh.reshape(-1, 48)
    days = days[days.max(axis=1) <= 4.5]  # Whole days that leave half of the connection free
    parts = fleet.slots // 48
    demand = np.random.default_rng(0).choice(days, fleet.households).repeat(parts, axis=1) / parts
    total = demand.sum(axis=0)
    terms = {"price_slope": 0.02 / total.mean(), "error_budget": (0.1 * total) ** 2 / len(demand)}
    return with_fields(fleet, demand_kwh=demand), replace(market, **terms)


CHANGES = {
    "plain": (),
    "london": (london_demand,),
    "no_fee": (market_with(import_fee=0.0),),
    "high_fee": (market_with(import_fee=0.4),),
    "no_solar": (no_solar,),
    "solar_everywhere": (solar_everywhere,),
    "tight_limits": (tight_limits,),
    "negative_noon": (noon_at(-0.05),),
    "negative_noon_no_fee": (noon_at(-0.05), market_with(import_fee=0.0)),
    "noon_below_the_fee": (noon_at(-0.2),),
    "flat": (market_with(base_price=0.1),),
    "two_rates": (two_rates,),
    "given": (slope_times(0),),
    "given_flat": (slope_times(0), market_with(base_price=0.1)),
    "given_two_rates": (slope_times(0), two_rates),
    "given_by_day": (given_by_day,),
    "slope_x0.001": (slope_times(1e-3),),
    "slope_x0.1": (slope_times(0.1),),
    "slope_x10": (slope_times(10),),
    "peak": (market_with(peak_charge=0.15),),
}


def suburb(households, variant="plain", slots=96, seed=0):
    """Return the fleet and market of one of ``CHANGES``, or of "heating"."""
    game = fd.scenarios.suburb(households, seed, slots, heating=variant == "heating")
    for change in () if variant == "heating" else CHANGES[variant]:
        game = change(*game)
    return game

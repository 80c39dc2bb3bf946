"""Small random games, drawn from coarse grids so that ties, zeros and exact limits are common."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

import fastdsm as fd
from fastdsm.model.adjustments import playable, relaxed
from fastdsm.model.market import per_slot
from fastdsm.solvers.conic.shortfalls import least_shortfalls
from fastdsm.solvers.problem import Problem

PARTS = ("batteries", "cars", "generators", "flexible", "solar", "limits", "fee", "negative")


@st.composite
def games(draw, most_homes=5):
    """A fleet with any mix of parts, which need not be feasible, and its market."""
    homes = draw(st.integers(1, most_homes))
    slots = draw(st.integers(1, 6))
    parts = draw(st.sets(st.sampled_from(PARTS), min_size=1))
    return random_game(draw(st.integers(0, 2**32 - 1)), homes, slots, parts)


@st.composite
def extended_games(draw, most_homes=5):
    """One of ``games`` with some of heating, a peak charge, given prices and a grid."""
    fleet, market = draw(games(most_homes))
    parts = draw(st.sets(st.sampled_from(("heating", "peak", "given", "grid")), min_size=1))
    return extended(fleet, market, parts, draw(st.integers(0, 2**32 - 1)))


def extended(fleet, market, parts, seed):
    rng, (homes, slots), fields = np.random.default_rng(seed), fleet.demand_kwh.shape, {}
    if "heating" in parts:
        fields["heat_pumps"] = fd.HeatPumps(
            rng.integers(homes, size=2),
            max_kw=rng.choice([0.5, 3], 2),
            loss_kw_per_k=0.2,
            mass_kwh_per_k=rng.choice([0.5, 8], 2),
            outdoor_c=rng.choice([0, 8, 25], (2, slots)),
            min_c=19,
            max_c=rng.choice([19, 22], 2),
            initial_c=19,
        )
    if "peak" in parts:
        fields["paid_peak_kw"] = rng.choice([0, 1, 3], homes)
        market = replace(market, peak_charge=rng.choice([0.05, 1]))
    if "given" in parts:
        market = replace(market, price_slope=market.price_slope * (rng.random(slots) < 0.3))
    if "grid" in parts:
        fields["grid"] = fd.Grid(
            [-1, 0, rng.choice([-1, 0, 1])],
            rng.integers(-1, 3, homes),
            import_limit_kw=rng.choice([2.3, 4.1, np.inf], (3, slots)),
            export_limit_kw=rng.choice([0.7, np.inf], 3),
            overload_price=rng.choice([None, 2.0]),
        )
    return fd.Fleet(**vars(fleet) | fields), market


def random_game(seed, homes, slots, parts):
    rng = np.random.default_rng(seed)
    shape = (homes, slots)
    fields = {}
    if {"batteries", "cars"} & set(parts):
        fields["batteries"] = _batteries(rng, homes, slots, "cars" in parts)
    if "generators" in parts:
        count = rng.integers(1, homes + 2)
        fields["generators"] = fd.Generators(
            rng.integers(homes, size=count),
            max_kw=rng.choice([0, 0.5, 2, np.inf], count),
            daily_kwh=rng.choice([0, 1, 3, 50], count),
            fuel_cost=rng.choice([0, 0.1, 0.3], count),
        )
    if "flexible" in parts:
        count = rng.integers(1, homes + 2)
        fields["flexible_loads"] = fd.FlexibleLoads(
            rng.integers(homes, size=count),
            energy_kwh=rng.choice([0, 1, 2.5], count),
            max_kw=rng.choice([1, 3, np.inf], count),
            min_kw=rng.choice([0, 0, 0.25], count),
            available=rng.random((count, slots)) < 0.8,
        )
    if "solar" in parts:
        fields["solar_kwh"] = rng.choice([0, 0, 1, 4], shape)
    if "limits" in parts:
        fields["import_limit_kw"] = rng.choice([2, 4, np.inf], shape)
        fields["export_limit_kw"] = rng.choice([0, 1, np.inf], homes)
    demand = rng.choice([0, 0.5, 1, 2], shape) + rng.choice([0, 0.3]) * rng.random(shape)
    market = fd.Market(
        rng.choice([0.01, 0.05], slots),
        rng.choice([0, 0.01, 1, 4], slots),
        base_price=rng.choice([-0.2, -0.05, 0, 0.1] if "negative" in parts else [0, 0.1], slots),
        import_fee=rng.choice([0, 0.1], slots) if "fee" in parts else 0.0,
    )
    return fd.Fleet(demand, rng.choice([0.5, 1]), **fields), market


def _batteries(rng, homes, slots, cars):
    count = rng.integers(1, homes + 2)
    capacity = rng.choice([0, 2, 5, 10], count)
    away = cars & (rng.random((count, slots)) < 0.3)
    return fd.Batteries(
        rng.integers(homes, size=count),
        capacity_kwh=capacity,
        charge_kw=rng.choice([0, 1, 3, np.inf], count),
        discharge_kw=rng.choice([0, 1, 3, np.inf], count),
        charge_efficiency=rng.choice([0.9, 1], count),
        discharge_efficiency=rng.choice([0.8, 1], count),
        retention_per_hour=rng.choice([0.99, 1, 1], count),
        initial_kwh=capacity * rng.choice([0.25, 0.5, 1], count),
        final_tolerance_kwh=rng.choice([0, 0.5, np.inf], count),
        reserve_kwh=capacity * rng.choice([0, 0.25], count),
        wear_cost=rng.choice([0, 0, 0.02], count),
        available=~away,
        drain_kwh=away * capacity[:, None] * rng.choice([0, 0.1], (count, slots)),
    )


def problem_of(fleet, market=None):
    fleet, _ = playable(fleet)
    closed = np.zeros((len(fleet.batteries or ()), fleet.slots), bool)
    return Problem(fleet, per_slot(market or fd.Market(0.01, 0.0), fleet.slots), closed, closed)


def feasible_problem(fleet, market):
    problem = problem_of(fleet, market)
    return problem_of(relaxed(problem.fleet, least_shortfalls(problem)), market)

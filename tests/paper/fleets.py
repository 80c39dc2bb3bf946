"""Small games, and a check of equilibrium by linear programming that shares no code with ours."""

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

import fastdsm as fd
from tests.paper.slots import decades, vectors


def lossless(households, **fields):
    ideal = {"charge_kw": 1, "discharge_kw": 1, "charge_efficiency": 1, "discharge_efficiency": 1}
    return fd.Batteries(households, **ideal, **fields)


@st.composite
def games(draw):
    """Up to five homes with batteries and generators, over up to four slots, with L > 0.

    Demand exceeds what the devices can deliver by as little as 0.01 kWh.
    """
    households, slots = draw(st.integers(1, 5)), draw(st.integers(1, 4))
    owners = st.lists(st.integers(0, households - 1), max_size=3)
    storing, generating = draw(owners), draw(owners)
    charge_kw = draw(vectors(len(storing), 0.0, 1.0))
    max_kw = draw(vectors(len(generating), 0.0, 1.0))
    capacity = 3 * draw(vectors(len(storing), 0.0, 1.0))
    demand = draw(vectors(households * slots, 0.0, 2.0)).reshape(households, slots)
    shortfall = charge_kw.sum() + max_kw.sum() + 0.01 - demand.sum(axis=0)
    demand[draw(st.integers(0, households - 1))] += np.maximum(shortfall, 0)
    efficiency = draw(st.sampled_from([1.0, 0.9]))
    fleet = fd.Fleet(
        demand,
        batteries=fd.Batteries(
            storing,
            capacity_kwh=capacity,
            charge_kw=charge_kw,
            discharge_kw=charge_kw,
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
            initial_kwh=capacity * draw(vectors(len(storing), 0.0, 1.0)),
        ),
        generators=fd.Generators(
            generating,
            max_kw=max_kw,
            daily_kwh=2 * draw(vectors(len(generating), 0.0, 1.0)),
            fuel_cost=draw(vectors(len(generating), 0.0, 1.0)),
        ),
    )
    market = fd.Market(
        0.1 + 0.2 * draw(vectors(slots, 0.0, 1.0)),
        draw(st.just(0.0) | decades(-3, 1)),
        base_price=draw(st.sampled_from([0.0, 0.2])),
        deviation_cost=draw(st.sampled_from([0.0, 0.01])),
    )
    return fleet, market


def marginal_bills(load, error, market):
    """Each bill's derivative in its owner's load. A central difference is exact on a quadratic."""
    slopes = np.empty_like(load)
    for index in np.ndindex(load.shape):
        nudge = np.zeros_like(load)
        nudge[index] = 0.5
        above, below = (fd.paper.bills(load + s * nudge, market, error) for s in (1, -1))
        slopes[index] = (above - below)[index[0]]
    return slopes


def possible_saving(fleet, market, load, output, error):
    """What all homes could save at their marginal bills. It is 0 exactly at an equilibrium."""
    marginal = marginal_bills(load, error, market)
    batteries, generators, slots = fleet.batteries, fleet.generators, fleet.slots
    paid = (marginal * (load - fleet.demand_kwh)).sum() + generators.fuel_cost @ output.sum(axis=1)
    running_sum = np.tril(np.ones((slots, slots)))
    least = 0.0
    for b, home in enumerate(batteries.household):
        gain = np.hstack(
            [
                batteries.charge_efficiency[b] * running_sum,
                -running_sum / batteries.discharge_efficiency[b],
            ]
        )
        start, room = batteries.initial_kwh[b], batteries.capacity_kwh[b] - batteries.initial_kwh[b]
        least += _cheapest(
            np.r_[marginal[home], -marginal[home]],
            batteries.charge_kw[b],
            np.vstack([gain, -gain, gain[-1], -gain[-1]]),
            np.r_[np.full(slots, room), np.full(slots, start), 0, 0],
        )
    for g, home in enumerate(generators.household):
        cost = generators.fuel_cost[g] - marginal[home]
        least += _cheapest(
            cost, generators.max_kw[g], np.ones((1, slots)), generators.daily_kwh[[g]]
        )
    return paid - least


def _cheapest(cost, upper, rows, limits):
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = linprog(cost, rows, limits, bounds=(0, upper), options=tight)
    assert result.success
    return result.fun

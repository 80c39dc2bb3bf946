"""A price slope of 0: each home against its own LP in HiGHS, and the limit of the worst case."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog

import fastdsm as fd
from tests.kernels.homes import Draw, mixes
from tests.solvers.reference import per_slot

pytestmark = pytest.mark.filterwarnings("ignore::fastdsm.errors.InputWarning")


def least_cost(fleet, market, row):
    """One home's LP, from the model's equations. Each block of variables has one for each slot."""
    slots, hours, eye = fleet.slots, fleet.slot_hours, np.eye(fleet.slots)
    costs, bounds, equal, unequal, balance = [], [], [], [], {}

    def block(cost, low, high, sign=0.0):
        costs.append(np.broadcast_to(cost, slots))
        bounds.append(np.stack([np.broadcast_to(v, slots) for v in (low, high)], 1).astype(float))
        balance[len(costs) - 1] = sign * eye
        return len(costs) - 1

    def limit(kw):
        return per_slot(kw, fleet.households, slots)[row] * hours

    solar = 0 if fleet.solar_kwh is None else fleet.solar_kwh[row]
    block(market.base_price + market.import_fee, 0, limit(fleet.import_limit_kw), -1)
    block(-market.base_price, 0, limit(fleet.export_limit_kw), 1)
    block(0, 0, solar, 1)
    for j in np.flatnonzero(b.household == row) if (b := fleet.batteries) else ():
        there = True if b.available is None else b.available[j]
        keep = b.retention_per_hour[j] ** hours
        charge = block(0, 0, np.where(there, b.charge_kw[j] * hours, 0), 1)
        discharge = block(b.wear_cost[j], 0, np.where(there, b.discharge_kw[j] * hours, 0), -1)
        level = block(0, 0, b.capacity_kwh[j])
        bounds[level][-1] = b.initial_kwh[j]
        drain = 0 if b.drain_kwh is None else b.drain_kwh[j]
        terms = {charge: -b.charge_efficiency[j] * eye, discharge: eye / b.discharge_efficiency[j]}
        terms[level] = eye - keep * np.eye(slots, k=-1)
        equal.append((terms, keep * b.initial_kwh[j] * eye[0] - drain))
    for j in np.flatnonzero(g.household == row) if (g := fleet.generators) else ():
        output = block(g.fuel_cost[j], 0, g.max_kw[j] * hours, -1)
        unequal.append(({output: np.ones((1, slots))}, g.daily_kwh[[j]]))
    for j in np.flatnonzero(f.household == row) if (f := fleet.flexible_loads) else ():
        energy = block(0, *(f.available[j] * kw[j] * hours for kw in (f.min_kw, f.max_kw)), 1)
        equal.append(({energy: np.ones((1, slots))}, f.energy_kwh[[j]]))
    equal.append((balance, solar - fleet.demand_kwh[row]))

    def stacked(constraints):
        rows = [
            [terms.get(i, np.zeros((len(b), slots))) for i in range(len(costs))]
            for terms, b in constraints
        ]
        return (
            (np.block(rows), np.concatenate([b for _, b in constraints])) if rows else (None, None)
        )

    best = linprog(np.concatenate(costs), *stacked(unequal), *stacked(equal), np.vstack(bounds))
    return best.fun if best.success else None


def cost(plan, row):
    load, market = plan.load_kwh[row], plan.market
    paid = (market.base_price * load + market.import_fee * np.maximum(load, 0)).sum()
    if b := plan.fleet.batteries:
        paid += (b.wear_cost * plan.batteries.discharge_kwh.sum(axis=1))[b.household == row].sum()
    if g := plan.fleet.generators:
        paid += (g.fuel_cost * plan.generators.output_kwh.sum(axis=1))[g.household == row].sum()
    return paid


def test_suburb_takes_one_pass_and_each_home_pays_its_least():
    fleet, market = fd.scenarios.suburb(40, slots=48)
    plan = fd.solve(fleet, replace(market, price_slope=0.0))
    assert (plan.converged, plan.effort.passes, fd.verify(plan).problems) == (True, 1, ())
    np.testing.assert_array_equal(plan.price, market.base_price)
    for row in range(fleet.households):
        assert cost(plan, row) == pytest.approx(least_cost(fleet, plan.market, row), abs=1e-7)


@given(mixes)
def test_any_home_pays_its_least(mix):
    draw = Draw(replace(mix, heaters=0, peak=False, reserves=False, negative=False))
    fleet = draw.fleet(2)
    market = fd.Market(
        0.0, 0.1, base_price=draw.price()[0], import_fee=draw(0, 0.2, mix.slots) * mix.fee
    )
    plan = fd.solve(fleet, market, on_infeasible="relax")
    assert plan.converged
    for row in range(2):
        least = least_cost(fleet, market, row)
        if least is not None and not plan.certificate.restricted:
            assert cost(plan, row) == pytest.approx(least, abs=1e-6)


def test_ties_go_to_the_flatter_load():
    load = fd.FlexibleLoads([0], energy_kwh=3.0, max_kw=5.0, available=True)
    fleet = fd.Fleet([[1.0, 0.0, 2.5, 0.0]], flexible_loads=load)
    plan = fd.solve(fleet, fd.Market(0.0, 0.0, base_price=[0.1, 0.1, 0.1, 0.2], import_fee=0.15))
    np.testing.assert_allclose(plan.load_kwh, [[2, 2, 2.5, 0]], atol=1e-6)


def test_the_worst_case_is_its_limit_as_the_slope_falls():
    demand, base = np.array([[1.0, 2.0, 1.0], [3.0, 0.5, 1.0]]), np.array([0.2, -0.1, 0.0])
    market = fd.Market(0.0, 0.08, base_price=base, deviation_cost=0.01)
    plan = fd.solve(fd.Fleet(demand), market)
    np.testing.assert_allclose(plan.error_kwh, [[0.2, -0.2, 0.2]] * 2)
    np.testing.assert_allclose(plan.band_kwh, 0.2)
    np.testing.assert_allclose(plan.multiplier, [0.51, 0.26, 0.01])
    nearly = fd.worst_case(demand, replace(market, price_slope=1e-9))
    np.testing.assert_allclose(nearly.error_kwh[:, :2], plan.error_kwh[:, :2], atol=1e-6)
    np.testing.assert_allclose(nearly.multiplier, plan.multiplier, atol=1e-6)
    np.testing.assert_allclose(nearly.bill, plan.bill, atol=1e-3)


def test_the_certificate_sees_a_wrong_error_or_price_in_a_given_slot():
    plan = fd.solve(fd.Fleet(np.ones((3, 2))), fd.Market(0.0, 0.03, base_price=0.1))
    error = plan.error_kwh.copy()
    error[1, 0] -= 0.004
    assert fd.verify(replace(plan, error_kwh=error)).certificate.residual_kwh == pytest.approx(
        0.004
    )
    assert not fd.verify(replace(plan, price=plan.price + 1e-6)).certificate.passed


def test_some_slots_may_be_given_and_others_not():
    fleet, market = fd.scenarios.suburb(300, slots=24)
    given = np.arange(24) % 3 == 0
    market = replace(market, price_slope=np.where(given, 0.0, market.price_slope))
    plan = fd.solve(fleet, market)
    assert (plan.converged, fd.verify(plan).problems) == (True, ())
    np.testing.assert_array_equal(plan.price[given], market.base_price[given])
    assert (plan.price[~given] != market.base_price[~given]).all()
    warm = fd.solve(fleet, market, warm_start=plan)
    np.testing.assert_allclose(warm.load_kwh, plan.load_kwh, atol=1e-6)


def test_prices_of_zero_are_certified_against_the_homes_own_costs():
    fleet, _ = fd.scenarios.suburb(200, slots=24)
    assert fd.solve(fleet, fd.Market(0.0, 0.0, base_price=0.0)).converged

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import fastdsm as fd


@pytest.fixture(scope="module")
def plan():
    """Two homes planning 2 kWh, with bands of 1 kWh. The prices are 4 and −8."""
    market = fd.Market(0.5, 2.0, base_price=[1.0, -9.0], deviation_cost=0.25, import_fee=0.1)
    plan = fd.solve(fd.Fleet(np.full((2, 2), 2.0), ids=["ada", "bo"]), market)
    assert_allclose(plan.price, [4, -8])
    assert_allclose(plan.error_kwh, [[1, -1], [1, -1]])
    return plan


def test_a_day_by_hand(plan):
    settled = fd.settle(plan, [[2.5, 4.0], [-1.0, 1.5]], under_penalty=0.5, over_penalty=[9, 0.25])
    assert_allclose(settled.energy_charge, [10 - 32, -4 - 12])
    assert_allclose(settled.penalty, [8 * 0.25 * 1, 4 * 0.5 * 2])
    assert_allclose(settled.deviation_charge, 0.5)
    assert_allclose(settled.import_charge, [0.65, 0.15])
    assert_allclose(settled.bill, [-18.85, -11.35])
    assert_array_equal(settled.in_band, [[True, False], [False, True]])
    assert settled.revenue == pytest.approx(-30.2)
    assert settled.energy_revenue == pytest.approx(-38)
    assert settled.production_cost == pytest.approx(1.75 * 1.5 - 6.25 * 5.5)


def test_the_default_penalty_is_a_fifth_of_the_price(plan):
    assert_allclose(fd.settle(plan, [[4.0, 2.0], [0.0, 2.0]]).penalty, 0.8)


@pytest.mark.parametrize("side", [-1, 1])
def test_the_edge_of_the_band_is_inside(side):
    plan = fd.solve(*fd.scenarios.paper(20))
    edge = plan.load_kwh + side * plan.band_kwh
    settled = fd.settle(plan, edge)
    assert settled.in_band.all()
    assert not settled.penalty.any()
    assert not fd.settle(plan, edge + side * 1e-9).in_band.any()


def test_the_worst_case_costs_the_planned_bill_and_revenue_covers_it():
    fleet, market = fd.scenarios.paper(20)
    plan = fd.solve(fleet, replace(market, base_price=0.05))
    settled = fd.settle(plan, plan.load_kwh + plan.error_kwh)
    assert_allclose(settled.bill, plan.bill)
    assert settled.energy_revenue == pytest.approx(settled.production_cost)
    milder = fd.settle(plan, plan.load_kwh + plan.error_kwh / 2)
    assert milder.energy_revenue > milder.production_cost


@given(arrays(float, (2, 2), elements=st.floats(-10, 10)), st.floats(0, 5), st.floats(0, 5))
def test_straying_never_pays_at_a_price_of_either_sign(plan, metered, under, over):
    settled = fd.settle(plan, metered, under, over)
    assert (settled.bill >= fd.settle(plan, metered, 0, 0).bill).all()
    assert not settled.penalty[settled.in_band.all(axis=1)].any()


@pytest.mark.parametrize("masked", [False, True])
def test_a_missing_reading_is_billed_as_planned(plan, masked):
    metered = np.array([[np.nan, 5.0], [2.0, 2.0]])
    given = np.ma.array(np.nan_to_num(metered), mask=np.isnan(metered)) if masked else metered
    settled, filled = fd.settle(plan, given), fd.settle(plan, [[2.0, 5.0], [2.0, 2.0]])
    assert_array_equal(settled.missing, [[True, False], [False, False]])
    assert_array_equal(settled.in_band, [[False, False], [True, True]])
    assert_array_equal(settled.bill, filled.bill)
    assert settled.production_cost == filled.production_cost
    assert np.isnan(metered[0, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"metered_kwh": [1.0, 2.0]}, r"metered_kwh has shape \(2,\); give it the plan's shape"),
        ({"metered_kwh": [[1, 1], [1, np.inf]]}, "household 'bo', slot 1: metered_kwh is inf"),
        ({"metered_kwh": "many"}, "metered_kwh cannot be read as numbers"),
        ({"under_penalty": -0.1}, "under_penalty is -0.1; it must be a finite number, 0 or more"),
        ({"over_penalty": [0.1, np.nan]}, "slot 1: over_penalty is nan"),
        ({"over_penalty": [1, 2, 3]}, r"over_penalty has shape \(3,\); give one number, or 2"),
        ({"penalties": "shared"}, "penalties is 'shared'; choose .*each.* or .*pooled"),
        ({"imported_kwh": [[0, 0], [-1, 0]]}, "household 'bo', slot 0: imported_kwh is -1"),
        ({"plan": "plan"}, "plan is a str"),
    ],
)
def test_bad_input_is_refused(plan, arguments, message):
    with pytest.raises(fd.InputError, match=message):
        fd.settle(**{"plan": plan, "metered_kwh": plan.load_kwh} | arguments)


def test_pooled_penalties_by_hand():
    plan = fd.solve(fd.Fleet(np.full((3, 1), 2.0)), fd.Market(1, 3.0, base_price=1.0))
    assert_allclose([plan.price[0], *plan.band_kwh[:, 0]], [10, 1, 1, 1])
    # The fleet reads 11 against 6 + 3, and the two homes above their bands are so by 3 and 1.
    assert_allclose(fd.settle(plan, [[6], [4], [1]], penalties="pooled").penalty, [3, 1, 0])
    assert_allclose(fd.settle(plan, [[6], [4], [1]]).penalty, [6, 2, 0])


@pytest.fixture(scope="module")
def street():
    return fd.solve(*fd.scenarios.street(5, slots=4))


ERRORS = arrays(float, (5, 4), elements=st.floats(-6, 6) | st.just(np.nan))


@given(ERRORS, st.floats(0, 5), st.floats(0, 5))
def test_nobody_pays_more_when_penalties_are_pooled(street, errors, under, over):
    each, pooled = (
        fd.settle(street, street.load_kwh + errors, under, over, penalties=rule)
        for rule in ("each", "pooled")
    )
    assert (pooled.penalty >= 0).all()
    assert (pooled.bill <= each.bill + 1e-12).all()
    off, margin = np.nansum(errors, axis=0), street.band_kwh.sum(axis=0)
    fleet_kwh = under * np.maximum(-off - margin, 0) + over * np.maximum(off - margin, 0)
    assert pooled.penalty.sum() == pytest.approx(fleet_kwh @ abs(street.price), abs=1e-10)


@given(ERRORS, arrays(float, 4, elements=st.floats(-0.999, 0.999)))
def test_nobody_pays_a_pooled_penalty_while_the_fleet_is_inside_its_margin(street, errors, share):
    errors = np.nan_to_num(errors)
    errors += (share * street.band_kwh.sum(axis=0) - errors.sum(axis=0)) / 5
    assert not fd.settle(street, street.load_kwh + errors, penalties="pooled").penalty.any()


def test_the_fee_is_on_an_import_that_is_metered_apart(plan):
    metered, imported = [[0.0, 1.0], [np.nan, -1.0]], [[2.0, np.nan], [9.0, 0.5]]
    settled = fd.settle(plan, metered, imported_kwh=imported)
    assert_allclose(settled.import_charge, [0.1 * (2 + 1), 0.1 * (2 + 0.5)])


def test_the_peak_charge_is_on_the_metered_peak():
    fleet = fd.Fleet(np.ones((3, 2)), slot_hours=0.5, paid_peak_kw=[0, 5, 9])
    plan = fd.solve(fleet, fd.Market(0.01, 0, peak_charge=4.5))
    settled = fd.settle(plan, [[-1, -2], [1, 4], [1, 4]], 0, 0)
    assert_allclose(settled.peak_kw, [0, 8, 8])
    assert_allclose(settled.peak_charge, [0, 13.5, 0])
    assert_allclose(settled.bill, settled.energy_charge + settled.peak_charge)


def test_congestion_is_charged_on_the_reading_and_leaves_penalties_alone(plan):
    grid = fd.Grid([-1, 0], node=[1, -1])
    prices = np.array([[1.0, 0.0], [2.0, -5.0]])
    congested = replace(
        plan,
        fleet=replace(plan.fleet, grid=grid),
        grid=fd.GridSchedule(grid.flow_kwh(plan.load_kwh), prices, 100.0),
    )
    metered = [[5.0, 1.0], [5.0, 1.0]]
    settled, free = fd.settle(congested, metered), fd.settle(plan, metered)
    assert_allclose(settled.congestion_charge, [3 * 5 - 5 * 1, 0])
    assert_array_equal(settled.penalty, free.penalty)
    assert_allclose(settled.bill, free.bill + settled.congestion_charge)


def test_given_prices_are_settled_with_a_band_of_the_even_error():
    plan = fd.solve(fd.Fleet(np.ones((2, 2))), fd.Market(0, 0.5, base_price=[0.1, -0.2]))
    settled = fd.settle(plan, [[1.5, 1], [2, 0]])
    assert_allclose(settled.energy_charge, [-0.05, 0.2], atol=1e-6)
    assert_allclose(settled.penalty, [0, 0.2 * 0.5 * (0.1 + 0.2)], atol=1e-6)
    assert settled.production_cost == pytest.approx(0.35 - 0.2)

"""The numbers behind the reports."""

import functools
import math
import operator
import pickle

import numpy as np
import pytest

import fastdsm as fd
from fastdsm.model import baseline
from fastdsm.model.summary import PlanTotals, summarise
from fastdsm.report import wording
from fastdsm.report.costs import Costs
from fastdsm.report.savings import Savings
from fastdsm.solvers.worst_case import worst_case
from tests.io.plan_folder.plans import bare_plan, batteries, full_plan, numbers, plan_for


@pytest.fixture(params=[4, 1 << 18], ids=["a home at a time", "all at once"])
def blocks(request, monkeypatch):
    monkeypatch.setattr(baseline, "_BLOCK_CELLS", request.param)


@pytest.mark.usefixtures("blocks")
def test_the_unscheduled_day_still_meets_every_need():
    fleet = fd.Fleet(
        np.ones((5, 4)),
        slot_hours=0.5,
        batteries=batteries(
            [3, 0, 2],
            available=[[1, 0, 0, 1], [1, 1, 1, 1], [1, 1, 1, 1]],
            drain_kwh=[[0, 1, 0.6, 0], [0] * 4, [0] * 4],
            final_kwh=[1, 0, 3.6],
            final_tolerance_kwh=[0, 0, 1],
        ),
        generators=fd.Generators([0], max_kw=1, daily_kwh=1),
        flexible_loads=fd.FlexibleLoads(
            [1, 1], energy_kwh=[3, 1], max_kw=9, available=[0, 1, 1, 0]
        ),
        solar_kwh=[[0] * 4] * 4 + [[0, 1.5, 9, 0]],
        export_limit_kw=4,
    )
    expected = [
        [1, 1, 1, 1],  # A battery and a generator stay idle.
        [1, 3, 3, 1],  # Flexible loads spread over their window.
        [1.5, 1.5, 1.5, 1.5],  # A battery gains 1.6 kWh, at an efficiency of 0.8.
        [2, 1, 1, 2],  # A car draws its driving while at home.
        [1, -0.5, -2, 1],  # Solar comes as it is, up to the export limit.
    ]
    np.testing.assert_allclose(baseline.unscheduled_load(plan_for(fleet)), expected)


@pytest.mark.usefixtures("blocks")
@pytest.mark.parametrize(
    "plan",
    [
        full_plan(),
        plan_for(fd.Fleet([[1, -1, 0, 3], [-1, -2, 0, 1]]), fd.Market(0.1, 4, deviation_cost=0.1)),
        plan_for(fd.Fleet(numbers(3, 4)), fd.Market(0.1, 0)),
    ],
    ids=["every device", "totals of each sign and zero", "no error"],
)
def test_the_unscheduled_day_is_billed_at_its_own_worst_case(plan):
    costs = Costs.of(plan, PlanTotals.of(plan))
    expected = worst_case(baseline.unscheduled_load(plan), plan.market)
    np.testing.assert_allclose(costs.unscheduled_price, expected.price, rtol=1e-10, atol=1e-14)
    np.testing.assert_allclose(costs.unscheduled_bill, expected.bill, rtol=1e-10)


def test_a_saving_is_net_of_fuel_and_wear():
    plan = full_plan()
    bills = plan.frame("bills")
    wear, fuel = (
        0.01 * plan.batteries.discharge_kwh.sum(1),
        0.039 * plan.generators.output_kwh.sum(),
    )
    np.testing.assert_allclose(bills["fuel_and_wear"], [wear[1], fuel, wear[0]])
    np.testing.assert_allclose(
        bills["saving"] + bills["fuel_and_wear"] + plan.bill, bills["unscheduled_bill"]
    )


def test_summary_figures():
    plan = plan_for(
        fd.Fleet([[1, 3], [1, 1]]),
        load_kwh=np.array([[2.0, 2], [1, 1]]),
        price=np.array([0.3, 0.2]),
        bill=np.array([1.0, 0.5]),
    )
    expected = {"peak_before_kwh": 4, "peak_after_kwh": 3, "peak_reduction": 0.25}
    expected |= {"price_min": 0.2, "price_max": 0.3, "total_bill": 1.5, "converged": True}
    assert summarise(plan).items() >= expected.items()
    assert summarise(bare_plan(solar_kwh=np.ones((3, 4))))["peak_reduction"] is None


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_savings_merge_to_those_of_the_whole_fleet_and_stay_small(scale):
    rng = np.random.default_rng(0)
    before, after = scale * rng.lognormal(size=(2, 200_000))
    odd = np.arange(before.size) % 3 == 0

    def savings(start, stop):
        rows = slice(start, stop)
        members = {"odd": odd[rows], "even": ~odd[rows]}
        return Savings.of(before[rows], after[rows], members, lambda n: str(start + n), start)

    whole = savings(0, None)
    merged = functools.reduce(operator.add, [savings(0, 1), savings(1, 999), savings(999, None)])
    assert merged.ranked == whole.ranked
    assert merged.everyone.bins == whole.everyone.bins
    assert merged.everyone.gaining == (before > after).sum()
    assert merged.ranked[0].id == str((before - after).argmax())
    assert merged.ranked[-1].id == str((before - after).argmin())
    shares = [0.05, 0.25, 0.75, 0.95]
    exact = np.quantile((before - after)[odd], shares, method="inverted_cdf")
    np.testing.assert_allclose(merged.groups["odd"].quantiles(shares), exact, rtol=0.0026)
    assert len(pickle.dumps(merged)) < 100_000


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (wording.number(1234567.8), "1,234,568"),
        (wording.number(0.09996), "0.100"),
        (wording.number(-1.41e-7), "−1.41e−07"),
        (wording.number(math.nan), "n/a"),
        (wording.fixed(-0.0001, 2), "0.00"),
        (wording.percent(0.99999, 0), ">99%"),
        (wording.percent(1e-5), "<0.1%"),
        (wording.change(200, 150), "down 25.0% from 200"),
        (wording.change(-2, 1), "up from −2.00"),
    ],
)
def test_numbers_never_mislead_by_rounding(text, expected):
    assert text == expected

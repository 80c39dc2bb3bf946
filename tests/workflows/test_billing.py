"""Readings are matched to a plan that has no dates, or to its one home."""

from dataclasses import replace

import numpy as np
import pytest

import fastdsm as fd
from tests.workflows.helpers import SHAPE, day, readings, steady


@pytest.fixture(scope="module")
def undated():
    return fd.solve(fd.Fleet(SHAPE[None], ids=["flat 3"]), fd.Market(0, 0, base_price=0.1))


def test_slots_are_matched_in_order_and_a_nameless_meter_is_the_one_home(undated):
    bills = fd.settle_day(undated, readings([SHAPE], ids=["meter"]))
    assert bills.bills["bill"].to_list() == pytest.approx([0.1 * SHAPE.sum()])
    told = " ".join(bills.summary["assumptions"])
    assert "matched to the readings in order" in told
    assert "was taken as the plan's 'flat 3'" in told


def test_readings_of_another_length_are_refused(undated):
    with pytest.raises(fd.InputError, match=r"just its 24 slots of 60 minutes. They have 48 of 60"):
        fd.settle_day(undated, readings(steady(1, 2), ids=["flat 3"]))


def test_readings_in_other_slots_are_refused():
    plan = fd.plan_day(readings(steady(1, 7)))
    with pytest.raises(fd.InputError, match="slots of 30 minutes and the plan has slots of 60"):
        fd.settle_day(plan, readings(np.ones((1, 48)), day(7), 30))


def test_a_plan_that_did_not_converge_is_billed_with_a_warning(undated):
    stalled = replace(undated, status=fd.Status.STALLED)
    bills = fd.settle_day(stalled, readings([SHAPE], ids=["flat 3"]))
    assert "The plan is no equilibrium: its status is stalled." in bills.summary["warnings"]

"""The numbers behind the reports."""

import functools
import math
import operator
import pickle

import numpy as np
import pytest

import fastdsm as fd
from fastdsm.model.summary import summarise
from fastdsm.report import wording
from fastdsm.report.savings import Savings
from tests.io.plan_folder.plans import bare_plan, plan_for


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
        (wording.span([1e-5, 0.177]), "0.000 to 0.177"),
        (wording.span([2e-6, 3e-6]), "2.00e−06 to 3.00e−06"),
        (wording.percent(0.99999, 0), ">99%"),
        (wording.percent(1e-5), "<0.1%"),
        (wording.change(200, 150), "down 25.0% from 200"),
        (wording.change(-2, 1), "up from −2.00"),
    ],
)
def test_numbers_never_mislead_by_rounding(text, expected):
    assert text == expected

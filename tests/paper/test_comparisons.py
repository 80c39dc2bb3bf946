"""The two comparisons, and the folder that ``reproduce`` writes."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import fastdsm as fd
from fastdsm.paper.reproduce import reproduce
from tests.paper.fleets import lossless


@pytest.fixture(scope="module")
def plan():
    return fd.solve(*fd.scenarios.paper(30))


def test_naive_household_by_hand():
    """Alone, with K = 1 and α = 1, its bill is (l + 1)². It plans as if that were l²."""
    fleet = fd.Fleet([[5.0]], generators=fd.Generators([0], max_kw=9, daily_kwh=9, fuel_cost=6.0))
    comparison = fd.paper.compare_naive(fd.solve(fleet, fd.Market(1.0, 1.0)))
    assert comparison.converged
    assert_allclose(comparison.robust_cost, 3**2 + 6 * 3)  # l = 2
    assert_allclose(comparison.rival_cost, 4**2 + 6 * 2)  # l = 3
    assert comparison.gain == pytest.approx(1 / 27)


def test_costs_include_wear():
    """Moving x kWh costs (1 + x)² + (4 − x)² + 4x, which is least at x = 0.5."""
    battery = lossless([0], capacity_kwh=9, initial_kwh=0, wear_cost=4.0)
    plan = fd.solve(fd.Fleet([[1.0, 4.0]], batteries=battery), fd.Market(1.0, 0.0))
    comparison = fd.paper.compare_naive(plan)
    assert_allclose([comparison.robust_cost, comparison.rival_cost], 16.5)


def test_costs_include_those_of_custom_loads():
    """The cost is (4 + x)² + x² − 20x for 0 ≤ x ≤ 9, which is least at x = 3."""
    import clarabel

    load = fd.CustomLoad(
        0,
        load_matrix=[[1.0]],
        A=[[-1.0], [1.0]],
        b=[0.0, 9.0],
        cones=[clarabel.NonnegativeConeT(2)],
        q=[-20.0],
        P=[[2.0]],
    )
    plan = fd.solve(fd.Fleet([[4.0]], custom_loads=[load]), fd.Market(1.0, 0.0))
    assert_allclose(fd.paper.compare_naive(plan).robust_cost, -2, atol=1e-6)


def test_a_comparison_says_when_a_plan_was_cut_short(plan):
    assert not fd.paper.compare_naive(plan, method="proximal", max_iterations=2).converged


def test_non_robust_bill_is_equation_20():
    plan = fd.solve(fd.Fleet([[2.0], [2.0]]), fd.Market(0.5, 2.0, deviation_cost=9.0))
    metered, billed = [[1.5], [3.0]], np.array([1.5 + 0.2 * 0.5, 3 + 0.8 * 1])
    assert_allclose(fd.paper.non_robust_bill(plan, metered, 0.2, 0.8), 2 * billed)
    assert_allclose(
        fd.paper.non_robust_bill(plan, metered, 0.2, 0.8, price="worst_case"), 3 * billed
    )


def test_real_time_costs_approach_their_expected_values(plan):
    """A reading strays beyond z deviations by φ(z) − z·(1 − Φ(z)) of them on each side."""
    comparison = fd.paper.compare_real_time(plan, draws=2_000)
    z = plan.band_kwh / np.sqrt(plan.market.error_budget / 30)
    robust = (plan.load_kwh + norm.pdf(z) - z * norm.sf(z)) @ plan.price
    rival = (plan.load_kwh + norm.pdf(0)) @ (plan.market.price_slope * plan.load_kwh.sum(axis=0))
    assert comparison.robust_cost.sum() == pytest.approx(robust.sum(), rel=5e-3)
    assert comparison.rival_cost.sum() == pytest.approx(rival.sum(), rel=5e-3)


def test_night_penalises_excess_and_day_penalises_shortfall():
    plan = fd.solve(fd.Fleet([[1.0, 1.0, 1.0]]), fd.Market([1.0, 2.0, 3.0], 4.0))
    noise = np.random.default_rng(3).standard_normal(3)
    share = np.where(noise > 0, [0.8, 0.2, 0.2], [0.2, 0.8, 0.8])
    expected = (1 + 2 * noise + share * np.abs(noise)) @ [1.0, 2.0, 3.0]
    assert_allclose(fd.paper.compare_real_time(plan, draws=1, seed=3).rival_cost, expected)


def test_without_errors_the_two_tariffs_agree(plan):
    certain = fd.solve(plan.fleet, replace(plan.market, error_budget=0.0))
    assert fd.paper.compare_real_time(certain, draws=1).gain == pytest.approx(0, abs=1e-12)


def test_draws_are_seeded(plan):
    first, again, other = (fd.paper.compare_real_time(plan, draws=2, seed=s) for s in (1, 1, 2))
    assert_array_equal(first.robust_cost, again.robust_cost)
    assert first.gain != other.gain


def test_without_a_budget_naive_households_pay_the_same_peak_and_congestion_charges():
    fleet, market = fd.scenarios.suburb(20, slots=12, heating=True)
    grid = fd.Grid([-1], import_limit_kw=fleet.demand_kwh.sum(axis=0).max() / 2 + 12)
    market = replace(market, price_slope=0.0, error_budget=0.0, peak_charge=0.01)
    plan = fd.solve(replace(fleet, grid=grid), market)
    assert plan.grid.congestion_price.any()
    comparison = fd.paper.compare_naive(plan)
    assert comparison.rival_cost == pytest.approx(comparison.robust_cost)
    assert fd.paper.non_robust_bill(plan, plan.load_kwh) == pytest.approx(plan.bill)


def test_the_worst_errors_held_give_the_plan_with_its_peak_charge_at_some_given_prices():
    fleet, market = fd.scenarios.suburb(6, slots=12, heating=True)
    market = replace(market, price_slope=np.arange(12) % 2 * 0.01, peak_charge=0.15)
    plan = fd.solve(fleet, market)
    held = fd.paper.solve_fixed_errors(fleet, market, plan.error_kwh)
    assert held.converged
    assert held.bill == pytest.approx(plan.bill)
    with pytest.raises(fd.InputError, match=r"peak_charge is 0\.15"):
        fd.paper.bills(plan.load_kwh, market, plan.error_kwh)
    with pytest.raises(fd.InputError, match="slot 0: price_slope is 0"):
        fd.paper.iterate_map(plan.load_kwh, market)


def test_bad_arguments_are_refused(plan):
    with pytest.raises(fd.InputError, match="price is 'robust'; choose 'planned' or"):
        fd.paper.compare_real_time(plan, price="robust")
    with pytest.raises(fd.InputError, match="draws is 0"):
        fd.paper.compare_real_time(plan, draws=0)
    with pytest.raises(fd.InputError, match="plan is a Fleet"):
        fd.paper.compare_naive(plan.fleet)


def test_reproduce_writes_four_figures_with_their_data(tmp_path):
    out, seen = tmp_path / "paper", []
    summary = reproduce(out, progress=seen.append)
    assert summary["converged"]
    assert json.loads((out / "summary.json").read_text("utf-8")) == summary
    assert pl.read_csv(out / "comparison.csv").to_dicts() == summary["comparison"]
    assert len(summary["figures"]) == 4
    for name in summary["figures"]:
        assert imread(out / name)[..., :3].std() > 0.05
        assert pl.read_csv((out / name).with_suffix(".csv")).height >= 3
    assert pl.read_csv(out / "naive_cost.csv")["households"].to_list() == [*range(100, 2001, 100)]
    assert seen[-1].stage == "drawing the figures"

    # The figures that docs/paper.md reports.
    ours = {row["quantity"]: row["ours"] for row in summary["comparison"]}
    assert ours["real-time gain (%), rival at K·L"] == pytest.approx(26, abs=0.5)
    assert ours["gain over naive households (%)"] == pytest.approx(1.0, abs=0.05)

    seen.clear()
    with pytest.raises(fd.InputError, match="already exists"):
        reproduce(out, progress=seen.append)
    assert not seen


@pytest.mark.parametrize("bad", [{"generation": "daily"}, {"seed": -1}])
def test_reproduce_refuses_bad_arguments_before_it_writes(tmp_path, bad):
    with pytest.raises(fd.InputError, match=next(iter(bad))):
        reproduce(tmp_path / "paper", **bad)
    assert not any(tmp_path.iterdir())

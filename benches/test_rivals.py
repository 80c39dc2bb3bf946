"""fastdsm against general solvers, which are given the worst-case errors for free."""

import numpy as np
import pytest

import fastdsm as fd
from benches import rivals
from benches.fleets import suburb
from benches.timing import Beside, record, size, timed_solve
from fastdsm.model.fleet import subset
from fastdsm.solvers.households.local import Households
from fastdsm.solvers.solve import prepare

GAMES = {
    "paper": lambda n: fd.scenarios.paper(n),
    "mixed": lambda n: fd.scenarios.mixed(n),
    "suburb": suburb,
    "suburb with heating": lambda n: suburb(n, "heating"),
}


@pytest.mark.parametrize(
    ("rival", "scenario", "households", "target"),
    [
        ("Clarabel", "suburb", 3_000, 500),
        ("PIQP", "suburb", 3_000, 150),
        ("Clarabel", "suburb with heating", 3_000, 200),
        ("Clarabel", "paper", 10_000, 1_000),
        ("Clarabel", "mixed", 10_000, 500),
        ("PIQP", "mixed", 3_000, 50),
    ],
)
def test_whole_fleet(benchmark, rival, scenario, households, target):
    fleet, market = GAMES[scenario](size(benchmark, households))
    error = fd.solve(fleet, market).error_kwh
    theirs = Beside(getattr(rivals, f"{rival.lower()}_fleet")(fleet, market, error), every=20)
    ours, plan = timed_solve(benchmark, fleet, market, 20, theirs)
    # An interior-point method's loads are loose home by home, so its totals are compared.
    total = plan.load_kwh.sum(axis=0)
    np.testing.assert_allclose(
        theirs.result.sum(axis=0), total, atol=1e-3 * abs(total).mean(), rtol=1e-3
    )
    name = f"{rival} ÷ ours, {households:,} homes of {scenario}"
    record(benchmark, name, theirs.best / ours, least=target, rival_seconds=theirs.best)


def test_given_prices_against_highs(benchmark):
    fleet, market = suburb(size(benchmark, 1_000), "given")
    theirs = Beside(rivals.highs_fleet(fleet, market), every=20)
    ours, plan = timed_solve(benchmark, fleet, market, 20, theirs)
    # No two slots have one price, so the loads are unique.
    np.testing.assert_allclose(theirs.result, plan.load_kwh, atol=1e-5)
    name = "HiGHS ÷ ours, 1,000 homes of suburb at given prices"
    record(benchmark, name, theirs.best / ours, least=250, rival_seconds=theirs.best)


def test_one_cold_battery_against_daqp(benchmark):
    """The mean over 200 different homes at their fleet's equilibrium, on one thread."""
    whole, market = fd.scenarios.mixed(10_000)
    plan = fd.solve(whole, market)
    ratio = plan.error_kwh[0] / (plan.price / market.price_slope + plan.load_kwh[0])
    price, weight = plan.price * (1 + ratio), market.price_slope * (1 + ratio)
    rows = whole.batteries.household[-(10 if benchmark.disabled else 200) :]
    fleet = subset(whole, rows)
    problem = prepare(fleet, market)

    def cold():
        return (Households(problem), price, weight), {}

    load = benchmark.pedantic(Households.respond, setup=cold, rounds=50)
    np.testing.assert_allclose(load, plan.load_kwh[rows], atol=1e-6)
    theirs = 0.0
    for battery in range(rows.size):
        rival = rivals.daqp_home(fleet, price, weight, battery)
        np.testing.assert_allclose(rival(), load[battery], atol=1e-3)
        rival()
        theirs += rival.solver_seconds / rows.size
    ours = np.nan if benchmark.disabled else benchmark.stats["min"] / rows.size
    record(
        benchmark,
        "DAQP ÷ ours, one cold battery home",
        theirs / ours,
        least=25,
        seconds_per_home=ours,
        rival_seconds=theirs,
    )

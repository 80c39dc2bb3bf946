"""fastdsm against general solvers, which are given the worst-case errors for free."""

import numpy as np
import pytest

import fastdsm as fd
from benches import rivals
from benches.timing import Beside, record, size, timed_solve
from fastdsm.model.fleet import subset
from fastdsm.solvers.households.local import Households
from fastdsm.solvers.solve import prepare


@pytest.mark.parametrize(
    ("rival", "scenario", "households", "target"),
    [
        ("clarabel", "paper", 10_000, 1_000),
        ("clarabel", "mixed", 10_000, 500),
        ("piqp", "mixed", 3_000, 50),
    ],
)
def test_whole_fleet(benchmark, rival, scenario, households, target):
    fleet, market = getattr(fd.scenarios, scenario)(size(benchmark, households))
    error = fd.solve(fleet, market).error_kwh
    solvers = [getattr(rivals, f"{rival}_fleet")(fleet, market, error) for _ in range(2)]
    theirs = Beside(lambda: solvers.pop()(), every=20)  # A solver for each turn, so each is cold.
    ours, plan = timed_solve(benchmark, fleet, market, 40, theirs)
    # An interior-point method's loads are loose home by home, so its totals are compared.
    np.testing.assert_allclose(theirs.result.sum(axis=0), plan.load_kwh.sum(axis=0), rtol=1e-3)
    record(benchmark, theirs.best / ours, least=target, rival_seconds=theirs.best)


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
    record(benchmark, theirs / ours, least=25, seconds_per_home=ours, rival_seconds=theirs)

"""What a caller sees of a wrong argument, and of the package's objects at a prompt."""

import numpy as np
import pytest

import fastdsm as fd
from fastdsm import cluster, paper

DEMAND, MARKET = np.ones((2, 3)), fd.Market(0.1, 0.1)
FLEET, GRID = fd.Fleet(DEMAND), fd.Grid([-1, 0], [0, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fd.solve(DEMAND, MARKET), r"fleet is a ndarray; build it with fastdsm.Fleet\("),
        (lambda: fd.solve(FLEET, 0.1), r"market is a float; build it with fastdsm.Market\("),
        (lambda: fd.solve(FLEET, MARKET, options=fd.ProximalOptions()), "is for method 'proximal'"),
        (lambda: fd.verify(FLEET), "plan is a Fleet; give a plan, or its folder"),
        (lambda: fd.Fleet(DEMAND, custom_loads=[1]), "custom_loads is a int"),
        (lambda: fd.Fleet(DEMAND, ids="ab"), "give a list with one id per household"),
        (lambda: fd.Fleet(DEMAND, solar_kwh=np.ones(3)), "give it the shape of demand_kwh"),
        (lambda: fd.Fleet(DEMAND, import_limit_kw=-1), "every household"),
        (lambda: fd.Market(DEMAND, 0), "give one number, or one per slot"),
        (lambda: fd.Market([1, 1], [1, 1, 1]), "price_slope has 2, error_budget has 3"),
        (lambda: fd.Grid([-1], ids="a"), "give a list with one id per node"),
        (lambda: fd.Grid([[-1], 0]), "grid.parent"),
        (lambda: fd.Grid([-1], [0, 5]).flow_kwh(DEMAND), "grid.node, row 1"),
        (lambda: GRID.flow_kwh(np.ones((5, 3))), "a row for each household"),
        (lambda: fd.worst_case([[np.nan]], MARKET), "load_kwh"),
        (lambda: cluster.write_partition(DEMAND, "unused"), "fleet is a ndarray"),
        (lambda: fd.plan_day("unused.csv", "0224-01-01"), "Check the year"),
        (lambda: fd.plan_day("unused.csv", after=[1]), "holds a int. Give plans or their folders"),
        (
            lambda: fd.backtest("unused.csv", "2024-01-01", "2024-01-02", penalties="all"),
            "or pooled",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(fd.InputError, match=message):
        call()


def test_objects_show_their_size_and_not_their_arrays():
    fleet = fd.Fleet(
        DEMAND, grid=GRID, generators=fd.Generators([0], max_kw=1, daily_kwh=1, fuel_cost=0.1)
    )
    assert repr(fleet) == "Fleet(households=2, slots=3, slot_hours=1, generators=1, nodes=2)"
    assert repr(GRID) == "Grid(nodes=2, roots=1)"
    plan = fd.solve(FLEET, MARKET)
    assert repr(plan) == f"Plan({FLEET!r}, 'newton', status='converged')"
    assert repr(fd.settle(plan, DEMAND)).startswith("Settlement(households=2, revenue=")
    fixed = paper.solve_fixed_errors(FLEET, MARKET, 0 * DEMAND)
    assert repr(fixed) == "FixedErrorEquilibrium(households=2, status='converged')"
    assert set(fd.__all__) < set(dir(fd))

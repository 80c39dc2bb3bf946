"""The benchmarks' rivals solve the same problem as fastdsm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastdsm as fd
from benches.rivals import clarabel_fleet, daqp_home, piqp_fleet


@pytest.mark.parametrize("scenario", ["paper", "mixed", "street"])
@pytest.mark.parametrize(("solver", "build"), [("clarabel", clarabel_fleet), ("piqp", piqp_fleet)])
def test_a_fleet_rival_finds_the_equilibrium_each_time(scenario, solver, build):
    pytest.importorskip(solver)
    fleet, market = getattr(fd.scenarios, scenario)(24)
    plan = fd.solve(fleet, market)
    rival = build(fleet, market, plan.error_kwh)
    for _ in range(2):
        assert_allclose(rival(), plan.load_kwh, atol=1e-3)  # What default tolerances leave


@pytest.mark.parametrize("scenario", ["paper", "mixed"])
def test_daqp_finds_a_battery_homes_best_answer(scenario):
    pytest.importorskip("daqp")
    fleet, market = getattr(fd.scenarios, scenario)(60)
    plan, K = fd.solve(fleet, market), market.price_slope
    home = fleet.batteries.household[-1]
    assert home not in fleet.generators.household
    rival = daqp_home(fleet, plan.price + K * plan.error_kwh[home], K, battery=-1)
    assert np.ptp(plan.load_kwh[home] - fleet.demand_kwh[home]) > 0.01
    assert_allclose(rival(), plan.load_kwh[home], atol=1e-6)

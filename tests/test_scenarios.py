from dataclasses import replace

import numpy as np
import pytest

import fastdsm as fd
from tests.io.plan_folder.plans import assert_identical


def test_the_suburb_is_drawn_as_documented():
    fleet, market = fd.scenarios.suburb(5_000, heating=True)
    demand, cars = fleet.demand_kwh, fleet.batteries.drain_kwh.any(axis=1)
    assert demand.sum(axis=1).mean() == pytest.approx(10, rel=0.03)
    assert np.mean(demand.std(axis=0) / demand.mean(axis=0)) == pytest.approx(1, abs=0.1)
    counts = [len(table) for _, table in fleet.tables()]
    assert [fleet.solar_kwh.any(axis=1).sum(), cars.sum(), *counts] == [
        2000,
        1500,
        2500,
        1000,
        1250,
        1000,
    ]
    assert fleet.solar_kwh[fleet.batteries.household[~cars]].any(axis=1).all()
    assert (fleet.batteries.discharge_kw[cars] > 0).mean() == pytest.approx(0.1, abs=0.03)
    assert (fleet.heat_pumps.min_c == np.repeat([18, 19.5, 18], [24, 64, 8])).all()
    assert np.unique(market.base_price).size == 96
    assert [market.base_price.min(), market.base_price.max()] == pytest.approx(
        [0.04, 0.17], abs=0.005
    )
    assert market.price_slope * demand.sum(axis=0).mean() == pytest.approx(0.02)


def test_heating_and_a_grid_leave_the_homes_as_they_are():
    plain, market = fd.scenarios.suburb(300, 4)
    full, gentler = fd.scenarios.suburb(300, 4, heating=True, grid=True)
    assert_identical(replace(full, heat_pumps=None, water_heaters=None, grid=None), plain)
    assert gentler.price_slope == pytest.approx(market.price_slope / 10)
    assert full.grid.parent.tolist() == [-1, -1, 0, 0, 0, 0, 1]
    assert (full.grid.flow_kwh(full.demand_kwh).max(axis=1) * 4 < full.grid.import_limit_kw).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("households", "slots"), [(1, 1), (1, 96), (2, 2), (7, 3), (30, 7), (70, 25)]
)
def test_every_suburb_is_feasible(households, slots):
    for seed in range(2):
        plan = fd.solve(*fd.scenarios.suburb(households, seed, slots, heating=True, grid=seed))
        assert plan.converged

"""The grid example, on a small network of pandapower's in place of SimBench's large download."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
example = pytest.importorskip("examples.simbench_grid")


@pytest.fixture(scope="module")
def village():
    net = networks.create_kerber_landnetz_kabel_2()  # 14 homes behind 100 kVA
    bus = np.sort(net.load.bus.to_numpy(np.int64))
    demand = np.full((bus.size, example.SLOTS), 0.5)
    return net, example.Homes(bus, demand, demand, 0 * demand)


def test_the_power_flow_agrees_with_pandapowers(village):
    net, homes = village
    flow = example.power_flow(net, homes, homes.demand_kwh)
    net.load["p_mw"], net.load["q_mvar"] = 0.002, 0.0005
    pp.runpp(net, numba=False)
    assert_allclose(100 * flow.loading[:-1, 0], net.res_line.loading_percent, rtol=1e-3)
    assert_allclose(flow.voltage[:, 0], net.res_bus.vm_pu, rtol=1e-4)


def test_only_limits_with_a_margin_hold_in_ac(village):
    results = list(example.study(*village, car_share=1.0))
    assert all(plan.converged for _, plan, _ in results)
    unlimited, at_ratings, with_margin = (flow.loading.max() for _, _, flow in results)
    assert unlimited > 1.2 > 1.1 > at_ratings > 1 > with_margin > 0.85
    assert "0 branches overloaded" in example.describe(*results[-1])

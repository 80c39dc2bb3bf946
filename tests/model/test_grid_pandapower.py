"""Radial pandapower networks become grids, and others are refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastdsm as fd

pp = pytest.importorskip("pandapower")

CABLE = "NAYY 4x150 SE"
CABLE_KVA = np.sqrt(3) * 0.4 * 270


@pytest.fixture
def net():
    """Supply 0, a transformer to bus 1, and cables 1 - 2 - 3, with a load on buses 2 and 3."""
    net = pp.create_empty_network()
    for kv in (20, 0.4, 0.4, 0.4):
        pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_line(net, 1, 2, 0.1, CABLE)
    pp.create_line(net, 3, 2, 0.1, CABLE)  # Drawn against the flow
    pp.create_load(net, 2, 0.01)
    pp.create_load(net, 3, 0.02)
    return net


def limits(grid):
    return dict(zip(grid.ids, grid.import_limit_kw.tolist(), strict=True))


def test_each_branch_is_a_node_with_its_rating(net):
    grid = fd.Grid.from_pandapower(net, import_share=0.8, overload_price=3)
    assert grid.ids == ("ext_grid 0", "trafo 0", "line 0", "line 1")
    assert (grid.parent.tolist(), grid.node.tolist()) == ([-1, 0, 1, 2], [2, 3])
    assert_allclose(grid.export_limit_kw, [np.inf, 250, CABLE_KVA, CABLE_KVA])
    assert_allclose(grid.import_limit_kw, 0.8 * grid.export_limit_kw)
    assert grid.overload_price == 3
    assert fd.Grid.from_pandapower(net, [1, 3, 3]).node.tolist() == [1, 3, 3]


def test_flows_are_those_of_a_lossless_power_flow(net):
    grid = fd.Grid.from_pandapower(net)
    pp.rundcpp(net)
    flow = grid.flow_kwh(1000 * net.load[["p_mw"]].to_numpy())[:, 0]
    assert_allclose(flow[2:], 1000 * net.res_line.p_from_mw.abs())


def test_parallel_cables_are_full_when_the_shorter_is(net):
    pp.create_line(net, 2, 1, 0.2, CABLE)
    net.line.loc[1, ["parallel", "df"]] = 2, 0.8
    net.trafo["max_loading_percent"] = 60.0
    found = limits(fd.Grid.from_pandapower(net))
    assert found["line 0 + line 2"] == pytest.approx(1.5 * CABLE_KVA)
    assert found["line 1"] == pytest.approx(1.6 * CABLE_KVA)
    assert found["trafo 0"] == pytest.approx(150)


def test_a_ring_is_refused_until_a_switch_opens_it(net):
    ring = pp.create_line(net, 1, 3, 0.1, CABLE)
    switch = pp.create_switch(net, 3, ring, "l")
    with pytest.raises(fd.InputError, match="line 1 closes a loop"):
        fd.Grid.from_pandapower(net)
    net.switch.loc[switch, "closed"] = False
    assert "line 2" not in fd.Grid.from_pandapower(net).ids


def test_a_closed_switch_joins_two_buses(net):
    pp.create_load(net, bus := pp.create_bus(net, 0.4), 0.01)
    pp.create_switch(net, bus, 2, "b")
    assert fd.Grid.from_pandapower(net).node.tolist() == [2, 3, 2]
    net.switch["closed"] = False
    with pytest.raises(fd.InputError, match=r"net\.load, index 2: bus 4 has no supply"):
        fd.Grid.from_pandapower(net)


def test_three_windings_are_three_nodes():
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, kv) for kv in (110, 20, 10)]
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, *buses, "63/25/38 MVA 110/20/10 kV")
    grid = fd.Grid.from_pandapower(net, buses)
    assert grid.parent.tolist() == [-1, 0, 1, 1]
    assert_allclose(grid.import_limit_kw[1:], [63e3, 25e3, 38e3])


@pytest.mark.parametrize(
    ("spoil", "arguments", "message"),
    [
        (lambda net: pp.create_ext_grid(net, 3), {}, "joins two supplies"),
        (lambda net: net.ext_grid.drop(0, inplace=True), {}, "no ext_grid"),
        (
            lambda net: net.line.replace(0.27, np.nan, inplace=True),
            {},
            "index 0: its rating is nan",
        ),
        (lambda net: None, {"bus": [2, 9]}, "row 1: bus 9 is not in net.bus"),
        (lambda net: None, {"import_share": 85}, "write 85% as 0.85"),
    ],
)
def test_bad_networks_say_where(net, spoil, arguments, message):
    spoil(net)
    with pytest.raises(fd.InputError, match=message):
        fd.Grid.from_pandapower(net, **arguments)


def test_only_a_network_is_taken():
    with pytest.raises(fd.InputError, match="net is a str"):
        fd.Grid.from_pandapower("net.json")


def test_an_impedance_has_no_limit_and_a_controlled_link_is_refused(net):
    far = pp.create_bus(net, 0.4)
    pp.create_impedance(net, 3, far, 0.01, 0.01, 1)
    assert limits(fd.Grid.from_pandapower(net))["impedance 0"] == np.inf
    pp.create_dcline(net, 2, far, 0.01, 1, 0, 1, 1)
    with pytest.raises(fd.InputError, match=r"net.dcline, index 0: a tree cannot hold"):
        fd.Grid.from_pandapower(net)

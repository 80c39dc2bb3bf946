import numpy as np
import pytest

from fastdsm.errors import InputError
from fastdsm.io.tables import Tables
from tests.io.horizons import horizon
from tests.io.tables.laying import IDS, fleet_of, hours

GRID = "node,parent,import_limit_kw,export_limit_kw"
NODES = ("north,root,7,", "root,,12,8", "south,root,,5")
HOMES = ("household,node", "007,north", "a,south", "b,root")


def grid_of(csv, nodes, homes=HOMES, notes=None):
    tables = {"grid": csv(*nodes, name="grid.csv"), "connections": csv(*homes, name="homes.csv")}
    return fleet_of(tables, notes=notes).grid


def test_the_lowest_limit_holds_and_others_get_the_default(csv):
    heading = "household,import_limit_kw,export_limit_kw,from,to"
    path = csv(heading, "a,9,3,,", "a,4,,17:30,19:00", "b,30,,01:00,02:00")
    fleet = fleet_of(Tables({"limits": path}, IDS, import_limit_kw=14))
    assert fleet.import_limit_kw[:, [0, 1, 16, 17, 18, 19]].tolist() == [
        [14, 14, 14, 14, 14, 14],
        [9, 9, 9, 4, 4, 9],
        [14, 30, 14, 14, 14, 14],
    ]
    assert fleet.export_limit_kw.tolist() == [np.inf, 3, np.inf]


def test_a_limit_belongs_to_the_day_on_which_its_window_starts(csv):
    path = csv("household,import_limit_kw,from,to,days", "a,4,22:00,02:00,mon", "b,5,,,tue")
    limit = fleet_of({"limits": path}, horizon(days=2)).import_limit_kw
    assert (hours(limit[1] == 4), hours(limit[2] == 5)) == ([22, 23, 24, 25], [*range(24, 48)])


def test_the_higher_paid_peak_holds(csv):
    tables = {"limits": csv("household,paid_peak_kw", "a,2.5", "b,4")}
    assert fleet_of(tables).paid_peak_kw.tolist() == [0, 2.5, 4]
    assert fleet_of(tables, paid_peak_kw=[1, 3, 3]).paid_peak_kw.tolist() == [1, 3, 4]


def test_a_grid_in_any_order(csv):
    grid = grid_of(csv, (GRID, *NODES))
    assert (grid.ids, grid.parent.tolist()) == (("north", "root", "south"), [1, -1, 1])
    assert grid.node.tolist() == [0, 2, 1]
    assert grid.import_limit_kw.tolist() == [7, 12, np.inf]
    assert grid.export_limit_kw.tolist() == [np.inf, 8, 5]


def test_a_nodes_limit_by_time_of_day(csv):
    rows = "north,,5,,17:00,19:00,", "north,root,7,,,,", "root,,9,,,,40"
    notes = []
    grid = grid_of(csv, (GRID + ",from,to,overload_price", *rows), HOMES[:2], notes)
    assert grid.import_limit_kw[0, 16:20].tolist() == [7, 5, 5, 7]
    assert (grid.parent.tolist(), grid.overload_price) == ([1, -1], 40)
    assert "2 homes on no node" in notes[0]


def test_a_long_chain(csv):
    chain = (f"n{k},n{k + 1},9,9" for k in range(9_999))
    assert grid_of(csv, (GRID, *chain, "n9999,,9,9"), ("household,node", "a,n0")).nodes == 10_000


@pytest.mark.parametrize(
    ("nodes", "homes", "message"),
    [
        ((*NODES, "x,y,1,1", "y,x,1,1"), HOMES, r"grid.csv, line 5 \(node 'x'\).*loop"),
        ((*NODES, "x,x,1,1"), HOMES, "line 5.*loop"),
        ((*NODES, "x,rooot,1,1"), HOMES, "line 5.*parent 'rooot' is no node.*nearest is 'root'"),
        ((*NODES, "north,root,7,"), HOMES, "line 5.*repeated from line 2"),
        ((*NODES, ",root,7,"), HOMES, "line 5: node is blank"),
        ((*NODES, "x,root,-7,"), HOMES, "line 5.*import_limit_kw is -7"),
        ((), HOMES, "has no nodes"),
        (NODES, (*HOMES[:2], "a,west"), "homes.csv, line 3.*'a'.*no node 'west'"),
        (NODES, (*HOMES, "a,north"), "line 5.*another node"),
        (NODES, (*HOMES, "c,north"), "line 5.*no meter has this id"),
    ],
)
def test_a_faulty_grid_is_refused_by_line(csv, nodes, homes, message):
    with pytest.raises(InputError, match=message):
        grid_of(csv, (GRID, *nodes), homes)


def test_a_grid_needs_its_connections(csv):
    with pytest.raises(InputError, match="grid= needs connections="):
        Tables({"grid": csv(GRID, *NODES)}, IDS)


@pytest.mark.parametrize(
    ("root", "none", "leaf", "parent"),
    [("W", "", "C", "W"), ("Total", "-", "Max Street", "Total"), ("0", "-1.0", "1", "0.0")],
)
@pytest.mark.parametrize("order", [1, -1])
def test_nodes_may_have_any_name(csv, root, none, leaf, parent, order):
    rows = [f"{root},{none},", f"{leaf},{parent},"][::order]
    tables = {
        "grid": csv("node,parent,import_limit_kw", *rows, name="grid.csv"),
        "connections": csv("household,node", f"a,{leaf}", f"b,{none}"),
    }
    grid = fleet_of(tables).grid
    assert list(grid.ids) == [root, leaf][::order]
    at = list(grid.ids).index(leaf)
    assert (grid.node.tolist(), grid.parent[at], grid.parent[1 - at]) == ([-1, at, -1], 1 - at, -1)


def test_a_blank_paid_peak_is_none(csv):
    fleet = fleet_of({"limits": csv("household,paid_peak_kw", "a,3", "b,")})
    assert fleet.paid_peak_kw.tolist() == [0, 3, 0]

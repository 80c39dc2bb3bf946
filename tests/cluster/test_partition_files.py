"""A partition's folder, as fastdsm writes it and as another program might."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastdsm as fd
from fastdsm.cluster import read_partition, write_partition
from fastdsm.cluster.sources import fingerprint
from tests.cluster.helpers import awkward, heater

DEMAND = {"household": [1, 0, 0, 1], "slot": [1, 1, 0, 0], "demand_kwh": [4, 2, 1, 3]}
GENERATORS = {"device": [1, 0], "household": [0, 1], "max_kw": [1.5, 2.5], "daily_kwh": [3, 4]}


def by_hand(folder, **tables):
    (folder / "partition.json").write_text('{"slot_hours": 0.5}')
    for name, columns in ({"household_slots": DEMAND} | tables).items():
        if columns is not None:
            pl.DataFrame(columns).write_parquet(folder / f"{name}.parquet")
    return folder


@pytest.mark.parametrize("ids", [False, True])
def test_a_round_trip_loses_nothing(tmp_path, ids):
    given = vars(awkward(ids=ids)[0]) | {"custom_loads": [heater(3, 8, 2.0)]}
    fleet = fd.Fleet(**given | {"export_limit_kw": np.full((60, 8), 5.0)})
    write_partition(fleet, tmp_path / "north")
    assert fingerprint(read_partition(tmp_path / "north")) == fingerprint(fleet)
    with pytest.raises(fd.InputError, match="already exists"):
        write_partition(fleet, tmp_path / "north")
    write_partition(fd.Fleet([[1.0]], import_limit_kw=7), tmp_path / "north", overwrite=True)
    small = read_partition(tmp_path / "north")
    assert (small.batteries, small.custom_loads, small.ids) == (None, (), None)
    assert (small.import_limit_kw.tolist(), small.export_limit_kw) == ([7], np.inf)


@pytest.mark.parametrize("limit", [5.0, np.full((1, 4), 5.0)])
def test_a_round_trip_keeps_heating_names_peaks_and_the_grid(tmp_path, limit):
    fleet = fd.scenarios.suburb(30, slots=4, heating=True)[0]
    names = [f"pump {row}" for row in range(len(fleet.heat_pumps))]
    fleet = replace(
        fleet,
        heat_pumps=replace(fleet.heat_pumps, name=names),
        export_limit_kw=np.inf,
        import_limit_kw=np.arange(30),
        paid_peak_kw=np.arange(30),
        grid=fd.Grid([1, -1], np.arange(30) % 3 - 1, limit, ids=["b", "a"], overload_price=3),
    )
    write_partition(fleet, tmp_path / "north")
    read = read_partition(tmp_path / "north")
    assert fingerprint(replace(read, grid=None)) == fingerprint(replace(fleet, grid=None))
    grid = read.grid
    assert (grid.ids, grid.parent.tolist(), grid.overload_price) == (("b", "a"), [1, -1], 3)
    assert grid.node.tolist() == fleet.grid.node.tolist()
    assert (grid.import_limit_kw == 5).all()


def test_a_partition_of_format_1_is_read():
    fleet = read_partition(Path(__file__).parent / "format_1")
    assert (fleet.ids, fleet.slot_hours, fleet.grid) == (("a", "b"), 0.5, None)
    assert fleet.batteries.available.tolist() == [[True, False]]
    assert fd.solve(fleet, fd.Market(0.1, 0.1)).converged


def test_a_fingerprint_sees_every_kind_of_field():
    given = vars(awkward(ids=True)[0]) | {"custom_loads": [heater(3, 8, 2.0)]}
    changes = [
        {},
        {"slot_hours": 1.0},
        {"ids": [f"Meter {row}" for row in range(60)]},
        {"export_limit_kw": 5.5},
        {"generators": fd.Generators([59, 0, 7], max_kw=[0.3, 0.2, 0.1], daily_kwh=2.0)},
        {"custom_loads": [heater(3, 8, 2.5)]},
        {"grid": fd.Grid([-1])},
        {"grid": fd.Grid([-1], import_limit_kw=90)},
    ]
    assert len({fingerprint(fd.Fleet(**given | change)) for change in changes}) == len(changes)


def test_rows_come_in_any_order_and_numbers_in_any_type(tmp_path):
    loads = {"device": [0, 1], "household": [0, 0], "energy_kwh": [1, 0], "max_kw": [2, 2]}
    fleet = read_partition(
        by_hand(
            tmp_path,
            households={"household": pl.Series([1, 0], dtype=pl.UInt8), "id": [70, 80]},
            generators=GENERATORS,
            flexible_loads=loads | {"available": [True, False]},
        )
    )
    assert (fleet.slot_hours, fleet.ids) == (0.5, ("80", "70"))
    assert fleet.demand_kwh.tolist() == [[1, 2], [3, 4]]
    assert fleet.generators.household.tolist() == [1, 0]
    assert fleet.generators.max_kw.tolist() == [2.5, 1.5]
    assert fleet.flexible_loads.available.tolist() == [[True, True], [False, False]]


def demand(**columns):
    return {"household_slots": DEMAND | columns}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"household_slots": None}, "there is no household_slots.parquet with a column demand_kwh"),
        (demand(slot=[1, 0, 0, 0]), "has more than one row for household 0, slot 0"),
        (demand(slot=[2, 2, 1, 1]), "has no row for household 0, slot 0"),
        (demand(household=[0, 0, 0, 1], slot=[2, 1, 0, 0]), "has no row for household 1, slot 1"),
        (demand(household=[1, 0, 0, 1042]), "row 3: household is 1042; give one row for each"),
        (demand(household=list("baab")), "household holds String; .* column id"),
        (demand(demand_kwh=[4, None, 1, 3]), "row 1: demand_kwh is empty"),
        (demand(demand_kwh=list("4213")), "demand_kwh holds String"),
        (demand(demand_kwh=[np.nan, 2.0, 1.0, 3.0]), "household '1', slot 1: demand_kwh is nan"),
        (demand(solar=[0, 0, 0, 0]), "column 'solar', which would not be read"),
        ({"generator": GENERATORS}, "generator.parquet would not be read"),
        ({"generators": {"household": [0]}}, "generators.parquet has no column device"),
        ({"generators": {"device": [0], "household": [0]}}, r"lacks .* max_kw, daily_kwh"),
        ({"generators": GENERATORS | {"household": [0, 2]}}, "household is 2"),
        ({"households": {"household": [0], "id": ["a"]}}, "has 1 households and .* has 2"),
        ({"households": {"household": [0, 1], "demand_kwh": [1, 1]}}, "demand_kwh is in both"),
        ({"nodes": {"node": [0], "parent": [-1]}}, "a grid needs .* the column node"),
        ({"households": {"household": [0, 1], "node": [0, 0]}}, "a grid needs the column parent"),
        ({"households": {"household": [0, 1], "node": ["a", "b"]}}, "node holds String"),
        ({"custom_loads": {"household": [0]}}, "custom_loads.parquet cannot be understood"),
    ],
)
def test_bad_tables(tmp_path, tables, message):
    with pytest.raises(fd.InputError, match=message) as raised:
        read_partition(by_hand(tmp_path, **tables))
    assert str(raised.value).startswith(f"{tmp_path}: ")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("partition.json", "[]", "no valid partition.json"),
        ("partition.json", '{"slot_hours": 0}', "slot_hours is 0"),
        ("batteries.parquet", "household,capacity_kwh\n0,1\n", "cannot be read as Parquet"),
    ],
)
def test_bad_files(tmp_path, name, text, message):
    (by_hand(tmp_path) / name).write_text(text)
    with pytest.raises(fd.InputError, match=message):
        read_partition(tmp_path)

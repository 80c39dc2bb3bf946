"""Heating, peaks, bills and the grid, on a day small enough to work out by hand."""

import dataclasses
import functools
import operator

import numpy as np
import pytest

import fastdsm as fd
from fastdsm.model.devices import KINDS, ThermalSchedule
from fastdsm.model.devices.base import take
from fastdsm.model.fleet import subset
from fastdsm.model.grid import GridSchedule
from fastdsm.model.summary import Outline, PlanTotals
from fastdsm.report import plan_page
from fastdsm.report.digest import Digest
from fastdsm.solvers.costs import costs_of
from tests.io.plan_folder.plans import plan_for
from tests.report.conftest import page_of, text_of

DEMAND = np.array([[1.0, 4.0], [2.0, 1.0], [-3.0, 0.0]])
LOAD = np.array([[3.0, 2.0], [2.0, 1.0], [-3.0, 0.0]])


def by_hand(grid, price, **changes):
    """Home 0 moves 2 kWh into the first hour. Its perfectly insulated house needs no heat."""
    pump = fd.HeatPumps(
        [0],
        max_kw=3,
        loss_kw_per_k=0,
        mass_kwh_per_k=5,
        outdoor_c=5,
        min_c=19,
        max_c=21,
        initial_c=19,
    )
    given = {
        "load_kwh": LOAD,
        "price": np.array([0.1, 0.2]),
        "bill": np.array([0.7 + 0.25 + 3 + 0.6, 0.4 + 0.15 + 2, -0.3]),
        "heat_pumps": ThermalSchedule(np.array([[2.0, 0.0]]), np.array([[21.5, 20.0]])),
        "grid": GridSchedule(
            flow_kwh=grid.flow_kwh(LOAD), congestion_price=price, overload_price=9.0
        ),
    }
    market = fd.Market(0, 0, base_price=[0.1, 0.2], import_fee=0.05, peak_charge=1)
    return plan_for(fd.Fleet(DEMAND, heat_pumps=pump, grid=grid), market, **given | changes)


@pytest.fixture(scope="module")
def text():
    grid = fd.Grid(
        [-1, 0, -1, -1],
        node=[1, 0, 2],
        import_limit_kw=[10, 3, 1, np.inf],
        export_limit_kw=[np.inf, np.inf, 4, np.inf],
        ids=["trunk", "<i>spur", "solar lane", "unlimited"],
    )
    return text_of(page_of(by_hand(grid, np.array([[0, 0], [0.2, 0], [0, 0], [0, 0]]))))


@pytest.mark.parametrize(
    "expected",
    [
        "<i>spur 133% 100% 00:00 1 0.2000 solar lane 75% 75% exporting, 00:00 0 – trunk 50% 50%",
        "Of 4 nodes, 1 would pass a limit without scheduling, and none with the plan",
        "The most loaded node: <i>spur",
        "Heat pump 4.00 3.00 4.0 3.0 No devices 1.00 1.00 1.0 1.0 All households 2.00 1.67 5.0 3.0",
        "Import fee 0.40 0.40 0.00 Peak charge 6.00 5.00 1.00 Congestion 0.00 0.60 −0.60",
        "Indoor temperature, mean in °C",
        "0 fall under their own range at some time, and 1 rises over it",
        "The price is given",
    ],
)
def test_the_page_gives_the_figures_worked_out_by_hand(text, expected):
    assert expected in text


def test_no_note_shortfall_or_node_swells_the_page():
    nodes, long = 5_000, "<&" * 5_000
    ids = [f"{node}{long[:2000]}" for node in range(nodes)]
    grid = fd.Grid(np.arange(nodes) - 1, node=nodes - 1, import_limit_kw=0, ids=ids)
    notes = [f"{number}{long}" for number in range(600)]
    plan = by_hand(
        grid,
        np.full((nodes, 2), 9.0),
        context={"assumptions": notes, "warnings": notes[:300]},
        shortfalls=(fd.Shortfall("0", "heat pump temperature", 0, 1, 2.0, name=long),) * 5_000,
    )
    page = page_of(plan)
    assert len(page.encode()) < 1_000_000
    for expected in ("300 warnings", "has 250 more", "overloads 5,000 nodes", "20 of 10,000"):
        assert expected in text_of(page)


def part_of(plan, start, stop):
    rows = np.arange(start, stop)
    homes = ("load_kwh", "error_kwh", "band_kwh", "curtailed_kwh", "bill")
    changes = {name: getattr(plan, name)[rows] for name in homes}
    for name in KINDS:
        owners = getattr(getattr(plan.fleet, name), "household", ())
        changes[name] = take(getattr(plan, name), np.flatnonzero(np.isin(owners, rows)))
    return dataclasses.replace(plan, fleet=subset(plan.fleet, rows), **changes)


def test_the_digests_of_parts_give_the_page_of_the_whole(plans, pages):
    plan = plans["suburb"]
    totals, cuts = PlanTotals.of(plan), [(0, 1), (1, 70), (70, plan.fleet.households)]
    parts = {start: part_of(plan, start, stop) for start, stop in cuts}
    digests = (Digest.of(part, costs_of(part, totals), start) for start, part in parts.items())
    page = plan_page(Outline.of(plan), functools.reduce(operator.add, digests))
    assert text_of(page) == text_of(pages["suburb"])

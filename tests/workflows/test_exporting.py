import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastdsm as fd
from fastdsm.io.export import schedules
from fastdsm.model.devices import KINDS
from tests.io.export.plans import IDS, congested, dated, solved

FORMAT_1 = Path(__file__).parents[1] / "io/plan_folder/format_1"
FORMATS = ("csv", "ocpp1.6", "ocpp2.0.1", "openadr3", "html")


@pytest.fixture(scope="module")
def plan():
    return dated(solved(25))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def table(out):
    return pl.read_csv(out / "schedules.csv", schema=schedules.COLUMNS)


def messages(out):
    return [json.loads(line) for line in (out / "messages.jsonl").read_text().splitlines()]


def assert_devices_add_up(plan, rows):
    fleet = plan.fleet
    solar = 0 if fleet.solar_kwh is None else fleet.solar_kwh - plan.curtailed_kwh
    for row, kwh in enumerate(plan.load_kwh - fleet.demand_kwh + solar):
        own = rows.filter(pl.col("household").str.strip_prefix("'") == fleet.id_of(row))
        kw = own["kw"].to_numpy().reshape(-1, fleet.slots).sum(axis=0)
        assert kw * fleet.slot_hours == pytest.approx(kwh, abs=1e-7)


def test_the_table_holds_every_device_on_the_local_clock(plan, out, monkeypatch):
    monkeypatch.setattr(schedules, "_ROWS_AT_ONCE", 50)
    assert fd.export_plan(plan, out, "csv")["written"] == 4 * 25
    rows = table(out)
    assert rows.select("household", "device").unique(maintain_order=True).rows() == [
        ("'=1+1", "<i>Zoë</i>"),  # The apostrophe keeps a spreadsheet from running it.
        ("'=1+1", "battery 1"),
        (IDS[1], "flexible load 1"),
        ("007", "battery 1"),
    ]
    assert rows["start"][2:4].to_list() == [
        "2024-10-27T02:00:00+02:00",
        "2024-10-27T02:00:00+01:00",
    ]
    assert rows["level_kwh"][-25:].to_list() == plan.batteries.stored_kwh[0].tolist()
    assert_devices_add_up(plan, rows)


def test_every_kind_with_a_state_gives_it(out):
    fleet, market = fd.scenarios.suburb(60, slots=24, heating=True)
    rng, made_up = np.random.default_rng(0), {}
    for kind, devices in fleet.tables():
        arrays = rng.random((len(dataclasses.fields(kind.schedule)), len(devices), 24))
        made_up[kind.name] = kind.schedule(*arrays)
    idle = fd.solve(fd.Fleet(fleet.demand_kwh), market)
    plan = dated(dataclasses.replace(idle, fleet=fleet, **made_up))
    fd.export_plan(plan, out, "csv")
    rows = table(out)
    for kind, devices in fleet.tables():
        own = rows.filter(kind=kind.singular)
        assert own.height == 24 * len(devices)
        if kind.state_field:
            found = own["level_kwh" if kind.state_unit == "kWh" else "temperature_c"]
            assert found.sum() == pytest.approx(
                getattr(getattr(plan, kind.name), kind.state_field).sum()
            )
    owner = str(fleet.id_of(fleet.heat_pumps.household[0]))
    page = (
        out.parent
        / "page"
        / fd.export_plan(plan, out.parent / "page", "html", households=owner)["files"][0]
    )
    assert KINDS["heat_pumps"].state_label in page.read_text("utf-8")


@pytest.mark.parametrize("format", FORMATS)
def test_a_plan_of_format_1_is_exported(format, out):
    plan = fd.Plan.read(FORMAT_1 / "every_field")
    ids = list(plan.fleet.ids)
    summary = fd.export_plan(FORMAT_1 / "every_field", out, format, households=ids)
    assert summary["written"] > 0
    assert all((out / name).stat().st_size for name in summary["files"])
    if format == "csv":
        kwh = table(out).filter(kind="custom_load")["kw"].sum() * plan.fleet.slot_hours
        assert kwh == pytest.approx(sum(load.energy_kwh.sum() for load in plan.custom_loads))
        assert table(out)["kind"].n_unique() == 4


def test_parts_are_read_in_turn_and_rows_count_on(out):
    folder, stages = FORMAT_1 / "solved_in_parts", []
    plan = fd.Plan.read(folder)
    first, last = plan.fleet.id_of(0), plan.fleet.id_of(plan.fleet.households - 1)
    pages = fd.export_plan(folder, out, "html", households=last, progress=stages.append)["pages"]
    fd.export_plan(plan, out.parent / "whole", "html", households=last)
    assert (out / pages[last]).read_bytes() == (out.parent / "whole" / pages[last]).read_bytes()
    fd.export_plan(folder, out, "html", households=first, progress=stages.append, overwrite=True)
    assert [step.stage[-6:] for step in stages] == ["1 of 2", "2 of 2", "1 of 2"]


def test_cars_that_lose_their_discharge_are_named(plan, out):
    summary = fd.export_plan(plan, out, "ocpp1.6")
    assert "'007: battery 1'" in summary["warnings"][0]
    assert (out / "lost_discharge.csv").read_text().splitlines()[1].startswith("007,battery 1,")
    assert json.loads((out / "summary.json").read_text())["warnings"] == summary["warnings"]


def test_a_household_without_a_car_gives_no_message_and_says_so(plan, out):
    assert (
        "no battery is away"
        in fd.export_plan(plan, out, "ocpp2.0.1", households=IDS[1])["warnings"][0]
    )
    assert messages(out) == []


def test_a_plan_that_did_not_converge_is_flagged(plan, out):
    stopped = dataclasses.replace(plan, status=fd.Status.TIME_LIMIT)
    assert "did not converge" in fd.export_plan(stopped, out, "openadr3")["warnings"][0]


def test_a_page_adds_up_to_the_bill_and_keeps_text_as_text(plan, out):
    plan = congested(plan)
    pages = fd.export_plan(plan, out, "html", households=IDS)["pages"]
    for row, id_ in enumerate(IDS):
        page = (out / pages[id_]).read_text("utf-8")
        assert "<b>x" not in page
        assert "<i>Zo" not in page
        bill = page[page.index("<h2>Bill") : page.index("<details")].replace("−", "-")
        *parts, total = map(float, re.findall(r"<td>(.*?)</td>", bill))
        assert sum(parts) == pytest.approx(plan.bill[row], abs=0.005 * len(parts))
        assert total == pytest.approx(plan.bill[row], abs=0.005)
    assert "&lt;i&gt;Zoë&lt;/i&gt;" in (out / pages[IDS[0]]).read_text("utf-8")


def test_an_id_cannot_choose_a_path(out):
    ids = ["../up", "/root", "a", "A", "a/b", "a_b", "CON", "x" * 300, "."]
    plan = fd.solve(fd.Fleet(np.ones((len(ids), 2)), ids=ids), fd.Market(0.1, 0.1))
    names = fd.export_plan(plan, out, "html", households=ids)["files"]
    assert len({name.lower() for name in names}) == len(ids)
    assert sorted(out.parent.rglob("*.html")) == sorted(out / name for name in names)
    assert all(re.fullmatch(r"household-[\w.-]{1,80}\.html", name) for name in names)


def test_a_zone_places_a_plan_that_has_none(out):
    fd.export_plan(dated(solved(), None), out, "openadr3", timezone="Europe/Berlin")
    assert messages(out)[0]["payload"]["intervalPeriod"]["start"] == "2024-06-02T22:00:00Z"


@pytest.mark.parametrize(
    ("options", "last"),
    [
        ({"start": "2024-10-27"}, "2024-10-28T00:00:00"),
        ({"start": "2024-10-27T00:00+02:00"}, "2024-10-28T00:00:00+02:00"),
        ({"start": "2024-10-27", "timezone": "Europe/Berlin"}, "2024-10-27T23:00:00+01:00"),
    ],
)
def test_a_start_dates_a_plan_that_has_no_times(plan, out, options, last):
    fd.export_plan(without_times(plan), out, "csv", **options)
    assert table(out)["start"][-1] == last


def without_times(plan):
    return dataclasses.replace(plan, context={})


def with_a_jump(plan):
    starts = [*plan.context["slot_starts"][:-1], "2030-01-01T00:00:00+00:00"]
    return dataclasses.replace(plan, context={"slot_starts": starts})


def without_zone(plan):
    return dated(plan, None)


@pytest.mark.parametrize(
    ("change", "format", "options", "message"),
    [
        (without_times, "csv", {}, "no dates or times"),
        (without_times, "ocpp1.6", {}, "no dates or times"),
        (without_zone, "openadr3", {}, "no time zone.*timezone="),
        (without_zone, "ocpp1.6", {"timezone": "Europe/Berlin"}, "03:00 falls at .* 02:00"),
        (dated, "csv", {"timezone": "Asia/Tokyo"}, "not that zone's"),
        (with_a_jump, "ocpp1.6", {}, "Slot 24"),
        (dated, "csv", {"households": ["007", "7"]}, "no household '7'"),
        (without_times, "csv", {"start": "tomorrow"}, "Write a time"),
        (dated, "csv", {"start": "2024-10-27"}, "times of its own"),
        (dated, "html", {}, "No household is named"),
        (dated, "xml", {}, "Choose csv"),
        (dated, "csv", {"currency": "EUR"}, "for the format openadr3"),
        (lambda plan: plan.fleet, "csv", {}, "plan is a Fleet"),
    ],
)
def test_what_cannot_be_exported_leaves_nothing(plan, out, change, format, options, message):
    with pytest.raises(fd.InputError, match=message):
        fd.export_plan(change(plan), out, format, **options)
    assert not list(out.parent.iterdir())


@pytest.mark.filterwarnings("ignore::fastdsm.InputWarning")
@pytest.mark.parametrize("format", FORMATS)
def test_a_relaxed_plan_is_exported_with_a_warning(format, tmp_path, out):
    loads = fd.FlexibleLoads([0], energy_kwh=30, max_kw=1, available=True)
    grid = fd.Grid([-1], node=[-1, 0], import_limit_kw=0.5, ids=["cable"])
    fleet = fd.Fleet(np.ones((2, 24)), 1, ["a", "b"], flexible_loads=loads, grid=grid)
    dated(fd.solve(fleet, fd.Market(0.01, 0.1), on_infeasible="relax")).write(tmp_path / "plan")
    for household in "ab":
        summary = fd.export_plan(
            tmp_path / "plan", out, format, households=household, overwrite=True
        )
        said = " ".join(summary["warnings"])
        assert "overloads the grid at 'cable'" in said
        assert ("fall short of what was asked in 1 household: 'a'" in said) == (household == "a")


def test_a_car_that_stays_at_home_is_named(plan, out):
    assert "never away" not in " ".join(fd.export_plan(plan, out, "ocpp1.6")["warnings"])
    cars = dataclasses.replace(plan.fleet.batteries, available=None)
    parked = dataclasses.replace(plan, fleet=dataclasses.replace(plan.fleet, batteries=cars))
    summary = fd.export_plan(parked, out, "ocpp1.6", overwrite=True)
    assert summary["written"] == 0
    assert "as cars do: '=1+1: <i>Zoë</i>'." in summary["warnings"][1]


def test_an_export_and_a_plan_are_not_taken_for_each_other(plan, out):
    fd.export_plan(plan, out, "csv")
    with pytest.raises(fd.InputError, match="is an export folder, which a plan folder never"):
        plan.write(out, overwrite=True)
    with pytest.raises(fd.InputError, match="is an export folder, not a plan"):
        fd.Plan.read(out)


def test_events_say_that_they_lack_the_peak_charge(plan, out):
    charged = dataclasses.replace(plan, market=dataclasses.replace(plan.market, peak_charge=0.2))
    summary = fd.export_plan(charged, out, "openadr3")
    assert "The events leave out the peak charge of 0.2 a kW." in summary["warnings"]

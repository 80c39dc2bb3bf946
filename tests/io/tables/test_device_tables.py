import datetime as dt

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from fastdsm.errors import InputError
from fastdsm.io.series.moments import clock_minutes
from fastdsm.io.tables import Tables
from fastdsm.io.tables.windows import weekdays
from tests.io.horizons import horizon
from tests.io.tables.laying import IDS, fleet_of, hours, lay

BATTERY = (
    "household,capacity_kwh,charge_kw,discharge_kw,charge_efficiency,discharge_efficiency,"
    "initial_kwh"
)
CAR = "a,50,7,0,0.9,0.9,20"
LOAD = "household,energy_kwh,max_kw"


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        *((text, 450) for text in ("7:30", "07:30:00", "7.30", "7h30", "7:30 AM", "0730")),
        ("1899-12-31 07:30:00", 450),
        ("7 pm", 1140),
        ("12 am", 0),
        ("7", 420),
        ("24:00", 1440),
        ("23:59", 1440),
        *((text, None) for text in ("25:00", "7.5", "7.25", "0.30", "noon", "2024-01-01 07:30")),
    ],
)
def test_clock_times(text, minutes):
    assert clock_minutes(text) == minutes


@pytest.mark.parametrize(
    ("text", "days"),
    [("Mon - Wed", {0, 1, 2}), ("fri-mon", {4, 5, 6, 0}), ("weekend, tu", {5, 6, 1}), ("s", None)],
)
def test_days_of_the_week(text, days):
    assert weekdays(text) == days


def test_a_spreadsheets_habits_do_not_change_the_values(csv):
    heading = BATTERY.replace(",", ";").replace("_", " ").upper()
    path = csv(
        "Our batteries", "", heading + ";Note", "007;6,4;3;inf;95%;0,9;1;né", encoding="utf-16"
    )
    found = lay("batteries", path)
    assert (found.household[0], found.capacity_kwh[0], found.discharge_kw[0]) == (0, 6.4, np.inf)
    assert (found.charge_efficiency[0], found.discharge_efficiency[0]) == (0.95, 0.9)


def test_a_workbooks_times_of_day(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "loads.xlsx") as book:
        sheet, clock = book.add_worksheet(), book.add_format({"num_format": "hh:mm"})
        sheet.write_row(0, 0, [*LOAD.split(","), "from", "to"])
        sheet.write_row(1, 0, ["a", 1, 2])
        sheet.write_row(1, 3, [dt.time(22), dt.time(0)], clock)
    assert hours(lay("flexible_loads", tmp_path / "loads.xlsx").available[0]) == [22, 23]


def test_blank_optional_cells_take_their_defaults(csv):
    path = csv(BATTERY + ",final_kwh,reserve_kwh", CAR + ",30,", CAR + ",,25", CAR + ",,")
    found = lay("batteries", path)
    assert found.final_kwh.tolist() == [30, 25, 20]
    assert found.soft_final.tolist() == [False, True, True]
    assert found.reserve_kwh.tolist() == [0, 25, 0]


def test_a_table_with_no_rows_has_no_devices(csv):
    assert lay("batteries", csv(BATTERY)) is None
    assert lay("flexible_loads", csv(LOAD + ",from,to")) is None


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ((BATTERY + ",reserv_kwh", CAR + ",1"), "'reserv_kwh'.*Did you mean 'reserve_kwh'"),
        ((BATTERY.replace("household", "meter"), CAR), "Did you mean 'household'"),
        ((BATTERY + ",Initial kWh", CAR + ",1"), "are both initial_kwh"),
        (("household,capacity_kwh", "a,5"), "no column 'charge_kw'"),
        ((BATTERY, CAR, "b,,7,0,0.9,0.9,20"), r"line 3 \(household 'b'\): capacity_kwh is blank"),
        ((BATTERY, ",50,7,0,0.9,0.9,20"), "line 2: household is blank"),
        ((BATTERY, "7,50,7,0,0.9,0.9,20"), "no meter has this id; the nearest is '007'"),
        ((BATTERY, "a,50,7,0,95,0.9,20"), "line 2.*charge_efficiency is 95"),
        ((BATTERY, "a,5,7,0,0.9,0.9,20"), r"line 2.*initial_kwh is 20.*capacity_kwh \(5\)"),
        ((BATTERY + ",wear_cost", CAR + ",#REF!"), "wear_cost is '#REF!'"),
        ((BATTERY + ",leave,return,trip_kwh", CAR + ",8:00,,5"), "return is blank"),
        ((BATTERY + ",leave,return,trip_kwh", CAR + ",8:00,9:00,"), "trip_kwh is blank"),
        ((BATTERY + ",leave,return,drain_kwh", CAR + ",8:00,9:00,5"), "under trip_kwh"),
        ((BATTERY + ",trip_kwh", CAR + ",5"), "has trip_kwh but no trip"),
        ((BATTERY + ",days", CAR + ",mon"), "has days but no window"),
        ((BATTERY + ",from,to", CAR + ",8:00,8:00"), "the same time"),
        ((BATTERY + ",from,to", CAR + ",8:00,25:00"), "to is '25:00'"),
        ((BATTERY, "a,50 kW,7,0,0.9,0.9,20"), "line 2: capacity_kwh is '50 kW'.*another kind"),
        ((BATTERY, "a,50,7,0,0.9,0.9,40%"), "initial_kwh is '40%'"),
        ((BATTERY.replace("y_kwh", "y (kW)"), CAR), "does not convert to kwh"),
        ((BATTERY + ",leave,return,trip_kwh,ready_kwh", CAR + ",8,9,5,51"), "ready_kwh is 51"),
        ((BATTERY + ",device", CAR + ",x", "a,60,,,,,,x"), "line 3.*is 60, but 50"),
    ],
)
def test_a_faulty_table_is_refused_by_line(csv, lines, message):
    with pytest.raises(InputError, match=message):
        Tables({"batteries": csv(*lines)}, IDS)


def test_windows_cross_midnight_and_add_up_by_device(csv):
    rows = ("a,1,2,22:00,02:00,x", "a,3,2,05:00,06:00,", "a,,,12:00,14:00,X", "b,1,2,0:00,24:00,x")
    found = lay("flexible_loads", csv(LOAD + ",from,to,device", *rows))
    assert found.household.tolist() == [1, 1, 2]
    assert found.energy_kwh.tolist() == [1, 3, 1]
    assert [hours(row) for row in found.available] == [[0, 1, 12, 13, 22, 23], [5], [*range(24)]]


def test_windows_listed_in_one_cell(csv):
    found = lay("flexible_loads", csv(LOAD + ",available", "a,1,2,6:00 - 8:00; 11 pm to 1 am"))
    assert hours(found.available[0]) == [0, 6, 7, 23]


def test_a_flexible_load_needs_a_window(csv):
    with pytest.raises(InputError, match=r"line 3.*has no window"):
        lay("flexible_loads", csv(LOAD + ",from,to", "a,1,2,1:00,2:00", "b,1,2,,"))


def test_a_window_keeps_only_whole_slots_and_says_so(csv):
    notes = []
    found = lay("flexible_loads", csv(LOAD + ",from,to", "a,1,2,07:30,10:15"), notes=notes)
    assert hours(found.available[0]) == [8, 9]
    assert "falls inside a slot" in notes[0]


def test_a_load_needs_nothing_on_its_days_off(csv):
    path = csv(LOAD + ",from,to,days", "a,1,2,08:00,10:00,mon-fri")
    assert lay("flexible_loads", path, horizon("2024-01-05")).energy_kwh[0] == 1
    assert lay("flexible_loads", path, horizon("2024-01-06")).energy_kwh[0] == 0


def test_a_trip_takes_the_car_away_and_drains_it(csv):
    heading = BATTERY + ",leave,return,trip_kwh,ready_kwh"
    found = lay("batteries", csv(heading, CAR + ",07:30,10:00,5,40", CAR + ",,,,"))
    assert hours(~found.available[0]) == [7, 8, 9]
    assert found.drain_kwh[0, 7:10] == pytest.approx([1, 2, 2])
    assert (hours(found.ready_kwh[0]), found.ready_kwh[0, 6]) == ([6], 40)
    assert found.available[1].all()
    assert not found.drain_kwh[1].any()


def test_a_trip_from_midnight_is_ready_at_both_ends_of_the_day(csv):
    found = lay("batteries", csv(BATTERY + ",leave,return,trip_kwh,ready_kwh", CAR + ",0,2,5,40"))
    assert hours(found.ready_kwh[0]) == [0, 23]
    assert found.ready_kwh[0, [0, 23]].tolist() == [37.5, 40]


@pytest.mark.parametrize(
    ("first", "days", "slots_away"),
    [("2024-03-31", 1, 28), ("2024-10-27", 1, 36), ("2024-06-01", 3, 96)],
)
def test_a_night_trip_keeps_its_energy_on_any_day(csv, first, days, slots_away):
    path = csv(BATTERY + ",leave,return,trip_kwh", CAR + ",22:00,06:00,8")
    found = lay("batteries", path, horizon(first, 15, "Europe/Berlin", days))
    assert (~found.available).sum() == slots_away
    assert found.drain_kwh.sum() == pytest.approx(8 * days)


def test_devices_of_unplanned_meters_are_left_out_by_name():
    frame = pl.DataFrame({"household": ["a", "b"], "max_kw": [1, 2], "daily_kwh": 3})
    notes = []
    tables = Tables({"generators": frame}, IDS)
    found = tables.fleet(horizon(), ["007", "b"], np.ones((2, 24)), notes).generators
    assert (found.household.tolist(), found.max_kw.tolist()) == ([1], [2])
    assert "left out 1 device" in notes[0]
    assert "'a'" in notes[0]


@pytest.mark.parametrize(
    "lines",
    [
        (BATTERY + ",wear_cost", "a,50 kWh,7000 W,0kw,90 %,0.9,20 kwh,$0.06"),
        (BATTERY + ",wear_cost", "a,0.05 MWh,7,0,0.9,0.9,20,6p/kWh"),
        (BATTERY + ",wear_cost", ",Wh,kW,kW,%,-,[kWh],ct/kWh", "a,50000,7,0,90,0.9,20,6"),
        (BATTERY + ",wear_cost", CAR + ",0.06", "Total,50,7,0,,,20,"),
        (BATTERY + ",wear_cost", CAR + ",0.06", "b,5,1,1,1,1,1,", ",55,8,1,,,21,"),
        (
            "Household,Capacity (Wh),charge_w,Discharge [kW],Charge efficiency (%),"
            "Discharge efficiency,Initial kWh (kWh),Wear cost (EUR/MWh),Note (any)",
            "a,50000,7000,0,90,0.9,20,60,total",
        ),
    ],
)
def test_units_and_totals_do_not_change_the_values(csv, lines):
    found = lay("batteries", csv(*lines))
    names = ("capacity_kwh", "charge_kw", "charge_efficiency", "initial_kwh", "wear_cost")
    assert [getattr(found, name)[0] for name in names] == [50, 7, 0.9, 20, 0.06]
    assert found.household.tolist() in ([1], [1, 2])


def test_a_meter_may_be_called_total(csv):
    path = csv("household,max_kw,daily_kwh", "a,1,2", "Total,1,2")
    assert len(Tables({"generators": path}, ["a", "Total"]).device_keys()) == 2


def test_devices_keep_their_names(csv):
    found = lay("batteries", csv(BATTERY + ",device", CAR + ",Estate", CAR + ",", CAR + ",estate"))
    assert found.name.tolist() == ["Estate", ""]
    assert lay("batteries", csv(BATTERY, CAR)).name is None


def test_a_night_trip_belongs_to_the_day_on_which_it_starts(csv):
    path = csv(BATTERY + ",leave,return,trip_kwh,ready_kwh,days", CAR + ",22:00,06:00,16,30,fri")
    found = lay("batteries", path, horizon("2025-06-20", days=2))
    assert hours(~found.available[0]) == hours(found.drain_kwh[0] == 2) == [*range(22, 30)]
    assert (found.drain_kwh.sum(), hours(found.ready_kwh[0])) == (16, [21])
    saturday = lay("batteries", path, horizon("2025-06-21"))
    assert (hours(~saturday.available[0]), saturday.drain_kwh.sum()) == ([*range(6)], 12)


@pytest.mark.parametrize(
    ("date", "open_hours", "kwh"),
    [
        ("2024-01-01", [22, 23], 2),
        ("2024-01-02", [*range(6), 22, 23], 8),
        ("2024-01-06", [*range(6)], 6),
        ("2024-01-07", [], 0),
    ],
)
def test_a_cut_window_needs_its_part_of_the_energy(csv, date, open_hours, kwh):
    notes = []
    path = csv(LOAD + ",from,to,days", "a,8,1,22:00,06:00,mon-fri")
    found = lay("flexible_loads", path, horizon(date), notes)
    assert (hours(found.available[0]), found.energy_kwh[0]) == (open_hours, kwh)
    assert any("in proportion" in note for note in notes) == (kwh in (2, 6))


@pytest.mark.parametrize(
    "rows",
    [
        ["a,7,1,1,22:30,06:00,mon-fri,x"],
        ["a,7,1,0,18:00,01:00,mon-wed,x", "a,,,,23:00,06:00,thu-sun,x"],
        ["a,4,1,1,22:00,02:00,fri,x", "a,,,,10:00,14:00,sat,x"],
    ],
)
def test_a_load_that_just_fits_its_windows_fits_on_every_day(csv, rows):
    path = csv(LOAD + ",min_kw,from,to,days,device", *rows)
    for date in range(1, 8):
        found = lay("flexible_loads", path, horizon(f"2024-01-0{date}"))
        open_hours = found.available.sum()
        assert found.min_kw[0] * open_hours - 1e-9 <= found.energy_kwh[0] <= open_hours + 1e-9


@pytest.mark.parametrize(("ready", "first_hour"), [(15, 18), (48, 0)])
def test_a_car_that_needs_monday_morning_still_plans(csv, ready, first_hour):
    heading, notes = BATTERY + ",from,to,leave,return,trip_kwh,ready_kwh,days", []
    found = lay("batteries", csv(heading, f"{CAR},18,7,8,17,9,{ready},mon-fri"), notes=notes)
    assert hours(found.available[0])[0] == first_hour
    assert any("add the day before" in note for note in notes) == (first_hour == 0)


def test_a_need_for_each_day(csv):
    rows = "a,4,1,09:00,15:00,pump,day", "b,8,1,22:00,06:00,,day", "b,1,1,09:00,10:00,once,"
    path = csv(LOAD + ",from,to,device,per", *rows)
    found = lay("flexible_loads", path, horizon(days=2))
    assert found.name.tolist() == ["pump 2024-01-01", "pump 2024-01-02", "", "", "", "once"]
    assert found.energy_kwh.tolist() == [4, 4, 6, 8, 2, 1]
    assert [hours(row)[0] for row in found.available] == [9, 33, 0, 22, 46, 9]
    assert lay("flexible_loads", path).energy_kwh.tolist() == [4, 8, 1]


@pytest.mark.parametrize(
    ("date", "levels", "away", "drained", "note"),
    [
        ("2025-06-21", "20,2,", [*range(6)], 12, None),
        ("2025-06-21", "9,2,", [*range(6)], 7, "come home at its reserve"),
        ("2025-06-20", "30,2,14", [*range(6), 22, 23], 16, "calendar days"),
    ],
)
def test_a_night_trip_plans_whatever_its_levels(csv, date, levels, away, drained, note):
    heading, notes = BATTERY + ",reserve_kwh,final_kwh,leave,return,trip_kwh,days", []
    path = csv(heading, f"a,50,7,0,1,1,{levels},22:00,06:00,16,fri")
    fleet = fleet_of({"batteries": path}, horizon(date), notes)
    assert hours(~fleet.batteries.available[0]) == away
    assert fleet.batteries.drain_kwh.sum() == pytest.approx(drained)
    assert [note in each for each in notes] == [True] * bool(note)


def test_a_share_under_a_heading_in_per_cent(csv):
    header = "household,capacity_kwh,charge_kw,discharge_kw,initial_kwh"
    path = csv(f"{header},charge_efficiency (%),discharge_efficiency (%)", "a,8,4,4,2,0.95,90")
    batteries = lay("batteries", path)
    assert (batteries.charge_efficiency[0], batteries.discharge_efficiency[0]) == (0.95, 0.9)


def test_a_window_may_be_a_yes_but_not_half_a_range(csv):
    header = "household,energy_kwh,max_kw,available"
    assert lay("flexible_loads", csv(header, "a,2,2,yes")).available.all()
    with pytest.raises(InputError, match=r"line 2.*'22:00-'"):
        lay("flexible_loads", csv(header, "a,2,2,22:00-"))

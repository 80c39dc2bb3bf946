import datetime as dt

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from fastdsm.errors import InputError
from fastdsm.io.tables.batteries import BatteryTable
from fastdsm.io.tables.devices import FlexibleLoadTable, GeneratorTable
from fastdsm.io.tables.limits import LimitTable
from fastdsm.io.tables.windows import clock_minutes, weekdays
from tests.workflows.helpers import day, horizon

IDS = ("007", "a", "b")
EVERYONE = np.arange(3)
BATTERY = (
    "household,capacity_kwh,charge_kw,discharge_kw,charge_efficiency,discharge_efficiency,"
    "initial_kwh"
)
CAR = "a,50,7,0,0.9,0.9,20"
LOAD = "household,energy_kwh,max_kw"


def lay(kind, source, slots=None, notes=None):
    return kind(source, IDS).on(slots or horizon(), EVERYONE, [] if notes is None else notes)


def hours(mask):
    return np.flatnonzero(mask).tolist()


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
    found = lay(BatteryTable, path)
    assert (found.household[0], found.capacity_kwh[0], found.discharge_kw[0]) == (0, 6.4, np.inf)
    assert (found.charge_efficiency[0], found.discharge_efficiency[0]) == (0.95, 0.9)


def test_a_workbooks_times_of_day(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "loads.xlsx") as book:
        sheet, clock = book.add_worksheet(), book.add_format({"num_format": "hh:mm"})
        sheet.write_row(0, 0, [*LOAD.split(","), "from", "to"])
        sheet.write_row(1, 0, ["a", 1, 2])
        sheet.write_row(1, 3, [dt.time(22), dt.time(0)], clock)
    assert hours(lay(FlexibleLoadTable, tmp_path / "loads.xlsx").available[0]) == [22, 23]


def test_blank_optional_cells_take_their_defaults(csv):
    path = csv(BATTERY + ",final_kwh,reserve_kwh", CAR + ",30,", CAR + ",,25", CAR + ",,")
    found = lay(BatteryTable, path)
    assert found.final_kwh.tolist() == [30, 25, 20]
    assert found.reserve_kwh.tolist() == [0, 25, 0]


def test_a_table_with_no_rows_has_no_devices(csv):
    assert lay(BatteryTable, csv(BATTERY)) is None
    assert lay(FlexibleLoadTable, csv(LOAD + ",from,to")) is None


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
        ((BATTERY + ",device", CAR + ",x", "a,60,,,,,,x"), "line 3.*is 60, but 50"),
    ],
)
def test_a_faulty_table_is_refused_by_line(csv, lines, message):
    with pytest.raises(InputError, match=message):
        BatteryTable(csv(*lines), IDS)


def test_windows_cross_midnight_and_add_up_by_device(csv):
    rows = ("a,1,2,22:00,02:00,x", "a,3,2,05:00,06:00,", "a,,,12:00,14:00,X", "b,1,2,0:00,24:00,x")
    found = lay(FlexibleLoadTable, csv(LOAD + ",from,to,device", *rows))
    assert found.household.tolist() == [1, 1, 2]
    assert found.energy_kwh.tolist() == [1, 3, 1]
    assert [hours(row) for row in found.available] == [[0, 1, 12, 13, 22, 23], [5], [*range(24)]]


def test_windows_listed_in_one_cell(csv):
    found = lay(FlexibleLoadTable, csv(LOAD + ",available", "a,1,2,6:00 - 8:00; 11 pm to 1 am"))
    assert hours(found.available[0]) == [0, 6, 7, 23]


def test_a_flexible_load_needs_a_window(csv):
    with pytest.raises(InputError, match=r"line 3.*has no window"):
        FlexibleLoadTable(csv(LOAD + ",from,to", "a,1,2,1:00,2:00", "b,1,2,,"), IDS)


def test_a_window_keeps_only_whole_slots_and_says_so(csv):
    notes = []
    found = lay(FlexibleLoadTable, csv(LOAD + ",from,to", "a,1,2,07:30,10:15"), notes=notes)
    assert hours(found.available[0]) == [8, 9]
    assert "falls inside a slot" in notes[0]


def test_a_load_needs_nothing_on_its_days_off(csv):
    path = csv(LOAD + ",from,to,days", "a,1,2,08:00,10:00,mon-fri")
    assert lay(FlexibleLoadTable, path, horizon(day(4))).energy_kwh[0] == 1
    assert lay(FlexibleLoadTable, path, horizon(day(5))).energy_kwh[0] == 0


def test_a_trip_takes_the_car_away_and_drains_it(csv):
    heading = BATTERY + ",leave,return,trip_kwh,ready_kwh"
    found = lay(BatteryTable, csv(heading, CAR + ",07:30,10:00,5,40", CAR + ",,,,"))
    assert hours(~found.available[0]) == [7, 8, 9]
    assert found.drain_kwh[0, 7:10] == pytest.approx([1, 2, 2])
    assert (hours(found.reserve_kwh[0]), found.reserve_kwh[0, 6]) == ([6], 40)
    assert found.available[1].all()
    assert not found.drain_kwh[1].any()


def test_a_trip_from_midnight_is_ready_at_the_days_end(csv):
    found = lay(BatteryTable, csv(BATTERY + ",leave,return,trip_kwh,ready_kwh", CAR + ",0,2,5,40"))
    assert hours(found.reserve_kwh[0]) == [23]


@pytest.mark.parametrize(
    ("first", "days", "slots_away"),
    [(dt.date(2024, 3, 31), 1, 28), (dt.date(2024, 10, 27), 1, 36), (dt.date(2024, 6, 1), 3, 96)],
)
def test_a_night_trip_keeps_its_energy_on_any_day(csv, first, days, slots_away):
    path = csv(BATTERY + ",leave,return,trip_kwh", CAR + ",22:00,06:00,8")
    found = lay(BatteryTable, path, horizon(first, 15, "Europe/Berlin", days))
    assert (~found.available).sum() == slots_away
    assert found.drain_kwh.sum() == pytest.approx(8 * days)


def test_devices_of_unplanned_meters_are_left_out_by_name():
    frame = pl.DataFrame({"household": ["a", "b"], "max_kw": [1, 2], "daily_kwh": 3})
    notes = []
    found = GeneratorTable(frame, IDS).on(horizon(), np.array([0, -1, 1]), notes)
    assert (found.household.tolist(), found.max_kw.tolist()) == ([1], [2])
    assert "left out 1 device" in notes[0]
    assert "'a'" in notes[0]


def test_the_lowest_limit_holds_and_others_get_the_default(csv):
    heading = "household,import_limit_kw,export_limit_kw,from,to"
    table = LimitTable(csv(heading, "a,9,3,,", "a,4,,17:30,19:00", "b,30,,01:00,02:00"), IDS)
    drawn = table.on(horizon(), EVERYONE, "import_limit_kw", 14)
    assert drawn[:, [0, 1, 16, 17, 18, 19]].tolist() == [
        [14, 14, 14, 14, 14, 14],
        [9, 9, 9, 4, 4, 9],
        [14, 30, 14, 14, 14, 14],
    ]
    assert table.on(horizon(), EVERYONE, "export_limit_kw", np.inf).tolist() == [np.inf, 3, np.inf]

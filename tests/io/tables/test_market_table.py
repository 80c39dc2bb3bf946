import datetime as dt

import polars as pl
import pytest
import xlsxwriter

from fastdsm.errors import InputError
from fastdsm.io.tables import Tables
from tests.io.horizons import horizon

HOURS = list(range(24))
HOURLY = [f"{hour:02}:00,{hour}" for hour in HOURS]
SPRING = horizon("2024-03-31", zone="Europe/Berlin")
AUTUMN = horizon("2024-10-27", zone="Europe/Berlin")


def prices(path, slots=None, day_first=None, notes=None):
    tables = Tables({"market": path}, (), day_first=day_first)
    return tables.market(slots or horizon(), [] if notes is None else notes)["base_price"].tolist()


def test_a_row_per_slot_or_one_for_all(csv):
    assert prices(csv("base_price", *map(str, HOURS))) == HOURS
    assert prices(csv("base_price", "-0.5")) == [-0.5] * 24


def test_numbered_rows_may_come_in_any_order(csv):
    assert prices(csv("slot,base_price", *(f"{h + 1},{h}" for h in reversed(HOURS)))) == HOURS


def test_times_of_day_fit_any_slot_length(csv):
    path, notes = csv("time,base_price", *HOURLY), []
    assert prices(path, horizon(minutes=30)) == sorted(HOURS * 2)
    assert prices(path, horizon(minutes=120), notes=notes)[:2] == [0.5, 2.5]
    assert "averaged" in notes[0]


def test_times_of_day_fit_the_clock_changes(csv):
    path = csv("time,base_price", *HOURLY)
    assert prices(path, SPRING) == [0, 1, *HOURS[3:]]
    assert prices(path, AUTUMN) == [0, 1, 2, *HOURS[2:]]


@pytest.mark.parametrize("end", ["24:00", "00:00", "23:59", "2024-01-01", "2024-01-02"])
def test_a_date_and_an_end(csv, end):
    assert prices(csv("date,to,base_price", f"2024-01-01,{end},1")) == [1] * 24


def test_a_date_and_several_ends(csv):
    lines = [f"2024-01-01,{hour + 1:02}:00,{hour}" for hour in HOURS]
    assert prices(csv("date,to,base_price", *lines)) == HOURS
    with pytest.raises(InputError, match="no row covers the slot at 2024-01-01 05:00"):
        prices(csv("date,to,base_price", *lines[:5], *lines[6:]))


def test_the_repeated_hour_may_have_its_own_row(csv):
    path = csv("time,base_price", *HOURLY[:3], "02:00,99", *HOURLY[3:])
    assert prices(path, AUTUMN) == [0, 1, 2, 99, *HOURS[3:]]


@pytest.mark.parametrize(
    "lines",
    [
        ("from,to,base_price", "22:00,07:00,1", "07:00,22:00,2"),
        ("time,base_price", "00:00-07:00,1", "07:00-22:00,2", "22:00-24:00,1"),
        (
            "from,to,base_price",
            "2023-12-31 22:00,2024-01-01 07:00,1",
            "2024-01-01 07:00,2024-01-01 22:00,2",
            "2024-01-01 22:00,2024-01-02,1",
        ),
    ],
)
def test_tariff_periods(csv, lines):
    assert prices(csv(*lines)) == [1] * 7 + [2] * 15 + [1] * 2


def test_times_in_utc_meet_a_local_day(csv):
    first = dt.datetime(2024, 10, 26)
    rows = (f"{first + dt.timedelta(hours=h):%Y-%m-%dT%H:%M}Z,{h}" for h in range(72))
    assert prices(csv("time,base_price", *rows), AUTUMN) == list(range(22, 47))


def test_a_spreadsheets_day_counts(csv):
    assert prices(csv("time,base_price", *(f"{45292 + h / 24:.8f},{h}" for h in HOURS))) == HOURS


def test_a_price_per_date(csv):
    assert prices(csv("date,base_price", "2023-12-31,1", "2024-01-01,2")) == [2] * 24


@pytest.mark.parametrize("date", ["01/02/2024", "01.02.2024"])
def test_the_plans_day_settles_an_ambiguous_date(csv, date):
    path = csv("date,time,base_price", *(f"{date},{row}" for row in HOURLY))
    assert prices(path, horizon("2024-02-01")) == prices(path, horizon("2024-01-02")) == HOURS
    with pytest.raises(InputError, match="day_first=True"):
        prices(path)
    with pytest.raises(InputError, match="no row covers"):
        prices(path, horizon("2024-01-02"), day_first=True)


def test_dates_that_hold_the_day_either_way_need_the_option(csv):
    path = csv("date,base_price", "01/02/2024,1", "02/01/2024,2")
    with pytest.raises(InputError, match="day or its month first"):
        prices(path, horizon("2024-02-01"))
    assert prices(path, horizon("2024-02-01"), day_first=False) == [2] * 24


def test_days_that_follow_each_other_are_not_read_as_months(csv):
    rows = (f"0{day}/03/2024 {row}" for day in (5, 6, 7) for row in HOURLY)
    with pytest.raises(InputError, match="no row covers"):
        prices(csv("time,base_price", *rows), horizon("2024-06-03"))


@pytest.mark.parametrize(
    ("heading", "time"),
    [
        ("time", lambda h: f"{h:02}:00"),
        ("time", lambda h: f"{h % 24:02}:00"),
        ("time", str),
        ("Hour ending", str),
        ("date,time", lambda h: f"2024-01-01,{h:02}:00"),
        ("date,time", lambda h: f"2024-01-01,{h % 24:02}:00"),
        ("date,slot", lambda h: f"2024-01-01,{h}"),
        ("time", lambda h: f"2024-01-0{1 + h // 24} {h % 24:02}:00"),
    ],
)
def test_hours_from_1_to_24_are_ends(csv, heading, time):
    assert prices(csv(f"{heading},base_price", *(f"{time(h + 1)},{h}" for h in HOURS))) == HOURS


def test_hours_from_0_are_starts(csv):
    assert prices(csv("time,base_price", *(f"{h},{h}" for h in HOURS))) == HOURS
    assert prices(csv("time,base_price", "0,1", "12,2")) == [1] * 12 + [2] * 12


def test_the_step_may_change(csv):
    quarters = (f"2024-01-02 {q // 4:02}:{q % 4 * 15:02},{q // 4}" for q in range(96))
    path = csv("time,base_price", *(f"2024-01-01 {row}" for row in HOURLY), *quarters)
    assert prices(path, horizon(days=2)) == HOURS * 2


def test_a_dated_hour_does_not_serve_twice(csv):
    with pytest.raises(InputError, match=r"2024-10-27 02:00\+01:00"):
        prices(csv("time,base_price", *(f"2024-10-27 {row}" for row in HOURLY)), AUTUMN)
    assert prices(csv("date,base_price", "2024-10-27,1"), AUTUMN) == [1] * 25


@pytest.mark.parametrize(
    ("rows", "saturday"),
    [
        (("mon-fri,00:00,07:00,1", "mon-fri,07:00,24:00,2", "sat sun,00:00,24:00,3"), [3] * 24),
        (("mon-fri,00:00,07:00,1", ",07:00,24:00,2", "weekend,0,7,3"), [3] * 7 + [2] * 17),
        (("mon-fri,24:00,07:00,1", "mon-fri,07:00,24:00,2", "sat sun,00:00,24:00,3"), [3] * 24),
    ],
)
def test_a_tariff_by_weekday(csv, rows, saturday):
    path = csv("days,from,to,base_price", *rows)
    assert prices(path) == [1] * 7 + [2] * 17
    assert prices(path, horizon("2024-01-06")) == saturday


def test_a_night_period_belongs_to_its_start_unless_only_calendar_days_fill_the_week(csv):
    heading, night = "days,from,to,base_price", "mon-fri,23:00,07:00,1"
    saturday = horizon("2024-01-06")
    path = csv(heading, night, ",07:00,23:00,2", "sat sun,23:00,07:00,3")
    assert prices(path, saturday) == [1] * 7 + [2] * 16 + [3]
    path = csv(heading, night, "mon-fri,07:00,23:00,2", "sat sun,00:00,24:00,3")
    assert (prices(path), prices(path, saturday)) == ([1] * 7 + [2] * 16 + [1], [3] * 24)


@pytest.mark.parametrize(
    "lines",
    [
        ("base_price (EUR/MWh)", "60"),
        ("Base price [p/kWh]", "6"),
        ("base_price_eur_per_kwh", "0.06"),
        ("base_price", "$0.06"),
        ("base_price", "€60/MWh"),
        ("base_price (per MWh)", "60 €"),
        ("from,to,base_price", ",,ct/kWh", "0:00,24:00,6", "Average,,6"),
    ],
)
def test_units_of_price(csv, lines):
    assert prices(csv(*lines)) == [0.06] * 24
    assert not any("looks like" in note for note in Tables({"market": csv(*lines)}, ()).notes)


def test_a_price_per_mwh_with_no_unit_is_doubted(csv):
    assert "looks like a price per MWh" in Tables({"market": csv("base_price", "60")}, ()).notes[0]


def test_a_peak_charge_is_given_once(csv):
    tables = Tables({"market": csv("time,import_fee,peak_charge", "0:00,1,4.5", "12:00,2,")}, ())
    assert tables.market(horizon(), [])["peak_charge"] == 4.5
    assert Tables({"market": csv("peak_charge", "3")}, ()).market(horizon(), []) == {
        "peak_charge": 3
    }


def test_prices_and_the_market_join_but_do_not_overlap(csv):
    exchange = csv("time,EUR/MWh", *(f"2024-01-01 {row}" for row in HOURLY), name="p.csv")
    tables = Tables({"prices": exchange, "market": csv("import_fee", "0.2")}, ())
    laid = tables.market(horizon(), [])
    assert (laid["base_price"][5], laid["import_fee"][5]) == (0.005, 0.2)
    with pytest.raises(InputError, match="base_price, which prices= sets too"):
        Tables({"prices": exchange, "market": csv("base_price", "0.2")}, ())
    with pytest.raises(InputError, match="price_unit= needs prices="):
        Tables({}, (), price_unit="per-MWh")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (("base_price", *"1" * 23), "has 23 rows.*24 slots"),
        (("base_price", *"1" * 25), "has 25 rows.*24 slots"),
        (("time,base_price", *HOURLY[:-1]), "no row covers the slot at 2024-01-01 23:00"),
        (("time,base_price", *HOURLY[:5], *HOURLY[6:]), "no row covers.*05:00"),
        (("time,base_price", *HOURLY, "05:00,1"), "line 26.*same time"),
        (("time,base_price", *HOURLY[1:]), "no row covers.*00:00"),
        (("time,base_price", "00:00,1", "07:00,2", "09:00,1"), "need columns from and to"),
        (("time,base_price", "2024-01-01T00:00+01:00,1"), "Pass timezone="),
        (("time (UTC),base_price", *HOURLY), "Pass timezone="),
        (("date,days,base_price", "2024-01-01,mon,1"), "both dates and days"),
        (("days,base_price", "tue-sun,1"), "no row covers"),
        (("base_price (kW)", "1"), "does not convert to money/kwh"),
        (("time,peak_charge", "00:00,1", "12:00,2"), "line 3: peak_charge is 2, but 1"),
        (("time,base_price", "00:00,", *HOURLY[1:]), "line 2: base_price is blank"),
        (("time,base_price", "2024-01-01 00:00,1", "01:00,1"), "line 3: time has no date"),
        (("from,to,base_price", "0:00,13:00,1", "12:00,24:00,1"), "line 3: overlaps line 2"),
        (("slot,base_price", "0,1", "2,1"), "line 3: slot 1 was expected"),
        (
            ("time,base_price", "2024-01-01 00:00,about 0.1", "2024-01-01 12:00,0.1"),
            r"line 2, column 'base_price': 'about 0.1' is not a number\. Give it a number\.$",
        ),
        (("Prices,draft", "Time,Base price", "00:00,low", *HOURLY[1:]), "line 3.*'low' is not a"),
        (("base_price", "low", *"1" * 23), "line 2.*'low' is not a number"),
        (("base_prize", "1"), "Did you mean 'base_price'"),
        (("price_slope", "-1"), "line 2: price_slope is -1"),
        (("time", "00:00"), "has no values"),
    ],
)
def test_a_faulty_market_is_refused(csv, lines, message):
    with pytest.raises(InputError, match=message):
        prices(csv(*lines))


def test_rows_without_times_do_not_stretch_over_a_long_day(csv):
    with pytest.raises(InputError, match=r"24 rows.*25 slots"):
        prices(csv("base_price", *map(str, HOURS)), AUTUMN)


@pytest.mark.parametrize(
    ("header", "message"),
    [("time,hour", "has both time and hour"), ("days,to", "has a column 'to' but no 'from'")],
)
def test_time_columns_that_do_not_go_together(csv, header, message):
    with pytest.raises(InputError, match=message):
        prices(csv(f"{header},base_price", "1,1,1"))


def test_a_workbooks_table_is_found_among_its_remarks(tmp_path):
    path, table = tmp_path / "m.xlsx", pl.DataFrame({"base_price": [0.5]})
    with xlsxwriter.Workbook(path) as book:
        pl.DataFrame({"About": ["Our tariff"]}).write_excel(book, "Read me")
        table.write_excel(book, "Tariff")
    assert prices(path) == [0.5] * 24
    with xlsxwriter.Workbook(path) as book:
        table.write_excel(book, "Summer")
        table.write_excel(book, "Winter")
    with pytest.raises(InputError, match=r"both hold a table. Choose one with sheet="):
        prices(path)

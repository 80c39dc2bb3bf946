import datetime as dt

import pytest

from fastdsm.errors import InputError
from fastdsm.io.tables.market import MarketTable
from tests.workflows.helpers import horizon

HOURS = list(range(24))
HOURLY = [f"{hour:02}:00,{hour}" for hour in HOURS]
SPRING = horizon(dt.date(2024, 3, 31), zone="Europe/Berlin")
AUTUMN = horizon(dt.date(2024, 10, 27), zone="Europe/Berlin")


def prices(path, slots=None, day_first=None):
    return MarketTable(path, day_first).on(slots or horizon(), [])["base_price"].tolist()


def test_a_row_per_slot_or_one_for_all(csv):
    assert prices(csv("base_price", *map(str, HOURS))) == HOURS
    assert prices(csv("base_price", "-0.5")) == [-0.5] * 24


def test_numbered_rows_may_come_in_any_order(csv):
    assert prices(csv("slot,base_price", *(f"{h + 1},{h}" for h in reversed(HOURS)))) == HOURS


def test_times_of_day_fit_any_slot_length(csv):
    path, notes = csv("time,base_price", *HOURLY), []
    assert prices(path, horizon(minutes=30)) == sorted(HOURS * 2)
    assert MarketTable(path).on(horizon(minutes=120), notes)["base_price"][:2].tolist() == [
        0.5,
        2.5,
    ]
    assert "averaged" in notes[0]


def test_times_of_day_fit_the_clock_changes(csv):
    path = csv("time,base_price", *HOURLY)
    assert prices(path, SPRING) == [0, 1, *HOURS[3:]]
    assert prices(path, AUTUMN) == [0, 1, 2, *HOURS[2:]]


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


def test_an_ambiguous_date_needs_its_flag(csv):
    path = csv("date,time,base_price", *(f"01/02/2024,{row}" for row in HOURLY))
    with pytest.raises(InputError, match="--day-first"):
        prices(path)
    assert prices(path, horizon(dt.date(2024, 2, 1)), day_first=True) == HOURS


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (("base_price", *"1" * 23), "has 23 rows.*24 slots"),
        (("base_price", *"1" * 25), "has 25 rows.*24 slots"),
        (("time,base_price", *HOURLY[:-1]), "no row covers the slot at 2024-01-01 23:00"),
        (("time,base_price", *HOURLY[:5], *HOURLY[6:]), "no row covers.*05:00"),
        (("time,base_price", *HOURLY, "05:00,1"), "line 26.*same time"),
        (("time,base_price", *HOURLY[1:], "24:00,1"), "mark the end"),
        (("time,base_price", *HOURLY[1:], "00:00,1"), "mark the end"),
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
        (("price_slope", "0"), "line 2: price_slope is 0"),
        (("time", "00:00"), "has no values"),
    ],
)
def test_a_faulty_market_is_refused(csv, lines, message):
    with pytest.raises(InputError, match=message):
        prices(csv(*lines))


def test_rows_without_times_do_not_stretch_over_a_long_day(csv):
    with pytest.raises(InputError, match=r"24 rows.*25 slots"):
        prices(csv("base_price", *map(str, HOURS)), AUTUMN)

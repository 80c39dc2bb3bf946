"""Files in the layouts of exchanges and suppliers. All but the public prices are made up."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from fastdsm.errors import InputError
from fastdsm.io.prices import holds_prices, read_prices
from tests.io.horizons import horizon

FILES = Path(__file__).parent / "files"
BERLIN = "Europe/Berlin"
JUNE = horizon("2025-06-16", zone=BERLIN)
SPRING, AUTUMN = horizon("2025-03-30", zone=BERLIN), horizon("2025-10-26", zone=BERLIN)
DAYS = pytest.mark.parametrize("day", [JUNE, SPRING, AUTUMN], ids=["june", "spring", "autumn"])
HOUR = dt.timedelta(hours=1)


def base(source, day=JUNE, notes=None, **options):
    return read_prices(source, **options).on(day, [] if notes is None else notes)["base_price"]


def rows(day, zone=None):
    """Each slot's start, end and price per MWh, which is 10.5 and up."""
    step, clock = dt.timedelta(minutes=day.slot_minutes), zone or day.starts[0].tzinfo
    starts = [start.astimezone(dt.UTC) for start in day.starts]
    return [
        (start.astimezone(clock), (start + step).astimezone(clock), k + 10.5)
        for k, start in enumerate(starts)
    ]


def expected(day):
    return pytest.approx((np.arange(day.slots) + 10.5) / 1000)


@pytest.mark.parametrize(
    ("name", "options", "day", "first", "mean"),
    [
        ("entsoe.csv", {}, AUTUMN, 0.10428, 0.085815),
        ("smard.csv", {"column": "Österreich"}, JUNE, 0.10758, 0.081310),
        ("nordpool.csv", {"column": "SE3"}, JUNE, 0.05154, 0.092366),
        ("awattar.json", {}, JUNE, 0.03065, 0.087308),
        ("agile.csv", {}, horizon("2025-06-16", zone="Europe/London"), 0.0865, 0.096586),
        (
            "aemo.csv",
            {"column": "RRP", "unit": "per-MWh"},
            horizon("2025-06-16", zone="Australia/Brisbane"),
            0.112064,
            0.103165,
        ),
    ],
)
def test_downloads(name, options, day, first, mean):
    price = base(FILES / name, day, **options)
    assert (price[0], price.mean()) == pytest.approx((first, mean), abs=1e-6)
    assert holds_prices(FILES / name)
    assert read_prices(FILES / name, **options).summary()["missing"] == 0


@pytest.mark.parametrize(("date", "mean"), [("2024-01-10", 111.7058), ("2024-05-12", 2.8738)])
def test_public_prices(data, date, mean):
    price = base(data / "awattar" / f"{date}.json", horizon(date, zone="Europe/Vienna"))
    assert 1000 * price.mean() == pytest.approx(mean, abs=1e-4)


def test_public_prices_that_lack_the_25th_hour(data):
    prices = read_prices(data / "awattar" / "2024-10-27.json", timezone="Europe/Vienna")
    assert "end at 2024-10-27 23:00+01:00" in prices.summary()["notes"][-1]
    with pytest.raises(InputError, match=r"No price for 2024-10-27 23:00\+01:00\."):
        prices.on(horizon("2024-10-27", zone="Europe/Vienna"), [])


def entsoe_with_sequences(day):
    yield '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price"'
    for start, end, price in rows(day):
        shape = "%d/%m/%Y %H:%M:%S" + " (%Z)" * (start.hour == 2 or end.hour == 2)
        for number in (1, 2):
            span = f"{start:{shape}} - {end:{shape}}"
            yield f'"{span}","BZN|DE-LU","Sequence {number}","{price * number}",""'


def entsoe_in_utc(day):
    yield "DateTime(UTC)\tResolutionCode\tMapCode\tPrice[Currency/MWh]\tCurrency\tUpdateTime(UTC)"
    for start, _, price in rows(day, dt.UTC):
        for area, more in (("AT", 7), ("DE_LU", 0)):
            yield f"{start:%Y-%m-%d %H:%M:%S}\tPT60M\t{area}\t{price + more}\tEUR\t2025-01-01 10:48"


def entsoe_in_blocks(day):
    yield from ("Day-ahead Prices,", "CET/CEST,", "", "MTU,Day-ahead Price", ",[EUR / MWh]")
    yield f"{day.day:%d.%m.%Y},"
    yield from (f"{start:%H:%M} - {end:%H:%M},{price}" for start, end, price in rows(day))


def entsoe_with_dates_above_its_headers(day):
    yield from ("Day-ahead Prices,", "01.01.2025 00:00 - 01.01.2026 00:00 - UTC,")
    date = None
    for start, end, price in rows(day, dt.UTC):
        if date != (date := start.date()):
            yield from ("", f"{date:%d.%m.%Y},", "MTU,Day-ahead Price", ",[EUR / MWh]")
        yield f"{start:%H:%M} - {end:%H:%M},{price}"


def clock_in_the_dates_heading(day):
    yield "Date (UTC),Time,EUR/MWh"
    yield from (f"{start:%Y-%m-%d,%H:%M},{price}" for start, _, price in rows(day, dt.UTC))


def utc_beside_local(day):
    yield "Datetime (UTC),Datetime (Local),Price (EUR/MWhe)"
    for start, _, price in rows(horizon(str(day.day - 24 * HOUR), zone=BERLIN)) + rows(day):
        yield f"{start.astimezone(dt.UTC):%Y-%m-%d %H:%M},{start:%Y-%m-%d %H:%M},{price}"


def after_weeks_of_blanks(day):
    yield "time,EUR/MWh"
    yield from (f"{a.isoformat()},-" for a, _, _ in rows(horizon(zone=BERLIN, days=21)))
    yield from (f"{start.isoformat()},{price}" for start, _, price in rows(day))


def smard_in_english(day):
    yield "Date;Start;End;Germany/Luxembourg [€/MWh] Original resolutions;DE/AT/LU [€/MWh]"
    for start, end, price in rows(day):
        yield f"{start:%b %d, %Y;%I:%M %p};{end:%I:%M %p};{price};-"


def nord_pool_portal(day):
    yield "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);SE4 Price (EUR)"
    for start, end, price in rows(day):
        yield f"{start:%d.%m.%Y %H:%M:%S};{end:%d.%m.%Y %H:%M:%S};{price};1"
    yield from ("", "Min:;;1;1", "Max:;;99;1")


def nord_pool_by_date(day):
    yield from ("Elspot Prices in EUR/MWh", f";{day.day:%Y-%m-%d};2025-01-20")
    yield from (f"{a:%H}\xa0-\xa0{b:%H};{str(p).replace('.', ',')};1" for a, b, p in rows(day))


def counted_hours(day):
    yield "Data;Ora;PUN (€/MWh)"
    yield from (f"{day.day:%Y%m%d};{k};{row[2]}" for k, row in enumerate(rows(day), 1))


def hours_across(day):
    names = [f"Hour {start.hour + 1}{'B' * start.fold}" for start in day.starts]
    yield from ("# Prices in EUR/MWh", ",".join(["Delivery day", *names, "Baseload"]))
    yield ",".join([f"{day.day:%d/%m/%Y}", *(str(row[2]) for row in rows(day)), "5"])


def hour_ending(day):
    yield "Hour ending,LMP ($/MWh)"
    yield from (f"{end:%m/%d/%Y %H:%M},{price}" for _, end, price in rows(day))


def date_in_parts(day):
    yield "Year,Month,Day,Hour,Day-ahead price (EUR/MWh)"
    yield from (f"{a.year},{a.month},{a.day},{a.hour}.00,{price}" for a, _, price in rows(day))


def no_header(day):
    for start, _, price in rows(day):
        yield f"{start.astimezone(dt.UTC):%Y-%m-%dT%H:%M:%SZ},{start:%H:%M},A,Eastern,{price / 10}"


def newest_first(day):
    yield "time,price"
    yield from (
        f"{start:%Y-%m-%d %H:%M},{price / 10} ct/kWh" for start, _, price in rows(day)[::-1]
    )


def hours_after_the_date(day):
    yield "Dato/klokkeslett;NO1 (NOK/MWh)"
    yield from (f"{a:%Y-%m-%d Kl. %H}-{(a.hour + 1) % 24:02};{price}" for a, _, price in rows(day))


def row_of_units(day):
    yield from ("Date (GMT+1),Day Ahead Auction", ',"Price (EUR/MWh, EUR/tCO2)"')
    yield from (f"{start.isoformat()},{price}" for start, _, price in rows(day))


@DAYS
@pytest.mark.parametrize(
    ("layout", "options"),
    [
        (entsoe_with_sequences, {"column": "Sequence 1"}),
        (entsoe_in_utc, {"column": "DE_LU"}),
        (entsoe_in_blocks, {}),
        (entsoe_with_dates_above_its_headers, {}),
        (clock_in_the_dates_heading, {}),
        (utc_beside_local, {}),
        (after_weeks_of_blanks, {}),
        (smard_in_english, {}),
        (nord_pool_portal, {"column": "se3", "unit": "per-MWh"}),
        (nord_pool_by_date, {}),
        (counted_hours, {}),
        (hours_across, {}),
        (hour_ending, {}),
        (date_in_parts, {}),
        (no_header, {"unit": "cents-per-kWh"}),
        (newest_first, {}),
        (hours_after_the_date, {}),
        (row_of_units, {}),
    ],
)
def test_layouts(csv, layout, options, day):
    assert base(csv(*layout(day)), day, **options) == expected(day)


@pytest.mark.parametrize("date", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize(
    "layout", [entsoe_with_sequences, entsoe_in_blocks, hour_ending, counted_hours]
)
def test_quarter_hours_as_the_clocks_change(csv, layout, date):
    day = horizon(date, 15, BERLIN)
    column = "Sequence 1" if layout is entsoe_with_sequences else None
    assert base(csv(*layout(day)), day, column=column) == expected(day)


def octopus(day):
    return {
        "count": day.slots,
        "next": None,
        "results": [
            {
                "value_exc_vat": price / 10.5,
                "value_inc_vat": price / 10,
                "valid_from": f"{start:%Y-%m-%dT%H:%M:%SZ}",
                "valid_to": f"{end:%Y-%m-%dT%H:%M:%SZ}",
                "payment_method": None,
            }
            for start, end, price in rows(day, dt.UTC)[::-1]
        ],
    }


def nord_pool(day):
    entries = [
        {"deliveryStart": a.isoformat(), "deliveryEnd": b.isoformat(), "entryPerArea": {"SE3": p}}
        for a, b, p in rows(day, dt.UTC)
    ]
    blocks = [{"blockName": "Peak", "deliveryStart": entries[8]["deliveryStart"], "average": 1}]
    return {"blockPriceAggregates": blocks, "multiAreaEntries": entries, "currency": "EUR"}


def pairs(day):
    series = [[int(start.timestamp()) * 1000, price] for start, _, price in rows(day)]
    return {"meta_data": {"version": 1, "created": 1750000000000}, "series": series}


def parallel_lists(day):
    seconds = [int(start.timestamp()) for start in day.starts]
    return {"unix_seconds": seconds, "price": [row[2] for row in rows(day)], "unit": "EUR / MWh"}


def keyed_by_time(day):
    return {"eur_per_mwh": {start.isoformat(): price for start, _, price in rows(day)}}


def today_and_tomorrow(day):
    entries = [{"total": p / 1000, "tax": 0.1, "startsAt": a.isoformat()} for a, _, p in rows(day)]
    return {"homes": [{"priceInfo": {"today": entries[:9], "tomorrow": entries[9:]}}]}


def keyed_by_area(day):
    def values(more):
        return [{"start": start.isoformat(), "value": p + more} for start, _, p in rows(day)]

    return {"areas": {"SE3": {"values": values(0)}, "SE4": {"values": values(1)}}}


def areas_with_means(day):
    return [
        {"area": area, "unit": "EUR/MWh", "averagePrice": 5, "prices": own["values"]}
        for area, own in keyed_by_area(day)["areas"].items()
    ]


def two_clocks_and_areas(day):
    records = [
        {
            "HourUTC": f"{start.astimezone(dt.UTC):%Y-%m-%dT%H:%M:%S}",
            "HourDK": f"{start:%Y-%m-%dT%H:%M:%S}",
            "PriceArea": area,
            "SpotPriceDKK": 7.5 * price,
            "SpotPriceEUR": price + more,
        }
        for start, _, price in rows(day)
        for area, more in (("DK1", 0), ("DK2", 3))
    ]
    return {"records": records}


@DAYS
@pytest.mark.parametrize(
    ("layout", "options"),
    [
        (octopus, {"column": "inc_vat", "unit": "cents-per-kWh"}),
        (nord_pool, {"unit": "per-MWh"}),
        (pairs, {"unit": "per-mwh"}),
        (parallel_lists, {}),
        (keyed_by_time, {}),
        (keyed_by_area, {"column": "SE3", "unit": "per-MWh"}),
        (areas_with_means, {"column": "SE3"}),
        (today_and_tomorrow, {"column": "total", "unit": "per-kWh"}),
        (two_clocks_and_areas, {"column": "DK1 EUR", "unit": "per-MWh"}),
    ],
)
def test_answers_of_web_services(csv, layout, options, day):
    path = csv(json.dumps(layout(day)), name="answer.json")
    assert base(path, day, **options) == expected(day)
    assert holds_prices(path)


def test_australias_market_keeps_standard_time_in_summer(csv):
    day = horizon("2025-01-15", 30, "Australia/Sydney")
    lines = [
        f'D,TRADING,PRICE,3,"{end:%Y/%m/%d %H:%M:%S}",1,{region},{price + more},0'
        for _, end, price in rows(day, dt.timezone(10 * HOUR))
        for region, more in (("NSW1", 0), ("VIC1", 5))
    ]
    title = "C,NEMP.WORLD,TRADINGIS,AEMO,PUBLIC,2025/01/16,04:00:00,0000000456,TRADINGIS"
    header = "I,TRADING,PRICE,3,SETTLEMENTDATE,RUNNO,REGIONID,RRP,EEP"
    path = csv(title, header, *lines, 'C,"END OF REPORT",99')
    assert base(path, day, column="NSW1 RRP", unit="per-MWh") == expected(day)


def test_a_workbook_with_a_title_and_real_dates(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "p.xlsx", {"default_date_format": "d.m.yy hh:mm"}) as book:
        book.add_worksheet("About").write(0, 0, "Made-up prices")
        sheet = book.add_worksheet("Prices")
        sheet.write_column(0, 0, ["Großhandelspreise", "Stand: 17.06.2025 10:00"])
        sheet.write_row(3, 0, ["Datum von", "Datum bis", "Österreich [€/MWh]"])
        for line, (start, end, price) in enumerate(rows(JUNE), 4):
            sheet.write_row(line, 0, [start.replace(tzinfo=None), end.replace(tzinfo=None), price])
    assert base(tmp_path / "p.xlsx") == expected(JUNE)
    assert holds_prices(tmp_path / "p.xlsx")


@pytest.mark.parametrize("hour", [lambda h: h + 1, lambda h: f"{h:02} - {h + 1:02}", dt.time])
def test_a_date_cell_beside_the_hour(tmp_path, hour):
    midnights = [dt.datetime(2025, 6, day) for day in (15, 16) for _ in range(24)]
    hours, price = [hour(h) for h in range(24)] * 2, [row[2] for row in rows(JUNE)] * 2
    frame = pl.DataFrame({"Date": midnights, "Hour": hours, "EUR/MWh": price})
    frame.write_excel(tmp_path / "p.xlsx")
    for source in (frame, tmp_path / "p.xlsx"):
        assert base(source) == expected(JUNE)


def test_frames():
    price = [row[2] for row in rows(AUTUMN)]
    series = pd.Series(price, pd.date_range("2025-10-26", periods=25, freq="h", tz=BERLIN))
    assert base(series, AUTUMN, unit="per-MWh") == expected(AUTUMN)
    frame = pl.DataFrame({"time": series.index.to_pydatetime().tolist(), "EUR/MWh": price})
    assert base(frame, AUTUMN) == expected(AUTUMN)

import datetime as dt
import gzip

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from fastdsm.errors import InputError
from fastdsm.io.meters import read_meters
from tests.io.meters.samples import GAP, load, noted, same, series, times

MIDNIGHT = dt.datetime(2024, 1, 15)
KWH = np.array([load(48, 1), load(48, 2)])
LONG = pl.DataFrame(
    {"id": ["007"] * 48 + ["7"] * 48, "time": times(48) * 2, "kWh": KWH.ravel()}
).with_columns(pl.col("time").str.to_datetime())
WIDE = LONG.pivot("id", index="time")


def check(readings):
    assert (readings.ids, readings.start, readings.slot_minutes) == (("007", "7"), MIDNIGHT, 30)
    same(readings.net_kwh, KWH)


@given(st.permutations(range(96)), st.permutations(LONG.columns))
def test_order_of_rows_and_columns_does_not_matter(rows, columns):
    check(read_meters(LONG[list(rows)].select(columns)))


@pytest.mark.parametrize("frame", [LONG, WIDE], ids=["long", "wide"])
def test_containers(frame, tmp_path):
    frame.write_csv(tmp_path / "a.csv")
    (tmp_path / "b[1].dat").write_bytes(gzip.compress((tmp_path / "a.csv").read_bytes()))
    frame.write_parquet(tmp_path / "c.parquet")
    frame.write_excel(tmp_path / "d.xlsx")
    for path in tmp_path.iterdir():
        check(read_meters(str(path)))
    pandas = frame.to_pandas()
    narrow = frame.with_columns(pl.col(pl.Float64).cast(pl.Float32))
    for source in (frame, frame.lazy(), narrow, pandas, pandas.set_index("time")):
        check(read_meters(source))


def test_pandas_series_keeps_its_zone():
    index = pd.date_range("2024-03-31", periods=46, freq="30min", tz="Europe/London")
    readings = read_meters(pd.Series(load(46), index, name="kWh"))
    assert readings.timezone == "Europe/London"
    assert readings.day_slots(dt.date(2024, 3, 31)) == range(46)


def test_workbook_with_remarks_daily_totals_and_times_of_day(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "m.xlsx") as book:
        book.add_worksheet("Read me").write(0, 0, "Exported on 2024-02-01")
        daily = book.add_worksheet("Days")
        for k, row in enumerate([["Datum", "kWh"], ["15.01.2024", 9], ["16.01.2024", 8]]):
            daily.write_row(k, 0, row)
        sheet = book.add_worksheet("Data")
        date, clock = (book.add_format({"num_format": f}) for f in ("dd/mm/yyyy", "[hh]:mm"))
        sheet.write_row(2, 1, ["Datum", "Uhrzeit", "Verbrauch in kWh"])
        for k, kwh in enumerate(KWH[0]):
            sheet.write(3 + k, 1, MIDNIGHT, date)
            sheet.write(3 + k, 2, (k + 1) / 48, clock)
            sheet.write(3 + k, 3, kwh)
    readings = read_meters(tmp_path / "m.xlsx")
    assert readings.start == MIDNIGHT
    assert noted(readings, "'Read me' and 1 other file: left out")
    same(readings.net_kwh, KWH[0])


STARTS, ENDS = times(48, form="%H:%M"), times(49, form="%H:%M")[1:]


@pytest.mark.parametrize(
    "labels",
    [
        STARTS,
        ENDS,
        [*ENDS[:-1], "24:00"],
        [f"{start} - {end}" for start, end in zip(STARTS, ENDS, strict=True)],
        [f"{start}-{end}".replace(":", ".") for start, end in zip(STARTS, ENDS, strict=True)],
        [f"kWh {start}" for start in STARTS],
        times(48, form="%I:%M %p"),
        times(48, form="%H%M"),
        [f"hh_{k}" for k in range(48)],
        [str(k) for k in range(1, 49)],
    ],
    ids=lambda labels: labels[-1],
)
@pytest.mark.parametrize("order", [1, -1])
def test_row_per_meter_and_day(read, labels, order):
    rows = [["id", "date", *labels, "Total"]]
    rows += [
        [name, "2024-01-15", *kwh, sum(kwh)] for name, kwh in zip(("007", "7"), KWH, strict=True)
    ]
    check(read([",".join(map(str, row[::order])) for row in rows]))


def test_row_per_meter(read):
    rows = [["household", *times(48)], ["007", *KWH[0]], ["7", *KWH[1]]]
    check(read([",".join(map(str, row)) for row in rows]))


@pytest.mark.parametrize(
    "header",
    [
        "Zählpunkt;Zeitstempel;Verbrauch (kWh)",
        "NUMÉRO DE COMPTEUR;HORODATAGE;ÉNERGIE (KWH)",
        "CUPS;Fecha y hora;Consumo_kWh",
        "POD;Data e ora;Prelievo [kWh]",
        "Aansluiting;Tijdstip;Levering",
        "Mätpunkt;Tidpunkt;Förbrukning",
        "Käyttöpaikka;Aika;Kulutus",
        "Licznik;Czas;Zużycie w kWh",
        " meterId ; readAt ; consumptionKwh ",
        "consumer_id;ts;value",
        "Mérőhely;Időpont;Érték",
    ],
)
def test_languages(read, header):
    check(read([header, *(f"{i};{t};{str(v).replace('.', ',')}" for i, t, v in LONG.rows())]))


def test_no_header(read):
    readings = read([f"M{i},{t},{v}" for i, t, v in LONG.rows()])
    assert readings.ids == ("M007", "M7")
    same(readings.net_kwh, KWH)


@pytest.mark.parametrize(
    ("header", "ids"),
    [
        ("time,1001,1002", ("1001", "1002")),
        ("time,meter_1,meter_2", ("meter_1", "meter_2")),
        ("time,House A (kWh),House B (kWh)", ("House A", "House B")),
        ("time,A,B", ("A", "B")),
        ("time,M2,M3", ("M2", "M3")),
        ("time,B1,B2", ("B1", "B2")),
        ("time,Home,Shop", ("Home", "Shop")),
        ("time,Mill Lane 2,Solar Road 5", ("Mill Lane 2", "Solar Road 5")),
        ("time,<b>,=1+1", ("<b>", "=1+1")),
        ("time,consumption_1,consumption_2", ("1", "2")),
    ],
)
def test_column_per_meter(read, header, ids):
    readings = read(series(header, [(3, 1), (1, 4), (2, 2), (3, 1)]))
    assert (readings.ids, readings.layout) == (ids, "a column per meter")
    same(readings.net_kwh, [[3, 1, 2, 3], [1, 4, 2, 1]])


def test_columns_per_meter_and_direction(read):
    header = "time,A import,A export,B import,B export"
    readings = read(series(header, [(3, 1, 2, 0), (1, 4, 1, 0.5)]))
    assert readings.ids == ("A", "B")
    same(readings.net_kwh, [[2, -3], [2, 0.5]])


def test_total_and_weather_are_not_meters(read):
    readings = read(series("time,A,B,Total,Temperature", [(1, 2, 3, 11), (2, 1, 3, 12)]))
    assert readings.ids == ("A", "B")
    assert noted(readings, "columns not used: 'Total', 'Temperature'")


def test_row_numbers_are_neither_id_nor_reading(read):
    for first in ("", "id", "index"):
        readings = read([f"{first},time,kWh", *(f"{k},{t},0.5" for k, t in enumerate(times(4)))])
        same(readings.net_kwh, [0.5] * 4)


def test_id_is_the_column_that_tells_rows_apart(read):
    check(read(["customer,serial,time,kWh", *(f"C1,{i},{t},{v}" for i, t, v in LONG.rows())]))


def test_lines_above_the_header_name_meter_unit_and_zone(read):
    above = ["Data export", "Meter number:,0042", "From:,2024-01-15", "Contracted power: 6 kW"]
    above += ["Unit: Wh", "Time zone,Europe/Rome", ""]
    readings = read([*above, *series("Time,Value", [500, 250, 400])])
    assert (readings.ids, readings.timezone) == (("0042",), "Europe/Rome")
    same(readings.net_kwh, [0.5, 0.25, 0.4])


def test_dated_line_above_the_header(read):
    check(
        read(["Exported,2024-02-01", "id,time,kWh", *(f"{i},{t},{v}" for i, t, v in LONG.rows())])
    )


def test_totals_and_repeated_headers_are_left_out(read):
    header, *rows = series("time,kWh", [3, 1, 2, 1])
    readings = read([header, *rows[:2], "", " , ", header, *rows[2:], "Total,7", "Page 1 of 1"])
    same(readings.net_kwh, [3, 1, 2, 1])
    assert noted(readings, "3 rows of totals, headings or remarks left out")


@pytest.mark.parametrize("header", ["meter", "Mérő"])
@pytest.mark.parametrize("ids", [("B1", "B2"), ("M2", "M3"), ("P1", "P2"), ("solar-1", "solar-2")])
def test_ids_that_spell_words(read, header, ids):
    readings = read([f"{header},time,kWh", *(f"{i},{t},1" for t in times(4) for i in ids)])
    assert readings.ids == ids
    same(readings.net_kwh, np.ones((2, 4)))


@pytest.mark.parametrize(
    "ids", [("1.1", "1.10"), ("12-01-02", "12-01-03"), ("10:30", "1am"), ("NA", "W")]
)
def test_ids_that_look_like_numbers_or_times(read, ids):
    assert read(["meter,time,kWh", *(f"{i},{t},1" for t in times(4) for i in ids)]).ids == ids


def test_footer_does_not_hide_a_numeric_id(read):
    check(read(["customer,time,kWh", *(f"{i},{t},{v}" for i, t, v in LONG.rows()), "End of file"]))


def test_named_columns(read, refusal):
    lines = ["x,y,a,b", *(f"{t},{i},{v},9" for i, t, v in LONG.rows())]
    assert "value_column=" in refusal(lines, id_column="y")
    check(read(lines, id_column="Y", time_column="x", value_column="a"))
    assert "'x', 'y', 'a', 'b'" in refusal(lines, value_column="c")


def test_files_of_different_layouts_overlap_and_join(write):
    watts = (
        WIDE[20:]
        .with_columns(pl.col("007", "7") * 2000)
        .rename(lambda c: c + " (W)" * (c != "time"))
    )
    readings = read_meters([LONG.filter(pl.col("time").dt.hour() < 12), watts])
    check(readings)
    assert noted(readings, "8 slots given by two files counted once")


def test_files_without_ids(write):
    january = write(series("time,kWh", [3, 1, 2]), "jan.csv")
    later = write(series("time,kWh", [2, 1, 4], start="2024-01-15 01:00"), "later.csv")
    same(read_meters([later, january]).net_kwh, [3, 1, 2, 1, 4])
    next_door = write(series("time,kWh", [5, 2, GAP, 1]), "next door.csv")
    assert read_meters([january, next_door]).ids == ("jan", "next door")


def test_conflict_between_files_names_both(write):
    one = write(series("time,id,kWh", [("A", 1), ("A", 2)]), "one.csv")
    for header, value in (("time,id,kWh", 3), ("time,id,Wh", 3000)):
        two = write(series(header, [("A", value)], start="2024-01-15 00:30"), "two.csv")
        with pytest.raises(InputError, match=r"one.csv, line 3 and .*two.csv, line 2: meter 'A'"):
            read_meters([one, two])


@pytest.mark.parametrize("ids", [("007", "7", "B"), ("1.1", "1.2", "1.3"), ("12", "13", "13-a")])
@pytest.mark.parametrize("by_day", [True, False], ids=["day rows", "named value column"])
def test_ids_that_are_not_all_whole_numbers(read, ids, by_day):
    kwh = np.array([load(48, seed) for seed in (1, 2, 3)])
    stamps, homes = times(48), list(zip(ids, kwh, strict=True))
    if by_day:
        lines = ["meter,date," + ",".join(stamp[11:16] for stamp in stamps)]
        lines += [f"{id_},2024-01-15," + ",".join(map(str, row)) for id_, row in homes]
    else:
        lines = ["meter,time,x"]
        lines += [f"{id_},{stamps[k]},{row[k]}" for id_, row in homes for k in range(48)]
    readings = read(lines, value_column=None if by_day else "x")
    assert readings.ids == ids
    same(readings.net_kwh, kwh)

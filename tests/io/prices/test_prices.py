"""How prices are chosen, joined and laid over a day, and what is refused."""

import gzip

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from fastdsm.errors import InputError, Routine
from fastdsm.io.prices import holds_prices, read_prices
from fastdsm.io.tables import Tables
from tests.io.horizons import horizon
from tests.io.prices.test_exports import AUTUMN, BERLIN, FILES, JUNE, SPRING, base, rows

HEADER = "time,Price (EUR/kWh)"
HOURLY = [f"2025-06-16 {hour:02}:00,{hour / 100}" for hour in range(24)]
PRICES = [hour / 100 for hour in range(24)]


def test_export_is_the_base_and_the_difference_the_fee():
    day = horizon("2025-06-16", zone="Europe/London")
    assert read_prices(FILES / "agile.csv").on(day, [])["import_fee"] == pytest.approx(0.11)
    alone = read_prices(FILES / "agile.csv", column="import").on(day, [])
    assert (list(alone), alone["base_price"][0]) == (["base_price"], pytest.approx(0.1965))


def test_import_and_export_in_files_of_their_own(csv):
    fixed = "valid_from,valid_to,p/kWh", "2025-01-01 00:00,,2"
    files = csv(HEADER, *HOURLY, name="import.csv"), csv(*fixed, name="export.csv")
    notes = []
    laid = read_prices(files).on(JUNE, notes)
    assert laid["base_price"][:4].tolist() == [0, 0.01, 0.02, 0.02]
    assert laid["import_fee"][:4] == pytest.approx([0, 0, 0, 0.01])
    assert "above the import price in 2 slots, first at 2025-06-16 00:00" in notes[0]


def test_swapped_import_and_export_are_refused(csv):
    path = csv("time,import p/kWh,export p/kWh", *(f"{line},30" for line in HOURLY))
    with pytest.raises(InputError, match="not swapped"):
        base(path)


def test_files_join_and_may_overlap_where_they_agree(csv):
    early, late = csv(HEADER, *HOURLY[:14], name="a.csv"), csv(HEADER, *HOURLY[10:], name="b.csv")
    assert base([late, early]).tolist() == PRICES
    other = csv(HEADER, "2025-06-16 13:00,9", name="c.csv")
    with pytest.raises(InputError, match=r"a\.csv and .*c\.csv give different prices for .* 13:00"):
        base([early, other])
    with pytest.raises(InputError, match="'EUR', 'SEK'"):
        base([early, csv("time,SEK/kWh", *HOURLY[14:])])


def test_prices_fit_finer_and_coarser_slots(csv):
    path, notes = csv(HEADER, *HOURLY), []
    assert base(path, horizon("2025-06-16", 15)).tolist() == sorted(PRICES * 4)
    assert base(path, horizon("2025-06-16", 120), notes)[:2] == pytest.approx([0.005, 0.025])
    assert isinstance(notes[0], Routine)


def test_a_named_clock_is_converted_to_the_plans():
    there = base(FILES / "entsoe.csv", AUTUMN)
    assert base(FILES / "entsoe.csv", horizon("2025-10-26", zone="Europe/Helsinki"))[
        1:
    ].tolist() == (there[:-1].tolist())
    notes = []
    base(FILES / "entsoe.csv", horizon("2025-10-25"), notes)
    assert "readings name no time zone" in notes[0]


def test_a_blank_row_may_stand_for_the_skipped_hour(csv):
    lines = [f"30.03.2025 {h:02}:00,{'' if h == 2 else h}" for h in range(24)]
    notes = []
    assert base(csv(HEADER, *lines), SPRING, notes).tolist() == [0, 1, *range(3, 24)]
    assert not notes
    base(csv(HEADER, *lines[:2], "30.03.2025 02:00,2", *lines[3:]), SPRING, notes)
    assert "line 4: its time does not exist" in notes[0]


def test_the_repeated_hour_may_have_the_same_price_twice(csv):
    lines = [f"{start:%Y-%m-%d %H:%M},1" for start, _, _ in rows(AUTUMN)]
    assert base(csv(HEADER, *lines), AUTUMN).tolist() == [1] * 25
    with pytest.raises(InputError, match=r"No price for 2025-10-26 02:00\+01:00"):
        base(csv(HEADER, *dict.fromkeys(lines)), AUTUMN)


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ((HEADER, *HOURLY[:5], *HOURLY[6:]), {}, r"No price for 2025-06-16 05:00\+02:00\..*line 6"),
        ((HEADER, *HOURLY[:5], "2025-06-16 05:00,n/e", *HOURLY[6:]), {}, "05:00.*line 7"),
        ((HEADER, "2025-06-16 00:00,", *HOURLY[1:]), {}, "No price for 2025-06-16 00:00"),
        ((HEADER, *HOURLY[1:]), {}, "No price for 2025-06-16 00:00"),
        ((HEADER, *HOURLY[:20]), {}, "20:00.* and 3 more slots"),
        ((HEADER, *HOURLY[:6], *HOURLY[6::2]), {}, "No price for 2025-06-16 07:00"),
        ((HEADER, *HOURLY, "2025-06-16 05:00,1"), {}, "line 26: an earlier row has the same time"),
        ((HEADER, *HOURLY, "2025-06-17 00:00,high"), {}, "line 26.*'high' is not a number"),
        ((HEADER, *HOURLY, "2025-06-17 00:00,inf"), {}, "line 26: the price is inf"),
        (("time,price", *HOURLY), {}, "names no unit.*price_unit="),
        (("time,Price (EUR)", *HOURLY), {}, "names no unit"),
        ((HEADER, *HOURLY), {"unit": "per-MWh"}, "is in eur/kwh, but price_unit"),
        ((HEADER, *HOURLY), {"unit": "euros"}, "per-MWh or per-kWh"),
        ((HEADER, *HOURLY), {"column": "NO1"}, r"fits no column.*'Price \(EUR/kWh\)'"),
        (("time,kWh", *HOURLY), {"unit": "per-kWh"}, "has no prices under 'kWh'"),
        (("price", "1", "2"), {}, "no rows with a time and a number"),
        (('{"data": []}',), {}, "no list of times and values"),
        (('{"data": [{"start": 1',), {}, "damaged or cut short"),
        (('{"a":' * 100_000,), {}, "deeply nested"),
    ],
)
def test_refusals(csv, lines, options, message):
    with pytest.raises(InputError, match=message):
        base(csv(*lines), **options)


@pytest.mark.parametrize(
    ("column", "message"),
    [(None, "several prices: 'Deutschland.*'Österreich"), ("MWh", "fits 3"), ("Polen", "No price")],
)
def test_a_column_must_be_chosen(column, message):
    with pytest.raises(InputError, match=message):
        base(FILES / "smard.csv", column=column)


def test_missing_quarter_hours_are_not_taken_for_an_hourly_price(csv):
    day = horizon("2025-06-16", 15, BERLIN)
    lines = [f"{start:%Y-%m-%d %H:%M},{price}" for start, _, price in rows(day)]
    with pytest.raises(InputError, match="No price for 2025-06-16 05:15"):
        base(csv(HEADER, *lines[:21], *lines[24:]))


@pytest.mark.parametrize("stride", [2, 3, 4])
@pytest.mark.parametrize("stop", [36, 68, 92])
def test_many_missing_quarter_hours_are_no_change_of_step(csv, stride, stop):
    day = horizon("2025-06-16", 15, BERLIN)
    lines = [f"{start:%Y-%m-%d %H:%M},{price}" for start, _, price in rows(day)]
    path = csv(HEADER, *lines[:20], *lines[20:stop:stride], *lines[stop:])
    with pytest.raises(InputError, match="No price for 2025-06-16 05:15"):
        base(path)
    assert read_prices(path).summary()["missing"] == stop - 20 - len(lines[20:stop:stride])


def test_a_change_of_step_within_the_day_is_a_warning(csv):
    quarters = [f"2025-06-16 {k // 4:02}:{k % 4 * 15:02},{k // 4 / 100}" for k in range(96)]
    for lines, line in ([*HOURLY[:12], *quarters[48:]], 2), ([*quarters[:48], *HOURLY[12:]], 50):
        notes = []
        assert base(csv(HEADER, *lines), JUNE, notes).tolist() == PRICES
        assert f"line {line}: from here the rows are 60 minutes apart, and others 15" in notes[0]
        assert not isinstance(notes[0], Routine)


def test_a_whole_day_may_have_a_longer_step(csv):
    before, after = ([f"2025-06-{d} 12:{m:02},1" for m in (0, 15, 30, 45)] for d in (15, 17))
    notes = []
    assert base(csv(HEADER, *before, *HOURLY, *after), JUNE, notes).tolist() == PRICES
    assert notes == []


def test_whole_prices_under_a_heading_with_day_are_no_hours(csv):
    lines = [f"2025-06-16 {hour:02}:00,{hour}" for hour in range(24)]
    assert base(csv("MTU,Day-ahead [ct/kWh]", *lines)).tolist() == PRICES
    assert base(csv("date,Day-ahead price [ct/kWh]", "2025-06-16,12")).tolist() == [0.12] * 24


def test_ends_that_run_backwards_over_a_clock_change(csv):
    lines = [f"{end:%Y-%m-%d %H:%M},{k}" for k, (_, end, _) in enumerate(rows(AUTUMN))]
    assert base(csv("Period end,$/kWh", *lines[::-1]), AUTUMN).tolist() == list(range(25))


def test_prices_on_no_clock_beside_readings_in_utc_are_doubted(csv):
    notes = []
    base(csv(HEADER, *HOURLY), horizon("2025-06-16", zone="UTC"), notes)
    assert "names no clock" in notes[0]


def test_utc_needs_the_readings_zone():
    with pytest.raises(InputError, match="timezone="):
        base(FILES / "awattar.json", horizon("2025-06-16"))


def test_a_unit_that_makes_prices_absurd_is_doubted():
    assert "looks like a price per MWh" in read_prices(FILES / "aemo.csv", unit="per-kWh").notes[-1]


def test_the_summary(csv):
    summary = read_prices(csv(HEADER, *HOURLY[:5], *HOURLY[7:]), timezone=BERLIN).summary()
    assert (summary["first"], summary["last"]) == (
        "2025-06-16 00:00+02:00",
        "2025-06-16 23:00+02:00",
    )
    assert (summary["prices"], summary["missing"], summary["step_minutes"]) == (22, 2, 60)
    assert summary["mean"] == pytest.approx(np.delete(PRICES, [5, 6]).mean())
    assert read_prices(FILES / "entsoe.csv").summary()["prices"] == 73
    twofold = read_prices(csv(HEADER, "06.03.2025 00:00,1")).summary()
    assert (twofold["first"], "day or the month" in twofold["notes"][1]) == (
        "2025-03-06 00:00",
        True,
    )


@pytest.mark.parametrize(
    "header", ["time,kWh,Price (EUR/kWh)", "time,Usage,Price", "time,flat 1,price", "time,a,b"]
)
def test_readings_beside_prices_are_a_meter_file(csv, header):
    assert not holds_prices(csv(header, *(f"{line},0.3" for line in HOURLY)))


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        *((unit, 0.01) for unit in ("c€/kWh", "€ct/kWh", "cent EUR / kWh", "GBp/kWh", "gr/kWh")),
        ("centimes d'euro/kWh", 0.01),
        ("cents per kilowatt-hour", 0.01),
        ("GBP/kWh", 1),
        ("EUR/MWhe", 0.001),
        ("eur_mwh", 0.001),
    ],
)
def test_spellings_of_units_in_price_files_and_markets(csv, unit, size):
    expected = pytest.approx(size * np.array(PRICES))
    assert base(csv(f"time,Zone C ({unit})", *HOURLY)) == expected
    market = Tables({"market": csv(f"time,base_price ({unit})", *HOURLY)}, [])
    assert market.market(JUNE, [])["base_price"] == expected


def test_a_title_with_two_offsets_means_the_local_clock(csv):
    assert base(csv("UTC+1 in winter and UTC+2 in summer", HEADER, *HOURLY)).tolist() == PRICES


def test_a_wholesale_price_is_no_export_price(csv):
    path = csv("time,wholesale EUR/kWh,retail EUR/kWh", *(f"{line},1" for line in HOURLY))
    with pytest.raises(InputError, match="several prices"):
        base(path)


def test_a_date_above_the_header_is_the_only_day(csv):
    lines = ["time,EUR/kWh", *(line[11:] for line in HOURLY)]
    assert base(csv("16.06.2025", *lines)).tolist() == PRICES
    with pytest.raises(InputError, match="No price for 2025-06-16 00:00"):
        base(csv("15.06.2025", *lines))


def test_a_gap_where_hours_turn_to_quarter_hours(csv):
    quarters = [f"2025-06-16 {k // 4:02}:{k % 4 * 15:02},1" for k in range(48, 96) if k != 49]
    with pytest.raises(InputError, match="No price for 2025-06-16 12:15"):
        base(csv(HEADER, *HOURLY[:12], *quarters))


def test_a_column_of_several_units_is_refused(csv):
    lines = [f"{line},{'ct/kWh' if k else 'EUR/MWh'}" for k, line in enumerate(HOURLY)]
    with pytest.raises(InputError, match="'unit' has several units"):
        base(csv("time,price,unit", *lines), unit="per-MWh")


def test_a_25th_hour_on_another_day_is_named(csv):
    notes = []
    base(csv("date,hour,EUR/kWh", *(f"2025-06-16,{k},1" for k in range(1, 26))), notes=notes)
    assert any("line 26: counts past the end of its day" in note for note in notes)


def test_ends_under_any_heading_as_the_clocks_go_forward(csv):
    lines = [f"{end:%Y-%m-%d %H:%M},{k}" for k, (_, end, _) in enumerate(rows(SPRING))]
    assert base(csv(HEADER, *lines), SPRING).tolist() == list(range(23))


def test_a_midnight_with_an_offset_is_on_its_own_date(csv):
    lines = [line.replace(",", "+02:00,") for line in HOURLY]
    assert base(csv(HEADER, *lines[1:], lines[0])).tolist() == PRICES


def test_a_faulty_first_row_is_no_header(csv):
    with pytest.raises(InputError, match=r"line 2.*'about 3' is not a number"):
        base(csv(HEADER, "2025-06-16 00:00,about 3", *HOURLY[1:]))


def test_an_export_fee_is_not_taken_for_the_export_price(csv):
    path = csv(f"{HEADER},Export fee (EUR/kWh)", *(f"{line},0.001" for line in HOURLY))
    with pytest.raises(InputError, match="several prices"):
        read_prices(path)


@pytest.mark.parametrize("header", ["time (EST),Price (EUR/kWh),x", f"{HEADER},UTC offset"])
def test_a_clock_that_cannot_be_applied_is_a_warning(csv, header):
    notes = read_prices(csv(header, *(f"{line},-5" for line in HOURLY))).notes
    (warning,) = (note for note in notes if not isinstance(note, Routine))
    assert "names a clock, but the times were taken on that of the readings" in warning


@pytest.mark.parametrize(
    "lines",
    [
        ["Prices in EUR/kWh", *HOURLY],
        [
            "a,b,EUR/kWh",
            *(f"{x[:16]},{x[:11]}{h + 1:02}{x[13:]}" for h, x in enumerate(HOURLY)),
        ],
        ["day,month,year,hour,EUR/kWh", *(f"16,6,2025,{h},{h / 100}" for h in range(24))],
        ["hour,EUR/kWh", *(line[11:] for line in HOURLY)],
    ],
    ids=["a title and no header", "unnamed ends", "day, month, year", "no dates"],
)
def test_rare_layouts(csv, lines):
    assert base(csv(*lines)).tolist() == PRICES
    assert read_prices(csv(*lines)).summary()["prices"] == 24


def test_equal_headings_are_told_apart_by_the_row_above(csv):
    path = csv(",SE3,SE4", "time,EUR/kWh,EUR/kWh", *(f"{line},9" for line in HOURLY))
    assert base(path, column="SE3").tolist() == PRICES


def test_numbered_hours_are_summarised_on_the_day_of_a_clock_change(csv):
    path = csv("date,hour,EUR/kWh", *(f"2025-10-26,{k},1" for k in range(1, 26)))
    summary = read_prices(path, timezone=BERLIN).summary()
    assert (summary["prices"], summary["missing"]) == (25, 0)


def test_a_date_that_reads_the_same_both_ways_needs_no_option(csv):
    days = [day + line[10:] for day in ("06/06/2025", "06/09/2025") for line in HOURLY]
    assert base(csv(HEADER, *days), horizon("2025-06-06")).tolist() == PRICES


def test_json_may_be_packed(tmp_path):
    (tmp_path / "p.gz").write_bytes(gzip.compress((FILES / "awattar.json").read_bytes()))
    assert base(tmp_path / "p.gz").tolist() == base(FILES / "awattar.json").tolist()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["from,to,EUR/kWh", "2025-06-16 12:00,2025-06-16 11:00,1"], "end is not after its start"),
        ([HEADER, "13/01/2025 00:00,1", "01/14/2025 00:00,1"], "there is no such date"),
        ([HEADER, HOURLY[0] + ",1" * 1000], "more than 1,000 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_prices_says_why(csv, lines, message):
    with pytest.raises(InputError, match=message):
        read_prices(csv(*lines))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([], "names no file"),
        (pl.DataFrame({"a": ["x"], "price": [0.5]}), "no column holds times"),
        (pl.DataFrame({"time": ["2025-06-16 00:00"], "a": ["x"]}), "no column of numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sources_without_prices(source, message):
    with pytest.raises(InputError, match=message):
        read_prices(source)


def test_a_workbook_with_two_tables_asks_for_the_sheet(tmp_path, csv):
    frame = pl.read_csv(csv(HEADER, *HOURLY))
    with xlsxwriter.Workbook(tmp_path / "p.xlsx") as book:
        frame.write_excel(book, "June")
        frame.write_excel(book, "Again")
    with pytest.raises(InputError, match=r"each hold a table. Choose one with sheet="):
        base(tmp_path / "p.xlsx")
    assert base(tmp_path / "p.xlsx", sheet="june").tolist() == PRICES

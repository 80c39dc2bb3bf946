"""Made-up files in the layouts of real exports, and others of the same kinds."""

import datetime as dt
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter

from fastdsm.errors import InputError
from fastdsm.io.meters import read_meters
from tests.io.meters.samples import GAP, alike, load, noted, same, series, times

CASES = Path(__file__).parent / "cases"
KWH = load(96)
LEVELS = np.r_[5400, 5400 + KWH.cumsum()].round(3)


@pytest.mark.parametrize(
    ("name", "net", "first"),
    [
        ("day_totals_alongside", 96.514, 0.389),
        ("register_alongside", 96.514, 0.389),
        ("end_stamps_shown_by_register", 96.049, 0.389),
        ("factor_column", 96.514, 0.389),
        ("register_at_rest", -0.122, -0.034),
        ("day_totals_among_readings", 96.514, 0.389),
        ("stacked_blocks", 96.514, 0.389),
        ("id_on_first_row", 96.514, 0.389),
        ("finer_later", 37.124, 0.01753),
    ],
)
def test_one_meter(name, net, first, tiny):
    readings = read_meters(CASES / f"{name}.csv")
    assert len(readings.ids) == 1
    assert readings.start.replace(tzinfo=None) == dt.datetime(2025, 6, 2)
    assert readings.slot_minutes == (10 if name == "finer_later" else 15)
    assert readings.net_kwh.sum() == pytest.approx(net, abs=5e-4)
    assert readings.net_kwh[0, 0] == pytest.approx(first)
    with tiny(3000):
        alike(read_meters(CASES / f"{name}.csv"), readings)


def test_registers_beside_uses_and_several_sheets():
    columns = {"value_column": "VERBR_KWH_X", "export": "GELVR_KWH_X"}
    book = CASES / "several_sheets.xlsx"
    for path, sheet in ((CASES / "registers_beside_uses.csv", None), (book, "e_history_uur")):
        with pytest.raises(InputError, match=r"'VERBR_KWH_X', 'GELVR_KWH_X'. Name the right one"):
            read_meters(path, sheet=sheet)
        assert read_meters(path, sheet=sheet, **columns).net_kwh.sum() == pytest.approx(18.844)
    for sheet in (None, "other"):
        with pytest.raises(
            InputError, match="'e_history_dag', 'e_history_min', 'e_history_uur'"
        ) as e:
            read_meters(book, sheet=sheet)
        assert "sheet=" in str(e.value)


def test_sheets_that_contradict_each_other(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "m.xlsx") as book:
        for name, scale in (("Raw", 1), ("Corrected", 2)):
            sheet = book.add_worksheet(name)
            for k, line in enumerate(series("time,id,kWh", [("A", scale * v) for v in KWH])):
                sheet.write_row(k, 0, line.split(","))
    with pytest.raises(InputError, match=r"two different values.*'Raw', 'Corrected'.*sheet="):
        read_meters(tmp_path / "m.xlsx")
    same(read_meters(tmp_path / "m.xlsx", sheet="corrected").net_kwh, 2 * KWH)


def test_one_name_twice():
    readings = read_meters(CASES / "one_name_twice.csv")
    assert (readings.slot_minutes, readings.net_kwh.sum()) == (15, pytest.approx(65.1))
    assert noted(readings, "coarser than the same readings beside it: 'Usage (column 3)'")


def test_gas_in_kwh(read, refusal):
    with pytest.raises(InputError, match="looks like gas"):
        read_meters(CASES / "gas_in_kwh.csv")
    lines = series("time,Volume (m3),Energy (kWh)", [(v, round(11.2 * v, 3)) for v in KWH])
    assert "looks like gas" in refusal(lines)
    assert read(lines, value_column="Energy (kWh)").slots == 96
    assert "looks like gas" in refusal(series("time,kWh,Calorific value", [(v, 39.5) for v in KWH]))
    both = series("time,Gas (m3),Electricity (kWh)", list(zip(load(96, 1), KWH, strict=True)))
    same(read(both).net_kwh, KWH)


def test_day_counts():
    readings = read_meters(CASES / "day_counts.csv")
    assert (len(readings.ids), readings.net_kwh.sum()) == (2, pytest.approx(83.941))


@pytest.mark.parametrize(
    ("header", "form"),
    [("date,time", "%Y%m%d,%H:%M"), ("Päev,Kell", "%Y%m%d,%H:%M"), ("start", "%Y%m%d%H%M")],
)
def test_dates_without_marks(read, header, form):
    same(read(series(f"{header},kWh", KWH, form=form)).net_kwh, KWH)


@pytest.mark.parametrize("heading", ["date", "Päev", "reading date", ""])
def test_day_rows_with_dates_without_marks(read, heading):
    rows = [["id", heading, *times(48, form="%H:%M")]]
    rows += [["A", 20240101 + day, *KWH[48 * day :][:48]] for day in (0, 1)]
    readings = read([",".join(map(str, row)) for row in rows])
    assert readings.start == dt.datetime(2024, 1, 1)
    same(readings.net_kwh, KWH)


@pytest.mark.parametrize(
    ("above", "header", "cells", "net"),
    [
        (",A,B", "time,kWh,kWh", (3, 1), (3, 1)),
        ("Meter,A,B", "time,kWh,Wh", (3, 1000), (3, 1)),
        ("time,A,B", "Unit,kWh,kW", (3, 2), (3, 1)),
        ("time,A,B", ",kWh,kWh", (3, 1), (3, 1)),
        ("time,kWh,kWh", ",A,B", (3, 1), (3, 1)),
        (",A,B", "time,Energy (Wh),Energy (Wh)", (3000, 1000), (3, 1)),
        ("Meter,A,B\nType,Import,Import\nUnit,kWh,kW", "time,,", (3, 2), (3, 1)),
        (",A,,B,", "time,import kWh,export kWh,import kWh,export kWh", (4, 1, 2, 1), (3, 1)),
    ],
)
def test_names_and_units_on_different_rows(read, above, header, cells, net):
    readings = read([above, *series(header, [cells] * 4)])
    assert readings.ids == ("A", "B")
    same(readings.net_kwh, np.repeat(net, 4).reshape(2, 4))


@pytest.mark.parametrize("minutes", [30, 60])
@pytest.mark.parametrize("every", [4, None], ids=["subtotals", "days"])
def test_totals_among_the_readings(read, minutes, every):
    at, every = times(97, minutes), every or 1440 // minutes
    lines = ["from,to,kWh", *(f"{at[k]},{at[k + 1]},{v}" for k, v in enumerate(KWH))]
    lines += [
        f"{at[k]},{at[k + every]},{KWH[k : k + every].sum():.3f}" for k in range(0, 96, every)
    ]
    same(read(lines).net_kwh, KWH)


def test_daily_totals_in_a_column_of_their_own(read):
    totals = [round(KWH[k - 47 : k + 1].sum(), 3) if k % 48 == 47 else "" for k in range(96)]
    same(
        read(series("time,Flat 1 kWh,Dnevno kWh", list(zip(KWH, totals, strict=True)))).net_kwh, KWH
    )


def test_each_meter_has_a_register_beside_it(read):
    rows = [(v, level, 2 * v, 2 * level) for v, level in zip(KWH, LEVELS, strict=False)]
    readings = read(series("time,H1001 kWh,H1001 register,H1002 kWh,H1002 register", rows))
    assert readings.ids == ("H1001", "H1002")
    same(readings.net_kwh, [KWH, 2 * KWH])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("opens", [True, False])
def test_a_register_shows_that_times_are_ends(read, order, opens):
    rows = list(zip(LEVELS, ["", *KWH], strict=True))
    header, *lines = series("time,Meter reading,Usage kWh", rows, start="2024-01-15 09:00")
    readings = read([header, *lines[not opens :][::order]])
    assert readings.start == dt.datetime(2024, 1, 15, 9)
    same(readings.net_kwh, KWH)


def test_a_register_against_whole_days_is_a_warning(read):
    readings = read(series("time,Register,Usage kWh", list(zip(LEVELS[1:], KWH, strict=True))))
    assert readings.start == dt.datetime(2024, 1, 15)
    assert noted(readings, "suggests that each time is its slot's end")


def test_factors(read, refusal):
    rows = [(v, 40) for v in KWH]
    same(read(series("time,value,multiplier", rows), unit="kWh").net_kwh, 40 * KWH)
    lines = series("time,kWh,Wandlerfaktor", rows)
    same(read(lines).net_kwh, KWH)
    assert noted(read(lines), "read as written. Pass apply_factor=True to multiply")
    for factor in (40, 0.001):
        raw = series("time,kWh,Wandlerfaktor", [(round(v / factor, 6), factor) for v in KWH])
        assert "apply_factor=True" in refusal(raw)
    same(read(lines, apply_factor=True).net_kwh, 40 * KWH)
    same(read(lines, apply_factor=False).net_kwh, KWH)
    same(read(series("time,kWh,Power factor", [(v, 0.9) for v in KWH])).net_kwh, KWH)
    same(read(series("time,kWh,factor", [(v, 1) for v in KWH])).net_kwh, KWH)
    lines[5] = lines[5].removesuffix("40")
    assert "line 6: the reading has no factor" in refusal(lines, apply_factor=True)


def test_a_register_is_scaled_or_asks_for_its_unit(read, refusal, tiny):
    counts = (1000 * LEVELS).round()
    with tiny():
        same(read(["Multiplier,0.001", *series("time,reading", counts)]).net_kwh, KWH)
    same(read(series("time,reading,divisor", [(k, 1000) for k in counts])).net_kwh, KWH)
    assert "unit=" in refusal(series("time,reading", counts))


def test_a_register_that_is_read_once_a_day_or_in_another_unit(read):
    daily = [(v, LEVELS[k + 1] if k % 48 == 47 else "") for k, v in enumerate(KWH)]
    same(read(series("time,Flat 1 use,Flat 1 total reading", daily)).net_kwh, KWH)
    rows = list(zip(LEVELS, ["", *(1000 * KWH).round()], strict=True))
    same(read(series("time,Register (kWh),Usage (Wh)", rows[:-1])).net_kwh, KWH[:-1])


def test_a_lone_register_at_rest_is_asked_about(refusal):
    assert "cumulative=True" in refusal(series("time,kWh", [5321.4] * 9))


def test_stacked_blocks_have_their_own_meter_direction_and_unit(read, tiny):
    def block(meter, code, unit, kwh):
        return [
            f"Meter number,{meter}",
            f"Channel,1-1:{code}.9.0",
            f"Unit,{unit}",
            *series("time,value", kwh),
            "",
        ]

    lines = (
        block("A1", 1, "kWh", KWH)
        + block("A1", 2, "kWh", KWH / 2)
        + block("B2", 1, "Wh", 1000 * KWH)
    )
    readings = read(lines)
    assert readings.ids == ("A1", "B2")
    same(readings.net_kwh, [KWH / 2, KWH])
    with tiny(64):
        alike(read(lines), readings)


def test_a_second_block_under_another_heading(read, refusal):
    lines = series("time,Import kWh", KWH) + series("time,Export kWh", KWH / 2)
    same(read(lines).net_kwh, KWH / 2)
    lines = series("time,A,B", [(1, 2)] * 9) + series("time,C,D", [(1, 2)] * 4)
    assert "line 11: a table with other headings" in refusal(lines)


@pytest.mark.parametrize("ids", [("A", "B", "C"), ("30", "31", "7"), ("7",)])
def test_id_on_each_meters_first_row(read, tiny, ids):
    lines = ["meter,time,kWh"]
    for id_ in ids:
        lines += [f"{'' if k else id_},{at},{KWH[k]}" for k, at in enumerate(times(96))]
    with tiny():
        readings = read(lines)
    assert readings.ids == ids
    same(readings.net_kwh, [KWH] * len(ids))


def test_counter_that_starts_anew_each_day(read, refusal):
    day = np.arange(24) / 10
    expected = np.tile(np.r_[[0.1] * 23, GAP], 7)[:-1]
    same(read(series("time,Energy today (kWh)", [*day, *day], minutes=60)).net_kwh, expected[:47])
    assert "cumulative=True" in refusal(series("time,kWh", [*day, *day], minutes=60))
    same(read(series("time,kWh", np.tile(day, 7), minutes=60), cumulative=True).net_kwh, expected)
    among = read(series("time,A,B", list(zip(np.tile(day, 7), load(168), strict=True)), minutes=60))
    same(among.net_kwh, [[*expected, GAP], load(168)])

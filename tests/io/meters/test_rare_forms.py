"""Forms that few exports have, each with its right readings."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

from fastdsm.io.meters import read_meters
from tests.io.meters.samples import GAP, fleet, load, noted, same, series, times

KWH = load(48)
HEAD = dt.datetime(2024, 1, 15)


@pytest.mark.parametrize(
    "lines",
    [
        ["date,time,kWh", *(f"2024-01-15,{k / 48:.8f},{v}" for k, v in enumerate(KWH))],
        series("time,kWh", KWH, form="Mon 15/01/2024 %H:%M"),
        ["sep=|", *series("time|kWh", KWH, "|")],
        series("time,id,sequence", [("A", v) for v in KWH]),
        series("time,Tariff name,kWh", [("peak" if v > 0.5 else "off-peak", v) for v in KWH]),
        series("time,type,kWh", [(f"import kWh batch {k}x", v) for k, v in enumerate(KWH)]),
    ],
    ids=["share of a day", "weekday", "sep=", "no word for energy", "tariffs", "many labels"],
)
def test_the_same_day(read, lines):
    readings = read(lines)
    assert readings.start == HEAD
    same(readings.net_kwh, KWH)


def test_hundreds_of_labels_that_mean_the_same(read):
    kwh = load(2000)
    rows = [(f"import kWh a{k}x" if k % 10 == 5 else "import kWh", v) for k, v in enumerate(kwh)]
    same(read(series("time,type,kWh", rows)).net_kwh, kwh)


def test_times_of_day_as_durations():
    since = pl.Series([dt.timedelta(minutes=30 * k) for k in range(48)])
    frame = pl.DataFrame({"date": [HEAD.date()] * 48, "time": since, "kWh": KWH})
    same(read_meters(frame).net_kwh, KWH)


def test_a_column_per_meter_in_whole_wh(read):
    wh = (1000 * load(60 * 48)).round().astype(int).reshape(48, 60)
    header = ",".join(["time", *(f"home{k:02}" for k in range(60))])
    same(read(series(header, list(map(tuple, wh))), unit="Wh").net_kwh, wh.T / 1000)


def test_a_register_with_starts_and_ends_is_read_at_the_end(read):
    edges, levels = times(49), (500 + KWH.cumsum()).round(3)
    rows = [f"{a},{b},{v}" for a, b, v in zip(edges[:-1], edges[1:], levels, strict=True)]
    readings = read(["from,to,Meterstand kWh", *rows])
    assert readings.start == HEAD + dt.timedelta(minutes=30)
    same(readings.net_kwh, KWH[1:])


def test_registers_of_two_tariffs_in_rows(read):
    day, night = ((start + KWH.cumsum()).round(3) for start in (500, 900))
    lines = series("time,tariff,Meterstand kWh", [("day", v) for v in day])
    lines += series("", [("night", v) for v in night])[1:]
    np.testing.assert_allclose(read(lines).net_kwh[0], 2 * KWH[1:], atol=1e-9)


def test_one_of_two_tariffs_lacks_a_reading(read):
    rows = [(v, "" if k == 3 else 1) for k, v in enumerate(KWH)]
    readings = read(series("time,T1 kWh,T2 kWh", rows))
    same(readings.net_kwh, KWH + (np.arange(48) != 3))
    assert noted(readings, "only some registers have a reading")


def test_a_block_of_gas_below_the_electricity(read):
    readings = read([*series("time,Electricity kWh", KWH), *series("time,Gas m3", KWH)])
    same(readings.net_kwh, KWH)
    assert noted(readings, "a block of readings left out")


@pytest.mark.parametrize(
    ("offsets", "note", "hour"),
    [
        (["+01:00", "+05:00"], "not of one clock, so days are counted in UTC", 23),
        (["+05:15", "+06:15"], "last UTC offset is taken to hold", 0),
    ],
)
def test_offsets_that_follow_no_known_zone(read, offsets, note, hour):
    first, second = (dt.datetime.fromisoformat(f"2024-01-15T00:00{each}") for each in offsets)
    moments = [first + dt.timedelta(minutes=30 * k) for k in range(48)]
    moments[24:] = [moment.astimezone(second.tzinfo) for moment in moments[24:]]
    readings = read(["time,kWh", *(f"{t},{v}" for t, v in zip(moments, KWH, strict=True))])
    same(readings.net_kwh, KWH)
    assert noted(readings, note)
    assert readings.start.hour == hour


def test_dots_put_the_day_first_and_a_title_may_name_utc(read):
    readings = read(["Time zone: UTC", *series("time,kWh", KWH, form="02.03.2024 %H:%M")])
    assert readings.start == dt.datetime(2024, 3, 2, tzinfo=dt.UTC)


@pytest.mark.parametrize("order", ["id", "time"])
@pytest.mark.parametrize("late", [0, 7], ids=["on time", "seconds late"])
@pytest.mark.parametrize("absent", [False, True])
def test_the_short_cuts_for_long_columns(order, late, absent):
    kwh = load(5 * 2400).reshape(5, -1)
    frame = fleet(kwh).with_columns(pl.col("time").str.to_datetime() + dt.timedelta(seconds=late))
    if absent:
        kwh[2, 77] = GAP
        frame = frame.filter(~np.isnan(kwh.ravel()))
    readings = read_meters(frame.sort(order, maintain_order=True))
    assert (readings.ids, readings.start) == (tuple("ABCDE"), HEAD)
    same(readings.net_kwh, kwh)

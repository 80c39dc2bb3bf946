import datetime as dt

import numpy as np
import polars as pl
import pytest

from fastdsm.errors import Routine
from fastdsm.io.meters import Window, as_generation, read_meters, read_windows, summarise_meters
from tests.io.meters.samples import GAP, fleet, load, noted, same, series

KWH = load(3 * 480).reshape(3, 480)  # Ten days


def with_(values, at, value):
    values = np.array(values, float)
    values[at] = value
    return values


@pytest.mark.parametrize(
    "code", [4294967.295, 2147483647, -2147483.648, 16777.215, 65.535, 999.9, 9999, 123456.7]
)
def test_an_error_code_is_a_named_gap(code):
    readings = read_meters(fleet(with_(KWH, (1, 100), code)))
    same(readings.net_kwh, with_(KWH, (1, 100), GAP))
    warnings = " ".join(note for note in readings.notes if not isinstance(note, Routine))
    assert "of 'B'" in warnings
    assert f"row 581: the first implausible reading is {code} kWh, for 2024-01-17 02:00" in warnings


def test_a_meter_that_is_stuck_on_a_code():
    stuck = (0, slice(100, None))
    for code in (4294967.295, 65535):
        same(read_meters(fleet(with_(KWH, stuck, code))).net_kwh, with_(KWH, stuck, GAP))


def test_large_readings_that_are_real():
    for kwh in (
        1000 * KWH,
        with_(KWH, (0, 7), 25),
        with_(KWH, (0, slice(400, None)), 150 + load(80)),
    ):
        same(read_meters(fleet(kwh)).net_kwh, kwh)


def test_the_limit_can_be_given():
    kwh = with_(with_(KWH, (0, 7), 25), (2, 9), 4294967.295)
    same(read_meters(fleet(kwh), max_kw=np.inf).net_kwh, kwh)
    same(read_meters(fleet(kwh), max_kw=49).net_kwh, np.where(kwh > 1, GAP, kwh))


def test_a_day_of_zeros_on_every_meter_is_a_gap(tiny):
    day = (slice(None), slice(96, 144))
    frame = fleet(with_(KWH, day, 0))
    with tiny(9000):
        readings = read_meters(frame)
        assert summarise_meters(frame) == readings.summary()
    same(readings.net_kwh, with_(KWH, day, GAP))
    assert noted(readings, "'2024-01-17'")
    same(read_meters(frame, keep_zero_days=True).net_kwh, with_(KWH, day, 0))


def test_empty_houses_and_idle_chargers_read_zero():
    chargers = KWH * (np.arange(480) // 48 % 2)
    for kwh in (with_(KWH, 1, 0), with_(KWH, (1, slice(96, 144)), 0), chargers, 0 * KWH):
        same(read_meters(fleet(kwh)).net_kwh, kwh)


def test_a_history_reaches_back_from_before_the_days_of_zeros():
    frame = fleet(with_(KWH, (slice(None), slice(384, None)), 0)[:3]).vstack(
        fleet(with_(KWH, (slice(None), slice(384, None)), 0), ids="XYZ")
    )
    (readings,) = read_windows(frame, [Window(latest_days=3)])
    assert readings.first_day <= dt.date(2024, 1, 20)
    assert np.isnan(readings.net_kwh[:, -96:]).all()


def test_a_blank_channel_is_a_gap_where_other_days_show_it_flowing():
    sun = np.tile(np.r_[[0] * 20, [1] * 8, [0] * 20], (3, 10)) * [[1], [0], [1]]
    blank = with_(with_(sun, (slice(2), slice(240, None)), GAP), 2, GAP)
    readings = read_meters(fleet(KWH, **{"import kWh": KWH, "export kWh": blank}))
    same(readings.net_kwh, [with_(KWH[0] - sun[0], slice(240, None), GAP), KWH[1], KWH[2]])
    assert readings.blank_exported.sum(axis=1).tolist() == [0, 240, 480]
    assert noted(readings, "export is blank on 5 days")


def test_a_channel_that_is_written_only_when_it_flows_may_rest_for_days():
    sun = np.tile(np.r_[[GAP] * 20, [1] * 8, [GAP] * 68], (3, 5))
    readings = read_meters(fleet(KWH, **{"import kWh": KWH, "export kWh": sun}))
    same(readings.net_kwh, KWH - np.nan_to_num(sun))


def test_a_missing_quarter_is_told_by_its_share():
    frame = fleet(np.ones((2, 96)), 15).with_row_index().filter(pl.col("index") != 5).drop("index")
    whole, history = read_windows(frame, [Window(), Window(history=True)], slot_minutes=60)
    same(whole.net_kwh, with_(np.full((2, 24), 4), (0, 1), 3))
    assert whole.read_share.tolist() == with_(np.ones((2, 24)), (0, 1), 0.75).tolist()
    assert (history.net_kwh == 4).all()


DAY = np.r_[[0] * 11, 0.1, 0.1, [0] * 11]
STANDBY = np.where(DAY, DAY, -0.01)


@pytest.mark.parametrize(
    ("header", "rows", "kwh"),
    [
        ("kWh", STANDBY, DAY),
        ("kWh", -STANDBY, DAY),
        ("Solar kWh", STANDBY, DAY),
        ("Solar kWh", -STANDBY, DAY),
        ("kWh", [-0.01] * 24, 0 * DAY),
        ("Consumption kWh,Generation kWh", [(1, v) for v in DAY], DAY),
        ("Consumption kWh,Generation kWh", [(1, v or "") for v in DAY], DAY),
    ],
)
def test_an_inverters_own_use_is_no_output(write, header, rows, kwh):
    path = write(series(f"time,{header}", list(rows), minutes=60))
    same(read_windows(path, [Window()], generation=True)[0].net_kwh, kwh)
    same(as_generation(read_meters(path)).net_kwh, kwh)

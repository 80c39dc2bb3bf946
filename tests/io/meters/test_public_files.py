"""Real exports, against totals that were computed with pandas."""

import datetime as dt
import json

import numpy as np
import pytest

from fastdsm.errors import InputError
from fastdsm.io.meters import read_meters


@pytest.mark.parametrize(
    ("name", "options", "households", "minutes", "missing", "drawn", "exported"),
    [
        ("london/readings_by_day.csv.gz", {}, 965, 30, 19_796, 563_744.750, 0),
        ("london/readings_long.csv.gz", {}, 20, 30, 7, 12_650.788, 0),
        ("ausgrid/customer12_kw.csv", {"unit": "kW"}, 1, 30, 0, 5_938.369, 1_296.404),
        ("ausgrid/customer12_by_day.csv", {}, 1, 30, 0, 5_938.369, 1_296.404),
        ("fluvius/fluvius_en_15min.csv", {}, 1, 15, 1, 286.321, 48.321),
        (
            "fluvius/fluvius_en_15min.csv",
            {"timezone": "Europe/Brussels"},
            1,
            15,
            1,
            286.321,
            48.321,
        ),
        ("enedis/Enedis_Conso_Heure.csv", {}, 1, 30, 0, 399.985, 0),
        ("e_distribuzione/ExportData_settembre.csv", {}, 1, 15, 0, 269.281, 0),
        ("homewizard/homewizard_2022-09_15min_elec.csv", {}, 1, 15, 0, 1_356.427, 861.118),
        ("nem12/month_solar.csv", {}, 1, 5, 0, 270.738, 589.172),
        ("nem12/multiple_meters.csv", {}, 2, 15, 0, 21.120, 5.760),
        ("nem12/actual_interval.csv", {}, 1, 30, 0, 53.328, 0),
        ("green_button/hourly_nine_days.xml", {}, 1, 60, 0, 199.563, 0),
    ],
)
def test_totals(data, name, options, households, minutes, missing, drawn, exported):
    summary = json.loads(json.dumps(read_meters(data / name, **options).summary(), allow_nan=False))
    counts = summary["households"], summary["slot_minutes"], summary["missing"]
    assert counts == (households, minutes, missing)
    totals = summary["drawn_kwh"], summary["exported_kwh"], summary["net_kwh"]
    assert totals == pytest.approx((drawn, exported, drawn - exported), abs=1e-3)


def test_swiss_homes_keep_their_large_but_real_readings(data):
    readings = read_meters(data / "swiss/readings.parquet")
    summary = readings.summary()
    assert (summary["households"], summary["missing"]) == (537, 0)
    assert summary["net_kwh"] == pytest.approx(1_334_592, abs=1)
    assert readings.net_kwh.max() / readings.slot_hours > 400


def test_london_layouts_agree_in_every_slot(data):
    by_day = read_meters(data / "london/readings_by_day.csv.gz")
    long = read_meters(data / "london/readings_long.csv.gz")
    assert long.start == by_day.start
    np.testing.assert_allclose(
        long.net_kwh, by_day.net_kwh[[by_day.ids.index(i) for i in long.ids]]
    )


def test_slot_ends_and_power_agree_with_slot_starts_and_energy(data):
    by_day = read_meters(data / "ausgrid/customer12_by_day.csv")
    power = read_meters(data / "ausgrid/customer12_kw.csv", unit="kW")
    assert by_day.start == power.start == dt.datetime(2011, 7, 1)
    np.testing.assert_allclose(by_day.net_kwh, power.net_kwh, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "slots"),
    [("fluvius/fluvius_en_15min.csv", 100), ("enedis/Enedis_Conso_Heure.csv", 50)],
)
def test_long_day_needs_no_zone(data, name, slots):
    assert len(read_meters(data / name).day_slots(dt.date(2023, 10, 29))) == slots


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ausgrid/customer12_kw.csv", "unit="),
        ("london/households.csv", "not look like a meter file"),
        ("london/batteries.csv", "not look like a meter file"),
        ("ev_norway/sessions.csv", "not look like a meter file"),
    ],
)
def test_refusals(data, name, message):
    with pytest.raises(InputError, match=message):
        read_meters(data / name)

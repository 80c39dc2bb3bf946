"""The accuracy that docs/forecasting.md reports, on real homes."""

import pytest

import fastdsm as fd

pytestmark = pytest.mark.filterwarnings("ignore::fastdsm.InputWarning")


def test_swiss_homes_in_a_cold_spell(data):
    found = fd.backtest(data / "swiss/readings.parquet", "2018-11-19", "2018-12-16").summary
    assert found["forecast_error"] <= 0.109
    assert found["coverage"] >= 0.94


def test_london_homes_in_spring(data):
    history, batteries = data / "london/readings_by_day.csv.gz", data / "london/batteries.csv"
    found = fd.backtest(history, "2013-04-01", "2013-04-28", batteries=batteries).summary
    assert found["forecast_error"] <= 0.059 < found["yesterday_error"]
    assert found["coverage"] >= 0.94
    assert found["revenue_to_cost"] <= 1.12

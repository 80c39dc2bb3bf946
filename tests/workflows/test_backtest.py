import numpy as np
import polars as pl
import pytest

from fastdsm.errors import InputError
from fastdsm.io.meters import read_meters
from fastdsm.workflows.backtesting import backtest
from fastdsm.workflows.billing import settle_day
from fastdsm.workflows.planning import plan_day
from tests.workflows.helpers import SHAPE, SUN, batteries, day, noisy, readings, steady


def test_londons_batteries_cut_its_peak(data):
    folder = data / "london"
    summary = backtest(
        folder / "readings_by_day.csv.gz",
        "2013-04-01",
        "2013-04-03",
        batteries=folder / "batteries.csv",
    ).summary
    assert summary["converged"] is True
    assert summary["days"] == 3
    assert summary["peak_reduction"] >= 0.15


def test_a_day_is_its_plan_and_its_real_demand_with_the_planned_flows():
    kwh, table = noisy(4, 17), batteries("a", "c")
    result = backtest(readings(kwh), day(14), day(15), batteries=table)
    plan = plan_day(readings(kwh[:, :15]), batteries=table)
    flows = (plan.batteries.charge_kwh - plan.batteries.discharge_kwh).sum(axis=0)
    slots, real = result.slots[24:], kwh[:, 15].sum(axis=0)
    assert slots["price"].to_numpy() == pytest.approx(plan.price)
    assert slots["without_devices_kwh"].to_numpy() == pytest.approx(real)
    assert slots["metered_kwh"].to_numpy() == pytest.approx(real + flows)
    assert result.days["revenue"][1] == pytest.approx(plan.price @ (real + flows))
    assert result.days["production_cost"][1] == pytest.approx(
        plan.market.price_slope @ (real + flows) ** 2
    )
    under = result.slots["metered_kwh"] <= result.slots["robust_kwh"]
    assert result.summary["coverage"] == under.mean()
    assert result.households["has_devices"].to_list() == [True, False, True, False]


def test_without_devices_nothing_changes():
    result = backtest(readings(noisy(1, 5)), day(1), day(4))
    assert result.summary["peak_reduction"] == pytest.approx(0)
    assert result.households["bill"][0] == pytest.approx(
        result.households["bill_without_devices"][0]
    )
    assert result.days["error_rule"].to_list() == ["paper", "paper", "aggregate", "aggregate"]


def test_real_sunshine_is_metered():
    kwh = noisy(2, 9)
    sun = np.random.default_rng(0).uniform(0.1, 0.3, (1, 9, 1)) * SUN
    result = backtest(readings(kwh), day(8), day(8), solar=readings(sun))
    assert result.slots["metered_kwh"].to_numpy() == pytest.approx(
        kwh[:, 8].sum(axis=0) - sun[0, 8]
    )


def test_a_meter_is_net_of_solar_power_from_the_day_after_its_first_export():
    sun = np.tile(SUN, (1, 12, 1)) * np.where(np.arange(12) < 9, 0.1, 0.6)[:, None]
    net = steady(1, 12) - sun
    history = readings(net.copy())
    market = pl.DataFrame({"base_price": [0.2], "price_slope": [0]})  # Nothing is curtailed.
    result = backtest(history, day(8), day(11), solar=readings(sun), market=market)
    for number in range(8, 12):
        plan = plan_day(readings(net[:, :number]), solar=readings(sun[:, :number]))
        forecast = result.slots["forecast_kwh"][24 * (number - 8) :][:24]
        assert forecast.to_numpy() == pytest.approx(plan.fleet.demand_kwh[0])
    assert result.slots["forecast_kwh"][-24:].to_numpy() == pytest.approx(SHAPE, abs=1e-6)
    assert result.slots["metered_kwh"][-48:].to_numpy() == pytest.approx(net[0, 10:].ravel())
    assert np.array_equal(history.net_kwh.ravel(), net.ravel())


def test_offsets_alone_show_a_clock_change_on_the_last_day():
    times = pl.datetime_range(day(293), day(301), "1h", time_zone="Europe/Berlin", eager=True)
    frame = pl.DataFrame({"time": times[:-1].dt.to_string("%FT%T%:z"), "kWh": 1.0})
    result = backtest(frame, day(299), day(300))
    assert (result.slots.height, result.summary["missing"]) == (24 + 25, 0)
    plan = plan_day(frame, day(300))
    assert settle_day(plan, frame).summary["billed_kwh"] == 25


def test_a_street_that_exports_at_noon_is_covered_too():
    kwh = noisy(20, 42) - np.random.default_rng(0).uniform(0.3, 1.2, (42, 1)) * SUN
    result = backtest(readings(kwh), day(21), day(41))
    assert result.slots["planned_kwh"].min() < 0
    assert result.summary["converged"]
    assert result.summary["coverage"] >= 0.92


def test_a_battery_cannot_spend_its_first_charge_twice():
    table = batteries("a", initial_kwh=4, final_kwh=0)
    flows = backtest(readings(noisy(2, 9)), day(7), day(8), batteries=table).slots["battery_kwh"]
    assert flows[:24].sum() < -3
    assert flows[24:].sum() >= 0


def test_savings_count_fuel_and_wear():
    generators = pl.DataFrame({"household": "a", "max_kw": 1, "daily_kwh": 3, "fuel_cost": 0.05})
    market = pl.DataFrame({"base_price": [0.2], "price_slope": [0]})
    result = backtest(readings(noisy(2, 9)), day(7), day(8), generators=generators, market=market)
    assert result.slots["generator_kwh"].sum() == pytest.approx(6)
    assert result.households["fuel_and_wear"].to_list() == pytest.approx([0.3, 0])
    assert result.households["saving"].to_list() == pytest.approx([6 * 0.15, 0], abs=1e-6)
    assert result.summary["saving"] == pytest.approx(0.9, abs=1e-6)


def test_quarter_hours_are_billed_as_a_settlement_bills_them():
    """The fee is on all that was drawn, and an absent quarter is not read as 0."""
    times = pl.datetime_range(day(0), day(8), "15m", closed="left", eager=True)
    drawn = np.tile([1.0, 1, 0, 0], len(times) // 4)
    frame = pl.DataFrame({"time": times, "import kWh": drawn, "export kWh": 1 - drawn})
    market = pl.DataFrame({"import_fee": [0.2], "base_price": [0.1], "price_slope": [0]})
    result = backtest(frame, day(7), day(7), market=market, slot_minutes=60)
    assert result.households["bill"][0] == pytest.approx(48 * 0.2)

    holed = pl.DataFrame({"time": times, "kWh": 1.0}).filter(pl.int_range(pl.len()) % 96 != 50)
    for source in (holed, read_meters(holed, slot_minutes=60)):
        slots = backtest(source, day(7), day(7), slot_minutes=60).slots
        assert slots.select("forecast_kwh", "metered_kwh").to_numpy() == pytest.approx(4)


def test_yesterdays_error_stands_beside_ours():
    kwh = noisy(3, 12)
    total = kwh.sum(axis=0)
    summary = backtest(readings(kwh), day(8), day(11), batteries=batteries("a")).summary
    right = np.abs(total[8:] - total[7:-1]).sum() / total[8:].sum()
    assert summary["yesterday_error"] == pytest.approx(right)
    assert summary["forecast_error"] != pytest.approx(right, rel=0.01)


def test_a_months_peak_is_paid_once():
    kwh = noisy(1, 34)
    kwh[0, 29, 18], kwh[0, 30, 18], kwh[0, 32, 18] = 3, 4, 5  # 31 is the first of February.
    tables = {"market": pl.DataFrame({"peak_charge": [2.0]})}
    tables["limits"] = pl.DataFrame({"household": ["a"], "paid_peak_kw": [2.5]})
    result = backtest(readings(kwh), day(28), day(33), **tables)
    assert result.days["peak_charges"].to_list() == pytest.approx([0, 1, 2, 0, 5, 0])
    assert result.summary["saving"] == pytest.approx(0, abs=1e-6)


def test_slots_in_which_a_metered_flow_passed_a_limit_are_counted():
    kwh = noisy(2, 9)
    kwh[:, 8, :3] = 3
    grid = pl.DataFrame({"node": ["cable"], "parent": [None], "import_limit_kw": [5]})
    connections = pl.DataFrame({"household": ["a", "b"], "node": "cable"})
    result = backtest(readings(kwh), day(7), day(8), grid=grid, connections=connections)
    assert result.days["overloaded_slots"].to_list() == [0, 3]
    assert result.summary["overloaded_slots"] == 3
    assert backtest(readings(kwh), day(8), day(8)).summary["overloaded_slots"] is None


def test_a_day_without_readings_is_skipped_and_named(tmp_path):
    kwh = noisy(2, 10)
    kwh[:, 8] = np.nan
    result = backtest(readings(kwh), day(7), day(9))
    assert (result.summary["days"], result.summary["skipped_days"]) == (2, ["2024-01-09"])
    result.write(tmp_path / "out")
    assert "2024-01-09" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_backtest_runs_over_a_clock_change():
    history = readings(noisy(2, 12), day(291), zone="Europe/Berlin")
    result = backtest(history, day(299), day(301), batteries=batteries("a"))
    assert result.slots.height == 24 + 25 + 24
    assert result.slots["start"].is_unique().all()
    assert result.slots["local_clock"].dt.hour()[24:29].to_list() == [0, 1, 2, 2, 3]


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [(5, 4, "Swap them"), (0, 3, "Start after their first day"), (3, 7, "end by their last")],
)
def test_days_outside_the_readings_are_refused(first, last, message):
    with pytest.raises(InputError, match=message):
        backtest(readings(noisy(1, 7)), day(first), day(last))


def test_days_with_nothing_to_go_by():
    kwh = steady(1, 10)
    with pytest.raises(InputError, match="The solar readings start on 2024-01-09"):
        backtest(readings(kwh), day(8), day(9), solar=readings([np.tile(SUN, 2)], day(8)))
    kwh[:, 7:9] = np.nan
    with pytest.raises(InputError, match="No planned meter has a reading from 2024-01-08"):
        backtest(readings(kwh), day(7), day(8))

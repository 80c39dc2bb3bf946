import numpy as np
import pandas as pd
import polars as pl
import pytest

from fastdsm.errors import InputError
from fastdsm.model.settlement import BILL_PARTS, settle
from fastdsm.workflows.billing import settle_day
from fastdsm.workflows.planning import plan_day
from tests.workflows.helpers import SHAPE, SUN, batteries, day, noisy, readings, steady, warned


def said(plan):
    return " ".join(plan.context["assumptions"])


def test_later_readings_leave_an_earlier_plan_unchanged():
    kwh, sun = noisy(6, 28), np.tile(SUN, (1, 28, 1))
    kwh[5, :21] = np.nan  # A meter that joins on the day
    changed = kwh.copy()
    changed[:, 21:] *= -3
    plans = [
        plan_day(readings(history), day(21), batteries=batteries("a", "b"), solar=readings(solar))
        for history, solar in (
            (kwh, sun),
            (changed, sun * (np.arange(28) < 21)[:, None]),
            (kwh[:5, :21], sun[:, :21]),
        )
    ]
    for plan in plans[1:]:
        assert np.array_equal(plan.load_kwh, plans[0].load_kwh)
        assert np.array_equal(plan.price, plans[0].price)
        assert plan.context == plans[0].context


def test_paths_and_both_kinds_of_frame_give_one_plan(tmp_path):
    times = pd.date_range("2024-01-01", periods=7 * 24, freq="h")
    rows = {"id": np.repeat(["007", "7"], times.size), "time": np.tile(times, 2)}
    frame = pd.DataFrame(rows | {"kwh": noisy(2, 7).ravel()})
    frame.to_csv(tmp_path / "history.csv", index=False)
    table = batteries("7")
    from_path = plan_day(tmp_path / "history.csv", batteries=table)
    assert from_path.fleet.ids[from_path.fleet.batteries.household[0]] == "7"
    for history, devices in ((frame, table.to_pandas()), (pl.from_pandas(frame), table)):
        plan = plan_day(history, "2024-01-08", batteries=devices)
        assert plan.load_kwh == pytest.approx(from_path.load_kwh)


def test_unscheduled_demand_pays_the_mean_price():
    plan = plan_day(readings(steady(4, 7)), mean_price=0.3)
    assert plan.bill.sum() / plan.load_kwh.sum() == pytest.approx(0.3)


def test_a_given_forecast_is_planned_whole_under_the_papers_rule():
    kwh = noisy(3, 2)
    plan = plan_day(forecast=readings(kwh))
    assert np.array_equal(plan.fleet.demand_kwh, kwh.reshape(3, 48))
    assert plan.market.error_budget == pytest.approx(0.1 * kwh.sum(axis=0).ravel())
    assert "the paper's rule" in said(plan)
    assert np.array_equal(plan_day(forecast=readings(kwh), day=day(1)).fleet.demand_kwh, kwh[:, 1])


def test_a_history_sizes_the_budget_of_a_given_forecast():
    plan = plan_day(readings(noisy(3, 14)), forecast=readings(steady(3, 1), day(14)))
    assert plan.context["error_rule"] == "aggregate"
    assert np.array_equal(plan.fleet.demand_kwh[0], SHAPE)


def test_a_gap_in_a_given_forecast_is_refused():
    kwh = steady(2, 1)
    kwh[1, 0, 5] = np.nan
    with pytest.raises(InputError, match="meter 'b' at 2024-01-01 05:00"):
        plan_day(forecast=readings(kwh))


@pytest.mark.parametrize(
    ("solar", "words"),
    [
        (readings([np.tile(SUN, 7)], ids="b"), "forecast from its earlier readings"),
        (readings([SUN], day(7), ids="b"), "Solar power is taken as given"),
    ],
)
def test_solar_is_forecast_or_taken_as_given(solar, words):
    plan = plan_day(readings(steady(2, 7)), solar=solar)
    assert plan.fleet.solar_kwh == pytest.approx(np.stack([0 * SUN, SUN]))
    assert words in said(plan)


def test_solar_is_not_counted_twice_in_a_net_history():
    net = readings(steady(1, 7) - SUN)
    plan = plan_day(net, solar=readings([np.tile(SUN, 7)]))
    assert plan.fleet.demand_kwh[0] == pytest.approx(SHAPE)
    with pytest.raises(InputError, match="count it twice"):
        plan_day(net, solar=readings([SUN], day(7)))


def test_one_file_may_hold_both_demand_and_solar(data):
    path = data / "ausgrid" / "customer12_by_day.csv"
    apart, netted = plan_day(path, "2012-01-16", solar=path), plan_day(path, "2012-01-16")
    assert apart.fleet.demand_kwh.min() > 0
    assert apart.fleet.solar_kwh.sum() > 2
    net_kwh = apart.fleet.demand_kwh.sum() - apart.fleet.solar_kwh.sum()
    assert net_kwh == pytest.approx(netted.fleet.demand_kwh.sum(), rel=0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"confidence": 95}, "write 95% as 0.95"),
        ({"confidence": 0.9, "error_rule": "paper"}, "belongs to the aggregate rule"),
        ({"error_rule": "best"}, "Choose aggregate"),
        ({"mean_price": 0}, "above 0"),
        ({"mean_price": 1, "market": pl.DataFrame({"price_slope": [1]})}, "would set too"),
        ({"weekend": "soon"}, "Name days"),
        ({"day": "01/02/2024"}, "such as 2024-01-31"),
        ({"solar": readings([SUN], ids="z")}, "1 meter with no demand: 'z'"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        plan_day(readings(steady(2, 7)), **settings)


def test_a_python_caller_is_told_of_arguments_and_not_of_flags():
    with pytest.raises(InputError, match=r"^confidence=") as refusal:
        plan_day(readings(steady(2, 7)), confidence=95)
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bateries": 1}, r"^plan_day\(\) got an unexpected .* Did you mean 'batteries'"),
        ({"time_zone": 1}, "Did you mean 'timezone'"),
        ({"reading": {"units": "W"}}, "reading has the unknown key 'units'. Did you mean 'unit'"),
    ],
)
def test_a_mistyped_keyword_gets_a_hint(keywords, message):
    with pytest.raises(TypeError, match=message):
        plan_day(readings(steady(2, 7)), **keywords)


def test_keywords_of_the_reader_and_the_solver_may_stand_alone_or_in_dicts():
    times = pl.datetime_range(day(0), day(1), "1h", closed="left", eager=True)
    frame = pl.DataFrame({"time": times, "value": 1000.0})
    alone = plan_day(forecast=frame, unit="W", tolerance=1e-6)
    grouped = plan_day(forecast=frame, reading={"unit": "W"}, solver={"tolerance": 1e-6})
    for plan in (alone, grouped):
        assert (plan.load_kwh.sum(), plan.certificate.tolerance) == (pytest.approx(24), 1e-6)


def test_a_mean_price_adds_a_slope_to_given_prices():
    times = pl.datetime_range(day(7), day(8), "1h", closed="left", eager=True)
    prices = pl.DataFrame({"time": times, "Price (EUR/MWh)": 100 * SHAPE})
    history = readings(steady(2, 7))
    assert plan_day(history, prices=prices).price == pytest.approx(SHAPE / 10, abs=1e-6)
    plan = plan_day(history, prices=prices, mean_price=0.05)
    assert (plan.price - SHAPE / 10) @ SHAPE / SHAPE.sum() == pytest.approx(0.05, abs=1e-5)


def test_a_solar_file_that_is_ahead_of_the_meters_is_a_forecast():
    sun = np.tile(SUN, (2, 8, 1))
    sun[:, 7] *= 2
    sun[1, 7, 12] = np.nan
    plan = plan_day(readings(steady(2, 7)), solar=readings(sun))
    assert plan.fleet.solar_kwh == pytest.approx(np.stack([2 * SUN, SUN]), abs=1e-6)
    assert warned(plan, "gaps on the day for 'b'")


def test_no_demand_cannot_set_a_price():
    with pytest.raises(InputError, match="zero throughout"):
        plan_day(readings(0 * steady(2, 7)))


def test_readings_are_billed_by_id_and_time_with_gaps_listed():
    kwh = noisy(3, 9)
    plan = plan_day(readings(kwh), day(7), batteries=batteries("a"))
    kwh[1, 7, 3] = np.nan
    shuffled = readings([kwh[1, 6:], kwh[2, 6:], kwh[0, 6:]], day(6), ids=["b", "new", "a"])
    result = settle_day(plan, shuffled, over_penalty=0.5)
    expected = settle(plan, [kwh[0, 7], kwh[1, 7], np.full(24, np.nan)], over_penalty=0.5)
    assert result.bills["bill"].to_numpy() == pytest.approx(expected.bill)
    assert result.missing["household"].to_list() == ["b"] + ["c"] * 24
    assert result.missing["start"][0].hour == 3
    assert result.unplanned.rows() == [("new", pytest.approx(kwh[2, 7].sum()))]
    assert result.summary["missing"] == 25


@pytest.mark.parametrize("zone", ["Europe/Berlin", "UTC"])
def test_a_long_day_is_billed_in_absolute_time(zone):
    first = day(300)  # 2024-10-27, which starts at 22:00 UTC on the day before
    plan = plan_day(forecast=readings(np.ones((1, 25)), first, zone="Europe/Berlin"))
    metered = readings([np.arange(72.0)], day(299), zone=zone)
    start = 22 if zone == "UTC" else 24
    assert settle_day(plan, metered).slots["billed_kwh"].to_list() == [*range(start, start + 25)]


def test_the_peak_charge_and_congestion_are_parts_of_the_bill():
    kwh = noisy(2, 8)
    plan = plan_day(
        readings(kwh),
        day(7),
        batteries=batteries("a", "b"),
        market=pl.DataFrame({"peak_charge": [0.01], "base_price": [0.1], "price_slope": [0]}),
        grid=pl.DataFrame({"node": ["cable"], "parent": [None], "import_limit_kw": [1.2]}),
        connections=pl.DataFrame({"household": ["a", "b"], "node": "cable"}),
    )
    result, metered = settle_day(plan, readings(kwh)), kwh[:, 7]
    bills = result.bills
    assert bills["peak_charge"].to_numpy() == pytest.approx(0.01 * metered.max(axis=1))
    assert plan.grid.congestion_price.max() > 0
    assert bills["congestion_charge"].to_numpy() == pytest.approx(
        metered @ plan.grid.congestion_price[0]
    )
    assert bills.select(BILL_PARTS).sum_horizontal().to_numpy() == pytest.approx(bills["bill"])
    assert result.summary["overloaded_slots"] == (metered.sum(axis=0) > 1.2).sum() > 0


def test_a_blank_channel_stays_zero_where_nothing_shows_it_flowing():
    times = pl.datetime_range(day(0), day(1), "1h", closed="left", eager=True)
    plan = plan_day(forecast=pl.DataFrame({"time": times, "kWh": 1.0}))
    blank = pl.DataFrame({"time": times, "import kWh": 2.0, "export kWh": None})
    summary = settle_day(plan, blank.cast({"export kWh": float})).summary
    assert (summary["missing"], summary["billed_kwh"]) == (0, 48)


def test_the_import_fee_is_not_charged_on_solar_power_that_is_used_at_home():
    times = pl.datetime_range(day(0), day(1), "1h", closed="left", eager=True)
    market = pl.DataFrame({"import_fee": [0.1]})
    plan = plan_day(forecast=pl.DataFrame({"time": times, "kWh": 1.0}), market=market)
    metered = pl.DataFrame({"time": times, "consumption kWh": 3.0, "generation kWh": 2.0})
    assert settle_day(plan, metered).bills["import_charge"][0] == pytest.approx(2.4)


def test_readings_of_another_day_are_refused():
    plan = plan_day(readings(steady(2, 7)))
    with pytest.raises(InputError, match="None of the readings belongs to the plan"):
        settle_day(plan, readings(steady(2, 7)))


def test_a_day_that_the_files_cannot_give():
    week = readings(steady(1, 7))
    with pytest.raises(InputError, match="does not hold all of 2024-01-09"):
        plan_day(forecast=week, day=day(8))
    with pytest.raises(InputError, match="no reading before 2024-01-01 to forecast from"):
        plan_day(week, day(0))
    with pytest.raises(InputError, match=r"has 4,800 slots.* at most 4,096"):
        plan_day(forecast=readings(steady(1, 200)))


def test_a_given_demand_that_exports_beside_solar_is_a_warning():
    plan = plan_day(forecast=readings([SHAPE - SUN]), solar=readings([SUN]))
    assert warned(plan, "The forecast of 'a' shows exports")

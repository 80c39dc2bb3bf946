"""A plan that carries on from earlier ones."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import fastdsm as fd
from fastdsm.workflows.earlier import device_flows
from tests.workflows.helpers import SUN, batteries, day, noisy, readings, steady, warned


def said(plan):
    return " ".join(plan.context["assumptions"])


def everything():
    """Tables with every kind of device, a peak charge and a grid, for the homes a to d."""
    heat = {"max_kw": 3, "loss_kw_per_k": 0.15, "mass_kwh_per_k": 6, "min_c": 19, "max_c": 22}
    tank = {"max_kw": 3, "volume_l": 200, "loss_kw_per_k": 0.002, "min_c": 45, "max_c": 70}
    hours = pl.datetime_range(day(0), day(40), "1h", eager=True)
    return {
        "batteries": batteries("a", "b", initial_kwh=3, final_tolerance_kwh=2, wear_cost=0.01),
        "generators": pl.DataFrame(
            {"household": "b", "max_kw": 1, "daily_kwh": 2, "fuel_cost": 0.1}
        ),
        "flexible_loads": pl.DataFrame(
            {"household": "c", "energy_kwh": 2, "max_kw": 1, "from": "00:00", "to": "24:00"}
        ),
        "heat_pumps": pl.DataFrame({"household": "c", **heat, "initial_c": 21, "final_c": 19.5}),
        "water_heaters": pl.DataFrame(
            {"household": "d", **tank, "draw_kwh": 0.2, "initial_c": 60, "final_c": 50}
        ),
        "weather": pl.DataFrame(
            {"time": hours, "temperature_c": 4 + 3 * np.sin(np.arange(len(hours)) / 20)}
        ),
        "market": pl.DataFrame({"import_fee": [0.1], "peak_charge": [0.3]}),
        "limits": pl.DataFrame({"household": ["a"], "paid_peak_kw": [2.5]}),
        "grid": pl.DataFrame({"node": ["feeder"], "parent": [None], "import_limit_kw": [3.4]}),
        "connections": pl.DataFrame({"household": [*"abcd"], "node": "feeder"}),
        "mean_price": 0.05,
    }


def test_a_week_of_plans_and_settlements_gives_the_bills_of_one_backtest(tmp_path):
    """The week crosses from January into February, where the paid peak starts again."""
    demand, tables, week = noisy(4, 35), everything(), range(28, 35)
    metered, bills, plans = demand.copy(), [], []
    for number in week:
        plan = fd.plan_day(readings(metered[:, :number]), after=tmp_path, **tables)
        plan.write(tmp_path / str(day(number)))
        metered[:, number] += device_flows(plan)
        settled = fd.settle_day(plan, readings(metered[:, : number + 1]), penalties="pooled")
        bills.append(settled.bills)
        plans.append(plan)
    daily = pl.concat(bills).group_by("household").sum().sort("household")

    whole = fd.backtest(readings(demand), day(28), day(34), penalties="pooled", **tables)
    for part in ("bill", "penalty", "peak_charge", "congestion_charge"):
        assert daily[part].to_numpy() == pytest.approx(whole.households[part].to_numpy(), abs=1e-5)
        assert daily[part].abs().sum() > 1e-3
    assert plans[1].fleet.batteries.initial_kwh == pytest.approx(
        plans[0].batteries.stored_kwh[:, -1]
    )
    assert plans[1].fleet.heat_pumps.initial_c == pytest.approx([19.5], abs=0.5)
    paid = [np.broadcast_to(plan.fleet.paid_peak_kw, 4) for plan in plans]
    assert paid[2] == pytest.approx(np.maximum(metered[:, :30].max(axis=(1, 2)), [2.5, 0, 0, 0]))
    assert paid[3] == pytest.approx([2.5, 0, 0, 0])


def first_plan(**keywords):
    keywords.setdefault("batteries", batteries("a", initial_kwh=4, final_kwh=2))
    return fd.plan_day(readings(steady(2, 7)), **keywords)


def test_the_planned_flows_leave_the_history_and_the_callers_readings_stay():
    first, kwh = first_plan(), steady(2, 8)
    kwh[:, 7] += device_flows(first)
    history = readings(kwh)
    before = history.net_kwh.copy()
    plan = fd.plan_day(history, after=first, batteries=batteries("a", initial_kwh=4))
    assert plan.fleet.demand_kwh == pytest.approx(steady(2, 1)[:, 0], abs=1e-6)
    assert np.array_equal(history.net_kwh, before)
    assert plan.fleet.batteries.initial_kwh == pytest.approx([2])
    assert plan.batteries.stored_kwh[0, -1] == pytest.approx(4)  # The table's
    assert "start where the plan for 2024-01-08 ended" in said(plan)


@pytest.mark.parametrize(("then", "now"), [(60, 30), (30, 60)])
def test_a_plan_in_other_slots_leaves_the_history_too(then, now):
    def flat(days, minutes):
        return np.full((1, days, 1440 // minutes), minutes / 60)

    table = batteries("a", initial_kwh=4, final_kwh=0)
    first = fd.plan_day(readings(flat(7, then), minutes=then), batteries=table)
    quarters = np.repeat(device_flows(first), then // 15, axis=1) * 15 / then
    kwh = flat(8, now)
    kwh[:, 7] += quarters.reshape(1, -1, now // 15).sum(axis=2)
    plan = fd.plan_day(readings(kwh, minutes=now), after=first)
    assert plan.fleet.demand_kwh == pytest.approx(now / 60, abs=1e-6)


def test_a_battery_that_exports_is_not_taken_for_solar_power():
    table = batteries("a", initial_kwh=4, final_kwh=0)
    market = pl.DataFrame({"base_price": [0.1] * 3 + [1.0] + [0.1] * 20})
    first, kwh = first_plan(batteries=table, market=market), steady(2, 8)
    kwh[:, 7] += device_flows(first)
    assert kwh.min() < 0
    plan = fd.plan_day(readings(kwh), after=first, solar=readings([np.tile(SUN, 8)]))
    assert plan.fleet.demand_kwh == pytest.approx(steady(2, 1)[:, 0], abs=1e-6)


def test_exports_that_a_battery_hid_are_a_sign_of_solar_power():
    sun = np.tile(SUN, (1, 2, 1)) * [[0.1], [0.4]]
    net = steady(1, 2) - sun
    table = batteries(
        "a", initial_kwh=0, final_kwh=4, **{"from": pl.lit("08:00"), "to": pl.lit("16:00")}
    )
    first = fd.plan_day(forecast=readings(net[:, 1:], day(1)), batteries=table)
    metered = net.copy()
    metered[:, 1] += device_flows(first)
    assert net.min() < 0 < metered.min()
    plan = fd.plan_day(readings(metered), after=first, solar=readings(sun))
    assert plan.fleet.demand_kwh == pytest.approx(steady(1, 1)[:, 0], abs=1e-6)


def test_measured_levels_win():
    levels = pl.DataFrame({"household": ["a"], "stored_kwh": [0.5]})
    table = batteries("a")
    plan = fd.plan_day(readings(steady(2, 8)), after=first_plan(), batteries=table, levels=levels)
    assert plan.fleet.batteries.initial_kwh == pytest.approx([0.5])


@pytest.mark.filterwarnings("ignore::fastdsm.InputWarning")
def test_a_tank_that_ran_cold_does_not_stop_the_next_day():
    tank = {"household": "a", "max_kw": 0.2, "volume_l": 100, "loss_kw_per_k": 0.002}
    tank |= {"min_c": 45, "max_c": 70, "draw_kwh": 0.6, "initial_c": 50}
    keywords = {"water_heaters": pl.DataFrame(tank), "on_infeasible": "relax"}
    first = fd.plan_day(readings(steady(2, 7)), **keywords)
    assert first.water_heaters.temperature_c[0, -1] < 0
    plan = fd.plan_day(readings(steady(2, 8)), after=first, **keywords)
    assert plan.converged
    assert plan.fleet.water_heaters.initial_c == [0]
    assert fd.backtest(readings(steady(2, 9)), day(7), day(8), **keywords).days.height == 2


def cars(*names, **fields):
    table = batteries(*"a" * len(names), **fields)
    return table.with_columns(device=pl.Series(names, dtype=pl.String))


def ended_at_1_and_2(*names):
    return first_plan(batteries=cars(*names).with_columns(final_kwh=pl.Series([1.0, 2.0])))


@pytest.mark.parametrize(
    ("then", "now", "levels"),
    [
        (("van", "bike"), ("bike", "van"), [2, 1]),
        ((None, None), (None, None), [1, 2]),
        ((None, None), ("van", "bike"), [1, 2]),
        (("van", None), (None, "van"), [2, 1]),
    ],
)
def test_devices_are_matched_by_name_or_else_by_order(then, now, levels):
    table = cars(*now, initial_kwh=4)
    plan = fd.plan_day(readings(steady(2, 8)), after=ended_at_1_and_2(*then), batteries=table)
    assert plan.fleet.batteries.initial_kwh == pytest.approx(levels)
    assert "since the last plan" not in said(plan)


def test_new_and_removed_devices_are_named():
    table = cars("van", "moped", initial_kwh=4)
    first = ended_at_1_and_2("van", "bike")
    plan = fd.plan_day(readings(steady(2, 8)), after=first, batteries=table)
    assert plan.fleet.batteries.initial_kwh == pytest.approx([1, 4])
    assert warned(plan, "New since", "moped")
    assert warned(plan, "Removed since", "bike")


@pytest.mark.parametrize("name", ["washer", None])
def test_a_daily_load_stays_one_device_in_plans_of_several_days(name):
    load = {"household": "a", "energy_kwh": 1, "max_kw": 1, "from": "08:00", "to": "16:00"}
    washer = pl.DataFrame(load | {"per": "day"}).with_columns(device=pl.lit(name, pl.String))
    both = pl.concat([washer, washer.with_columns(device=pl.lit("dryer"))])

    def plan(first, table, after=None):
        demand = readings(steady(1, 3), day(first))
        return fd.plan_day(forecast=demand, flexible_loads=table, after=after)

    first = plan(0, washer)
    assert len(first.fleet.flexible_loads) == 3
    assert "since the last plan" not in said(plan(1, washer, first))
    more = plan(1, both, first)
    assert "say: flexible load 'dryer' of household 'a'." in said(more)
    assert "Removed" not in said(more)
    assert "last plan: flexible load 'dryer' of household 'a'." in said(plan(2, washer, more))


def test_two_plans_for_one_day_are_refused(tmp_path):
    for name in ("one", "other"):
        first_plan().write(tmp_path / name)
    with pytest.raises(fd.InputError, match=r"two plans for 2024-01-08: .*one and .*other"):
        fd.plan_day(readings(steady(2, 8)), after=tmp_path)


def test_a_folder_may_hold_other_things_and_a_plan_may_be_named_twice(tmp_path):
    first = first_plan()
    first.write(tmp_path / "plan")
    fd.settle_day(first, readings(steady(2, 8))).write(tmp_path / "bills")
    (tmp_path / "log.txt").write_text("text")
    plan = fd.plan_day(readings(steady(2, 8)), after=[tmp_path, tmp_path / "plan"])
    assert "1 earlier plan" in said(plan)
    for wrong, words in (("bills", "not a plan"), ("nowhere", "does not exist")):
        with pytest.raises(fd.InputError, match=words):
            fd.plan_day(readings(steady(2, 8)), after=tmp_path / wrong)


def test_a_gap_and_a_plan_that_is_not_earlier_are_warned_of():
    first = first_plan()
    assert warned(fd.plan_day(readings(steady(2, 9)), after=first), "gap", "2024-01-08")
    assert not warned(fd.plan_day(readings(steady(2, 8)), after=first), "gap")
    again = first_plan(after=first)
    assert warned(again, "Left out 1 plan for 2024-01-08 or later")
    assert again.fleet.batteries.initial_kwh == pytest.approx([4])


def test_a_plan_that_is_missing_between_two_others_is_warned_of():
    plans = [fd.plan_day(readings(steady(2, days))) for days in (7, 8, 9)]
    assert not warned(fd.plan_day(readings(steady(2, 10)), after=plans), "gap")
    assert warned(fd.plan_day(readings(steady(2, 10)), after=plans[::2]), "gap after '2024-01-08'")


def test_a_plan_without_dates_is_refused():
    with pytest.raises(fd.InputError, match="no dates"):
        fd.plan_day(readings(steady(2, 8)), after=replace(first_plan(), context={}))


def test_a_longer_plan_is_followed_until_the_next_begins():
    table = batteries("a", initial_kwh=4, final_kwh=0)
    first = fd.plan_day(forecast=readings(steady(1, 2)), batteries=table)
    plan = fd.plan_day(forecast=readings(steady(1, 2), day(1)), after=first, batteries=table)
    assert 1 < first.batteries.stored_kwh[0, 23] < 3
    assert plan.fleet.batteries.initial_kwh == pytest.approx(first.batteries.stored_kwh[:, 23])


def test_the_day_of_a_clock_change_is_carried_over():
    table, kwh = batteries("a", initial_kwh=4, final_kwh=0), np.ones((1, 7 * 24 + 25))
    first = fd.plan_day(readings(kwh[:, :168], day(293), zone="Europe/Berlin"), batteries=table)
    kwh[:, 168:] += device_flows(first)
    plan = fd.plan_day(readings(kwh, day(293), zone="Europe/Berlin"), after=first, batteries=table)
    assert plan.fleet.demand_kwh == pytest.approx(1, abs=1e-6)
    assert plan.fleet.batteries.initial_kwh == pytest.approx([0])
    assert not warned(plan, "gap")


def test_a_paid_peak_outlasts_the_readings_that_showed_it():
    market, kwh = pl.DataFrame({"peak_charge": [1.0]}), steady(1, 20)
    kwh[0, 2, 18] = 5
    first = fd.plan_day(readings(kwh[:, :18]), market=market)
    second = fd.plan_day(readings(kwh[:, :19]), market=market, after=first)
    third = fd.plan_day(readings(kwh[:, 10:], day(10)), market=market, after=second)
    assert [plan.fleet.paid_peak_kw.max() for plan in (first, second, third)] == [0, 5, 5]
    assert warned(third, "do not reach back to 2024-01-01")

"""Inputs that are easy to misread, each run through the command line to its right value.

Each folder under cases/ holds made-up files that are named for their option.
"""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx  # noqa: PT013

from fastdsm.plan import Plan

CASES = Path(__file__).parent / "cases"
PRICES = Path(__file__).parents[1] / "io" / "prices" / "files"
FILES = ("history", "forecast", "market", "batteries", "flexible_loads", "solar", "limits")
DAY_AHEAD = [0.12] * 2 + [0.05] * 3 + [0.12] * 12 + [0.30] * 3 + [0.12] * 4
JUNE_16 = "--day 2025-06-16"


@pytest.fixture
def plan(run):
    """Plan a case with its own files, but for those that the options replace."""

    def command(case, options=""):
        shutil.copytree(CASES / case, "case", dirs_exist_ok=True)
        files = {
            f"--{f.stem.replace('_', '-')}": f for f in Path("case").iterdir() if f.stem in FILES
        }
        named = options.split()
        given = [f"{flag} {file.as_posix()}" for flag, file in files.items() if flag not in named]
        return run(f"plan {' '.join(given)} {options} --out plan --overwrite --json")

    return command


def price(plan):
    return np.broadcast_to(plan.market.base_price, plan.fleet.slots)


def daily(plan):
    return plan.fleet.demand_kwh.sum(axis=1)


def away(plan):
    return np.flatnonzero(~plan.fleet.batteries.available[0])


PLANNED = [
    ("car_ready_default_end", "", lambda p: p.batteries.stored_kwh[0, [6, -1]], [48, 39]),
    ("car_above_target", "", lambda p: p.batteries.stored_kwh[0], [54] * 24),
    ("night_trip_with_days", "", away, range(22, 30)),
    (
        "night_trip_with_days",
        "",
        lambda p: p.fleet.batteries.drain_kwh[0],
        [0] * 22 + [2] * 8 + [0] * 18,
    ),
    ("price_hour_ending", "", price, DAY_AHEAD),
    ("price_hour_ending", "--market case/market_hours.csv", price, DAY_AHEAD),
    ("price_per_mwh", "--market case/market_mwh.csv", price, DAY_AHEAD),
    ("price_per_mwh", "--market case/market_kwh.csv", price, DAY_AHEAD),
    ("price_utc_without_zone", "--timezone Europe/Berlin", price, DAY_AHEAD),
    ("prices_hourly_then_quarter", "", price, DAY_AHEAD),
    ("tariff_by_weekday", "", price, [0.09] * 7 + [0.18] * 17),
    ("fixed_tariff", "", lambda p: p.price, [0.08] * 24),
    (
        "solar_forecast_starts_early",
        f"{JUNE_16} --timezone Europe/London",
        lambda p: [p.fleet.solar_kwh.sum()],
        [12],
    ),
    (
        "solar_hint_wrong_flag",
        "--solar-column pv_estimate --solar-unit kW --timezone Europe/London",
        daily,
        [24],
    ),
    ("xlsx_small_number", "", lambda p: [1e9 * np.mean(p.market.price_slope)], [1.4]),
    ("solar_standby", "", lambda p: p.fleet.solar_kwh[0], [0] * 9 + [0.3] * 6 + [0] * 9),
    ("error_code", JUNE_16, daily, [14] * 3),
    ("day_of_zeros", "--day 2025-06-17", daily, [14] * 3),
]


@pytest.mark.parametrize(
    ("case", "options", "figure", "right"), PLANNED, ids=[c[0] for c in PLANNED]
)
def test_the_plan_has_the_right_values(plan, case, options, figure, right):
    result = plan(case, options)
    assert result.code == 0, result.err
    assert list(figure(Plan.read("plan"))) == approx(list(right), abs=1e-5)


SAID = [
    ("ready_missed_in_first_slot", "", 2, ["ready_kwh"]),
    ("two_cars_names", "--import-limit-kw 11 --batteries case/batteries_short.csv", 2, ["'hatch'"]),
    ("min_kw_message", "", 2, ["4.1 kW", "12 ", "10 kWh"]),
    ("price_utc_without_zone", "", 2, ["--timezone"]),
    ("repeated_hour_price_missing", "--timezone Europe/Berlin", 2, ["02:00"]),
    ("solar_hint_wrong_flag", "", 2, ["--solar-column", "--solar-unit"]),
    ("xlsx_error_cell", "", 2, ["#REF!"]),
    ("car_above_target", "", 0, ["warning: ", "'A'"]),
    ("price_per_mwh", "", 0, ["warning: ", "per MWh"]),
    ("fixed_tariff", "--market case/market_flat.csv", 0, ["slope was added", "price_slope of 0"]),
    ("error_code", JUNE_16, 0, ["warning: ", "'a'", "gap"]),
    ("day_of_zeros", "--day 2025-06-17", 0, ["warning: ", "2025-06-16"]),
]


@pytest.mark.parametrize(("case", "options", "code", "words"), SAID, ids=[c[0] for c in SAID])
def test_the_terminal_says_what_is_wrong(plan, case, options, code, words):
    result = plan(case, options)
    assert result.code == code, result.err
    assert [word for word in words if word not in result.err] == [], result.err


def test_a_missed_departure_is_a_shortfall_when_relaxed(plan):
    assert plan("ready_missed_in_first_slot", "--on-infeasible relax").code == 0
    [shortfall] = Plan.read("plan").shortfalls
    assert "ready_kwh" in str(shortfall)


def test_cars_keep_their_names(plan):
    assert plan("two_cars_names", "--import-limit-kw 11").code == 0
    names = Plan.read("plan").frame("batteries")["name"].unique(maintain_order=True)
    assert names.to_list() == ["estate", "hatch"]


def test_a_need_can_be_asked_for_on_each_day(plan):
    table = pl.read_csv(CASES / "daily_need_in_48_hours" / "flexible_loads.csv")
    table.with_columns(per=pl.lit("day")).write_csv("daily.csv")
    assert plan("daily_need_in_48_hours", "--flexible-loads daily.csv").code == 0
    kwh = Plan.read("plan").flexible_loads.energy_kwh.sum(axis=0)
    assert kwh.reshape(2, 24).sum(axis=1) == approx([4, 4])


def test_a_counter_that_resets_is_not_summed(plan):
    assert plan("counter_resets_daily", "--cumulative").code == 0
    right = daily(Plan.read("plan"))
    assert right == approx([4.8], abs=0.25)
    unaided = plan("counter_resets_daily")
    if unaided.code:
        assert "--cumulative" in unaided.err
    else:
        assert daily(Plan.read("plan")) == approx(right)


def test_emptying_a_store_saves_nothing(plan):
    assert plan("saving_from_store").code == 0
    assert pl.read_csv("plan/bills.csv")["saving"][0] == approx(0, abs=1e-3)


SETTLED = [
    ("settle_missing_quarter", "", {"billed_kwh": 17.625, "missing": 1}),
    ("settle_import_fee_netted", "", {"import_charge": 10.56, "missing": 0}),
    ("settle_export_blank", JUNE_16, {"missing": 24, "bill": 0.40, "penalty": 0}),
]


@pytest.mark.parametrize(("case", "options", "right"), SETTLED, ids=[c[0] for c in SETTLED])
def test_the_first_bill_is_right(plan, run, case, options, right):
    assert plan(case, options).code == 0
    result = run("settle plan case/metered.csv --out bills --json")
    assert result.code == 0, result.err
    bill = pl.read_csv("bills/bills.csv").row(0, named=True)
    assert {name: bill[name] for name in right} == approx(right, abs=1e-3)
    assert result.json["missing"] == pl.read_csv("bills/missing.csv").height == right["missing"]
    assert ("as planned" in result.err) == bool(right["missing"])


def test_a_backtests_solar_power_is_curtailed_at_the_export_limit(run):
    shutil.copytree(CASES / "backtest_export_limit", "case")
    result = run(
        "backtest case/history.csv --solar case/solar.csv --market case/market.csv "
        "--export-limit-kw 0 --from 2025-06-15 --to 2025-06-15 --out backtest"
    )
    assert result.code == 0, result.err
    slots = pl.read_csv("backtest/slots.csv")
    for column in ("metered_kwh", "without_devices_kwh"):
        assert slots[column].to_list() == approx([0.5] * 10 + [0] * 4 + [0.5] * 10)
    assert slots["solar_kwh"].max() < 1  # It was forecast, and did not see the day's 3 kWh.


BERLIN, JUNE = "Europe/Berlin", "2025-06-16"
EXCHANGES = [
    ("entsoe.csv", "", BERLIN, "2025-10-26", 0.10428, 0.085815),
    ("smard.csv", "--price-column Österreich", BERLIN, JUNE, 0.10758, 0.081310),
    ("nordpool.csv", "--price-column SE3", BERLIN, JUNE, 0.05154, 0.092366),
    ("awattar.json", "", BERLIN, JUNE, 0.03065, 0.087308),
    ("agile.csv", "", "Europe/London", JUNE, 0.0865, 0.096586),
    (
        "aemo.csv",
        "--price-column RRP --price-unit per-MWh",
        "Australia/Brisbane",
        JUNE,
        0.112064,
        0.103165,
    ),
]


@pytest.mark.parametrize(("file", "options", "zone", "day", "first", "mean"), EXCHANGES)
def test_a_price_file_sets_the_price(run, file, options, zone, day, first, mean):
    start = pl.lit(day).str.to_datetime(time_zone=zone)
    hours = pl.select(time=pl.datetime_range(start, start.dt.offset_by("1d"), "1h", closed="left"))
    hours.with_columns(kwh=0.5).write_csv("demand.csv")
    given = f"'{(PRICES / file).as_posix()}' {options} --timezone {zone}"
    result = run(f"plan --forecast demand.csv --prices {given} --out plan")
    assert result.code == 0, result.err
    plan = Plan.read("plan")
    assert (plan.price[0], plan.price.mean()) == approx((first, mean), abs=2e-6)
    assert plan.market.import_fee == approx(0.11 * (file == "agile.csv"))

    assert run(f"inspect {given} --json").json["kind"] == "prices"
    assert "Per kWh" in run(f"inspect {given}").out

import dataclasses
import datetime
import html
import re

import numpy as np
import polars as pl
import pytest

import fastdsm as fd
from fastdsm.model.devices import KINDS
from fastdsm.model.summary import Outline, PlanTotals
from fastdsm.report import backtest_page, plan_page
from fastdsm.report.digest import Digest
from fastdsm.solvers.costs import costs_of
from tests.io.plan_folder.plans import HOSTILE_IDS, bare_plan, full_plan, numbers


def page_of(plan):
    return plan_page(Outline.of(plan), Digest.of(plan, costs_of(plan, PlanTotals.of(plan))))


def text_of(page):
    body = re.sub(r"<svg.*?</svg>|<[^>]*>", " ", page.partition("<body>")[2], flags=re.S)
    return " ".join(html.unescape(body).split())


def backtest_over_a_clock_change():
    """Three days of half hours. The second has 50, and its repeated hour breaks the margin."""
    first, end = datetime.datetime(2013, 10, 26), datetime.datetime(2013, 10, 29)
    start = pl.datetime_range(
        first, end, "30m", closed="left", time_zone="Europe/London", eager=True
    )
    load = 100 + 50 * np.sin(np.arange(start.len()) / 48 * 2 * np.pi)
    covered = [True] * start.len()
    covered[52], covered[100] = False, None
    flows = dict.fromkeys(["solar_kwh", *(kind.total_column for kind in KINDS.values())], load / 50)
    slots = pl.DataFrame({"start": start, "covered": covered, "price": load / 700, **flows})
    slots = slots.with_columns(
        planned_kwh=load,
        robust_kwh=1.1 * load,
        metered_kwh=1.05 * load,
        without_devices_kwh=1.3 * load,
        forecast_kwh=load,
        yesterday_kwh=0.9 * load,
        battery_kwh=100 - load,
    )
    days = pl.DataFrame(
        {
            "day": start.dt.date().unique().sort(),
            "coverage": [1.0, 0.98, None],
            "revenue": 700.0,
            "production_cost": 650.0,
            "in_band": 0.4,
            "peak_without_devices_kwh": 195.0,
            "peak_kwh": 157.5,
            "saving": 4.1,
            "overloaded_slots": 1,
            "converged": [True, False, True],
        }
    )
    money = numbers(2, len(HOSTILE_IDS))
    households = pl.DataFrame({"household": HOSTILE_IDS, "bill": money[0]}).with_columns(
        saving=money[1] - money[0] - 0.1, fuel_and_wear=0.1, has_devices=pl.col("bill") > 0.5
    )
    good = bare_plan().certificate
    return backtest_page(
        summary={
            "coverage": 0.993,
            "revenue_to_cost": 1.077,
            "in_band": 0.4,
            "peak_reduction": None,
            "forecast_error": 0.059,
            "yesterday_error": 0.106,
            "penalty_rule": "pooled",
            "penalties": 1.4,
            "peak_charges": 30.0,
            "congestion_charges": 2.0,
            "fuel_and_wear": 1.4,
            "saving": 12.5,
            "overloaded_slots": 3,
            "overloaded_slots_without_devices": 40,
            "warnings": ["Meter '<u>' was filled."],
        },
        days=days,
        slots=slots,
        households=households,
        certificates=[good, dataclasses.replace(good, max_relative_regret=0.02), good],
        assumptions=["Meter '<u>' was filled."],
    )


@pytest.fixture(scope="session")
def plans():
    fleet, market = fd.scenarios.paper(len(HOSTILE_IDS))
    devices = {"batteries": fleet.batteries, "generators": fleet.generators}
    return {
        "street": fd.solve(fd.Fleet(fleet.demand_kwh, ids=HOSTILE_IDS, **devices), market),
        "city": fd.solve(*fd.scenarios.paper(100_000)),
        "suburb": fd.solve(*fd.scenarios.suburb(130, slots=24, heating=True, grid=True)),
        "nothing": fd.solve(fd.Fleet([[0.0]]), fd.Market(1, 0)),
        "failed": full_plan(),
    }


@pytest.fixture(scope="session")
def pages(plans):
    made = {name: page_of(plan) for name, plan in plans.items()}
    return made | {"backtest": backtest_over_a_clock_change()}

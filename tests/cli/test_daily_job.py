"""The script of docs/daily-job.md, run for three afternoons."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from fastdsm.plan import Plan
from fastdsm.workflows.earlier import device_flows
from tests.workflows.helpers import SHAPE, batteries, day

ROOT = Path(__file__).parents[2]
SCRIPT = ROOT / "examples" / "daily.sh"


def hours(number):
    return pl.datetime_range(day(number), day(number + 1), "1h", closed="left", eager=True)


def deliver_readings(folder, number):
    """Write what two meters read on a day, with the devices that were planned for it."""
    kwh, plan = np.tile(SHAPE, (2, 1)), folder / "plans" / str(day(number))
    if plan.exists():
        kwh += device_flows(Plan.read(plan))
    rows = {"meter": np.repeat(["a", "b"], 24), "time": pl.concat([hours(number)] * 2)}
    pl.DataFrame(rows | {"kWh": kwh.ravel()}).write_csv(folder / "readings" / f"{day(number)}.csv")


def test_the_page_shows_the_script():
    assert SCRIPT.read_text("utf-8") in (ROOT / "docs" / "daily-job.md").read_text("utf-8")


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
def test_three_days_of_the_job(tmp_path):
    for name in ("readings", "prices", "bin"):
        (tmp_path / name).mkdir()
    command = tmp_path / "bin" / "fastdsm"
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m fastdsm "$@"\n')
    command.chmod(0o755)
    environment = os.environ | {"PATH": f"{command.parent}:{os.environ['PATH']}", "TZ": "UTC"}
    trip = {"leave": pl.lit("08:00"), "return": pl.lit("17:00"), "trip_kwh": 1}
    car = batteries("a", discharge_kw=0, final_kwh=3, **trip)
    car.write_csv(tmp_path / "batteries.csv")
    for number in range(7):
        deliver_readings(tmp_path, number)

    for today in (8, 9, 10):  # Yesterday's readings and tomorrow's prices are in.
        deliver_readings(tmp_path, today - 1)
        prices = pl.DataFrame({"time": hours(today + 1), "Price (EUR/MWh)": 200 * SHAPE})
        prices.write_csv(tmp_path / "prices" / f"{day(today + 1)}.csv")
        line = ["sh", SCRIPT, str(day(today + 1))]
        done = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    plans = [Plan.read(tmp_path / "plans" / str(day(number))) for number in (9, 10, 11)]
    assert [plan.fleet.batteries.initial_kwh[0] for plan in plans] == pytest.approx([1, 3, 3])
    assert plans[2].fleet.demand_kwh[0] == pytest.approx(SHAPE, abs=1e-6)  # Without the car
    assert len(list(tmp_path.glob("messages/*/messages.jsonl"))) == 3
    [summary] = tmp_path.glob("bills/*/summary.json")
    bills = json.loads(summary.read_text("utf-8"))
    assert (bills["day"], bills["missing"]) == (str(day(9)), 0)
    assert bills["billed_kwh"] == pytest.approx(bills["planned_kwh"])

"""From files to bills: the time and peak memory of `plan` and `settle`, each in its own process.

The readings are made up: half hours, a row for each, and a file for each day. A fifth of the homes
have a battery. 100,000 meters take 1 GB of disk as Parquet, and 10 GB as CSV.
"""

import datetime as dt
import json
import shutil
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest

from benches.timing import Beside, record, seconds

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc"),
    pytest.mark.timeout(3600),
]

GIB = 2**30
DAY = dt.date(2025, 6, 16)  # The one that is planned and settled
SLOTS = 48
SHAPE = 0.12 + 0.25 * np.exp(-(((np.arange(SLOTS) / 2 - 19) / 3) ** 2))

# VmHWM, unlike ru_maxrss, does not start from the parent's peak.
COMMAND = """
import atexit, sys
from fastdsm.cli import main

atexit.register(lambda: print(open("/proc/self/status").read(), file=sys.stderr))
main()
"""


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_bytes: int
    result: dict


def measure(*arguments):
    line = [sys.executable, "-c", COMMAND, *map(str, arguments), "--overwrite", "--json"]
    taken, done = seconds(lambda: subprocess.run(line, capture_output=True, text=True))
    assert done.returncode == 0, done.stderr
    peak_kib = int(done.stderr.partition("VmHWM:")[2].split()[0])
    return Measured(taken, 1024 * peak_kib, json.loads(done.stdout))


class Supplier:
    """A folder with `days` of history and the day after it, and the commands on them."""

    def __init__(self, folder, meters, days, suffix):
        self.folder, self.meters = folder, meters
        self.folder.mkdir()
        ids = pl.Series("meter", [f"M{k:07}" for k in range(meters)])
        size = np.random.default_rng(0).lognormal(0, 0.4, (meters, 1))
        self.expected_kwh = (size * SHAPE).sum()
        self.files = []
        for day in (DAY - dt.timedelta(back) for back in range(days, -1, -1)):
            frame = one_day(ids, size, day)
            self.files.append(self.folder / f"{day}.{suffix}")
            if suffix == "csv":
                frame.write_csv(self.files[-1], datetime_format="%Y-%m-%dT%H:%M:%S")
            else:
                frame.write_parquet(self.files[-1])
        self.metered_kwh = frame["kwh"].sum()
        battery = {"capacity_kwh": 8, "charge_kw": 4, "discharge_kw": 4, "initial_kwh": 3}
        battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
        table = pl.DataFrame({"household": ids[::5]}).with_columns(**battery)
        table.write_csv(self.folder / "batteries.csv")

    def plan(self):
        batteries, out = self.folder / "batteries.csv", self.folder / "plan"
        run = measure("plan", "--history", *self.files[:-1], "--batteries", batteries, "--out", out)
        found = [run.result[key] for key in ("day", "households", "converged")]
        assert found == [str(DAY), self.meters, True]
        unscheduled_kwh = pl.read_csv(out / "prices.csv")["unscheduled_kwh"].sum()
        assert unscheduled_kwh == pytest.approx(self.expected_kwh, rel=0.05)
        return run

    def settle(self):
        run = measure("settle", self.folder / "plan", *self.files, "--out", self.folder / "bills")
        assert run.result["billed_kwh"] == pytest.approx(self.metered_kwh, rel=1e-9)
        return run

    def read_with_polars(self):
        """The bare read. It leaves the times of a CSV file as text."""
        for file in self.files[:-1]:
            pl.read_csv(file) if file.suffix == ".csv" else pl.read_parquet(file)


def one_day(ids, size, day):
    rng = np.random.default_rng(day.toordinal())
    kwh = size * SHAPE * rng.standard_gamma(4.0, (len(ids), SLOTS)) / 4
    times = np.datetime64(day, "us") + np.arange(SLOTS) * np.timedelta64(30, "m")
    rows = np.repeat(np.arange(len(ids)), SLOTS)
    columns = {"meter": ids.gather(rows), "time": np.tile(times, len(ids))}
    return pl.DataFrame(columns | {"kwh": kwh.ravel().round(3)})


@pytest.fixture(scope="module", params=["parquet", "csv"])
def supplier(request, tmp_path_factory):
    """Makes the files of so many meters and days, once. Untimed, it makes few."""
    folder, made = tmp_path_factory.mktemp("supplier"), {}
    untimed = request.config.getoption("benchmark_disable")

    def make(meters, days=56):
        if (meters, days) not in made:
            size = (max(meters // 1000, 40), days // 8) if untimed else (meters, days)

            made[meters, days] = Supplier(folder / str(len(made)), *size, request.param)
        return made[meters, days]

    make(200).plan()  # Compiles the kernels.
    yield make
    shutil.rmtree(folder)


def test_100_000_meters(benchmark, supplier):
    large, small = supplier(100_000), supplier(10_000)
    bare, runs = Beside(large.read_with_polars), []
    benchmark.pedantic(lambda: runs.append(large.plan()), setup=bare, rounds=2)
    plan = Measured(min(r.seconds for r in runs), max(r.peak_bytes for r in runs), runs[0].result)
    polars, base, settle = bare.best, small.plan(), large.settle()
    record(benchmark, "peak GiB of plan", plan.peak_bytes / GIB, most=3)
    record(benchmark, "peak GiB of settle", settle.peak_bytes / GIB, most=3)
    record(benchmark, "plan / Polars' read", plan.seconds / polars, most=12)
    record(benchmark, "time, 100,000 / 10,000", plan.seconds / base.seconds, most=11)
    record(benchmark, "memory, 100,000 / 10,000", plan.peak_bytes / base.peak_bytes, most=11)
    report_bytes = (large.folder / "plan" / "report.html").stat().st_size
    record(benchmark, "MB of the report", report_bytes / 1e6, most=2)
    benchmark.extra_info.update(
        plan_seconds=plan.seconds, settle_seconds=settle.seconds, polars_seconds=polars
    )


def test_a_year_of_history(benchmark, supplier):
    weeks, year = supplier(5_000).plan(), benchmark.pedantic(supplier(5_000, 365).plan, rounds=1)
    record(benchmark, "memory, a year / 56 days", year.peak_bytes / weeks.peak_bytes, most=1.3)
    benchmark.extra_info.update(year_seconds=year.seconds, weeks_seconds=weeks.seconds)

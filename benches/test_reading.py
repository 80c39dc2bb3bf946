"""Reading a row per reading: against Polars' own typed read, and at ten times the size."""

import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest

from benches.timing import record
from fastdsm.io.meters import read_meters

SLOTS = 1000
SCHEMA = {"meter": pl.String, "time": pl.Datetime("us"), "kwh": pl.Float64}
ROUNDS = 3

# The growth of a fresh process's peak memory while it reads. VmHWM, unlike ru_maxrss, does not
# start from the parent's peak.
MEMORY_PROBE = """
import re, sys
from fastdsm.io.meters import read_meters

def peak():
    with open("/proc/self/status") as status:
        return int(re.search(r"VmHWM:\\s+(\\d+)", status.read())[1]) * 1024

before = peak()
read_meters(sys.argv[1])
print(peak() - before)
"""


def write_readings(path, meters, order):
    """Write half-hourly readings with one in a thousand missing, and give their total."""
    rng = np.random.default_rng(0)
    meter, slot = np.divmod(np.arange(meters * SLOTS), SLOTS)
    frame = pl.DataFrame(
        {
            "meter": pl.Series([f"M{k:07}" for k in range(meters)]).gather(meter),
            "time": np.datetime64("2024-01-01", "us") + slot * np.timedelta64(30, "m"),
            "kwh": rng.integers(0, 2000, slot.size) / 1000,
        }
    )
    frame = frame.with_columns(pl.when(pl.Series(rng.random(slot.size) > 0.001)).then("kwh"))
    frame.sort(order, maintain_order=True).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%S")
    return frame["kwh"].sum()


def seconds(function, *arguments, **keywords):
    start = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - start


def timed_read(benchmark, path, total):
    readings = benchmark.pedantic(read_meters, (path,), rounds=ROUNDS)
    assert readings.summary()["net_kwh"] == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize("order", ["meter", "time"])
def test_against_polars(benchmark, tmp_path, order):
    path = tmp_path / "readings.csv"
    timed_read(benchmark, path, write_readings(path, 20 if benchmark.disabled else 10_000, order))
    if not benchmark.disabled:
        polars = min(seconds(pl.read_csv, path, schema=SCHEMA) for _ in range(ROUNDS))
        ratio = benchmark.stats["min"] / polars
        name = f"reading CSV sorted by {order} ÷ Polars' typed read"
        record(benchmark, name, ratio, most=3, polars_seconds=polars)
    path.unlink()


def test_ten_times_the_rows(benchmark, tmp_path):
    meters = 2 if benchmark.disabled else 1000
    small, large = tmp_path / "small.csv", tmp_path / "large.csv"
    write_readings(small, meters, "meter")
    timed_read(benchmark, large, write_readings(large, 10 * meters, "meter"))
    if not benchmark.disabled:
        base = min(seconds(read_meters, small) for _ in range(ROUNDS))
        ratios = {"time": benchmark.stats["min"] / base}
        if sys.platform == "linux":
            less, more = (
                int(subprocess.check_output([sys.executable, "-c", MEMORY_PROBE, path]))
                for path in (small, large)
            )
            ratios["memory"] = more / less
            benchmark.extra_info["peak_bytes"] = more
        for measure, ratio in ratios.items():
            record(benchmark, f"reading ten times the rows: {measure}", ratio, most=12)
    large.unlink()

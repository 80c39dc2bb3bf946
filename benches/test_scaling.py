"""fastdsm against the memory floor, and against itself as the problem and the machine change."""

import subprocess
import sys

import numpy as np
import pytest

import fastdsm as fd
from benches.timing import Beside, against, record, size, timed_solve
from fastdsm.paper.experiments import paper_options

SCENARIOS = ["paper", "mixed", "suburb"]

# VmHWM, unlike ru_maxrss, does not start from the parent's peak.
MEMORY_PROBE = r"""
import re, sys
import fastdsm as fd

fleet, market = fd.scenarios.suburb(int(sys.argv[1]))
plan = fd.solve(fleet, market)
assert plan.converged
arrays = [fleet.demand_kwh, fleet.solar_kwh, plan.load_kwh, plan.curtailed_kwh, plan.error_kwh]
arrays += [plan.band_kwh, plan.bill]
for table in (fleet.batteries, fleet.flexible_loads, plan.batteries, plan.flexible_loads):
    arrays += [a for name, a in vars(table).items() if a is not None and "closed" not in name]
with open("/proc/self/status") as status:
    print(int(re.search(r"VmHWM:\s+(\d+)", status.read())[1]) * 1024, sum(a.nbytes for a in arrays))
"""


@pytest.mark.parametrize(("scenario", "target"), [("paper", 10), ("mixed", 35)])
def test_memory_floor(benchmark, scenario, target):
    n = size(benchmark, 100_000)
    arrays = [np.ones((rows, 24)) for rows in [n] * 2 + [n // 3] * 4]
    floor = Beside(lambda: [array.copy() for array in arrays])
    ours, _ = timed_solve(benchmark, *getattr(fd.scenarios, scenario)(n), beside=floor)
    record(
        benchmark,
        f"{scenario} ÷ the memory floor",
        ours / floor.best,
        most=target,
        floor_seconds=floor.best,
    )


def test_ten_times_the_homes(benchmark):
    large, small = (fd.scenarios.suburb(size(benchmark, n)) for n in (1_000_000, 100_000))
    against(benchmark, "1,000,000 ÷ 100,000 homes of suburb", large, small, 11, rounds=1)


def test_four_times_the_slots(benchmark):
    fine, coarse = (fd.scenarios.mixed(size(benchmark, 10_000), slots=slots) for slots in (96, 24))
    against(benchmark, "96 ÷ 24 slots, mixed", fine, coarse, 6)


def test_street_against_mixed(benchmark):
    n = size(benchmark, 100_000)
    against(benchmark, "street ÷ mixed", fd.scenarios.street(n), fd.scenarios.mixed(n), 3)


def test_two_threads(benchmark):
    game = fd.scenarios.suburb(size(benchmark, 30_000))
    one = Beside(lambda: fd.solve(*game, threads=1))
    two, plan = timed_solve(benchmark, *game, 3, one, threads=2)
    assert np.array_equal(plan.load_kwh, one.result.load_kwh)
    record(
        benchmark,
        "one thread ÷ two, suburb",
        one.best / two,
        least=1.8,
        one_thread_seconds=one.best,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_peak_memory(benchmark):
    fd.solve(*fd.scenarios.paper(200))  # The compiler's memory is not the solve's.
    command = [sys.executable, "-c", MEMORY_PROBE, str(size(benchmark, 1_000_000))]
    peak, held = map(int, benchmark.pedantic(subprocess.check_output, (command,), rounds=1).split())
    assert peak > held
    record(
        benchmark,
        "peak memory ÷ inputs and results, suburb",
        peak / held,
        most=1.5,
        peak_bytes=peak,
        inputs_and_results_bytes=held,
    )


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_warm_start_after_two_percent_more_demand(benchmark, scenario):
    fleet, market = getattr(fd.scenarios, scenario)(size(benchmark, 100_000))
    parts = {name: value for name, value in vars(fleet).items() if name != "demand_kwh"}
    changed = fd.Fleet(1.02 * fleet.demand_kwh, **parts)
    cold, earlier = Beside(lambda: fd.solve(changed, market)), fd.solve(fleet, market)
    warm, plan = timed_solve(benchmark, changed, market, 2, cold, warm_start=earlier)
    np.testing.assert_allclose(plan.load_kwh, cold.result.load_kwh, atol=1e-6)
    record(benchmark, f"warm ÷ cold, {scenario}", warm / cold.best, cold_seconds=cold.best)


def test_algorithm_1_at_the_papers_stopping_rule(benchmark):
    game = fd.scenarios.paper(size(benchmark, 1_000))
    exact = fd.solve(*game)
    settings = {"method": "proximal", "options": paper_options(exact)}
    plan = benchmark.pedantic(fd.solve, game, settings, rounds=5, warmup_rounds=1)
    assert plan.status == "stopping_rule"
    assert plan.bill.sum() == pytest.approx(exact.bill.sum(), rel=0.02)
    benchmark.extra_info["iterations"] = plan.effort.iterations


@pytest.mark.parametrize("households", [100, 1_000, 10_000, 100_000, 1_000_000])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_curve(benchmark, scenario, households):
    game = getattr(fd.scenarios, scenario)(size(benchmark, households))
    timed_solve(benchmark, *game, rounds=1 if households > 100_000 else 3)
    benchmark.extra_info["scenario"] = scenario

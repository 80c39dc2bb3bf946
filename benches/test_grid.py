"""What a grid's limits cost, against the same homes without them and against Clarabel."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import fastdsm as fd
from benches import rivals
from benches.fleets import with_fields
from benches.timing import Beside, against, record, size, timed_solve

# VmHWM, unlike ru_maxrss, does not start from the parent's peak.
MEMORY_PROBE = r"""
import re, sys
import fastdsm as fd
from fastdsm.model.fleet import changed

fleet, market = fd.scenarios.suburb(int(sys.argv[1]), grid=True)
assert fd.solve(fleet if sys.argv[2] == "with" else changed(fleet, grid=None), market).converged
with open("/proc/self/status") as status:
    print(int(re.search(r"VmHWM:\s+(\d+)", status.read())[1]) * 1024)
"""


def congested(benchmark, households):
    fd.solve(*fd.scenarios.suburb(240, grid=True))  # Loads the grid's kernels.
    return fd.scenarios.suburb(max(size(benchmark, households), 240), grid=True)


def test_congested_feeders(benchmark):
    fleet, market = game = congested(benchmark, 100_000)
    free = with_fields(fleet, grid=None), market
    plan, unlimited = against(benchmark, "congested feeders ÷ no limits", game, free, 8, rounds=3)
    limit = fleet.grid.import_limit_kw[:, None] * fleet.slot_hours
    assert (fleet.grid.flow_kwh(unlimited.load_kwh) > limit).any(axis=1).mean() > 0.5
    assert (fleet.grid.flow_kwh(plan.load_kwh) <= limit + 1e-7).all()


def test_limits_that_never_bind(benchmark):
    fleet, market = congested(benchmark, 100_000)
    wide = replace(fleet.grid, import_limit_kw=1e4, export_limit_kw=1e4)
    games = [(with_fields(fleet, grid=grid), market) for grid in (wide, None)]
    plan, unlimited = against(benchmark, "limits that never bind ÷ no grid", *games, 1.3)
    assert np.array_equal(plan.load_kwh, unlimited.load_kwh)


def test_feeders_against_clarabel(benchmark):
    fleet, market = congested(benchmark, 3_000)
    first = fd.solve(fleet, market)
    rival = rivals.clarabel_fleet(fleet, market, first.error_kwh, first.grid.overload_price)
    theirs = Beside(rival, every=100)
    ours, plan = timed_solve(benchmark, fleet, market, beside=theirs)
    # An interior-point method's loads are loose home by home, so its totals are compared.
    total = plan.load_kwh.sum(axis=0)
    np.testing.assert_allclose(theirs.result.sum(axis=0), total, atol=1e-3 * abs(total).max())
    name = "Clarabel ÷ ours, behind feeders"
    record(benchmark, name, theirs.best / ours, least=100, rival_seconds=theirs.best)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_with_a_grid(benchmark):
    households = str(congested(benchmark, 100_000)[0].households)

    def peak_bytes(grid):
        return int(subprocess.check_output([sys.executable, "-c", MEMORY_PROBE, households, grid]))

    peak = benchmark.pedantic(peak_bytes, ("with",))
    name = "peak memory with the grid ÷ without"
    record(benchmark, name, peak / peak_bytes("without"), most=1.5, peak_bytes=peak)

"""Compiling is done ahead, in other processes, and its time is no part of a solve's."""

import subprocess
import sys
import time

import pytest

import fastdsm as fd
from fastdsm.solvers import compilation

EVERYTHING = """
import warnings
from dataclasses import replace
import fastdsm as fd
from fastdsm.solvers.compilation import compile_kernels

compile_kernels()
warnings.simplefilter("ignore")
fleet, market = fd.scenarios.suburb(60, slots=24, heating=True)
tight = fd.Fleet(**vars(fleet) | {"import_limit_kw": 1.0})
plans = [
    fd.solve(fleet, replace(market, peak_charge=0.1)),
    fd.solve(tight, replace(market, price_slope=0.0, base_price=-1.0), on_infeasible="relax"),
    fd.solve(*fd.scenarios.suburb(120, slots=24, grid=True)),
    fd.solve(*fd.scenarios.paper(9), "proximal", max_iterations=2),
]
print(compile_kernels(), *(plan.effort.compile_seconds for plan in plans))
"""


def test_after_compile_nothing_is_left_to_compile():
    printed = subprocess.check_output([sys.executable, "-c", EVERYTHING], text=True)
    assert printed.split() == ["0.0"] * 5


def test_the_time_to_compile_is_reported_apart(monkeypatch):
    game, stages, clock = fd.scenarios.mixed(20), [], time.perf_counter
    fd.solve(*game)

    class Hour:
        """A compiler's process, during which the clock jumps."""

        def __init__(self, *_, **__):
            monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600)

        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

        wait = kill = __enter__

    monkeypatch.setattr(subprocess, "Popen", Hour)
    monkeypatch.setattr(compilation.cache, "holds", lambda kernel: False)
    monkeypatch.setattr(compilation.respond, "overloads", {})
    plan = fd.solve(*game, progress=lambda step: stages.append(step.stage), time_limit=1800)
    assert plan.converged
    assert stages[0].startswith("compiling")
    assert plan.effort.seconds < 1800 < plan.effort.compile_seconds


@pytest.mark.parametrize("job", ["households", "checks", "prices", "paper", "grid"])
def test_each_job_of_the_warm_up_runs(job):
    """Their errors are hidden from a user, who would only see a slow first solve."""
    line = [sys.executable, "-m", "fastdsm.solvers.warm_up", job]
    assert subprocess.run(line, capture_output=True, text=True).stderr == ""

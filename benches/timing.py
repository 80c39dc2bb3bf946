"""Time a solve, and check the answer that was timed."""

import time

import fastdsm as fd
from tests.solver import reference

ROUNDS = 9


def size(benchmark, households):
    """The fleet's size: as asked when timing, and small under --benchmark-disable."""
    return max(households // 1000, 60) if benchmark.disabled else households


def check(plan):
    assert plan.converged
    assert reference.violation(plan) < 1e-7


def seconds(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def best_seconds(benchmark, function, rounds=ROUNDS):
    """Time what the benchmarked call is compared with."""
    return min(seconds(function)[0] for _ in range(1 if benchmark.disabled else rounds))


def timed_solve(benchmark, fleet, market, rounds=ROUNDS, **settings):
    """Benchmark a cold ``fd.solve``. Return its best time (NaN if untimed) and its plan."""
    fd.solve(*fd.scenarios.street(200))  # Loads every kernel.
    plan = benchmark.pedantic(fd.solve, (fleet, market), settings, rounds=rounds)
    check(plan)
    benchmark.extra_info.update(
        households=fleet.households,
        passes=plan.effort.passes,
        active_set_iterations=plan.effort.active_set_iterations,
    )
    return (float("nan") if benchmark.disabled else benchmark.stats["min"]), plan


def record(benchmark, ratio, *, least=0.0, most=float("inf"), **figures):
    """Keep a ratio with the run, and hold it to its target."""
    benchmark.extra_info.update(figures, ratio=ratio)
    assert benchmark.disabled or least <= ratio <= most

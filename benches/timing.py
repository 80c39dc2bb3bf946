"""Time a solve, and check the answer that was timed."""

import time

import fastdsm as fd
from tests.solvers import reference

ROUNDS = 15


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


class Beside:
    """What a solve is compared with. The two take turns, so that both meet the same machine."""

    def __init__(self, function, every=1):
        self.function, self.every, self.calls = function, every, 0
        self.best, self.result = float("inf"), None

    def __call__(self):
        if self.calls % self.every == 0:
            self.result = None
            taken, self.result = seconds(self.function)
            self.best = min(self.best, taken)
        self.calls += 1


def timed_solve(benchmark, fleet, market, rounds=ROUNDS, beside=None, **settings):
    """Benchmark a cold ``fd.solve``. Return its best time (NaN if untimed) and its plan."""
    fd.solve(*fd.scenarios.street(200))  # Loads every kernel.
    plan = benchmark.pedantic(fd.solve, (fleet, market), settings, setup=beside, rounds=rounds)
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

"""Time a solve, check the answer that was timed, and keep ratios beside their targets."""

import time

import fastdsm as fd
from fastdsm.model.adjustments import playable
from fastdsm.model.physics import breaches

ROUNDS = 7


def size(benchmark, households):
    """The fleet's size: as asked when timing, and small under --benchmark-disable."""
    return max(households // 1000, 60) if benchmark.disabled else households


def check(plan):
    """The certificate, and each device's own equations in NumPy."""
    assert plan.converged
    assert breaches(playable(plan.fleet)[0], plan) == []


def seconds(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


class Beside:
    """What a solve is compared with. The two take turns, so that both meet the same machine."""

    def __init__(self, function, every=1):
        self.function, self.every, self.calls = function, every, 0
        self.times, self.result = [], None

    @property
    def best(self):
        return min(self.times, default=float("inf"))

    def __call__(self):
        if self.calls % self.every == 0:
            self.result = None
            taken, self.result = seconds(self.function)
            self.times.append(taken)
        self.calls += 1


def timed_solve(benchmark, fleet, market, rounds=ROUNDS, beside=None, **settings):
    """Benchmark a cold ``fd.solve``. Return its best time (NaN if untimed) and its plan."""
    fd.solve(*fd.scenarios.street(200))  # Loads the kernels.
    plan = benchmark.pedantic(fd.solve, (fleet, market), settings, setup=beside, rounds=rounds)
    check(plan)
    benchmark.extra_info.update(
        households=fleet.households,
        passes=plan.effort.passes,
        active_set_iterations=plan.effort.active_set_iterations,
        fallback_share=plan.effort.fallback_share,
    )
    return (float("nan") if benchmark.disabled else benchmark.stats["min"]), plan


def against(benchmark, name, game, other, most, rounds=ROUNDS, scale=1.0):
    """Record the time of ``game`` as a multiple of that of ``other``, times ``scale``."""
    base = Beside(lambda: fd.solve(*other))
    ours, plan = timed_solve(benchmark, *game, rounds, base)
    check(base.result)
    record(benchmark, name, scale * ours / base.best, most=most, other_seconds=base.best)
    return plan, base.result


def record(benchmark, name, value, *, least=None, most=None, **figures):
    """Keep a ratio and its target with the run. More is better if the target is a ``least``."""
    ratios = benchmark.extra_info.setdefault("ratios", {})
    ratios[name] = {"value": float(value), "least": least, "most": most}
    benchmark.extra_info.update(figures)

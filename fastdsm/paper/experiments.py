"""The data behind the paper's four figures. Each experiment returns a table, column by column."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import islice
from typing import TypeAlias

from fastdsm import scenarios
from fastdsm.model.solution import Solution
from fastdsm.paper.comparisons import compare_naive, compare_real_time
from fastdsm.paper.inner_game import iterate_map
from fastdsm.solvers.households.local import Households
from fastdsm.solvers.proximal import ProximalOptions, iterate, relative_gap
from fastdsm.solvers.solve import equilibrium, prepare

Columns: TypeAlias = dict[str, list[float]]

STEP_RULE = 1e-2
MAP_RULE_KWH = 1e-8


def scenario_plan(households: int, seed: int, generation: str) -> Solution:
    return equilibrium(*scenarios.paper(households, seed, generation=generation))


def real_time_cost(plan: Solution, seed: int) -> dict[str, float]:
    """Return a point of figure 1, for both readings of the non-robust price."""
    planned = compare_real_time(plan, seed=seed, price="planned")
    worst = compare_real_time(plan, seed=seed, price="worst_case")
    return {
        "households": plan.fleet.households,
        "robust_cost": float(planned.robust_cost.sum()),
        "non_robust_cost": float(planned.rival_cost.sum()),
        "gain": planned.gain,
        "non_robust_cost_at_worst_case_price": float(worst.rival_cost.sum()),
        "gain_at_worst_case_price": worst.gain,
        "converged": planned.converged,
    }


def naive_cost(plan: Solution) -> dict[str, float]:
    """Return a point of figure 2: for the equilibria, and for plans cut short by the step rule."""
    exact = compare_naive(plan)
    options = paper_options(plan)
    short = equilibrium(plan.fleet, plan.market, method="proximal", options=options)
    return {
        "households": plan.fleet.households,
        "robust_cost": float(exact.robust_cost.sum()),
        "naive_cost": float(exact.rival_cost.sum()),
        "gain": exact.gain,
        "gain_at_step_rule": compare_naive(short, method="proximal", options=options).gain,
        "converged": exact.converged,
    }


def algorithm_convergence(plan: Solution, steps: int, report: Callable[[int], object]) -> Columns:
    """Return figure 3a, with what it leaves out: how far each step is from ``plan``."""
    problem = prepare(plan.fleet, plan.market)
    bill = plan.bill.sum()
    rows = []
    run = iterate(problem, Households(problem, 1), paper_options(plan))
    for iteration, step in enumerate(islice(run, steps), 1):
        report(iteration)
        rows.append(
            {
                "iteration": iteration,
                "relative_step": step.relative_step,
                "load_error": relative_gap(step.load_kwh, plan.load_kwh),
                "bill_error": float(abs(step.total_bill / bill - 1)),
            }
        )
    return by_column(rows)


def map_convergence(plan: Solution) -> Columns:
    """Return figure 3b: the map's steps at the equilibrium loads, from equal shares."""
    steps = iterate_map(plan.load_kwh, plan.market, tolerance_kwh=MAP_RULE_KWH).history_kwh
    return {"iteration": list(range(1, steps.size + 1)), "step_kwh": steps.tolist()}


def paper_options(plan: Solution) -> ProximalOptions:
    """Return the paper's stopping rule, and one τ for all slots, as Algorithm 1 has it."""
    active = plan.fleet.households // 2
    tau = 3 * max(active - 1, 1) * plan.market.price_slope.max()
    return ProximalOptions(tau=tau, stop_at_step=STEP_RULE)


def by_column(rows: Iterable[dict[str, float]]) -> Columns:
    table: Columns = {}
    for row in rows:
        for name, value in row.items():
            table.setdefault(name, []).append(value)
    return table

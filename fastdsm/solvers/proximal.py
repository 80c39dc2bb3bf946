"""The paper's Algorithm 1: proximal best responses, then the map T, then new centroids.

In step S.3 every household answers the others' last loads, with δ held, by minimising

    Σ K·(L0 + L₋ₙ + S + l)·(l + δₙ) + τ/2·(l − centroid)² + private costs

which is the household QP with weight 2K + τ. With one step per centroid this is a proximal
gradient step on the game's potential, so the distance to the equilibrium shrinks by a factor of
about 1 − K/(2K + τ) a step. A safe τ grows with the fleet, and so does the number of steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastdsm.errors import InputError, option
from fastdsm.model import checks
from fastdsm.model.checks import Array, Floats
from fastdsm.model.costs import peak_charges
from fastdsm.model.market import Market, per_slot
from fastdsm.model.solution import Status
from fastdsm.solvers.contraction import ErrorMap, equal_shares
from fastdsm.solvers.households.local import Households
from fastdsm.solvers.problem import Attempt, Problem, Run
from fastdsm.solvers.worst_case import worst_case
from fastdsm_kernels.tolerances import SMALL_KWH

_MAX_ITERATIONS = 50_000
_MAX_MAP_ITERATIONS = 60
_MAP_TOLERANCE = 1e-13  # As a share of √α
_INNER_TOLERANCE = 1e-3  # A step, as a share of the way from the centroids
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True, kw_only=True)
class ProximalOptions:
    """Settings of ``method="proximal"``.

    - ``tau``: the proximal weight τ, in money per kWh². The default is 3·K·(M − 1) in each slot,
      for M households with devices, and at least 3·K. Too small a τ makes the loads oscillate.
      A slot with a given price has none.
    - ``steps_per_centroid``: best responses between updates of the centroids. None waits each
      time for the equilibrium of the regularised game, as step S.5 is printed.
    - ``stop_at_step``: stop once ‖lⁱ − lⁱ⁻¹‖ / ‖lⁱ‖ is this small. The paper uses 1e-2, which
      ends far from the equilibrium. None runs on until the solve's ``tolerance`` is met.
    """

    tau: float | None = None
    steps_per_centroid: int | None = 1
    stop_at_step: float | None = None

    def __post_init__(self) -> None:
        for name in ("tau", "stop_at_step"):
            if (value := getattr(self, name)) is not None:
                vars(self)[name] = checks.number(value, name, checks.POSITIVE)
        if self.steps_per_centroid is not None:
            checks.count(self.steps_per_centroid, "steps_per_centroid")


@dataclass(frozen=True, eq=False)
class Step:
    """The state after steps S.3 and S.4.

    ``distance_kwh`` estimates how far any load still is from the equilibrium, and ``rounding_kwh``
    is the least that this estimate can resolve. ``negative`` says that some slot's total was
    outside the paper's assumption.
    """

    load_kwh: Floats
    price: Floats
    total_bill: float
    relative_step: float
    distance_kwh: float
    rounding_kwh: float
    map_iterations: int
    negative: bool


def solve_proximal(
    problem: Problem,
    run: Run,
    options: ProximalOptions | None = None,
    *,
    held_error_kwh: Floats | None = None,
) -> Attempt:
    """Run Algorithm 1. With ``held_error_kwh`` it skips S.4, and solves the game of Theorem 1."""
    options = ProximalOptions() if options is None else options
    checks.instance(options, ProximalOptions, "options")
    if problem.fleet.grid is not None:
        raise InputError(
            "the fleet has a grid, and the paper's Algorithm 1 knows no limits that households "
            f"share. Solve with {option('method', 'newton')}, or leave the grid out."
        )
    households = Households(problem, run.threads)
    referee = _Referee(problem, run, options, len(households.active))
    history: dict[str, list[float]] = {
        name: [] for name in ("relative_step", "distance_kwh", "total_bill", "map_iterations")
    }
    for iteration, step in enumerate(iterate(problem, households, options, held_error_kwh), 1):
        for name, values in history.items():
            values.append(float(getattr(step, name)))
        run.report("proximal steps", iteration, step.distance_kwh)
        if (stop := referee.verdict(iteration, step)) is not None:
            break
    assert stop is not None  # The steps never run out.
    return Attempt(households.schedules(), step.price, stop, iteration, history)


def iterate(
    problem: Problem,
    households: Households,
    options: ProximalOptions,
    held_error_kwh: Floats | None = None,
) -> Iterator[Step]:
    """Yield the steps of Algorithm 1 without end. Loads and centroids start at the demand."""
    market, slope = problem.market, problem.market.price_slope
    tau = _tau(options, market, len(households.active))
    weight, curvature = 2 * slope + tau + problem.tie_weight, slope + problem.tie_weight
    errors = _Errors(market, problem.fleet.households, held_error_kwh)
    load = centroid = problem.fleet.demand_kwh
    price, _ = price_and_bills(load, errors.error_kwh, market)
    since_centroid = 0
    while True:
        linear = price + slope * (errors.error_kwh - load) - tau * centroid
        previous, load = load, households.respond(linear, weight).copy()

        previous_error = errors.error_kwh
        errors.follow(load)
        price, bills = price_and_bills(load, errors.error_kwh, market)

        # The optimality conditions are off by weight·step, and the potential has curvature K.
        moved = np.abs(load - previous).max(axis=0)
        pulled = moved if centroid is previous else np.abs(load - centroid).max(axis=0)
        error_moved = np.abs((errors.error_kwh - previous_error).sum(axis=0))
        distance = (weight / curvature * np.maximum(moved, pulled) + error_moved).max()
        yield Step(
            load_kwh=load,
            price=price,
            total_bill=float(bills.sum() + peak_charges(problem.fleet, market, load).sum()),
            relative_step=relative_gap(previous, load),
            distance_kwh=float(distance),
            rounding_kwh=float(_ROUNDING * (np.abs(linear) / curvature).max()),
            map_iterations=errors.iterations,
            negative=errors.negative,
        )

        since_centroid += 1
        if options.steps_per_centroid is None:
            due = moved.max() <= _INNER_TOLERANCE * pulled.max()
        else:
            due = since_centroid == options.steps_per_centroid
        if due:
            centroid, since_centroid = load, 0


def price_and_bills(load_kwh: Floats, error_kwh: Floats, market: Market) -> tuple[Floats, Floats]:
    """Return each slot's price and each bill without its peak charge, for any errors."""
    energy = load_kwh + error_kwh
    price = market.base_price + market.price_slope * energy.sum(axis=0)
    extras = error_kwh**2 @ market.deviation_cost + np.maximum(load_kwh, 0) @ market.import_fee
    return price, energy @ price + extras


def relative_gap(load_kwh: Floats, reference_kwh: Floats) -> float:
    """Return ‖l − reference‖ / ‖reference‖, or ‖l‖ if the reference is zero."""
    # Not np.linalg.norm: on a busy machine, waking the BLAS threads takes longer than a whole step.
    gap, size = np.square(load_kwh - reference_kwh).sum(), np.square(reference_kwh).sum()
    return math.sqrt(gap / (size or 1.0))


def _tau(options: ProximalOptions, market: Market, active: int) -> Floats:
    """A given price couples no households, so its slot needs no proximal term."""
    if options.tau is not None:
        return np.where(market.price_slope > 0, options.tau, 0.0)
    return 3 * max(active - 1, 1) * market.price_slope


class _Errors:
    """Step S.4, and its continuation to totals that the paper rules out.

    Where 1ᵀa > 0 the errors are the fixed point of T, which points upward. Where 1ᵀa < 0 the worst
    case is its mirror image, so the price jumps at 1ᵀa = 0, and devices often hold a slot exactly
    there. To follow the jump would be to chatter for ever. Each slot therefore has a ``side`` from
    −1 to 1 that scales Σδ, and that 1ᵀa pushes as a residual pushes a multiplier. It stays at 1
    for as long as the paper's assumption holds.
    """

    def __init__(self, market: Market, households: int, held_kwh: Floats | None) -> None:
        shares = equal_shares(market, households)
        # At a given price the worst errors are equal shares, in the direction of that price.
        downward = (market.price_slope == 0) & (market.base_price < 0)
        self.error_kwh = np.where(downward, -shares.T, shares.T) if held_kwh is None else held_kwh
        self._slots = np.flatnonzero(market.price_slope * (held_kwh is None))  # Those that follow
        self._market = market
        if self._slots.size:
            terms = np.array([market.price_slope, market.error_budget, market.base_price])
            slope, budget, base = terms[:, self._slots]
            self._market = per_slot(Market(slope, budget, base_price=base), self._slots.size)
        self._upward = shares[self._slots]
        self._side: Floats | None = None
        self.iterations = 0
        self.negative = False

    def follow(self, load_kwh: Floats) -> None:
        """Replace ``error_kwh`` with the errors of these loads."""
        if not self._slots.size:
            return
        load_kwh = load_kwh[:, self._slots]
        error_map = ErrorMap(load_kwh, self._market)
        level = error_map.offset.mean(axis=1)
        failed = ~self._iterate_map(error_map, level > 0)
        if failed.any():
            exact = worst_case(load_kwh, self._market).error_kwh.T[failed]
            self._upward[failed] = exact - 2 * np.minimum(exact.mean(axis=1, keepdims=True), 0)

        reach = self._upward.sum(axis=1)
        if self._side is None:
            self._side = np.where(level < 0, -1.0, 1.0)
        push = np.divide(level, reach, out=2 * np.sign(level), where=reach > np.abs(level) / 2)
        self._side = np.clip(self._side + push, -1, 1)
        self.negative = bool(((level < 0) | (self._side < 1)).any())
        self.error_kwh = self.error_kwh.copy()
        self.error_kwh[:, self._slots] = self._upward.T - (1 - self._side) * reach / len(load_kwh)

    def _iterate_map(self, error_map: ErrorMap, positive: Array) -> Array:
        """Iterate T from the last errors, and return the slots where it found the worst case."""
        limit = np.where(positive, _MAP_TOLERANCE * np.sqrt(self._market.error_budget), np.inf)
        self.iterations = 0
        while self.iterations < _MAX_MAP_ITERATIONS:
            moved, shift = error_map.apply(self._upward)
            self.iterations += 1
            if (moved <= limit).all():
                break
        # A fixed point that the projection holds in place does not solve equation 15.
        return positive & (moved <= limit) & (shift == 0) & (self._upward.sum(axis=1) >= 0)


class _Referee:
    """Step S.2: every reason to stop. Only the certificate can call the result converged."""

    def __init__(self, problem: Problem, run: Run, options: ProximalOptions, active: int) -> None:
        self._run, self._stop_at_step = run, options.stop_at_step
        self._limit = _MAX_ITERATIONS if run.max_iterations is None else run.max_iterations
        self._demand_kwh = max(float(np.abs(problem.fleet.demand_kwh).mean()), SMALL_KWH)
        # Ten times the steps in which the slowest mode should shrink by a factor of e.
        curvature = problem.market.price_slope + problem.tie_weight
        slowest = 2 + (_tau(options, problem.market, active) / curvature).max()
        self._patience = 200 + 10 * slowest * (options.steps_per_centroid or 10)
        self._best_kwh, self._best_at = math.inf, 0
        self._negative_since_best = False

    def verdict(self, iteration: int, step: Step) -> Status | None:
        """Return the status of a run that ends here without passing, or None to go on."""
        typical_kwh = max(self._demand_kwh, float(np.abs(step.load_kwh).mean()))
        # A total held at zero is certified against that slot's own loads, which may be tiny.
        target_kwh = self._run.tolerance * typical_kwh * (1e-4 if step.negative else 1)
        if step.distance_kwh <= max(target_kwh, step.rounding_kwh):
            return Status.STALLED
        if self._stop_at_step is not None and step.relative_step <= self._stop_at_step:
            return Status.STOPPING_RULE
        if iteration >= self._limit:
            return Status.ITERATION_LIMIT
        if self._run.out_of_time:
            return Status.TIME_LIMIT
        if step.distance_kwh < 0.9 * self._best_kwh:
            self._best_kwh, self._best_at = step.distance_kwh, iteration
            self._negative_since_best = False
        self._negative_since_best |= step.negative
        if iteration - self._best_at > self._patience:
            return Status.NEGATIVE_LOAD if self._negative_since_best else Status.STALLED
        return None

"""The game of errors for given loads: the map T, and asynchronous best responses.

These follow the paper to the letter, faults included. ``fastdsm.worst_case`` is the quick way to
the true worst case. Loads and errors have shape (households, slots), and a = L0 + L + l.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model import checks
from fastdsm.model.checks import Array, Floats
from fastdsm.model.market import Market
from fastdsm.paper.arguments import checked_errors, checked_loads
from fastdsm.solvers.contraction import ErrorMap, equal_shares
from fastdsm.solvers.worst_case import worst_case

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class ErrorIteration:
    """Where an iteration on the errors ended.

    ``history_kwh`` holds the stopping criterion after each iteration, and ``converged`` says that
    the last one met the tolerance. ``is_worst_case`` marks the slots where the limit is the true
    worst case; outside the theorems' assumptions an iteration can settle somewhere else.
    """

    error_kwh: Floats
    multiplier: Floats
    history_kwh: Floats
    converged: bool
    is_worst_case: Array

    @property
    def iterations(self) -> int:
        return self.history_kwh.size


def apply_map(load_kwh: ArrayLike, market: Market, error_kwh: ArrayLike) -> Floats:
    """Return T(δ) = Π(√α·(a + Aδ)/‖a + Aδ‖) in each slot, with A = 11ᵀ − I (equation 17).

    Π is applied where its assumptions hold: two households or more, and no negative entry in a.
    """
    load, market = _checked_game(load_kwh, market)
    error = checked_errors(error_kwh, "error_kwh", load.shape).T.copy()
    ErrorMap(load, market).apply(error)
    return error.T


def project(load_kwh: ArrayLike, market: Market, error_kwh: ArrayLike) -> Floats:
    """Return Π(δ), the nearest point with 1ᵀδ ≥ √(αN) − 1ᵀa/(N − 1) in each slot.

    For δ ≥ 0 that is the nearest point of the paper's region X (equation 18).
    """
    load, market = _checked_game(load_kwh, market)
    if len(load) < 2:
        raise InputError("load_kwh has one household; the region X needs two or more.")
    error = checked_errors(error_kwh, "error_kwh", load.shape).T.copy()
    ErrorMap(load, market).project(error)
    return error.T


def iterate_map(
    load_kwh: ArrayLike,
    market: Market,
    *,
    start_kwh: ArrayLike | None = None,
    tolerance_kwh: float = 1e-8,
    max_iterations: int = 1_000,
) -> ErrorIteration:
    """Repeat T until Σₕ‖δᵏ⁺¹(h) − δᵏ(h)‖ is within ``tolerance_kwh`` (step S.4).

    By default it starts from equal shares of the budget. The multiplier is equation 16's.
    """
    load, market = _checked_game(load_kwh, market)
    tolerance = checks.number(tolerance_kwh, "tolerance_kwh", checks.NON_NEGATIVE)
    error_map, error = ErrorMap(load, market), _start(start_kwh, load, market).T.copy()
    history = []
    for _ in range(checks.count(max_iterations, "max_iterations")):
        moved, shift = error_map.apply(error)
        history.append(moved.sum())
        if history[-1] <= tolerance:
            break
    multiplier = error_map.multiplier(error)
    # A solution of equation 15 is the global maximum exactly when λ reaches Theorem 4c's bound.
    is_global = _stiffness(multiplier, market) >= len(load) - 1 - 1e-9 * len(load)
    is_worst = (moved <= tolerance) & (shift == 0) & is_global
    return ErrorIteration(
        error.T, multiplier, np.array(history), bool(history[-1] <= tolerance), is_worst
    )


def asynchronous_best_response(
    load_kwh: ArrayLike,
    market: Market,
    *,
    multiplier: ArrayLike | None = None,
    start_kwh: ArrayLike | None = None,
    max_delay: int = 3,
    seed: int = 0,
    tolerance_kwh: float = 1e-8,
    max_iterations: int = 10_000,
) -> ErrorIteration:
    """Let households take turns, out of step, to maximise their own pₙ for a given λ (Theorem 4c).

        δₙ ← K·(aₙ + Σ_{k≠n} δₖ) / (2·(λ − K − β))

    In each iteration a seeded random half of the households answer, each to the errors of up to
    ``max_delay`` iterations ago, and none sits out more than ``max_delay`` in a row. It stops when
    answering the current errors would move them by Σₕ‖·‖ ≤ ``tolerance_kwh``, which is sure to
    happen if λ > K·(N + 1)/2 + β. ``multiplier`` defaults to the λ of the worst case.
    """
    load, market = _checked_game(load_kwh, market)
    tolerance = checks.number(tolerance_kwh, "tolerance_kwh", checks.NON_NEGATIVE)
    depth = checks.count(max_delay, "max_delay", least=0) + 1
    rng = np.random.default_rng(checks.count(seed, "seed", least=0))
    worst = worst_case(load, market)
    given = worst.multiplier if multiplier is None else _checked_multiplier(multiplier, market)
    a, stiffness = ErrorMap(load, market).offset.T, _stiffness(given, market)

    def best_response(error: Floats) -> Floats:
        # A lone household with no load is indifferent at the worst case's λ, and stays put.
        gradient = a + (error.sum(axis=0) - error)
        return np.divide(gradient, stiffness, out=error.copy(), where=stiffness > 0)

    error = _start(start_kwh, load, market).copy()
    # A ring of the best responses to the errors of the last ``depth`` iterations.
    responses = np.repeat([best_response(error)], depth, axis=0)
    waited = np.zeros(len(load), int)
    history = []
    for now in range(checks.count(max_iterations, "max_iterations")):
        awake = np.flatnonzero((rng.random(len(load)) < 0.5) | (waited == depth - 1))
        waited += 1
        waited[awake] = 0
        error[awake] = responses[(now - rng.integers(depth, size=awake.size)) % depth, awake]
        responses[(now + 1) % depth] = latest = best_response(error)
        remaining = np.linalg.norm(latest - error, axis=0)
        history.append(remaining.sum())
        if not tolerance < history[-1] < checks.LARGEST:
            break
    is_worst = (remaining <= tolerance) & np.isclose(given, worst.multiplier, rtol=1e-9, atol=0)
    # On a tie this λ admits a whole line of equilibria, and the worst ones spend the budget.
    is_worst &= (stiffness > (len(load) - 1) * (1 + 1e-9)) | np.isclose(
        (error**2).sum(axis=0), market.error_budget, rtol=1e-6, atol=0
    )
    return ErrorIteration(error, given, np.array(history), bool(history[-1] <= tolerance), is_worst)


def _checked_game(load_kwh: ArrayLike, market: Market) -> tuple[Floats, Market]:
    load, market = checked_loads(load_kwh, market)
    if (given := np.flatnonzero(market.price_slope == 0)).size:
        raise InputError(
            f"market, slot {given[0]}: price_slope is 0, and the paper's game of errors divides by "
            "it. Give every slot a slope, or use fastdsm.worst_case, which takes given prices."
        )
    return load, market


def _start(start_kwh: ArrayLike | None, load: Floats, market: Market) -> Floats:
    if start_kwh is None:
        return equal_shares(market, len(load)).T
    return checked_errors(start_kwh, "start_kwh", load.shape)


def _stiffness(multiplier: Floats, market: Market) -> Floats:
    """Return 2·(λ − K − β)/K, the μ for which an equilibrium has μ·δ = a + Aδ."""
    return 2 * (multiplier - market.price_slope - market.deviation_cost) / market.price_slope


def _checked_multiplier(value: ArrayLike, market: Market) -> Floats:
    multiplier = checks.per_row(value, "multiplier", market.price_slope.size, "slot")
    checks.refuse(
        ~(_stiffness(multiplier, market) > 0),
        multiplier,
        "multiplier",
        "above price_slope + deviation_cost, or households have no best response",
        lambda index: f"slot {index[0]}",
    )
    return multiplier

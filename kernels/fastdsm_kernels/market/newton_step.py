"""The market's side of Newton's method on the slot prices: H numbers in, H numbers out."""

from __future__ import annotations

import math
from typing import NamedTuple

from fastdsm_kernels.data.layout import COST, JACOBIAN, SHIFT, SQUARES
from fastdsm_kernels.jit import Array, inline, kernel, summing
from fastdsm_kernels.market.worst_case import Slots, error_ratio
from fastdsm_kernels.tolerances import EPS, SMALL_KWH

# Rows of a point: p, F, dL/dp, c, the price K·P, and the F that the last bits of p are worth
PRICE, EXCESS, SENSITIVITY, RATIO, MARKET_PRICE, ROUNDING = range(6)


class Game(NamedTuple):
    """What is held while F is one fixed function of p."""

    demand: Array  # its total
    spread: Array  # V
    held: Array  # the c in the households' weight
    weight: Array  # w


@inline
def _mean_level(n: float, budget: float, spread: float, share: float, goal: float) -> float:
    """Solve (1 − share)·u + (1 + N·share)·c·u = goal.

    For u > 0 the left side is concave, so Newton's method climbs to the root from below.
    """
    most_error = math.sqrt(budget / n)
    u = max(abs(goal) - (1 + n * share) * most_error, 0.0) / max(1 - share, 1e-300)
    for _ in range(200):
        c, curvature = error_ratio(n, budget, spread, u)
        rise = abs(goal) - u * (1 - share + (1 + n * share) * c)
        rise /= 1 - share + (1 + n * share) * curvature
        if not rise > 1e-16 * u:
            break
        u += rise
    return math.copysign(u, goal)


@kernel
def assess(slots: Slots, game: Game, sums: Array, point: Array) -> tuple[float, float, float]:
    """Fill ``point`` from its price and the households' ``sums`` at that price.

    L(p) is the total at which the mean marginal cost, K·(1 + c)·u, is p + K·(1 + held)·L/N.
    Return the largest |F|, the concave function whose gradient is F, and that value's rounding.
    """
    n, largest, value, size, top = slots.households, 0.0, 0.0, 0.0, 0.0
    for h in range(game.held.size):
        top = max(top, abs(point[PRICE, h]))
    for h in range(game.held.size):
        p = point[PRICE, h]
        slope = slots.slope[h]
        base = slots.base_load[h]
        budget = slots.budget[h]
        own = 0.5 * game.weight[h] * sums[SQUARES, h] + sums[COST, h]
        if slope == 0:  # The price is given, and any total will do.
            point[EXCESS, h] = point[SENSITIVITY, h] = point[RATIO, h] = point[ROUNDING, h] = 0.0
            point[MARKET_PRICE, h] = p
            value += p * sums[SHIFT, h] + own
            size += abs(own) + abs(p * sums[SHIFT, h])
            continue
        share, spread = (1 + game.held[h]) / (n + 1), game.spread[h]
        u = _mean_level(n, budget, spread, share, p / slope - share * base)
        c, curvature = error_ratio(n, budget, spread, u)
        total = (u * (1 - n * c) - base) * n / (n + 1)
        excess = (game.demand[h] - total) + sums[SHIFT, h]
        sensitivity = (
            max(1 - n * curvature, 0.0)
            * n
            / ((n + 1) * slope * (1 - share + (1 + n * share) * curvature))
        )
        level = u - total / n
        point[EXCESS, h], point[SENSITIVITY, h] = excess, sensitivity
        point[RATIO, h], point[MARKET_PRICE, h] = c, slope * level
        point[ROUNDING, h] = 4 * EPS * (top * (sums[JACOBIAN + h, h] + sensitivity) + abs(base))
        largest = max(largest, abs(excess))

        supply = level**2 + n * (total / n + c * u) ** 2 + (1 + c) ** 2 * spread
        supply -= (1 + game.held[h]) * total**2 / n
        if c:  # Where both signs are worst, δ leaves part of the budget unused.
            supply += (1 + 1 / c) * (budget - c * c * (n * u * u + spread))
        value += p * excess + own + 0.5 * slope * supply
        size += abs(own) + slope * (level**2 + total**2 + spread) + abs(p * sums[SHIFT, h])
    return largest, value, 16 * EPS * size


@summing
def _dot(x: Array, y: Array, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += x[k] * y[k]
    return total


@kernel
def along(sums: Array, point: Array, step: Array) -> tuple[float, float]:
    """Return F·step and stepᵀ·(J + dL/dp)·step."""
    slope, curvature = 0.0, 0.0
    for h in range(step.size):
        row = sums[JACOBIAN + h]
        slope += point[EXCESS, h] * step[h]
        curvature += step[h] * (2 * _dot(row, step, h) + (row[h] + point[SENSITIVITY, h]) * step[h])
    return slope, curvature


@kernel
def distance(
    slots: Slots, sums: Array, point: Array, tolerance: float, size: float, slack: float
) -> float:
    """Return the largest |F| as a multiple of what is good enough. NaN gives inf.

    At the default tolerance F may be 1e-10 of the slots' ``size``. It may not be over 1e-5 kWh,
    which times K is the error in a marginal cost, nor 2e-7 kWh for each home that would share it.
    Where both signs are worst the certificate sees F itself, against the least size that it allows.
    """
    farthest = 0.0
    for h in range(point.shape[1]):
        sharing = 1 + sums[JACOBIAN + h, h] * slots.slope[h]
        wanted = min(0.1 * size, 1e4, 200 * sharing)
        if point[SENSITIVITY, h] == 0:
            wanted = min(wanted, 0.1 * SMALL_KWH * slots.households)
        ratio = abs(point[EXCESS, h]) / max(point[ROUNDING, h], tolerance * wanted + slack)
        farthest = max(farthest, ratio) if ratio == ratio else math.inf
    return farthest


@kernel
def solve_step(
    slots: Slots,
    sums: Array,
    point: Array,
    damping: float,
    factor: Array,
    step: Array,
) -> None:
    """Overwrite ``step`` with (J + dL/dp)⁻¹·step, by Cholesky on J's lower triangle.

    ``damping`` / K stands in where dL/dp is 0. LAPACK would wake its own threads, to
    compete with ours and make the last bits depend on their number.
    """
    for i in range(step.size):
        row, jacobian = factor[i], sums[JACOBIAN + i]
        if slots.slope[i] == 0:  # A given price is infinitely stiff.
            for j in range(i):
                row[j] = 0.0
            row[i], step[i] = math.inf, 0.0
            continue
        for j in range(i):
            row[j] = (jacobian[j] - _dot(row, factor[j], j)) / factor[j, j]
        sensitivity = (
            point[SENSITIVITY, i] if point[SENSITIVITY, i] > 0 else damping / slots.slope[i]
        )
        # J is positive semidefinite, so a negative remainder is rounding.
        row[i] = math.sqrt(max(jacobian[i] - _dot(row, row, i), 0.0) + sensitivity)
        step[i] = (step[i] - _dot(row, step, i)) / row[i]
    for i in range(step.size - 1, -1, -1):
        step[i] /= factor[i, i]
        for j in range(i):
            step[j] -= factor[i, j] * step[i]

"""The worst case of a slot in scalar form, and the total load that a price stands for.

With N households, total load L, V = Σ (l − L/N)² and P = price / K, everything follows from
u = P + L/N, the mean of P + l:

    c = min(1/N, sqrt(α / (N·u² + V))),    δ = c·(P + l),    N·u·(1 − N·c) = N·L0 + (N + 1)·L

c·u is odd and, for u > 0, concave. Where c = 1/N the left side is 0 over a range of u: both signs
of error are worst there, and the load does not fix the price.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fastdsm_kernels.jit import Array, inline, kernel, summing


class Slots(NamedTuple):
    households: float
    slope: Array  # K
    budget: Array  # α
    base_load: Array  # L0 = b / K


@inline
def _ratio(n: float, budget: float, spread: float, u: float) -> tuple[float, float]:
    """Return c and the derivative of c·u."""
    norm = n * u * u + spread
    if budget == 0.0:
        return 0.0, 0.0
    if budget * n * n >= norm:
        return 1 / n, 1 / n
    c = math.sqrt(budget / norm)
    return c, c * spread / norm


@kernel
def worst_case(
    slots: Slots, total: Array, spread: Array, signs: Array, price: Array, ratio: Array
) -> int:
    """Fill ``price`` and ``ratio`` (c) for given loads; return the most iterations of any slot.

    An entry of 1 or -1 in ``signs`` picks the sign of the error, which is only sound at a tie;
    0 leaves it to the loads, with a tie going upward.
    """
    n, most = slots.households, 0
    for h in range(total.size):
        pull = slots.base_load[h] + (1 + 1 / n) * total[h]
        sign = signs[h] if signs[h] else -1.0 if pull < 0 else 1.0
        pull = max(sign * pull, 0.0)
        # u − N·c·u − pull is convex and this start is right of its last root, so Newton's method
        # comes down to that root without overshooting.
        u, iterations = pull + math.sqrt(slots.budget[h] * n), 0
        while iterations < 200:
            iterations += 1
            c, bend = _ratio(n, slots.budget[h], spread[h], u)
            fall = (u * (1 - n * c) - pull) / (1 - n * bend)
            if not (n * bend < 1 - 1e-15 and fall > 1e-16 * u):
                break
            u -= fall
        ratio[h] = _ratio(n, slots.budget[h], spread[h], u)[0]
        price[h] = slots.slope[h] * (sign * u - total[h] / n)
        most = max(most, iterations)
    return most


@kernel
def implied_load(slots: Slots, price: Array, held: Array, spread: Array, out: Array) -> None:
    """Find the total load at which households' marginal cost is p + K·(1 + held)·l.

    With ``held`` (the c in the households' weight) and V fixed, the mean marginal cost gives

        p / K = (1 + c)·u − (1 + held)·L/N

    which rises with u. The rows of ``out`` get L, dL/dp, c and the price K·P.
    """
    n = slots.households
    for h in range(price.size):
        share, base = (1 + held[h]) / (n + 1), slots.base_load[h]
        goal = price[h] / slots.slope[h] - share * base
        # (1 − share)·u + (1 + N·share)·c·u is concave, so Newton's method climbs from the left.
        most_error = math.sqrt(slots.budget[h] / n)
        u = max(abs(goal) - (1 + n * share) * most_error, 0.0) / max(1 - share, 1e-300)
        c, bend, rate = 0.0, 0.0, 1.0
        for _ in range(200):
            c, bend = _ratio(n, slots.budget[h], spread[h], u)
            rate = 1 - share + (1 + n * share) * bend
            rise = (abs(goal) - u * (1 - share + (1 + n * share) * c)) / rate
            if not rise > 1e-16 * u:
                break
            u += rise
        u = math.copysign(u, goal)
        total = (u * (1 - n * c) - base) * n / (n + 1)
        out[0, h] = total
        out[1, h] = max(1 - n * bend, 0.0) * n / ((n + 1) * rate * slots.slope[h])
        out[2, h] = c
        out[3, h] = slots.slope[h] * (u - total / n)


@kernel
def solve_step(jacobian: Array, diagonal: Array, factor: Array, step: Array) -> None:
    """Overwrite ``step`` with (J + diag)⁻¹·step, by Cholesky on J's lower triangle.

    LAPACK would wake its own threads, to compete with ours and make the last bits depend on their
    number. J is positive semidefinite, so a pivot under its ``diagonal`` entry is rounding.
    """
    for i in range(step.size):
        row = factor[i]
        for j in range(i):
            row[j] = (jacobian[i, j] - _dot(row, factor[j], j)) / factor[j, j]
        row[i] = math.sqrt(max(jacobian[i, i] - _dot(row, row, i), 0.0) + diagonal[i])
        step[i] = (step[i] - _dot(row, step, i)) / row[i]
    for i in range(step.size - 1, -1, -1):
        step[i] /= factor[i, i]
        for j in range(i):
            step[j] -= factor[i, j] * step[i]


@summing
def _dot(x: Array, y: Array, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += x[k] * y[k]
    return total

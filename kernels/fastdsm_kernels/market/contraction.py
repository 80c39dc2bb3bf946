"""The paper's map T, its projection and its multiplier, as printed (equations 15 to 18).

In one slot, with a = L0 + L + l and A = 11ᵀ − I,

    T(δ) = Π(√α · (a + Aδ) / ‖a + Aδ‖),    X = {δ ≥ 0 : 1ᵀδ ≥ √(αN) − 1ᵀa / (N − 1)}

Π projects onto the half-space of X, which is the projection onto X itself for any point with no
negative entry. A is never formed: (Aδ)[n] = Σδ − δ[n].

``a`` and ``error`` have shape (slots, households), so that a slot is one contiguous row. The other
arrays have one entry per slot.
"""

from __future__ import annotations

import math

from fastdsm_kernels.jit import Array, inline, kernel, summing


@kernel
def apply_map(a: Array, budget: Array, error: Array, moved: Array, shift: Array) -> None:
    """Overwrite ``error`` with T(error).

    ``moved`` gets ‖T(δ) − δ‖, and ``shift`` what Π added to each entry. Π is left out where X does
    not exist (one household) or need not hold the worst case (a negative entry in a).
    """
    slots, households = a.shape
    for h in range(slots):
        row, delta = a[h], error[h]
        total_a, total = _sum(row), _sum(delta)
        norm = _gradient_norm(row, delta, total)
        # Where a + Aδ = 0 no direction is preferred; take the upward one, as Algorithm 1 starts.
        scale = math.sqrt(budget[h]) / norm if norm != 0 else 0.0
        offset = 0.0 if norm != 0 else math.sqrt(budget[h] / households)
        shift[h] = 0.0
        if households > 1 and _none_negative(row):
            new_total = scale * (total_a + (households - 1) * total) + households * offset
            shift[h] = _shift_into_half_space(new_total, total_a, budget[h], households)
        moved[h] = _overwrite(row, delta, total, scale, offset + shift[h])


@kernel
def project(a: Array, budget: Array, error: Array) -> None:
    """Overwrite ``error`` with Π(error). There must be two households or more."""
    slots, households = a.shape
    for h in range(slots):
        shift = _shift_into_half_space(_sum(error[h]), _sum(a[h]), budget[h], households)
        for n in range(households):
            error[h, n] += shift


@kernel
def closed_form_multiplier(
    a: Array, budget: Array, error: Array, slope: Array, deviation_cost: Array, multiplier: Array
) -> None:
    """Fill ``multiplier`` with λ = K + β + K·‖a + Aδ‖ / (2√α), which is infinite where α = 0."""
    for h in range(a.shape[0]):
        norm = _gradient_norm(a[h], error[h], _sum(error[h]))
        ratio = norm / math.sqrt(budget[h]) if budget[h] > 0 else math.inf
        multiplier[h] = slope[h] + deviation_cost[h] + slope[h] * ratio / 2


@inline
def _shift_into_half_space(total: float, total_a: float, budget: float, households: int) -> float:
    least_total = math.sqrt(budget * households) - total_a / (households - 1)
    return max(least_total - total, 0.0) / households


@inline
def _none_negative(values: Array) -> bool:
    negatives = 0
    for n in range(values.size):
        negatives += values[n] < 0
    return negatives == 0


@summing
def _sum(values: Array) -> float:
    total = 0.0
    for n in range(values.size):
        total += values[n]
    return total


@summing
def _gradient_norm(a: Array, error: Array, total: float) -> float:
    """Return ‖a + Aδ‖, given ``total`` = Σδ."""
    squares = 0.0
    for n in range(a.size):
        squares += (a[n] + (total - error[n])) ** 2
    return math.sqrt(squares)


@summing
def _overwrite(a: Array, error: Array, total: float, scale: float, offset: float) -> float:
    """Set δ to scale·(a + Aδ) + offset, and return how far it moved."""
    squares = 0.0
    for n in range(a.size):
        new = scale * (a[n] + (total - error[n])) + offset
        squares += (new - error[n]) ** 2
        error[n] = new
    return math.sqrt(squares)

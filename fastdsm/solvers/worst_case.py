"""The worst-case errors of given loads, and the price and bills that follow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model.checks import Floats, frozen
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import Market, per_slot
from fastdsm.solvers.block import Totals
from fastdsm.solvers.threads import ThreadPool, cut
from fastdsm_kernels.market import billing
from fastdsm_kernels.market import worst_case as slots
from fastdsm_kernels.market.billing import Tariff as Tariff
from fastdsm_kernels.tolerances import SMALL_KWH

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class WorstCase:
    """δ and the band |δ| per household and slot, λ and the price per slot, and each bill.

    ``iterations`` is the most that the scalar iteration took in any slot.
    """

    error_kwh: Floats
    band_kwh: Floats
    multiplier: Floats
    price: Floats
    bill: Floats
    iterations: int


@dataclass(frozen=True, eq=False)
class SlotWorstCase:
    """Per slot, the price K·P and the ratio c of δ = c·(P + l)."""

    price: Floats
    ratio: Floats
    iterations: int


def worst_case(load_kwh: ArrayLike, market: Market) -> WorstCase:
    """Return the errors within the budget that cost the most, for loads (households, slots).

    Where both signs of error are worst, this is the upward one.
    """
    load = _checked_load(load_kwh)
    market, pool = per_slot(market, load.shape[1]), ThreadPool(1)
    totals = totals_of(load, pool)
    worst = slot_worst_case(totals.households, totals.total, totals.spread, market)
    tariff = tariff_of(totals, market)
    error, band, bill = bill_homes(load, tariff, pool)
    return WorstCase(error, band, tariff.multiplier, worst.price, bill, worst.iterations)


def _checked_load(load_kwh: ArrayLike) -> Floats:
    try:
        return Fleet(load_kwh).demand_kwh
    except InputError as error:
        raise InputError(str(error).replace("demand_kwh", "load_kwh")) from None


def tie_weight(market: Market, behind_grid: bool) -> Floats:
    """Return the weight on a home's own squared load in the slots whose price is given, else 0.

    It makes each load unique, and the flatter of equally cheap ones. A home pays at most half of it
    times its load too much for a kWh. Behind a grid it is larger, since a flow can be steered only
    to the last bit of a congestion price, divided by this.
    """
    return np.where(market.price_slope == 0, 1e-7 if behind_grid else 1e-9, 0.0)


def in_kwh(price: Floats, market: Market) -> Floats:
    """Return price / K, and 0 where the price is given."""
    slope = market.price_slope
    return np.divide(price, slope, out=np.zeros(slope.size), where=slope > 0)


def given_error(households: int, market: Market) -> Floats:
    """Return every home's δ where the price is given, which is its limit as K falls, and else 0."""
    size = np.sqrt(market.error_budget / households) * (market.price_slope == 0)
    return np.where(market.base_price < 0, -size, size)


def slot_terms(households: int, market: Market) -> slots.Slots:
    arrays = market.price_slope, market.error_budget, in_kwh(market.base_price, market)
    return slots.Slots(float(households), *map(frozen, arrays))


def slot_worst_case(
    households: int, total: Floats, spread: Floats, market: Market, sign: Floats | None = None
) -> SlotWorstCase:
    """Solve each slot from L and Σ (l − L/N)². Where ``sign`` is not 0 it picks the error's."""
    price, ratio = market.base_price.copy(), np.zeros(total.size)
    arrays = (total, spread, np.zeros(total.size) if sign is None else sign)
    total, spread, sign = (np.array(array, np.float64) for array in arrays)
    iterations = slots.worst_case(slot_terms(households, market), total, spread, sign, price, ratio)
    return SlotWorstCase(price, ratio, iterations)


def tariff_of(totals: Totals, market: Market, estimate: Floats | None = None) -> billing.Tariff:
    """Return the per-slot terms of the bills.

    Where both signs are worst, any price between theirs fits the loads, and only one keeps the
    households at their schedules: the solver's ``estimate``. A solver meets such a tie only to
    its own accuracy, so a slot counts as tied if the estimate fits its loads better than the
    solver's loads fit their own worst case.
    """
    n, total, spread, slope = totals.households, totals.total, totals.spread, market.price_slope
    worst = band = slot_worst_case(n, total, spread, market)
    price, ratio = worst.price, worst.ratio
    if estimate is not None:
        mean = in_kwh(estimate, market) + total / n
        norm, most = n * mean**2 + spread, market.error_budget * n**2
        off_tie = abs(in_kwh(market.base_price, market) + (1 + 1 / n) * total)
        size = abs(total) + np.sqrt(n * (spread + market.error_budget))
        tied = (most > spread) & (off_tie <= 1e-6 * size) & (norm <= most * (1 + 1e-6))
        tied &= slope > 0
        if tied.any():
            band = slot_worst_case(n, total, spread, market, tied.astype(np.float64))
            # A trace left of a price of zero would pass for a saving that homes leave untaken.
            trace = abs(estimate) <= 1e-11 * SMALL_KWH * n * slope
            price = np.where(tied, np.where(trace, 0.0, estimate), price)
            ratio = np.where(tied, ratio_at(norm, n, market), ratio)
    given = given_error(n, market)
    return billing.Tariff(
        price,
        _multiplier(ratio, given, market),
        given + ratio * in_kwh(price, market),
        ratio,
        given + band.ratio * in_kwh(band.price, market),
        band.ratio,
        market.deviation_cost,
        market.import_fee,
    )


def ratio_at(norm: Floats, households: int, market: Market) -> Floats:
    """Return c for ``norm`` = Σ (P + l)²."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = np.minimum(1 / households, np.sqrt(market.error_budget / norm))
    return np.where((market.error_budget > 0) & (market.price_slope > 0), ratio, 0.0)


def _multiplier(ratio: Floats, given_error: Floats, market: Market) -> Floats:
    """Return λ, which is infinite where the budget is 0."""
    slope = market.price_slope
    with np.errstate(divide="ignore", invalid="ignore"):
        twice = np.where(slope > 0, slope * (1 + 1 / ratio), abs(market.base_price / given_error))
    return np.where(market.error_budget > 0, market.deviation_cost + twice / 2, np.inf)


def row_chunks(shape: tuple[int, ...]) -> list[slice]:
    """Cut the rows of a (households, slots) array into tasks for work that is bound by memory."""
    return cut(shape[0], 65_536 // shape[1], 524_288 // shape[1], 16)


def totals_of(load: Floats, pool: ThreadPool, copy_to: Floats | None = None) -> Totals:
    """Add up loads, and copy them to ``copy_to`` while they are in the cache."""
    load, chunks = frozen(load), row_chunks(load.shape)
    # Squares are taken about a rough mean, so that identical homes have no spread.
    centre = load[:: max(len(load) // 64, 1)].mean(axis=0)
    sums = np.empty((len(chunks), 2, centre.size))

    def task(i: int, thread: int) -> None:
        billing.add_up(load[chunks[i]], centre, sums[i])
        if copy_to is not None:
            copy_to[chunks[i]] = load[chunks[i]]

    pool.map(task, len(chunks), billing.add_up)
    first, second = sums.sum(axis=0)
    spread = np.maximum(second - first**2 / len(load), 0)
    return Totals(len(load), first + len(load) * centre, spread)


def bill_homes(
    load: Floats, tariff: billing.Tariff, pool: ThreadPool
) -> tuple[Floats, Floats, Floats]:
    """Return the errors, the bands and the bills."""
    load, chunks = frozen(load), row_chunks(load.shape)
    tariff = billing.Tariff(*map(frozen, tariff))
    error, band, bill = np.empty(load.shape), np.empty(load.shape), np.empty(len(load))

    def task(i: int, thread: int) -> None:
        rows = chunks[i]
        billing.bill_homes(tariff, load[rows], error[rows], band[rows], bill[rows])

    pool.map(task, len(chunks), billing.bill_homes)
    return error, band, bill

"""The real-time bill: metered energy at the day-ahead price, and penalties outside the band."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastdsm.errors import InputError
from fastdsm.model import checks
from fastdsm.model.checks import Array, Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import per_slot
from fastdsm.model.solution import Solution

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# A share of the price. It is below 1, so wasting energy to get back into the band never pays.
DEFAULT_PENALTY = 0.2


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Settlement:
    """A metered day's bills, and the supplier's accounts.

    Money per household, where ``bill`` is the sum of the other four:

    - ``energy_charge``: the metered energy at the plan's price.
    - ``penalty``: for energy outside the band.
    - ``deviation_charge``: β·Σδ², which the plan has already fixed.
    - ``import_charge``: the import fee on the metered import.

    Per household and slot:

    - ``billed_kwh``: the readings, with the planned load in place of each missing one.
    - ``missing``: where there was no reading.
    - ``in_band``: where there was a reading, and it was within ``band_kwh`` of the planned load.

    ``production_cost`` is Σ (b + K·L)·L over the slots, for the billed total L.
    """

    bill: Floats
    energy_charge: Floats
    penalty: Floats
    deviation_charge: Floats
    import_charge: Floats
    billed_kwh: Floats
    missing: Array
    in_band: Array
    production_cost: float

    @property
    def revenue(self) -> float:
        """The sum of all bills."""
        return float(self.bill.sum())

    @property
    def energy_revenue(self) -> float:
        """What the energy alone earns, before penalties and the other charges."""
        return float(self.energy_charge.sum())

    def __repr__(self) -> str:
        return (
            f"Settlement(households={self.bill.size}, revenue={self.revenue:.6g}, "
            f"production_cost={self.production_cost:.6g}, missing={self.missing.sum()})"
        )


def settle(
    plan: Solution,
    metered_kwh: ArrayLike,
    under_penalty: ArrayLike = DEFAULT_PENALTY,
    over_penalty: ArrayLike = DEFAULT_PENALTY,
) -> Settlement:
    """Bill the readings m against a plan with loads l. Over the slots, a household pays

        price·m + |price|·(ν·(l − band − m)⁺ + υ·(m − l − band)⁺) + β·δ² + import_fee·m⁺

    ``metered_kwh`` has the shape of ``plan.load_kwh`` and is negative for export. A NaN is a
    missing reading, and is billed as planned. ``under_penalty`` (ν) and ``over_penalty`` (υ) are
    shares of the price: one number, or one per slot.
    """
    require_plan(plan)
    market = per_slot(plan.market, plan.fleet.slots)
    under = _penalty_rate(under_penalty, "under_penalty", plan.fleet.slots)
    over = _penalty_rate(over_penalty, "over_penalty", plan.fleet.slots)
    billed, missing = _readings(metered_kwh, plan.fleet, plan.load_kwh)

    below_kwh = np.maximum((plan.load_kwh - plan.band_kwh) - billed, 0)
    above_kwh = np.maximum(billed - (plan.load_kwh + plan.band_kwh), 0)
    energy = billed @ plan.price
    penalty = (under * below_kwh + over * above_kwh) @ np.abs(plan.price)
    deviation = plan.error_kwh**2 @ market.deviation_cost
    fee = np.maximum(billed, 0) @ market.import_fee
    total_kwh = billed.sum(axis=0)
    return Settlement(
        bill=energy + penalty + deviation + fee,
        energy_charge=energy,
        penalty=penalty,
        deviation_charge=deviation,
        import_charge=fee,
        billed_kwh=billed,
        missing=missing,
        in_band=(below_kwh == 0) & (above_kwh == 0) & ~missing,
        production_cost=float((market.base_price + market.price_slope * total_kwh) @ total_kwh),
    )


def require_plan(plan: object) -> None:
    if not isinstance(plan, Solution):
        raise InputError(f"plan is a {type(plan).__name__}; pass the result of fastdsm.solve(...).")


def _penalty_rate(value: object, field: str, slots: int) -> Floats:
    if checks.floats(value, field).ndim == 0:
        return np.full(slots, checks.number(value, field, checks.NON_NEGATIVE))
    rates = checks.per_row(value, field, slots, "slot")
    checks.NON_NEGATIVE.require(rates, field, lambda index: f"slot {index[0]}")
    return rates


def _readings(metered_kwh: object, fleet: Fleet, planned_kwh: Floats) -> tuple[Floats, Array]:
    """Return the energy to bill, and where a reading is missing."""
    metered = checks.floats(metered_kwh, "metered_kwh")
    if metered.shape != planned_kwh.shape:
        raise InputError(
            f"metered_kwh has shape {metered.shape}; give it the plan's shape, "
            f"{planned_kwh.shape}: a row per household and a column per slot, with NaN for gaps."
        )
    missing = np.isnan(metered)
    billed = np.where(missing, planned_kwh, metered)
    allowed = checks.Range("a finite number, or NaN for a missing reading")
    allowed.require(billed, "metered_kwh", fleet._locate)
    return billed, missing

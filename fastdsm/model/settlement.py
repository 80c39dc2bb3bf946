"""The real-time bill: metered energy at the day-ahead price, and penalties outside the band."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fastdsm.errors import InputError, option
from fastdsm.model import checks, costs
from fastdsm.model.checks import Array, Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import per_slot
from fastdsm.model.solution import Solution

# A share of the price. It is below 1, so wasting energy to get back into the band never pays.
DEFAULT_PENALTY = 0.2
PENALTY_RULES = ("each", "pooled")
BILL_PARTS = (
    "energy_charge",
    "penalty",
    "deviation_charge",
    "import_charge",
    "peak_charge",
    "congestion_charge",
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Settlement:
    """A metered day's bills, and the supplier's accounts.

    Attributes:
        bill: Money per household: the sum of the next six.
        energy_charge: The metered energy at the plan's price.
        penalty: For energy outside the band.
        deviation_charge: β·Σδ², which the plan has already fixed.
        import_charge: The import fee on the metered import.
        peak_charge: For the part of ``peak_kw`` above ``paid_peak_kw``.
        congestion_charge: The metered energy at the plan's congestion prices.
        peak_kw: Each household's highest billed load, as a mean over a slot.
        billed_kwh: By household and slot: the readings, with the planned load in each gap.
        missing: Where there was no reading.
        in_band: Where there was a reading, and it was within ``band_kwh`` of the planned load.
        production_cost: Σ (b + K·L)·L over the slots, for the billed total L.
    """

    bill: Floats
    energy_charge: Floats
    penalty: Floats
    deviation_charge: Floats
    import_charge: Floats
    peak_charge: Floats
    congestion_charge: Floats
    peak_kw: Floats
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
    *,
    penalties: Literal["each", "pooled"] = "each",
    imported_kwh: ArrayLike | None = None,
) -> Settlement:
    """Bill the readings m against a plan with loads l. Over the slots, a household pays

        price·m + |price|·(ν·(l − band − m)⁺ + υ·(m − l − band)⁺) + β·δ² + import_fee·m⁺

    and any congestion price on m, and peak charge on its highest m.

    Args:
        plan: The plan that was announced.
        metered_kwh: Net readings in the shape of ``plan.load_kwh``, negative for export. A NaN is
            a missing reading, and is billed as planned.
        under_penalty: ν, as a share of the price: one number, or one per slot.
        over_penalty: υ, likewise.
        penalties: With ``"each"``, a household pays for every kWh outside its band. With
            ``"pooled"``, those outside share only what the fleet as a whole is outside its bands.
        imported_kwh: The import, where it is metered apart from the export, and NaN elsewhere.
            The fee is on this, since a home may both draw and feed back within a slot.
    """
    require_plan(plan)
    fleet, market = plan.fleet, per_slot(plan.market, plan.fleet.slots)
    under = _penalty_rate(under_penalty, "under_penalty", fleet.slots)
    over = _penalty_rate(over_penalty, "over_penalty", fleet.slots)
    if penalties not in PENALTY_RULES:
        choices = " or ".join(option("penalties", rule) for rule in PENALTY_RULES)
        raise InputError(f"penalties is {penalties!r}; choose {choices}.")
    billed, missing = _filled(metered_kwh, "metered_kwh", plan.load_kwh, fleet)
    imported = np.maximum(billed, 0)
    if imported_kwh is not None:
        apart = _filled(imported_kwh, "imported_kwh", imported, fleet)[0]
        checks.NON_NEGATIVE.require(apart, "imported_kwh", fleet._locate)
        imported = np.where(missing, imported, np.maximum(apart, imported))

    penalty, in_band = np.zeros(fleet.households), ~missing
    for rate, outside in (
        (under, (plan.load_kwh - plan.band_kwh) - billed),
        (over, billed - (plan.load_kwh + plan.band_kwh)),
    ):
        in_band &= outside <= 0
        share = _pooled_share(outside) if penalties == "pooled" else 1.0
        penalty += np.maximum(outside, 0) @ (share * rate * np.abs(plan.price))
    peak_kw, total_kwh = costs.peak_kw(fleet, billed), billed.sum(axis=0)
    parts = {
        "energy_charge": billed @ plan.price,
        "penalty": penalty,
        "deviation_charge": plan.error_kwh**2 @ market.deviation_cost,
        "import_charge": imported @ market.import_fee,
        "peak_charge": costs.charge_on_peaks(fleet, market, peak_kw),
        "congestion_charge": costs.congestion_paid(plan, billed),
    }
    return Settlement(
        bill=np.sum([parts[name] for name in BILL_PARTS], axis=0),
        **parts,
        peak_kw=peak_kw,
        billed_kwh=billed,
        missing=missing,
        in_band=in_band,
        production_cost=float((market.base_price + market.price_slope * total_kwh) @ total_kwh),
    )


def _pooled_share(outside: Floats) -> Floats:
    """Return by slot the share of the kWh outside the bands that the others do not make up for."""
    fleet, homes = np.maximum(outside.sum(axis=0), 0), np.maximum(outside, 0).sum(axis=0)
    return np.divide(fleet, homes, out=np.zeros(fleet.size), where=homes > 0).clip(max=1)


def require_plan(plan: object) -> None:
    if not isinstance(plan, Solution):
        raise InputError(f"plan is a {type(plan).__name__}; pass the result of fastdsm.solve(...).")


def _penalty_rate(value: object, field: str, slots: int) -> Floats:
    if checks.floats(value, field).ndim == 0:
        return np.full(slots, checks.number(value, field, checks.NON_NEGATIVE))
    rates = checks.per_row(value, field, slots, "slot")
    checks.NON_NEGATIVE.require(rates, field, lambda index: f"slot {index[0]}")
    return rates


def _filled(readings: object, field: str, otherwise: Floats, fleet: Fleet) -> tuple[Floats, Array]:
    """Return readings with their gaps filled, and where the gaps are."""
    metered = checks.floats(readings, field)
    if metered.shape != otherwise.shape:
        raise InputError(
            f"{field} has shape {metered.shape}; give it the plan's shape, "
            f"{otherwise.shape}: a row per household and a column per slot, with NaN for gaps."
        )
    missing = np.isnan(metered)
    filled = np.where(missing, otherwise, metered)
    allowed = checks.Range("a finite number, or NaN for a missing reading")
    allowed.require(filled, field, fleet._locate)
    return filled, missing

"""The price that households face, and the forecast error that it covers."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from fastdsm.errors import InputError
from fastdsm.model import checks

_ALLOWED = {
    "price_slope": checks.NON_NEGATIVE,
    "error_budget": checks.NON_NEGATIVE,
    "base_price": checks.FINITE,
    "deviation_cost": checks.NON_NEGATIVE,
    "import_fee": checks.NON_NEGATIVE,
}


@dataclass(frozen=True, eq=False)
class Market:
    """A slot's price is ``base_price + price_slope * (total load + total error)``.

    Each field is one number or one per slot:

    - ``price_slope`` (K): money per kWh, for each kWh of total load. At 0 the price is given.
    - ``error_budget`` (α): the bound on the sum of households' squared errors, in kWh².
    - ``base_price`` (b): money per kWh, of either sign.
    - ``deviation_cost`` (β): money per kWh² of a household's own error.
    - ``import_fee``: money per kWh drawn, not paid back on export.

    ``peak_charge`` is one number: money per kW by which a household's highest load exceeds its
    ``paid_peak_kw``.
    """

    price_slope: Any
    error_budget: Any
    _: KW_ONLY
    base_price: Any = 0.0
    deviation_cost: Any = 0.0
    import_fee: Any = 0.0
    peak_charge: float = 0.0

    def __post_init__(self) -> None:
        vars(self)["peak_charge"] = checks.number(
            self.peak_charge, "market.peak_charge", checks.NON_NEGATIVE
        )
        lengths = {}
        for name, allowed in _ALLOWED.items():
            values = checks.floats(getattr(self, name), f"market.{name}")
            if values.ndim > 1:
                raise InputError(
                    f"market.{name} has shape {values.shape}; give one number, or one per slot."
                )
            allowed.require(values, name, lambda i: f"market, slot {i[0]}" if i else "market")
            vars(self)[name] = values
            if values.ndim:
                lengths[name] = values.size
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {size}" for name, size in lengths.items())
            raise InputError(f"market fields differ in length ({found}); give one value per slot.")


def per_slot(market: Market, slots: int) -> Market:
    """Return ``market`` with every field an array of one value per slot."""
    if not isinstance(market, Market):
        raise InputError(f"market is a {type(market).__name__}; build it with fastdsm.Market(...).")
    full = object.__new__(Market)
    vars(full)["peak_charge"] = market.peak_charge
    for name in _ALLOWED:
        vars(full)[name] = checks.per_row(getattr(market, name), f"market.{name}", slots, "slot")
    return full

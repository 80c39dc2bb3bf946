"""The price that households face, and the forecast error that it covers."""

from __future__ import annotations

import copy
from dataclasses import KW_ONLY

from fastdsm.errors import InputError
from fastdsm.model import checks
from fastdsm.model.checks import NON_NEGATIVE
from fastdsm.model.schema import Numbers, declare, declared, record


@record()
class Market:
    """A slot's price is ``base_price + price_slope * (total load + total error)``.

    Each field is one number or one per slot, but for ``peak_charge``, which is one number.

    Attributes:
        price_slope: K, in money per kWh for each kWh of total load. At 0 the price is given.
        error_budget: α, the bound on the sum of households' squared errors, in kWh².
        base_price: b, in money per kWh, of either sign.
        deviation_cost: β, in money per kWh² of a household's own error.
        import_fee: Money per kWh drawn, not paid back on export.
        peak_charge: Money per kW by which a household's highest load passes its ``paid_peak_kw``.
    """

    price_slope: Numbers = declare(
        "money/kWh²",
        "K: the rise in price for each kWh of total load. 0: the price is given",
        NON_NEGATIVE,
        per_slot=True,
    )
    error_budget: Numbers = declare(
        "kWh²", "α: the bound on the sum of households' squared errors", NON_NEGATIVE, per_slot=True
    )
    _: KW_ONLY
    base_price: Numbers = declare(
        "money/kWh", "b: the price at a total load of zero", default=0.0, per_slot=True
    )
    deviation_cost: Numbers = declare(
        "money/kWh²",
        "β: a charge on a household's own squared error",
        NON_NEGATIVE,
        default=0.0,
        per_slot=True,
    )
    import_fee: Numbers = declare(
        "money/kWh",
        "A charge on energy drawn, not paid back on export",
        NON_NEGATIVE,
        default=0.0,
        per_slot=True,
    )
    peak_charge: float = declare(
        "money/kW",
        "A charge on a household's peak above its `paid_peak_kw`",
        NON_NEGATIVE,
        default=0.0,
    )

    def __post_init__(self) -> None:
        lengths = {}
        for name, field in declared(Market).items():
            label = f"market.{name}"
            if not field.per_slot:
                vars(self)[name] = checks.number(getattr(self, name), label, field.allowed)
                continue
            values = checks.floats(getattr(self, name), label)
            if values.ndim > 1:
                raise InputError(
                    f"{label} has shape {values.shape}; give one number, or one per slot."
                )
            field.allowed.require(values, name, lambda i: f"market, slot {i[0]}" if i else "market")
            vars(self)[name] = values
            if values.ndim:
                lengths[name] = values.size
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {size}" for name, size in lengths.items())
            raise InputError(f"market fields differ in length ({found}); give one value per slot.")


def per_slot(market: Market, slots: int) -> Market:
    """Return ``market`` with an array of one value per slot in every field that may vary."""
    checks.instance(market, Market, "market")
    full = copy.copy(market)
    for name, field in declared(Market).items():
        if field.per_slot:
            values = checks.per_row(getattr(market, name), f"market.{name}", slots, "slot")
            vars(full)[name] = values
    return full

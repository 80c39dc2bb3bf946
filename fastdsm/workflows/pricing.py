"""A day's market: what the tables give, with a price slope and an error budget where they don't."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from fastdsm.errors import InputError, Routine, option
from fastdsm.forecast import size_budget
from fastdsm.io.tables import Tables
from fastdsm.model.market import Market
from fastdsm.workflows.demand import Demand
from fastdsm.workflows.settings import Settings

DEFAULT_MEAN_PRICE = 0.1412  # The paper's
_SET_BY = {"mean_price": "price_slope", "error_rule": "error_budget", "confidence": "error_budget"}


def refuse_two_sources(tables: Tables, settings: Settings) -> None:
    for name, column in _SET_BY.items():
        if getattr(settings, name) is not None and column in tables.market_fields:
            raise InputError(
                f"{tables.market_fields[column]} has a column {column}, which {option(name)} "
                "would set too. Leave out one of the two."
            )


def build_market(
    demand: Demand, tables: Tables, settings: Settings
) -> tuple[Market, str, list[str]]:
    """Return the market, the rule that set its error budget, and notes."""
    notes: list[str] = []
    fields = tables.market(demand.horizon, notes)
    if "price_slope" not in fields:
        slope, note = _price_slope(demand, settings.mean_price, fields, tables.has("prices"))
        fields["price_slope"] = np.full(demand.horizon.slots, slope)
        notes.append(note)
    if "error_budget" in fields:
        return Market(**fields), "table", notes
    budget = size_budget(
        demand.horizon,
        demand.kwh,
        demand.size_kwh,
        demand.errors,
        solar_kwh=demand.solar_kwh,
        rule=settings.error_rule,
        confidence=settings.confidence,
    )
    return Market(**fields, error_budget=budget.kwh2), budget.rule, [*notes, budget.note]


def _price_slope(
    demand: Demand, mean_price: float | None, fields: Collection[str], prices_given: bool
) -> tuple[float, str]:
    """The one K at which demand pays the mean price. Exports count by size, so K stays finite."""
    if mean_price is None and prices_given:
        return 0.0, Routine("The price slope is 0: the prices are given, and no load moves them.")
    price = DEFAULT_MEAN_PRICE if mean_price is None else mean_price
    total = np.abs(demand.kwh).sum(axis=0)
    if not total.any():
        raise InputError(
            f"The demand on {demand.horizon.day} is zero throughout, so no mean price can set the "
            f"price slope. Check the readings, or give price_slope in a {option('market')} table."
        )
    slope = price * total.sum() / (total**2).sum()
    if mean_price is None and "base_price" in fields:
        return slope, (
            f"A price slope was added to base_price, and raises the mean price by {price:g} a kWh "
            "before the error margin. To turn it off and pay base_price alone, give the "
            f"{option('market')} table a column price_slope of 0."
        )
    return slope, Routine(
        f"The price slope is set so that unscheduled demand pays {price:g} a kWh on average, "
        "before the error margin and any base price."
    )

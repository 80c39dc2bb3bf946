"""Each household's prices as an OpenADR 3.0 event."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from typing import Any

from fastdsm.errors import InputError, option
from fastdsm.io.export.homes import Homes
from fastdsm.io.export.timing import Span
from fastdsm.model.market import per_slot

_DECIMALS = 10  # Of a price: hides the rounding of its sum


def price_events(
    homes: Homes, span: Span, program_id: str, currency: str | None
) -> Iterator[dict[str, Any]]:
    """Yield an event for each household, with an interval for each slot.

    ``PRICE`` is all that a kWh drawn costs: the plan's price, the congestion prices on the way to
    the household, and the import fee. Where there is a fee, ``EXPORT_PRICE`` is the same without.
    """
    if not re.fullmatch(r"[a-zA-Z0-9_-]{1,128}", program_id):
        raise InputError(
            f"{option('program_id')} is {program_id!r}. Give the id that your OpenADR server gave "
            "the program: up to 128 letters, digits, hyphens and underscores."
        )
    if currency is not None and not re.fullmatch("[A-Z]{3}", currency):
        raise InputError(f"{option('currency')} is {currency!r}. Give its code, such as EUR.")
    fee = per_slot(homes.part.market, span.slots).import_fee
    extras = {"PRICE": fee} | ({"EXPORT_PRICE": 0 * fee} if fee.any() else {})
    described = {"units": "KWH"} | ({} if currency is None else {"currency": currency})
    minutes, seconds = divmod(span.slot_seconds, 60)
    duration = f"PT{span.slot_seconds}S" if seconds else f"PT{minutes}M"
    event = {
        "programID": program_id,
        "eventName": f"Prices for {span.day}",
        "payloadDescriptors": [
            {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": name, **described}
            for name in extras
        ],
        "intervalPeriod": {"start": span.stamp(0), "duration": duration},
    }

    @functools.lru_cache(256)
    def intervals(node: int) -> list[dict[str, Any]]:
        price = homes.part.price + homes.congestion_price[node]
        prices = {name: (price + more).round(_DECIMALS).tolist() for name, more in extras.items()}
        return [
            {"id": slot, "payloads": [{"type": k, "values": [v[slot]]} for k, v in prices.items()]}
            for slot in range(span.slots)
        ]

    for row in homes.rows:
        targets = [{"type": "VEN_NAME", "values": [homes.ids[row]]}]
        payload = {**event, "targets": targets, "intervals": intervals(homes.node(row))}
        yield {"household": homes.ids[row], "payload": payload}

"""The page of one household: its day, devices, prices and bill. It shows no other household."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastdsm.io.export.homes import Homes, NamedSchedules
from fastdsm.model import costs
from fastdsm.model.adjustments import of_households
from fastdsm.model.checks import Floats
from fastdsm.model.market import per_slot
from fastdsm.model.summary import Outline
from fastdsm.report import charts, wording
from fastdsm.report.charts import Axis, Series, cell_chart
from fastdsm.report.page import render
from fastdsm.report.plan import slot_labels, title_of


def household_page(homes: Homes, row: int) -> str:
    """Return the page of one row of ``homes.part``."""
    home = Homes(homes.part, homes.ids, np.array([row]))
    plan, fleet, outline = home.part, home.part.fleet, Outline.of(home.part)
    axis = Axis.of_slots(slot_labels(outline), fleet.slot_hours)
    market, hours = per_slot(plan.market, fleet.slots), fleet.slot_hours
    load, band, error = plan.load_kwh[row], plan.band_kwh[row], plan.error_kwh[row]
    congestion = homes.congestion_price[homes.node(row)]
    export_price = plan.price + congestion
    price = export_price + market.import_fee
    solar = np.zeros(fleet.slots) if fleet.solar_kwh is None else fleet.solar_kwh[row]

    power = [
        Series("Planned at the meter", load / hours, charts.BLUE),
        Series("Demand without devices", fleet.demand_kwh[row] / hours, charts.GREY, "dashed"),
    ]
    if solar.any():
        used = (solar - plan.curtailed_kwh[row]) / hours
        power.append(Series("Solar power used", used, charts.YELLOW))
    if band.any():
        low, high = (load - band) / hours, (load + band) / hours
        power.append(Series("No penalty", high, charts.PALE_BLUE, "area", base=low))
    prices = [Series("To draw", price, charts.BLUE)]
    if market.import_fee.any():
        prices.append(Series("Paid for export", export_price, charts.GREEN, "dashed"))
    if congestion.any():
        prices.append(Series("Of which congestion", congestion, charts.ORANGE, "dashed"))

    parts = {
        "Energy drawn": plan.price @ np.maximum(load, 0),
        "Energy exported": plan.price @ np.minimum(load, 0),
        "Import fee": market.import_fee @ np.maximum(load, 0),
        "Congestion": congestion @ load,
        "Peak charge": costs.peak_charges(fleet, market, plan.load_kwh)[row],
        "Allowance for the forecast's error": plan.price @ error + market.deviation_cost @ error**2,
    }
    devices = [
        _device(each, n, home, axis) for each in home.devices() for n in range(each.rows.size)
    ]
    return render(
        "household.html",
        title=title_of(outline),
        converged=plan.converged,
        household=homes.ids[row],
        outline=outline,
        load=_energy(load),
        peak_kw=max(load.max(), 0) / hours,
        peak_at=axis.labels[int(load.argmax())],
        price=price,
        bill=plan.bill[row],
        parts={name: amount for name, amount in parts.items() if amount},
        places=wording.places_for(max(map(abs, parts.values()))),
        day_chart=cell_chart("The household's power through the day", "kW", axis, power),
        price_chart=cell_chart("Its prices", "Price per kWh", axis, prices, height=2.0),
        devices=devices,
        slots=zip(axis.labels, price, load / hours, *(each["kw"] for each in devices), strict=True),
        shortfalls=[
            miss for miss in of_households(plan.shortfalls) if miss.household == fleet.id_of(row)
        ],
    )


def _energy(kwh: Floats) -> dict[str, float]:
    return {"drawn": np.maximum(kwh, 0).sum(), "delivered": np.maximum(-kwh, 0).sum()}


def _device(devices: NamedSchedules, n: int, home: Homes, axis: Axis) -> dict[str, Any]:
    """The charts and figures of one device. Its name stays out of the charts, which are markup."""
    kind, fleet, row = devices.kind, home.part.fleet, devices.rows[n]
    kwh = devices.drawn_kwh[n].round(9)
    kw, label = kwh / fleet.slot_hours, "Custom load"
    if kind is not None:
        table = getattr(fleet, kind.name)
        label = next(label for label, members in kind.groups(table).items() if members[row])
    flows = [
        Series(name, values, colour, "bar")
        for name, values, colour in (
            ("Draws", np.maximum(kw, 0), charts.SKY),
            ("Delivers", np.minimum(kw, 0), charts.GREEN),
        )
        if values.any()
    ]
    drawn = [cell_chart(f"{label} {n + 1}: power", "kW", axis, flows, height=1.5)] if flows else []
    if kind is not None and devices.state is not None:
        shape = len(table), fleet.slots
        low, high = (np.broadcast_to(bound, shape)[row] for bound in kind.state_bounds(table))
        states = [
            Series(f"{kind.state_label} at the slot's end", devices.state[n], charts.BLUE),
            Series("Allowed", high, charts.PALE_BLUE, "area", base=low),
        ]
        described, unit = f"{label} {n + 1}: {kind.state_label.lower()}", kind.state_unit
        drawn.append(cell_chart(described, unit, axis, states, height=1.5, from_zero=False))
    return {"name": devices.names[n], "label": label, "kw": kw, "charts": drawn, **_energy(kwh)}

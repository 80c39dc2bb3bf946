"""The report of one plan."""

from __future__ import annotations

from datetime import date

import numpy as np

from fastdsm.model import baseline
from fastdsm.model.adjustments import Constraint
from fastdsm.model.market import per_slot
from fastdsm.model.solution import Status
from fastdsm.model.summary import Outline
from fastdsm.report import charts, wording
from fastdsm.report.charts import Axis, Chart, Series, cell_chart
from fastdsm.report.digest import Digest
from fastdsm.report.page import render, savings_view

ENERGY = "kWh per slot"
_STOPS = {
    Status.ITERATION_LIMIT: "It ran out of iterations.",
    Status.TIME_LIMIT: "It ran out of time.",
    Status.STALLED: "It stopped making progress.",
    Status.STOPPING_RULE: "The paper's stopping rule ended it short of the equilibrium.",
    Status.NEGATIVE_LOAD: "It met negative loads, which the paper's algorithm does not cover.",
}


def plan_page(outline: Outline, digest: Digest) -> str:
    """Return the page. Its size depends on the number of slots, not of households."""
    totals, market = digest.totals, per_slot(outline.market, outline.slots)
    axis = Axis.of_slots(_slot_labels(outline), outline.slot_hours)
    gross_load = float(abs(totals.load_kwh).sum())
    return render(
        "plan.html",
        title=_title(outline),
        outline=outline,
        market=market,
        uneven_market=np.ptp(market.price_slope) > 0 or np.ptp(market.base_price) > 0,
        converged=outline.status is Status.CONVERGED,
        stop=_STOPS.get(outline.status),
        timed=outline.slot_starts() is not None,
        labels=axis.labels,
        digest=digest,
        totals=totals,
        margin_share=abs(totals.error_kwh).sum() / gross_load if gross_load else None,
        charts=_charts(outline, digest, axis),
        savings=savings_view(digest.savings),
        custom=Constraint.CUSTOM,
        baseline=baseline.DESCRIPTION,
    )


def _title(outline: Outline) -> str:
    try:
        day = date.fromisoformat(outline.context["day"])
    except (KeyError, TypeError, ValueError):
        return "Day-ahead plan"
    return f"Plan for {day:%A} {wording.long_date(day)}"


def _slot_labels(outline: Outline) -> list[str]:
    """Label slots by their local start time, or else by the time since the first began."""
    if (starts := outline.slot_starts()) is not None:
        several_days = outline.slots * outline.slot_hours > 25
        return [f"{start:%a %H:%M}" if several_days else f"{start:%H:%M}" for start in starts]
    minutes = (round(60 * outline.slot_hours * slot) for slot in range(outline.slots))
    return [f"{minute // 60:02d}:{minute % 60:02d}" for minute in minutes]


def _charts(outline: Outline, digest: Digest, axis: Axis) -> dict[str, Chart]:
    load, kwh = digest.totals.load_kwh, digest.kwh
    loads = [
        Series("Planned", load, charts.BLUE),
        Series("Without scheduling", digest.totals.unscheduled_kwh, charts.GREY, "dashed"),
        Series("", load, charts.PALE_BLUE, "area"),
    ]
    prices = [
        Series("Planned", outline.price, charts.BLUE),
        Series("Without scheduling", digest.unscheduled_price, charts.GREY, "dashed"),
    ]
    worst = load + digest.totals.error_kwh
    margin = [
        Series("Planned load", load, charts.BLUE),
        Series("Worst case", worst, charts.ORANGE, "dashed"),
        Series("Margin", worst, charts.PALE_ORANGE, "area", base=load),
    ]
    flows = [
        Series("Flexible loads", kwh["flexible"], charts.PURPLE, "bar"),
        Series("Custom loads", kwh["custom"], charts.GREY, "bar"),
        Series("Batteries charging", kwh["charge"], charts.SKY, "bar"),
        Series("Solar used", kwh["curtailed"] - kwh["solar"], charts.YELLOW, "bar"),
        Series("Generators", -kwh["generated"], charts.GREEN, "bar"),
        Series("Batteries discharging", -kwh["discharge"], charts.BLUE, "bar"),
    ]
    drawn = {
        "load": cell_chart("Total load, with and without scheduling", ENERGY, axis, loads),
        "price": cell_chart("Price, with and without scheduling", "Price per kWh", axis, prices),
    }
    if digest.totals.error_kwh.any():
        drawn["margin"] = cell_chart("Planned load and its worst case", ENERGY, axis, margin)
    if active := [flow for flow in flows if np.any(abs(flow.values) > 1e-9)]:
        drawn["devices"] = cell_chart("Energy drawn and supplied by devices", ENERGY, axis, active)
    if digest.counts["batteries"]:
        levels = [
            Series("In store at the slot's end", kwh["stored"], charts.SKY, "bar"),
            Series("Capacity", kwh["capacity"], charts.GREY, "dashed"),
        ]
        drawn["stored"] = cell_chart("Energy held in batteries", "kWh", axis, levels, height=1.7)
    return drawn

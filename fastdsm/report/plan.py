"""The report of one plan."""

from __future__ import annotations

import functools
import operator
from datetime import date

import numpy as np

from fastdsm.model import baseline
from fastdsm.model.adjustments import Constraint
from fastdsm.model.market import per_slot
from fastdsm.model.solution import Status
from fastdsm.model.summary import Outline
from fastdsm.report import charts, wording
from fastdsm.report.charts import Axis, Chart, Series, cell_chart
from fastdsm.report.devices import SOLAR, flow_series, state_views
from fastdsm.report.digest import Digest, largest
from fastdsm.report.grid import grid_view
from fastdsm.report.page import notes_view, render, savings_view

ENERGY = "kWh per slot"
_STOPS = {
    Status.ITERATION_LIMIT: "It ran out of iterations.",
    Status.TIME_LIMIT: "It ran out of time.",
    Status.STALLED: "It stopped making progress.",
    Status.STOPPING_RULE: "The paper's stopping rule ended it short of the equilibrium.",
    Status.NEGATIVE_LOAD: "It met negative loads, which the paper's algorithm does not cover.",
}


def plan_page(outline: Outline, digest: Digest) -> str:
    """Return the page. Its size depends on the number of slots, not of households or nodes."""
    totals, market = digest.totals, per_slot(outline.market, outline.slots)
    axis = Axis.of_slots(slot_labels(outline), outline.slot_hours)
    gross_load = float(abs(totals.load_kwh).sum())
    given = not market.price_slope.any()
    overloads = outline.overloads()
    return render(
        "plan.html",
        title=title_of(outline),
        outline=outline,
        market=market,
        given_prices=given,
        uneven_market=np.ptp(market.price_slope) > 0 or np.ptp(market.base_price) > 0,
        converged=outline.status is Status.CONVERGED,
        stop=_STOPS.get(outline.status),
        timed=outline.slot_starts() is not None,
        labels=axis.labels,
        digest=digest,
        totals=totals,
        margin_share=abs(totals.error_kwh).sum() / gross_load if gross_load else None,
        charts=_charts(outline, digest, axis, given),
        states=state_views(digest.states, axis),
        solar=digest.usage.get(SOLAR),
        grid=outline.grid and grid_view(outline, digest.unscheduled_flow_kwh, axis),
        overloads=len(overloads),
        largest_overloads=largest(overloads),
        everyone_peaks=functools.reduce(operator.add, digest.peaks.values()),
        savings=savings_view(digest.savings),
        custom=Constraint.CUSTOM,
        baseline=baseline.DESCRIPTION,
        **notes_view(outline.context, outline.notes),
    )


def title_of(outline: Outline) -> str:
    try:
        day = date.fromisoformat(outline.context["day"])
    except (KeyError, TypeError, ValueError):
        return "Day-ahead plan"
    return f"Plan for {day:%A} {wording.long_date(day)}"


def slot_labels(outline: Outline) -> list[str]:
    """Label slots by their local start time, or else by the time since the first began."""
    if (starts := outline.slot_starts()) is not None:
        several_days = outline.slots * outline.slot_hours > 25
        return [f"{start:%a %H:%M}" if several_days else f"{start:%H:%M}" for start in starts]
    minutes = (round(60 * outline.slot_hours * slot) for slot in range(outline.slots))
    return [f"{minute // 60:02d}:{minute % 60:02d}" for minute in minutes]


def _charts(outline: Outline, digest: Digest, axis: Axis, given_prices: bool) -> dict[str, Chart]:
    load = digest.totals.load_kwh
    loads = [
        Series("Planned", load, charts.BLUE),
        Series("Without scheduling", digest.totals.unscheduled_kwh, charts.GREY, "dashed"),
        Series("", load, charts.PALE_BLUE, "area"),
    ]
    prices = [
        Series("Planned", outline.price, charts.BLUE),
        Series("Without scheduling", digest.unscheduled_price, charts.GREY, "dashed"),
    ]
    if given_prices:
        prices = [Series("Given", outline.price, charts.BLUE)]
    worst = load + digest.totals.error_kwh
    margin = [
        Series("Planned load", load, charts.BLUE),
        Series("Worst case", worst, charts.ORANGE, "dashed"),
        Series("Margin", worst, charts.PALE_ORANGE, "area", base=load),
    ]
    drawn = {
        "load": cell_chart("Total load, with and without scheduling", ENERGY, axis, loads),
        "price": cell_chart("Price in each slot", "Price per kWh", axis, prices),
    }
    if digest.totals.error_kwh.any():
        drawn["margin"] = cell_chart("Planned load and its worst case", ENERGY, axis, margin)
    if flows := flow_series(digest.usage):
        drawn["devices"] = cell_chart("Energy drawn and supplied by devices", ENERGY, axis, flows)
    return drawn

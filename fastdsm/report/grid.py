"""How heavily the grid's nodes are loaded, with the plan and without it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.grid import flow_bounds, path_prices
from fastdsm.model.grid_overloads import OVERLOAD_KWH
from fastdsm.model.summary import Outline
from fastdsm.report import charts
from fastdsm.report.charts import Axis, Chart, Series, cell_chart

_LISTED = 10  # The most loaded nodes of the plan, and as many of the unscheduled day


@dataclass(frozen=True)
class NodeRow:
    """``before`` and ``after`` are the highest loadings, and ``slot`` is where the plan's is."""

    id: str
    before: float
    after: float
    slot: int
    exports: bool
    priced_slots: int
    highest_price: float


@dataclass(frozen=True)
class GridView:
    """``ranked`` starts with the node that the charts show, and is empty if none has a limit."""

    nodes: int
    over_before: int
    over_after: int
    priced: int
    ranked: list[NodeRow]
    charts: list[Chart]


def grid_view(outline: Outline, unscheduled_kwh: Floats, axis: Axis) -> GridView:
    """Rank the nodes by their planned loading, and ties by their unscheduled one."""
    grid = outline.nodes
    assert grid is not None
    assert outline.grid is not None
    flow, price = outline.grid.flow_kwh, outline.grid.congestion_price
    low, high = flow_bounds(grid, outline.slot_hours, outline.slots)
    by_slot = loading(flow, low, high)
    before, after = loading(unscheduled_kwh, low, high).max(axis=1), by_slot.max(axis=1)
    order = np.lexsort((-before, -after.round(6)))
    order = order[np.minimum(-low, high).min(axis=1)[order] < np.inf]
    worst_before = order[np.argsort(-before[order], kind="stable")[:_LISTED]]
    listed = order[(np.arange(order.size) < _LISTED) | np.isin(order, worst_before)].tolist()

    def row_of(node: int) -> NodeRow:
        slot = int(by_slot[node].round(6).argmax())
        return NodeRow(
            id=grid.id_of(node),
            before=before[node],
            after=after[node],
            slot=slot,
            exports=flow[node, slot] < 0,
            priced_slots=int(np.count_nonzero(price[node])),
            highest_price=price[node, abs(price[node]).argmax()],
        )

    def over(kwh: Floats) -> int:
        return int((np.maximum(kwh - high, low - kwh) > OVERLOAD_KWH).any(axis=1).sum())

    drawn = []
    for node in listed[:1]:
        kw = (values[node] / outline.slot_hours for values in (flow, unscheduled_kwh, low, high))
        at_node = outline.price + path_prices(grid, price)[node]
        drawn = [_flow_chart(axis, *kw), _price_chart(axis, outline.price, at_node)]
    return GridView(
        nodes=len(flow),
        over_before=over(unscheduled_kwh),
        over_after=over(flow),
        priced=int(price.any(axis=1).sum()),
        ranked=[row_of(node) for node in listed],
        charts=drawn,
    )


def loading(flow: Floats, low: Floats, high: Floats) -> Floats:
    """Return each flow as a share of the limit in its direction: infinite beyond a limit of 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = abs(flow / np.where(flow < 0, low, high))
    return np.where(abs(flow) > OVERLOAD_KWH, share, 0.0)


def _flow_chart(axis: Axis, flow: Floats, before: Floats, low: Floats, high: Floats) -> Chart:
    # A limit in a direction that the flow never takes would only squeeze the picture.
    exports = min(flow.min(), before.min()) < 0
    limits = [limit for limit in (high, low)[: 1 + exports] if np.isfinite(limit).any()]
    series = [
        Series("Planned", flow, charts.BLUE),
        Series("Without scheduling", before, charts.GREY, "dashed"),
        *(Series("" if n else "Limit", kw, charts.ORANGE, "dashed") for n, kw in enumerate(limits)),
        Series("", flow, charts.PALE_BLUE, "area"),
    ]
    return cell_chart("Flow through the most loaded node", "Flow in kW", axis, series)


def _price_chart(axis: Axis, price: Floats, at_node: Floats) -> Chart:
    series = [
        Series("Behind this node", at_node, charts.ORANGE),
        Series("Without congestion", price, charts.BLUE, "dashed"),
        Series("Congestion price", at_node, charts.PALE_ORANGE, "area", base=price),
    ]
    return cell_chart(
        "Price behind that node", "Price per kWh", axis, series, height=2.1, from_zero=False
    )

"""What each kind of device draws, supplies and stores, summed over the fleet."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastdsm.model.checks import Array, Floats, row_blocks
from fastdsm.model.devices import KINDS, Kind
from fastdsm.model.solution import Solution
from fastdsm.report import charts
from fastdsm.report.charts import Axis, Chart, Series, cell_chart
from fastdsm.report.sums import Additive

_NOTICEABLE = 1e-3  # In a state's unit: less than this beyond a bound is rounding.


class Label(NamedTuple):
    """A group of devices. Labels sort as the kinds are listed, in whichever part they are met."""

    rank: int
    text: str
    colour: str


SOLAR = Label(len(KINDS), "Solar", charts.YELLOW)
CUSTOM = Label(len(KINDS) + 1, "Custom load", charts.GREY)


@dataclass(frozen=True, eq=False)
class Usage(Additive):
    """The energy of some devices in each slot."""

    devices: int
    drawn_kwh: Floats
    supplied_kwh: Floats


@dataclass(frozen=True, eq=False)
class States(Additive):
    """Sums over some stores in each slot, and how many ever leave their own bounds."""

    devices: int
    state: Floats
    low: Floats
    high: Floats
    under: int
    over: int


@dataclass(frozen=True)
class StateView:
    label: str
    states: States
    chart: Chart


def colour_of(kind: Kind[Any, Any], group: int = 0) -> str:
    shades = charts.DEVICE_SHADES[list(KINDS).index(kind.name) % len(charts.DEVICE_SHADES)]
    return shades[group % len(shades)]


def by_label(part: Solution) -> Iterator[tuple[Label, Array, Usage]]:
    """Yield each group of devices that there is, with its owners' rows and its energy."""
    fleet = part.fleet
    for kind, table in fleet.tables():
        drawn, rank = kind.drawn_kwh(getattr(part, kind.name)), list(KINDS).index(kind.name)
        for group, (text, mask) in enumerate(kind.groups(table).items()):
            if mask.any():
                label = Label(rank, text, colour_of(kind, group))
                yield label, table.household[mask], _usage(drawn, mask)
    if fleet.solar_kwh is not None and (rows := np.flatnonzero(fleet.solar_kwh.any(axis=1))).size:
        used = fleet.solar_kwh.sum(axis=0) - part.curtailed_kwh.sum(axis=0)
        yield SOLAR, rows, Usage(rows.size, np.zeros(fleet.slots), used)
    if fleet.custom_loads:
        rows = np.array([load.household for load in fleet.custom_loads])
        drawn = np.stack([load.energy_kwh for load in part.custom_loads])
        yield CUSTOM, rows, _usage(drawn, np.ones(rows.size, bool))


def _usage(drawn_kwh: Floats, mask: Array) -> Usage:
    drawn, supplied = np.zeros((2, drawn_kwh.shape[1]))
    for rows in row_blocks(*drawn_kwh.shape):
        block = drawn_kwh[rows][mask[rows]]
        drawn += np.maximum(block, 0).sum(axis=0)
        supplied -= np.minimum(block, 0).sum(axis=0)
    return Usage(int(mask.sum()), drawn, supplied)


def states_of(part: Solution) -> dict[str, States]:
    """Sum up the levels or temperatures of each kind of store, against the bounds as given."""
    found = {}
    for kind, table in part.fleet.tables():
        if kind.state_field is not None:
            state = getattr(getattr(part, kind.name), kind.state_field)
            low, high = (np.broadcast_to(bound, state.shape) for bound in kind.state_bounds(table))
            under = over = 0
            for rows in row_blocks(*state.shape):
                under += int((low[rows] - state[rows] > _NOTICEABLE).any(axis=1).sum())
                over += int((state[rows] - high[rows] > _NOTICEABLE).any(axis=1).sum())
            state, low, high = (values.sum(axis=0) for values in (state, low, high))
            found[kind.name] = States(len(table), state, low, high, under, over)
    return found


def flow_series(usage: Mapping[Label, Usage]) -> list[Series]:
    """Return bars above the line for what is drawn, and below it for what is supplied."""
    series = []
    for label, own in sorted(usage.items()):
        active = [kwh for kwh in (own.drawn_kwh, -own.supplied_kwh) if np.any(abs(kwh) > 1e-9)]
        series += [
            Series("" if n else label.text, kwh, label.colour, "bar")
            for n, kwh in enumerate(active)
        ]
    return series


def state_views(states: Mapping[str, States], axis: Axis) -> list[StateView]:
    """Draw each kind's state between its bounds: energy as a total, anything else as a mean."""
    views = []
    for kind in (kind for name, kind in KINDS.items() if name in states):
        own = states[kind.name]
        total = kind.state_unit == "kWh"
        state, low, high = (
            v / (1 if total else own.devices) for v in (own.state, own.low, own.high)
        )
        series = [
            Series("Planned, at the slot's end", state, charts.BLUE),
            Series("Allowed range", high, charts.PALE_BLUE, "area", base=low),
        ]
        title = f"{kind.state_label}, {'total' if total else 'mean'} in {kind.state_unit}"
        chart = cell_chart(
            f"{title}, and its bounds", title, axis, series, height=1.9, from_zero=total
        )
        views.append(StateView(kind.words, own, chart))
    return views

"""The report of a backtest."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.devices import KINDS
from fastdsm.model.solution import Certificate
from fastdsm.report import charts, wording
from fastdsm.report.charts import Axis, Chart, Series, cell_chart, day_map
from fastdsm.report.devices import SOLAR, colour_of
from fastdsm.report.page import notes_view, render, savings_view
from fastdsm.report.savings import Savings

if TYPE_CHECKING:
    import polars as pl

_ENERGY = "kWh per slot"


def backtest_page(
    *,
    summary: Mapping[str, Any],
    days: pl.DataFrame,
    slots: pl.DataFrame,
    households: pl.DataFrame,
    certificates: Sequence[Certificate],
    assumptions: Sequence[str],
) -> str:
    """Return the page, given a row for each day, slot and household, and each day's certificate.

    ``slots["start"]`` is local time. A household's ``bill`` includes its ``penalty``.
    """
    table = _DayTable(slots)
    first, last = (wording.long_date(day) for day in days["day"][[0, -1]])
    drawn = _charts(table, days)
    return render(
        "backtest.html",
        title=f"Backtest of {first}" if first == last else f"Backtest, {first} to {last}",
        summary=summary,
        converged=bool(days["converged"].all()),
        days=list(zip(days.iter_rows(named=True), certificates, strict=True)),
        day_columns={name: days[name].to_numpy() for name in days.columns},
        slots=slots["covered"].count(),
        slot_hours=table.slot_hours,
        timezone=getattr(slots["start"].dtype, "time_zone", None),
        prices=table.column("price"),
        households=households.height,
        charts=drawn,
        savings=savings_view(_savings(households)),
        worst=_worst(certificates),
        **notes_view({**summary, "assumptions": assumptions}),
    )


class _DayTable:
    """The slots laid out by day and by time on the clock."""

    def __init__(self, slots: pl.DataFrame) -> None:
        self._slots = slots
        start = slots["start"]
        clock = start.dt.to_string("%H:%M").to_numpy()
        labels, self._time = np.unique(clock, return_inverse=True)
        dates, self._day = np.unique(start.dt.date().to_numpy(), return_inverse=True)
        self.slot_hours = 24 / len(labels)
        self.time_axis = Axis.of_slots(labels.tolist(), self.slot_hours)
        self.day_axis = _day_axis(dates.tolist())

    def column(self, name: str) -> Floats:
        return self._slots[name].cast(float).to_numpy()

    def mean_day(self, name: str) -> Floats:
        return np.bincount(self._time, self.column(name)) / np.bincount(self._time)

    def day_sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._day, values), np.float64)

    def by_day(self, values: Floats, keep: np.ufunc = np.fmax) -> Floats:
        """Return a (days, times) table, with NaN in a skipped hour; ``keep`` settles a repeat."""
        table = np.full((len(self.day_axis.labels), len(self.time_axis.labels)), np.nan)
        keep.at(table, (self._day, self._time), values)
        return table


def _charts(table: _DayTable, days: pl.DataFrame) -> dict[str, Chart]:
    mean, times = table.mean_day, table.time_axis
    peaks = [
        Series("Scheduled", days["peak_kwh"].to_numpy(), charts.BLUE, "dot"),
        Series("Unscheduled", days["peak_without_devices_kwh"].to_numpy(), charts.GREY, "dot"),
    ]
    loads = [
        Series("Scheduled", mean("metered_kwh"), charts.BLUE),
        Series("Unscheduled", mean("without_devices_kwh"), charts.GREY, "dashed"),
        Series("", mean("metered_kwh"), charts.PALE_BLUE, "area"),
    ]
    price = table.column("price")
    cheapest = np.fmin.reduce(table.by_day(price, np.fmin))
    dearest = np.fmax.reduce(table.by_day(price))
    prices = [
        Series("Mean", mean("price"), charts.BLUE),
        Series("Range over the days", dearest, charts.PALE_BLUE, "area", base=cheapest),
    ]
    margin = [
        Series("Metered", mean("metered_kwh"), charts.BLUE),
        Series("Planned", mean("planned_kwh"), charts.GREY, "dashed"),
        Series("Worst case", mean("robust_kwh"), charts.ORANGE, "dashed"),
        Series("Margin", mean("robust_kwh"), charts.PALE_ORANGE, "area", base=mean("planned_kwh")),
    ]
    # The columns of generators and solar panels hold their output, and the others what is drawn.
    signs = {"generator_kwh": -1}
    flows = [
        Series(kind.label, signs.get(name, 1) * mean(name), colour_of(kind), "bar")
        for kind in KINDS.values()
        if (name := kind.total_column)
    ]
    flows.append(Series(SOLAR.text, -mean("solar_kwh"), SOLAR.colour, "bar"))
    day_axis = _day_axis(days["day"])
    per_day = f"{_ENERGY}, mean day"
    drawn = {
        "peaks": cell_chart("Each day's metered peak", f"Daily peak, {_ENERGY}", day_axis, peaks),
        "load": cell_chart("Metered load on the mean day", per_day, times, loads),
        "price": cell_chart(
            "Price by time of day", "Price per kWh", times, prices, from_zero=False
        ),
        "margin": cell_chart(
            "Metered load against the margin", per_day, times, margin, from_zero=False
        ),
        "map": day_map(
            "Slots in which the metered load passed the margin",
            "Metered load in every slot",
            table.day_axis,
            times,
            table.by_day(_margin_use(table)),
        ),
    }
    drawn["forecast"] = cell_chart(
        "Each day's forecast error",
        "Error of the total, in %",
        day_axis,
        _errors(table),
        height=2.1,
    )
    if active := [flow for flow in flows if np.any(abs(flow.values) > 1e-9)]:
        drawn["devices"] = cell_chart("What devices do on the mean day", per_day, times, active)
    return drawn


def _errors(table: _DayTable) -> list[Series]:
    """Return each day's error as a share of its load, of the forecast and of its simplest rival."""
    ours = table.column("metered_kwh") - table.column("planned_kwh")
    rival = ours + table.column("forecast_kwh") - table.column("yesterday_kwh")
    size = table.day_sums(abs(table.column("without_devices_kwh"))) / 100
    size[size == 0] = np.nan
    return [
        Series("Forecast", table.day_sums(abs(ours)) / size, charts.BLUE, "dot"),
        Series("Yesterday's readings", table.day_sums(abs(rival)) / size, charts.GREY, "dot"),
    ]


def _day_axis(days: Iterable[date]) -> Axis:
    return Axis.of_days([wording.short_date(day) for day in days])


def _margin_use(table: _DayTable) -> Floats:
    """Return each slot's level for ``day_map``, or NaN where too few meters were read."""
    planned, covered = table.column("planned_kwh"), table.column("covered")
    # The margin lies below the plan where the fleet exports.
    toward = (table.column("metered_kwh") - planned) * (table.column("robust_kwh") - planned) > 0
    return np.select([covered == 0, covered == 1], [2.0, toward], np.nan)


def _savings(households: pl.DataFrame) -> Savings:
    owner = households["has_devices"].to_numpy()
    after = (households["bill"] + households["fuel_and_wear"]).to_numpy()
    return Savings.of(
        after + households["saving"].to_numpy(),
        after,
        {"No devices": ~owner, "Devices": owner},
        households["household"].item,
    )


def _worst(certificates: Sequence[Certificate]) -> Certificate:
    """Return the largest of each figure over the days. A NaN wins."""
    names = [field.name for field in fields(Certificate)]
    return Certificate(**{n: np.max([getattr(c, n) for c in certificates]).item() for n in names})

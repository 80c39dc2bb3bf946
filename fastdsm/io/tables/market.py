"""The market table: a row per slot, per time of day, per tariff period or per dated interval."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastdsm.errors import InputError, Routine
from fastdsm.io.prices.reader import doubt_about_size
from fastdsm.io.series import Timeline, read_timeline, slot_means
from fastdsm.io.tables.columns import Columns, Origin
from fastdsm.io.tables.windows import read_days
from fastdsm.io.time.horizon import DAY_MINUTES, Horizon
from fastdsm.model.checks import Array, Floats
from fastdsm.model.market import Market
from fastdsm.model.schema import declared

_ONE_TIME = ("time", "from", "hour", "hour_ending")
_TIME_COLUMNS = (*_ONE_TIME, "to", "date", "days", "slot")


class MarketTable:
    """``values`` has a value per row for each field that may vary, and ``constants`` the rest."""

    def __init__(self, origin: Origin, day_first: bool | None = None) -> None:
        fields = declared(Market)
        self.columns = columns = Columns(origin, "market", _TIME_COLUMNS, fields)
        given = [name for name in fields if name in columns]
        if not given or not columns.rows:
            raise InputError(f"{columns.name}: has no values. Give any of {', '.join(fields)}.")
        self.values = {name: self._field(name) for name in given if fields[name].per_slot}
        self.constants = {
            name: columns.constant(name) or 0.0 for name in given if name not in self.values
        }
        self._timeline = self._read_times(day_first)
        if self._timeline is None and "slot" in columns:
            self._sort_by_slot()
        for name in ("base_price", "import_fee"):
            if name in self.values and not columns.added[name]:
                remedy = f"say so in the heading, as in '{name} (EUR/MWh)'"
                columns.notes += doubt_about_size(
                    f"{columns.name}: {name}", self.values[name], remedy
                )

    def on(self, horizon: Horizon, notes: list[str]) -> dict[str, Floats | float]:
        """Each field's value in each slot."""
        row = self._rows(horizon, notes) if self.values else np.zeros((1, 1), np.int64)
        if (row != row[:, :1]).any():
            notes.append(Routine(f"{self.columns.name}: rows that share a slot were averaged."))
        return {
            name: slot_means(values[row]) for name, values in self.values.items()
        } | self.constants

    def _field(self, name: str) -> Floats:
        values = self.columns.numbers(name)
        self.columns.refuse(np.isnan(values), f"{name} is blank. Fill it in.")
        return values

    def _read_times(self, day_first: bool | None) -> Timeline | None:
        columns = self.columns
        named = [name for name in _ONE_TIME if name in columns]
        opens = next(iter(named), None)
        end, date = (name if name in columns else None for name in ("to", "date"))
        if len(named) > 1:
            raise InputError(f"{columns.name}: has both {opens} and {named[1]}. Keep one.")
        if end and opens not in ("time", "from") and (opens or not date):
            raise InputError(f"{columns.name}: has a column 'to' but no 'from'. Add it.")
        if end and not opens and columns.text("date").is_unique().all():
            opens = date  # A date's only row begins with the day.
        elif not (opens or end) and columns.text("slot").n_unique() > 1:
            opens = date and "slot"
        if opens or date:
            line = read_timeline(
                columns.table,
                start=opens,
                end=end,
                date=date,
                day_first=day_first,
                context=columns.added.get(opens or "", ""),
            )
        elif "days" in columns:
            midnight = np.zeros(columns.rows, np.int64)
            line = Timeline(columns.table, midnight, midnight + DAY_MINUTES, dated=False)
        else:
            return None
        if not columns.filled("days").any():
            return line
        if line.dated:
            raise InputError(f"{columns.name}: has both dates and days. Keep one of the two.")
        line, rows = _weekly(replace(line, days=read_days(columns)), columns.notes)
        self.values = {name: values[rows] for name, values in self.values.items()}
        return line

    def _sort_by_slot(self) -> None:
        slot = self.columns.table.floats("slot")
        order = np.argsort(slot, kind="stable")
        expected = np.empty(slot.size)
        expected[order] = np.arange(slot.size) + (slot[order[0]] > 0)
        if (wrong := order[(slot != expected)[order]]).size:
            raise InputError(
                f"{self.columns.where(wrong[0])}: slot {expected[wrong[0]]:g} was expected. "
                "Number the slots from 0 or from 1, each once and with no gap."
            )
        self.values = {name: values[order] for name, values in self.values.items()}

    def _rows(self, horizon: Horizon, notes: list[str]) -> Array:
        """The row in force in each minute of each slot."""
        columns = self.columns
        if self._timeline is not None:
            values = np.column_stack(list(self.values.values()))
            row = self._timeline.rows_over(horizon, values, notes)
            if (row < 0).any():
                raise InputError(
                    f"{columns.name}: no row covers the slot at "
                    f"{self._timeline.gap(horizon, row < 0)[1]}. Add the missing rows; rows of "
                    "unequal length need columns from and to."
                )
            return row
        if columns.rows not in (1, horizon.slots):
            raise InputError(
                f"{columns.name}: has {columns.rows:,} rows, but the plan for {horizon.day} has "
                f"{horizon.slots:,} slots of {horizon.slot_minutes} minutes. Give a row per slot, "
                "or one row for all, or add a column 'time' with each row's start, which fits any "
                "slot length and the days on which clocks change."
            )
        return np.resize(np.arange(columns.rows), (horizon.slots, 1))


def _weekly(line: Timeline, notes: list[str]) -> tuple[Timeline, Array]:
    """A period belongs to the day on which it starts, unless only calendar days fill the week.

    Tariffs are often written so: 23:00 to 07:00 on weekdays, beside all of Saturday and Sunday.
    Then it is cut in two at midnight. Also returns the table's row for each of the timeline's.
    """
    assert line.days is not None
    rows = np.arange(line.begin.size)
    past_midnight = np.maximum(line.end - DAY_MINUTES, 0)
    today = (line.minutes - past_midnight) @ line.days
    mornings = past_midnight @ line.days
    if (today + np.roll(mornings, 1) == DAY_MINUTES).all() or (
        today + mornings != DAY_MINUTES
    ).any():
        return line, rows
    notes.append(
        f"{line.table.name}: the periods that cross midnight were taken for the early and the late "
        "hours of their own days, since only then does each time of the week have one row."
    )
    cut = np.flatnonzero(past_midnight)
    rows = np.r_[rows, cut]
    begin, minutes = (
        np.r_[line.begin, 0 * cut],
        np.r_[line.minutes - past_midnight, past_midnight[cut]],
    )
    table = replace(line.table, lines=line.table.lines[rows])
    return replace(line, table=table, begin=begin, minutes=minutes, days=line.days[rows]), rows

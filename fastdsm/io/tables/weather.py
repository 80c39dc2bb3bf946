"""Outdoor temperatures, measured or forecast, at any step."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.series import Timeline, TimeSeries, each_source, find_series, notes_of, slot_means
from fastdsm.io.series.units import Unit, measured
from fastdsm.io.text import Source
from fastdsm.io.text.messages import listing, shorten
from fastdsm.io.time.horizon import DAY_MINUTES, Horizon
from fastdsm.model.checks import Floats
from fastdsm.model.devices import HeatPumps
from fastdsm.model.schema import declared

_COLUMN = "temperature_c"
_TEMPERATURE = re.compile(r"(?i)temp|°|outdoor|lämpötila|\bt2m\b")
_OTHER_TEMPERATURE = re.compile(r"(?i)apparent|feel|dew|soil|wet|indoor|m(?:in|ax)(?![a-z])")
_OTHER_SCALE = re.compile(r"(?i:fahrenheit|kelvin|°\s*f\b|deg_?f\b|[_(\[ ][fk][)\]]?$)")


@dataclass(frozen=True, eq=False)
class _Samples:
    series: TimeSeries
    timeline: Timeline
    celsius: Floats

    def by_minute(self, horizon: Horizon, notes: list[str]) -> Floats:
        """A row that outlasts a slot leads in a straight line to the next, from slot to slot."""
        row = self.timeline.rows_over(horizon, self.celsius, notes, own_repeat=False)
        line = self.timeline.settled(horizon)
        held = np.where(row >= 0, self.celsius[row], np.nan)
        if "end" in self.series.times or line.by_end:
            return held
        end, since = line.end, line.minutes_of(horizon)[:, :1] - line.begin[row]
        if not line.dated:  # The day comes round, and the last row leads to the first.
            end = np.where(end > line.begin.max(), end - DAY_MINUTES, end)
            since %= DAY_MINUTES
        order = np.argsort(line.begin, kind="stable")
        after = order[np.searchsorted(line.begin[order], end).clip(max=order.size - 1)]
        rise = np.nan_to_num(self.celsius[after] - self.celsius) * (line.begin[after] == end)
        return (
            held
            + rise[row] * np.where(since < line.minutes[row], since.clip(0), 0) / line.minutes[row]
        )


class Weather:
    """Of several files, the first that holds a time gives its temperature."""

    def __init__(
        self, sources: Source | Sequence[Source], day_first: bool | None, sheet: str | None
    ) -> None:
        self._files = [_read(each, day_first, sheet) for each in each_source(sources, "weather")]
        self.notes = [note for each in self._files for note in notes_of(each.series.table)]

    def where_known(self, horizon: Horizon) -> Floats:
        """Each slot's temperature, with NaN where a part of the slot has none."""
        return slot_means(self._by_minute(horizon, []))

    def on(self, horizon: Horizon, notes: list[str]) -> Floats:
        """Each slot's temperature. One that is missing is an error."""
        celsius = self._by_minute(horizon, notes)
        if np.isnan(celsius).any():
            known = [(~np.isnan(each.by_minute(horizon, []))).sum() for each in self._files]
            nearest = self._files[int(np.argmax(known))]
            where, when = nearest.timeline.gap(horizon, np.isnan(celsius))
            raise InputError(
                f"{where}: is the nearest row, but the weather has no {_COLUMN} for {when}. Add "
                "the temperatures of the whole day, from a forecast if it lies ahead."
            )
        return slot_means(celsius)

    def _by_minute(self, horizon: Horizon, notes: list[str]) -> Floats:
        celsius, *others = (each.by_minute(horizon, notes) for each in self._files)
        for other in others:
            celsius = np.where(np.isnan(celsius), other, celsius)
        return celsius


def _read(source: Source, day_first: bool | None, sheet: str | None) -> _Samples:
    found = find_series(source, "the weather frame", sheet)
    named = [series for series in found if _TEMPERATURE.search(series.heading)]
    chosen = [series for series in found if series.heading.lower() == _COLUMN] or [
        series for series in named if not _OTHER_TEMPERATURE.search(series.heading)
    ]
    if len(chosen) != 1:
        raise InputError(
            f"{found[0].table.name}: needs one column {_COLUMN}, for one place, and has "
            f"{listing(series.name for series in chosen or found)}. Name it so, or remove "
            "the others."
        )
    series = chosen[0]
    table, heading = series.table, series.heading
    units = [text for text in series.context if text.startswith(f"{heading}:")]
    if any(map(_OTHER_SCALE.search, (heading, *units))):
        raise InputError(
            f"{table.where(0)}: {shorten(heading)} is in Fahrenheit or kelvin. Convert it to °C, "
            f"and name it {_COLUMN}."
        )
    celsius = measured(table, heading, Unit(), Unit("°c"))
    rows = np.flatnonzero(~np.isnan(celsius))
    allowed = declared(HeatPumps)["outdoor_c"].allowed
    allowed.require(celsius[rows], heading, lambda index: table.where(rows[index[0]]))
    return _Samples(series, series.timeline(day_first, samples=True), celsius)

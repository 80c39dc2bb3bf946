"""The unit of each stream, and values that only stand for a gap."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters.layout import Part
from fastdsm.io.meters.lengths import usual_step
from fastdsm.io.meters.streams import Stream
from fastdsm.io.text.messages import Notes, count
from fastdsm.io.time.stamps import HOUR

_PLACEHOLDERS = (-999, -9999, -99999, -999999)
_HOME_KWH = 20.0  # If a typical slot is above this and few are small, Wh or W is more likely.
_REMEDY = "Pass --unit kWh, Wh, kW or W."


def with_given_unit(parts: list[Part], unit: str | None, notes: Notes) -> list[Part]:
    """Apply ``--unit`` where no unit is named or, if every file names one, in its place."""
    if unit is None:
        return parts
    replacing = all(stream.channel.unit for part in parts for stream in part.streams)
    given = []
    for part in parts:
        named = {stream.channel.unit for stream in part.streams} - {None, unit}
        for other in sorted(filter(None, named)):
            verdict = "was read in" if replacing else "was not read in"
            notes.add(f"names {other}, and {verdict} {unit} as --unit says", part.name)
        streams = [
            replace(stream, channel=replace(stream.channel, unit=unit))
            if replacing or stream.channel.unit is None
            else stream
            for stream in part.streams
        ]
        given.append(replace(part, streams=streams))
    return given


def with_assumed_unit(stream: Stream, part: Part, notes: Notes) -> Stream:
    """Take a sorted stream that names no unit to be in kWh, unless something speaks against it."""
    if stream.channel.unit is not None:
        return stream
    if not stream.channel.register:
        if part.unit_doubt and usual_step([stream]) != HOUR:  # Over an hour, kW and kWh agree.
            raise InputError(f"{part.name}: names no unit, and {part.unit_doubt}. {_REMEDY}")
        sample = np.abs(stream.value[:: 1 + len(stream) // 100_000])
        low, typical = (
            np.quantile(sample[sample > 0], (0.05, 0.5)) if (sample > 0).any() else (0, 0)
        )
        if typical > _HOME_KWH and low > _HOME_KWH / 10:
            raise InputError(
                f"{part.name}: names no unit, and its typical reading, {typical:g}, is too large "
                f"to be taken for a home's kWh. {_REMEDY}"
            )
    notes.add("names no unit, so kWh was assumed (see --unit)", part.name)
    return replace(stream, channel=replace(stream.channel, unit="kWh"))


def without_placeholders(stream: Stream, name: str, notes: Notes) -> Stream:
    """Make a gap of -999 and the like, where no other value is negative."""
    negative = stream.value < 0
    if not negative.any() or not np.isin(stream.value[negative], _PLACEHOLDERS).all():
        return stream
    shown = stream.value[negative][0]
    notes.add(f"{count(negative.sum(), 'value')} such as {shown:g} taken as gaps", name)
    return replace(stream, value=np.where(negative, np.nan, stream.value))

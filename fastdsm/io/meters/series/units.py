"""The unit of readings that name none, or another than the caller does."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from fastdsm.errors import InputError, option
from fastdsm.io.meters.scan.parts import SheetGroup
from fastdsm.io.meters.series.lengths import usual_step
from fastdsm.io.meters.streams import Origins, Stream, sheet_of
from fastdsm.io.text.messages import Notes
from fastdsm.io.time.stamps import HOUR

_HOME_KWH = 20.0  # If a typical slot is above this and few are small, Wh or W is more likely.
_SAMPLE = 50_000


@dataclass
class Sizes:
    """For each sheet with no unit: its values above 0, above 2 and above 20, counted."""

    counts: dict[str, np.ndarray] = field(default_factory=dict)

    def count(self, stream: Stream, origins: Origins) -> None:
        sample = stream.take(slice(None, None, 1 + len(stream) // _SAMPLE))
        places = np.unique(sheet_of(sample.origin), return_inverse=True)[1]
        above = [np.bincount(places, np.abs(sample.value) > k * _HOME_KWH) for k in (0, 0.1, 1)]
        self.update(Sizes(dict(zip(origins.names(sample.origin), np.array(above).T, strict=True))))

    def update(self, other: Sizes) -> None:
        for name, counts in other.counts.items():
            self.counts[name] = self.counts.get(name, 0) + counts

    def refuse_large(self) -> None:
        for name, (flowing, middling, large) in self.counts.items():
            if large > flowing / 2 and middling > 0.95 * flowing:
                raise InputError(
                    f"{name}: names no unit, and most of its readings are above {_HOME_KWH:g}, too "
                    f"large to be taken for a home's kWh. {_remedy()}"
                )


def give_unit(parts: list[SheetGroup], unit: str, notes: Notes) -> None:
    """Apply the caller's unit where none is named or, if every file names one, in its place."""
    replacing = all(chunk.channel.unit for part in parts for chunk in part.chunks)
    for part in parts:
        for other in sorted({chunk.channel.unit or unit for chunk in part.chunks} - {unit}):
            verdict = "was read in" if replacing else "was not read in"
            notes.add(f"names {other}, and {verdict} {unit} as {option('unit')} says", *part.names)
        for chunk in part.chunks:
            if replacing or chunk.channel.unit is None:
                chunk.channel = replace(chunk.channel, unit=unit)


def in_assumed_kwh(stream: Stream, part: SheetGroup, notes: Notes) -> Stream:
    """Take a sorted stream that names no unit to be in kWh, unless its heading says not to."""
    doubt = part.manner.unit_doubt
    # Over an hour, kW and kWh agree.
    if doubt and not stream.channel.register and usual_step([stream]) != HOUR:
        raise InputError(f"{part.names[0]}: names no unit, and {doubt}. {_remedy()}")
    notes.add("names no unit, so kWh was assumed", *part.names, see="unit")
    return replace(stream, channel=replace(stream.channel, unit="kWh"))


def _remedy() -> str:
    return f"Pass {option('unit')} with kWh, Wh, kW or W."

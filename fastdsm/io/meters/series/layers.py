"""From a block's stored readings to energy over intervals, a channel at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from fastdsm.errors import InputError, option
from fastdsm.io.meters.calendar.placing import Placing, place
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.scan.store import Slice, Store
from fastdsm.io.meters.series.blocks import MeterBlock
from fastdsm.io.meters.series.implausible import (
    implausible_rows,
    without_placeholders,
    without_totals,
)
from fastdsm.io.meters.series.lengths import refuse_overlaps, usual_step, with_lengths
from fastdsm.io.meters.series.registers import differences, register_meters, without_glitches
from fastdsm.io.meters.series.units import Sizes, in_assumed_kwh
from fastdsm.io.meters.streams import (
    Channel,
    Origins,
    ReadingError,
    Stream,
    concatenate,
    in_order,
    sheet_of,
)
from fastdsm.io.text.cells import compress
from fastdsm.io.text.messages import Notes
from fastdsm.io.text.words import POWER_UNITS, UNITS
from fastdsm.io.time.clock import Clock
from fastdsm.io.time.stamps import HOUR


@dataclass(frozen=True, eq=False)
class Survey:
    """What is known of all the files once they are scanned."""

    options: Options
    store: Store
    origins: Origins
    clock: Clock
    placings: list[Placing]
    instants: np.ndarray  # The distinct times, in order
    ids: list[str]
    numbers: np.ndarray  # The place among the ids of each of the store's numbers

    @contextmanager
    def explaining(self, block: MeterBlock) -> Iterator[None]:
        """Word a fault in some of a block's readings by their lines, meter and local time."""
        try:
            yield
        except ReadingError as error:
            raise InputError(
                f"{self.origins.where(*error.origins)}: meter "
                f"{self.ids[block.meters[error.meter]]!r} has {error.found} at "
                f"{self.clock.show(error.time)}. {error.remedy}"
            ) from None


@dataclass(frozen=True, eq=False)
class Layer:
    """Energy in kWh over intervals that start at ``stream.time``, and the times that had none."""

    stream: Stream
    blanks: np.ndarray
    anchor: str  # Of the blanks: a slot's "start" or "end", or an "instant" of a register
    meters: np.ndarray  # Those that have this channel, be it blank


@dataclass(eq=False)
class Findings:
    """What blocks tell of the files. Those of all blocks add up."""

    notes: Notes = field(default_factory=Notes)
    units: dict[str, None] = field(default_factory=dict)
    sizes: Sizes = field(default_factory=Sizes)
    first_implausible: tuple[str, str] | None = None  # A note, and where

    def update(self, other: Findings) -> None:
        self.notes.update(other.notes)
        self.units.update(other.units)
        self.sizes.update(other.sizes)
        self.first_implausible = self.first_implausible or other.first_implausible


def read_layers(survey: Survey, block: MeterBlock, found: Findings) -> list[Layer]:
    """A block's layers. Its meters count from 0."""
    groups: dict[tuple[Channel, str, bool], list[Stream]] = {}
    for placing, channels in block.slices.items():
        for stream in _tidy(survey, block, placing, channels, found):
            anchor = "instant" if stream.channel.register else placing.anchor
            if stream.channel.register and stream.length is not None:  # Read as its slot ends
                stream = replace(stream, time=stream.time + stream.length, length=None)
            groups.setdefault((stream.channel, anchor, stream.length is None), []).append(stream)
    joined = [
        (_once(concatenate(streams), survey, found.notes) if streams[1:] else streams[0], anchor)
        for (_, anchor, _), streams in groups.items()
    ]
    del groups
    if not joined:
        return []
    usual = usual_step([stream for stream, _ in joined], survey.instants)
    usual = usual or 60 * (survey.options.slot_minutes or 0)
    if not usual and any(stream.length is None for stream, _ in joined):
        raise InputError(
            f"{next(iter(block.slices)).part.names[0]}: all readings have the same time, which "
            f"shows no slot length. Pass {option('slot_minutes')}."
        )
    return [_layer(stream, anchor, usual, survey, block, found) for stream, anchor in joined]


def _tidy(
    survey: Survey,
    block: MeterBlock,
    placing: Placing,
    channels: dict[Channel, list[Slice]],
    found: Findings,
) -> Iterator[Stream]:
    """A part's readings in absolute time, sorted, each channel with a unit and a known kind."""
    part, notes, options = placing.part, found.notes, survey.options
    loaded = [
        survey.store.load(own, survey.numbers, block.meters.start) for own in channels.values()
    ]
    if any(own[0].chunk.in_turns for own in channels.values()):
        loaded = _without_needless_tariffs(loaded)
    streams = []
    while loaded:  # Each step lets go of its input, to keep the peak of memory low.
        stream = without_placeholders(place(loaded.pop(0), placing, notes), part.names, notes)
        if len(stream):
            streams.append(_once(without_totals(stream, part.names, notes), survey, notes))

    registers = register_meters(streams, options.cumulative) if streams else []
    for stream, meters in zip(streams, registers, strict=True):
        cumulative = np.isin(stream.meter, meters) if meters.size else np.zeros(len(stream), bool)
        for register, rows in ((False, ~cumulative), (True, cumulative)):
            if not rows.any():
                continue
            kind = replace(stream.take(rows), channel=replace(stream.channel, register=register))
            if kind.channel.unit is None:
                kind = in_assumed_kwh(kind, part, notes)
                kwh = np.diff(kind.value, append=np.nan) if register else kind.value
                found.sizes.count(replace(kind, value=kwh), survey.origins)
            if register and options.cumulative is None:
                told = "the values were taken as running totals"
                notes.add(told, *part.names, see="cumulative", routine=True)
            elif not register and options.stamps is None and not part.manner.ranges:
                told = f"each time was taken as the {placing.anchor} of its slot"
                notes.add(told, *part.names, see="stamps", routine=True)
            found.units[f"{kind.channel.unit}{', cumulative' * register}"] = None
            yield kind


def _without_needless_tariffs(streams: list[Stream]) -> list[Stream]:
    """Tariffs that take turns, such as day and night, are one series of readings."""
    if any(stream.channel.register for stream in streams):
        return streams

    def cells(stream: Stream) -> int:
        return compress(stream.meter.astype(np.int64) * (int(stream.time.max()) + 1) + stream.time)[
            0
        ].size

    def joined(key: Callable[[Channel], Channel]) -> list[Stream]:
        groups: dict[Channel, list[Stream]] = {}
        for stream in streams:
            groups.setdefault(key(stream.channel), []).append(stream)
        return [replace(concatenate(group), channel=channel) for channel, group in groups.items()]

    with_tariffs = joined(lambda channel: replace(channel, unit=None))
    without = joined(lambda channel: Channel(channel.direction))
    if sum(map(cells, without)) < sum(map(cells, with_tariffs)):
        return streams
    return joined(lambda channel: replace(channel, tariff=""))


def _once(stream: Stream, survey: Survey, notes: Notes) -> Stream:
    """Sort a stream, and say how many readings it had twice."""
    stream, twins = in_order(stream)
    apart = sheet_of(twins[0]) != sheet_of(twins[1])
    names = survey.origins.names(twins[0, ~apart])
    notes.tally("{count} counted once", (~apart).sum(), "exact duplicate", *names, routine=True)
    notes.tally("{count} given by two files counted once", apart.sum(), "reading", routine=True)
    return stream


def _layer(
    stream: Stream, anchor: str, usual: int, survey: Survey, block: MeterBlock, found: Findings
) -> Layer:
    meters, empty = stream.meter[stream.firsts()], np.isnan(stream.value)
    gaps = np.flatnonzero(empty)
    blanks = stream.time[gaps]
    gappy = np.unique(stream.meter[gaps][(blanks - stream.time[0]) % max(usual, 1) == 0])
    stream = stream.take(~empty) if gaps.size else stream
    if not len(stream):
        return Layer(stream, blanks, anchor, meters)
    if anchor == "instant":
        blanks = np.r_[blanks, stream.time.min(), stream.time.max()]
        stream = with_lengths(stream, anchor, gappy, usual)
        stream = differences(without_glitches(stream, found.notes), found.notes)
    elif stream.length is None:
        stream = with_lengths(stream, anchor, gappy, usual)
    else:
        refuse_overlaps(stream)
    assert stream.length is not None

    if (wrong := implausible_rows(stream, survey.options.max_kw)).size:
        ids = (survey.ids[block.meters[k]] for k in np.unique(stream.meter[wrong]))
        told = "made a gap of {count} far too large to be true, of {names}"
        found.notes.tally(told, wrong.size, "reading", names=ids, see="max_kw")
        row = wrong[0]
        found.first_implausible = found.first_implausible or (
            f"the first implausible reading is {stream.value[row]:.12g} {stream.channel.unit}, "
            f"for {survey.clock.show(stream.time[row])}",
            survey.origins.where(stream.origin[row]),
        )
        blanks = np.r_[blanks, stream.time[wrong] + stream.length[wrong] * (anchor == "end")]
        stream = stream.take(np.delete(np.arange(len(stream)), wrong))
    unit = stream.channel.unit or "kWh"
    if unit != "kWh":
        hours = stream.length / HOUR if unit in POWER_UNITS and stream.length is not None else 1
        stream = replace(stream, value=stream.value * UNITS[unit] * hours)
    return Layer(stream, blanks, anchor, meters)

"""Go through the blocks of meters, and fill the windows that were asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters.grid.balance import MeterFlows, balance, output
from fastdsm.io.meters.grid.blanks import ZeroDays
from fastdsm.io.meters.grid.slots import Extent, SlotGrid, choose_grid, refuse_sparse
from fastdsm.io.meters.grid.windows import Keeper, Window
from fastdsm.io.meters.memory import LaterBytes
from fastdsm.io.meters.readings import MeterTotals, Readings
from fastdsm.io.meters.series.blocks import MeterBlock
from fastdsm.io.meters.series.layers import Findings, Layer, Survey, read_layers
from fastdsm.io.meters.workers import Workers
from fastdsm.io.text.messages import Notes, count, listing
from fastdsm.io.time.stamps import DAY

_WORKING_BYTES = 100  # For each reading of a block that is under way, as measured


class _Read(NamedTuple):
    layers: list[Layer]
    extent: Extent
    found: Findings


class _Laid(NamedTuple):
    """A block on the grid. Only the extent is there if the grid does not hold it."""

    extent: Extent
    found: Findings
    flows: MeterFlows | None = None
    totals: MeterTotals | None = None
    zeros: ZeroDays | None = None


@dataclass(frozen=True, eq=False)
class Filled:
    whole: Readings  # The meters, calendar and notes of all the files, with nothing but gaps
    totals: MeterTotals
    windows: list[Readings]


@dataclass(eq=False)
class Filler:
    survey: Survey
    blocks: list[MeterBlock]
    windows: Sequence[Window]
    later_bytes: LaterBytes | None
    workers: Workers
    done: float  # The share of the work that came before

    def __post_init__(self) -> None:
        parts = [placing.part for placing in self.survey.placings]
        self._two_sided = any(chunk.channel.outward for part in parts for chunk in part.chunks)
        self._exports = any(part.exports for part in parts)
        self._opening: _Read | None = None

    def fill(self, notes: Notes) -> Filled:
        """The grid is guessed from the first block. If the others belie it, all are read again."""
        grid = self._grid(self._guess(), Notes())
        while True:
            whole = self._calendar(grid)
            days = _day_starts(whole)
            keepers = self._keepers(whole, grid)
            extent, found, laid = self._pass(grid, days, keepers)
            found.sizes.refuse_large()
            if (final := self._grid(extent, found.notes)) == grid:
                break
            grid = final
            del keepers
        notes.update(found.notes)
        if found.first_implausible:
            notes.add(*found.first_implausible)
        totals = MeterTotals.joined([each.totals for each in laid if each.totals])
        zeros = [each.zeros for each in laid if each.zeros]
        if zeros:
            _drop_outages(ZeroDays.outages(zeros), whole, days, totals, keepers, notes)
        if silent := [whole.ids[k] for k in np.flatnonzero(totals.gaps == grid.slots)]:
            notes.add(f"no reading at all for {count(len(silent), 'meter')}: {listing(silent)}")
        whole = replace(
            whole,
            notes=notes.sentences(),
            unit="; ".join(found.units),
            span=(whole.first_day, whole.last_day),
            first_export=totals.first_export,
            gross=totals.gross,
        )
        return Filled(whole, totals, [keeper.readings(whole) for keeper in keepers])

    def _read(self, block: MeterBlock) -> _Read:
        if block is self.blocks[0] and (opening := self._opening):
            self._opening = None
            return opening
        found = Findings()
        with self.survey.explaining(block):
            layers = read_layers(self.survey, block, found)
        return _Read(layers, Extent.of(layers), found)

    def _guess(self) -> Extent:
        """The first block's extent, stretched to the first and last times of all the files."""
        self._opening = self.workers.finish(self.workers.start(partial(self._read, self.blocks[0])))
        extent = self._opening.extent
        instant = all(layer.anchor == "instant" for layer in self._opening.layers)
        if not extent.lengths:
            for read in self.workers.results(partial(self._read, block) for block in self.blocks):
                extent |= read.extent
        if not extent.lengths:
            names = [name for placing in self.survey.placings for name in placing.part.names]
            raise InputError(
                f"{names[0]}{' and the other files' * bool(names[1:])}: no slot has a reading. "
                "Export the data again."
            )
        for placing in self.survey.placings if self.blocks[1:] else ():
            used = (placing.part.tally.cells > 0) & (placing.first <= placing.last)
            length = 0 if instant else min(extent.lengths)
            shift = length * (placing.anchor == "end")
            if used.any():
                first, last = int(placing.first[used].min()), int(placing.first[used].max())
                extent |= Extent(first=first - shift, last=last + length - shift)
        return extent

    def _grid(self, extent: Extent, notes: Notes) -> SlotGrid:
        survey = self.survey
        grid = choose_grid(extent, survey.clock, survey.options.slot_minutes, notes)
        readings = sum(int(placing.part.tally.readings.sum()) for placing in survey.placings)
        refuse_sparse(grid, len(survey.ids), readings, survey.clock)
        return grid

    def _calendar(self, grid: SlotGrid) -> Readings:
        clock, ids = self.survey.clock, self.survey.ids
        base = clock.offset_at(grid.start)
        changes = tuple(
            (int(-((grid.start - change) // grid.step)), int(offset - base) // 60)
            for change, offset in zip(clock.changes, clock.offsets[1:], strict=True)
            if change > grid.start and clock.zone is None
        )
        gaps = np.broadcast_to(np.nan, (len(ids), grid.slots))
        layout = "; ".join(dict.fromkeys(each.part.manner.layout for each in self.survey.placings))
        start, minutes = clock.moment(grid.start), grid.step // 60
        return Readings(
            tuple(ids), start, minutes, clock.zone, gaps, gaps, layout=layout, clock_changes=changes
        )

    def _keepers(self, whole: Readings, grid: SlotGrid) -> list[Keeper]:
        """Refuses the job if they would not fit in memory."""
        times = [each.first[each.part.tally.flowing > 0] for each in self.survey.placings]
        flowing = np.unique((np.concatenate(times) - grid.start) // grid.step)
        keepers = [Keeper(window, whole, flowing) for window in self.windows]
        largest = max(max(block.size, len(block.meters) * grid.slots) for block in self.blocks)
        working = _WORKING_BYTES * largest * min(self.workers.threads, len(self.blocks))
        two_sided = self._two_sided and not self.survey.options.generation
        meters, kept = len(whole.ids), sum(keeper.size(two_sided) for keeper in keepers)
        later = self.later_bytes(meters, DAY // grid.step, kept) if self.later_bytes else 0
        slots = max((len(keeper.slots) for keeper in keepers), default=grid.slots)
        job = f"{count(meters, 'meter')} over {count(slots, 'slot')}"
        self.workers.room.check(max(kept + working, later), job)
        return keepers

    def _pass(
        self, grid: SlotGrid, days: np.ndarray, keepers: list[Keeper]
    ) -> tuple[Extent, Findings, list[_Laid]]:
        extent, found, laid = Extent(), Findings(), []
        works = (partial(self._lay, block, grid, days) for block in self.blocks)
        for block, each in zip(self.blocks, self.workers.results(works), strict=True):
            extent |= each.extent
            found.update(each.found)
            for keeper in keepers:
                if each.flows is not None:
                    keeper.put(block.meters, each.flows)
            laid.append(each._replace(extent=Extent(), flows=None))
            self.workers.report(self.done + (1 - self.done) * len(laid) / len(self.blocks))
        return extent, found, laid

    def _lay(self, block: MeterBlock, grid: SlotGrid, days: np.ndarray) -> _Laid:
        layers, extent, found = self._read(block)
        if not grid.holds(extent):
            return _Laid(extent, found)
        options, meters = self.survey.options, len(block.meters)
        with self.survey.explaining(block):
            if options.generation:
                flows = output(layers, grid, meters, self._exports, found.notes)
            else:
                flows = balance(layers, grid, meters, days, self._two_sided, found.notes)
        del layers
        totals = MeterTotals.of(flows.net_kwh, flows.drawn_kwh, flows.exported_kwh, flows.gross)
        if options.generation or options.keep_zero_days:  # Snow stops all panels at once.
            return _Laid(extent, found, flows, totals)
        zeros = ZeroDays.of(
            flows.net_kwh, flows.drawn_kwh, days, DAY // grid.step, block.meters.start
        )
        return _Laid(extent, found, flows, totals, zeros)


def _day_starts(whole: Readings) -> np.ndarray:
    """The first slot of each local day."""
    dates = whole.local_starts().astype("datetime64[D]")
    return np.flatnonzero(np.r_[True, dates[1:] != dates[:-1]])


def _drop_outages(
    outages: ZeroDays,
    whole: Readings,
    days: np.ndarray,
    totals: MeterTotals,
    keepers: list[Keeper],
    notes: Notes,
) -> None:
    np.add.at(totals.gaps, outages.meter, outages.slots)
    edges = [*days.tolist(), whole.slots]
    for day in np.unique(outages.day).tolist():
        for keeper in keepers:
            keeper.make_gaps(outages.meter[outages.day == day], range(edges[day], edges[day + 1]))
        told = "nearly all meters read 0 throughout {count}, taken as gaps: {names}"
        date = whole.slot_start(edges[day]).date().isoformat()
        notes.tally(told, 1, "day", names=[date], see="keep_zero_days")

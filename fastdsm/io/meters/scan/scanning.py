"""Go through all the files once, with a few batches under way at a time."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from fastdsm.errors import InputError
from fastdsm.io.meters.files.opening import Entry, open_entry
from fastdsm.io.meters.layout.header import NoReadingsError
from fastdsm.io.meters.layout.settling import Layout
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.scan.batch import Extract, read_first, read_later
from fastdsm.io.meters.scan.parts import Manner, SheetGroup, add_sheet
from fastdsm.io.meters.scan.sheet import SheetScan
from fastdsm.io.meters.scan.store import Store
from fastdsm.io.meters.streams import Origins
from fastdsm.io.meters.workers import Task, Workers
from fastdsm.io.text.batches import Batch
from fastdsm.io.text.messages import Notes
from fastdsm.io.time.stamps import Date

_Read = tuple[Layout | None, Extract]


class Seen(NamedTuple):
    """What the files have shown so far."""

    share: float
    meters: int
    times_a_day: int
    dates: set[Date]


@dataclass(eq=False)
class _Sheet:
    name: str
    source: object  # The file, workbook or folder, of which one sheet at least must hold readings
    options: Options
    scan: SheetScan | None = None
    refused: bool = False


class _Step(NamedTuple):
    sheet: _Sheet
    task: Task[_Read] | None  # None for the sheet's end
    share: float


@dataclass(eq=False)
class Scanner:
    options: Options
    store: Store
    origins: Origins
    notes: Notes
    workers: Workers
    on_batch: Callable[[Seen], None]
    workbooks: list[list[str]] = field(default_factory=list)  # The sheets of those with several
    _share: float = 1.0
    _dates: set[Date] = field(default_factory=set)
    _parts: dict[Manner, SheetGroup] = field(default_factory=dict)
    _steps: deque[_Step] = field(default_factory=deque)
    _refusals: dict[object, list[str] | None] = field(default_factory=dict)  # None once one is read

    def scan(self, entries: list[Entry], share: float) -> list[SheetGroup]:
        """Store all the readings. That is ``share`` of the work, for the progress."""
        weights = [entry.weight for entry in entries]
        done, total, self._share = 0, sum(weights), share
        self.workers.check_room(total)
        for number, (entry, weight) in enumerate(zip(entries, weights, strict=True)):
            try:
                sheets, options = open_entry(entry, self.options)
                if len(sheets) > 1:
                    self.workbooks.append(list(sheets))
                for name, batches in sheets.items():
                    sheet = _Sheet(name, entry.folder or number, options)
                    self._start(sheet, batches, entry.keys, done / total, weight / total)
            except InputError:
                self._catch_up(0)  # An earlier batch may have a fault too.
                raise
            done += weight
        self._catch_up(0)
        for refusals in filter(None, self._refusals.values()):
            raise InputError(" ".join(refusals[:3]))
        return list(self._parts.values())

    def _start(
        self,
        sheet: _Sheet,
        batches: Iterator[Batch],
        keys: dict[str, str],
        done: float,
        weight: float,
    ) -> None:
        first: Task[_Read] | None = None
        for batch in batches:
            if first and sheet.scan is None and not self.workers.at_hand:
                self._catch_up(0)  # Work that travels needs the layout before it leaves.
            if sheet.refused:
                return
            work: Callable[[], _Read]
            if first is None:
                work = partial(read_first, batch, keys, sheet.options)
            elif sheet.scan is None:
                work = partial(_read_after, first, batch, sheet.options)
            else:
                work = partial(read_later, batch, sheet.options, sheet.scan.layout)
            task = self.workers.start(work, batch.local)
            first = first or task
            self._steps.append(_Step(sheet, task, done + weight * batch.share))
            self._catch_up(self.workers.ahead)
        self._steps.append(_Step(sheet, None, done + weight))

    def _catch_up(self, ahead: int) -> None:
        """Take the results in the order of the files, until only so many batches are under way."""
        while self._steps and (not ahead or sum(bool(step.task) for step in self._steps) > ahead):
            step = self._steps.popleft()
            sheet = step.sheet
            try:
                if not sheet.refused:
                    self._take(step)
            except NoReadingsError as error:
                sheet.refused = True
                self.notes.add("left out, as it holds no electricity readings", sheet.name)
                if (refusals := self._refusals.setdefault(sheet.source, [])) is not None:
                    refusals.append(str(error))
            except InputError:
                self._steps.clear()
                raise

    def _take(self, step: _Step) -> None:
        sheet = step.sheet
        if step.task is not None:
            layout, extract = self.workers.finish(step.task)
            if layout is not None:
                sheet.scan = SheetScan(
                    sheet.name, layout, extract.line_word, sheet.options, self.store, self.origins
                )
            assert sheet.scan is not None
            sheet.scan.add(extract)
            self._dates |= sheet.scan.dates
            meters = len(self.store.meters)
            self.on_batch(Seen(step.share, meters, sheet.scan.times_a_day, self._dates))
        elif sheet.scan is not None:
            add_sheet(self._parts, sheet.scan.finish(self.notes), self.store, self.options)
            self._refusals[sheet.source] = None
        self.workers.report(self._share * step.share)


def _read_after(first: Task[_Read], batch: Batch, options: Options) -> _Read:
    """Parse a batch while its sheet's first is under way, and then wait for that one's layout."""
    loaded = Batch.of(batch.load())
    layout, _ = first.future.result()
    assert layout is not None
    return read_later(loaded, options, layout)

"""Green Button: an Atom feed of NAESB ESPI entries, as North American utilities export it.

Links lead from a UsagePoint by a MeterReading to its ReadingType and its IntervalBlocks. Entries
may come in any order, so the file is streamed twice: for the links, and then for the readings.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters.files.records import ReadingRun, as_batch, batch_size
from fastdsm.io.text import limits
from fastdsm.io.text.batches import Batch
from fastdsm.io.text.decoding import Content
from fastdsm.io.text.messages import shorten
from fastdsm.io.time.stamps import DAY, HOUR

# ESPI's codes
_UNITS = {"72": "Wh", "38": "W"}
_FLOWS = {"0": "import", "1": "import", "4": "net", "19": "export"}
_RUNNING_TOTALS = ("1", "2", "3", "9")
_ELECTRICITY = ("0", "1", "2")
_ZONES = {
    -4: "Halifax",
    -5: "New_York",
    -6: "Chicago",
    -7: "Denver",
    -8: "Los_Angeles",
    -9: "Anchorage",
}

_KINDS = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters")
_READING = "IntervalReading"
_FIELDS = (
    *("uom", "powerOfTenMultiplier", "flowDirection", "accumulationBehaviour", "commodity"),
    *("intervalLength", "tzOffset", "dstOffset", "start", "duration", "value"),
)
_DEEPEST = 50
_OPENING = re.compile(rb"[\xef\xbb\xbf\xff\xfe\s]*<(\?xml|!--|(!DOCTYPE )?[\w:]*(feed|entry)\b)")


@dataclass(eq=False)
class _Entry:
    """An entry of the feed, or one reading."""

    line: int
    number: int  # Of the entry
    kind: str = ""
    fields: dict[str, str] = field(default_factory=dict)
    own: str = ""  # Its link to itself
    up: str = ""
    related: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Series:
    meter: str
    flow: str
    unit: str
    register: bool
    scale: float
    seconds: str  # For readings that give no duration


def is_xml(content: Content) -> bool:
    return _OPENING.match(content.head.replace(b"\0", b"")) is not None


def green_button_batches(content: Content) -> Iterator[Batch]:
    name = content.name
    entries = [entry for entry in _stream(content) if entry.kind in _KINDS]
    series = _series(name, entries)
    if not series:
        raise InputError(
            f"{name}: is XML with no Green Button readings of electricity. Pass the file of "
            "interval data, or CSV."
        )
    left_out = any(e.kind == "IntervalBlock" and e.number not in series for e in entries)
    notes = ["readings of other things, or of the same energy again, left out"] * left_out
    zone = _zone(entries)
    del entries
    runs: list[ReadingRun] = []
    values: list[float] = []
    for reading in _stream(content):
        if reading.kind == _READING and (own := series.get(reading.number)):
            if len(runs) >= batch_size():
                yield as_batch(name, runs, np.array(values), zone, notes, content.share)
                runs, values = [], []
            start = _number(name, reading, "start", "", 0, 2**33)
            seconds = _number(name, reading, "duration", own.seconds, 1, 2**33)
            if seconds <= DAY - HOUR:  # The longer ones are the totals of days and of bills.
                channel = own.flow + " register" * own.register
                runs.append(
                    ReadingRun(
                        own.meter, channel, own.unit, int(start), int(seconds), 1, reading.line
                    )
                )
                filled = reading.fields.get("value")
                values.append(own.scale * _number(name, reading, "value") if filled else np.nan)
    if not runs:
        raise InputError(f"{name}: has no readings for less than a day. Export them by the hour.")
    yield as_batch(name, runs, np.array(values), zone, notes, 1.0)


def _number(
    name: str, entry: _Entry, key: str, default: str = "", low: float = -1e15, high: float = 1e15
) -> float:
    text = entry.fields.get(key) or default
    if not (re.fullmatch(r"[+-]?\d+(\.\d*)?", text) and low <= float(text) <= high):
        raise InputError(
            f"{name}, line {entry.line}: {shorten(text)} is no possible <{key}>. "
            "Correct it, or export the file again."
        )
    return float(text)


def _series(name: str, entries: list[_Entry]) -> dict[int, _Series]:
    """What each IntervalBlock of electricity measures, by its entry's number."""
    points, readings, types, blocks = ([e for e in entries if e.kind == k] for k in _KINDS[:4])
    tails = [point.own.rpartition("/")[2] for point in points]
    whole = len(set(tails)) < len(tails)
    ids = {p: (p.own if whole else tail) or "meter" for p, tail in zip(points, tails, strict=True)}
    by_link = {
        kind: {link: e for e in group for link in (e.own, *e.related) if link}
        for kind, group in zip(_KINDS, (points, readings, types), strict=False)
    }

    def find(kind: str, group: list[_Entry], links: list[str], entry: _Entry) -> _Entry | None:
        """The entry that a link or its stem leads to; without one, the last before ``entry``."""
        stems = (link.rsplit("/", up)[0] for up in range(5) for link in links)
        linked = next(filter(None, map(by_link[kind].get, stems)), None)
        earlier = (each for each in reversed(group) if each.number <= entry.number)
        return linked or next(earlier, group[0] if group else None)

    found = {}
    for block in blocks:
        reading = find("MeterReading", readings, [block.up, block.own], block) or block
        point = find("UsagePoint", points, [reading.up, reading.own], reading)
        kind = find("ReadingType", types, reading.related, block)
        if kind is None:
            raise InputError(f"{name}: has no ReadingType, which gives the unit. Export it again.")
        said = kind.fields
        unit, flow = _UNITS.get(said.get("uom", "")), _FLOWS.get(said.get("flowDirection", "0"))
        if unit and flow and said.get("commodity", "0") in _ELECTRICITY:
            scale = 10 ** _number(name, kind, "powerOfTenMultiplier", "0", -12, 12)
            register = said.get("accumulationBehaviour") in _RUNNING_TOTALS
            meter = ids[point] if point else "meter"
            found[block.number] = _Series(
                meter, flow, unit, register, scale, said.get("intervalLength", "")
            )
    return _most_direct(found)


def _most_direct(series: dict[int, _Series]) -> dict[int, _Series]:
    """Of a meter's series, energy before power and registers, and two flows before their net."""

    def rank(own: _Series) -> tuple[bool, bool, bool]:
        return own.unit == "W", own.register, own.flow == "net"

    best: dict[str, tuple[bool, bool, bool]] = {}
    for own in series.values():
        if own.flow != "export":
            best[own.meter] = min(rank(own), best.get(own.meter, rank(own)))
    return {k: own for k, own in series.items() if rank(own) == best.get(own.meter, rank(own))}


def _zone(entries: list[_Entry]) -> str:
    """A zone with the clock that the file describes. Its times themselves are in UTC."""
    said = next((e.fields for e in entries if e.kind == "LocalTimeParameters"), {})
    hours = {str(k * HOUR): k for k in range(-12, 15)}.get(said.get("tzOffset", ""), 0)
    if said.get("dstOffset", "0") != "0" and hours in _ZONES:
        return f"America/{_ZONES[hours]}"
    return f"Etc/GMT{-hours:+}" if hours else "UTC"


def _stream(content: Content) -> Iterator[_Entry]:
    """Each entry and each reading, as it ends."""
    reader = _Reader(content.name)
    try:
        for block in content.blocks():
            reader.feed(block)
            yield from reader.ended
            reader.ended.clear()
        reader.parser.Parse(b"", True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{content.name}: the XML is damaged or cut short ({error}). Export it again."
        ) from error
    yield from reader.ended


class _Reader:
    """Expat's handlers. No DTD is taken, so no entity is expanded and nothing is fetched."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.ended: list[_Entry] = []
        self._entry = _Entry(1, 0)
        self._reading: _Entry | None = None
        self._text = ""
        self._depth = self._fed = 0
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self._refuse_dtd
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._characters

    def feed(self, block: bytes) -> None:
        self.parser.Parse(block)
        self._fed += len(block)
        if self._fed - self.parser.CurrentByteIndex > 4 * 2**20:  # Expat holds an unfinished tag.
            raise limits.cell_too_long(self._where())

    def _where(self) -> str:
        return f"{self.name}, line {self.parser.CurrentLineNumber}"

    def _refuse_dtd(self, *_: object) -> None:
        raise InputError(f"{self._where()}: has a DOCTYPE, which Green Button has not. Remove it.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, entry = tag.rpartition(":")[2], self._entry
        self._text, self._depth = "", self._depth + 1
        if self._depth > _DEEPEST:
            raise InputError(f"{self._where()}: is nested as no Green Button is. Export it again.")
        if tag == _READING:
            self._reading = _Entry(self.parser.CurrentLineNumber, entry.number, tag)
        elif tag == "entry":
            self._entry = _Entry(self.parser.CurrentLineNumber, entry.number + 1)
        elif tag in _KINDS:
            entry.kind = entry.kind or tag
        elif tag == "link":
            link, relation = attributes.get("href", "").rstrip("/"), attributes.get("rel")
            if relation == "self":
                entry.own = link
            elif relation == "up":
                entry.up = link
            elif relation == "related":
                entry.related.append(link)

    def _characters(self, text: str) -> None:
        self._text += text.strip()
        if len(self._text) > limits.MAX_CELL_CHARACTERS:
            raise limits.cell_too_long(self._where())

    def _end(self, tag: str) -> None:
        tag, self._depth = tag.rpartition(":")[2], self._depth - 1
        if tag in _FIELDS:
            (self._reading or self._entry).fields.setdefault(tag, self._text)
        elif tag == _READING and self._reading:
            self.ended.append(self._reading)
            self._reading = None
        elif tag == "entry":
            self.ended.append(self._entry)
        self._text = ""

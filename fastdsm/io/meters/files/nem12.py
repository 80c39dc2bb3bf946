"""NEM12, in which Australia's market exchanges interval readings.

A 200 record names a connection, a channel, its unit and its interval. Each 300 record after it
holds a day, and 400 records give the quality of that day's intervals.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.meters.files.records import ReadingRun, as_batch, batch_size
from fastdsm.io.text.batches import Batch
from fastdsm.io.text.decoding import Content, utf8_lines
from fastdsm.io.text.messages import shorten
from fastdsm.io.text.numbers import Style, parse_numbers
from fastdsm.io.text.words import UNITS, meaning
from fastdsm.io.time.stamps import DAY, HOUR, day_number, parse_numeric_stamp

# The market's time is ten hours ahead of UTC all year, in every state.
_ZONE, _OFFSET = "Australia/Brisbane", 10 * HOUR
# By a suffix's letter. C and F are check meters, which measure the same energy again.
_DIRECTIONS = {"E": "import", "D": "import", "N": "import", "B": "export", "A": "export"}
# After five titles at most: a 100 record, or a 200 record and then a 300 record with its date
_OPENING = re.compile(
    rb'(?i)(?:.*\n){0,5}?\W*(?:100\W+NEM1[23]\b|200(?:"?[,;\t][^,;\t\n]*){8}.*\s+"?300\W+\d{8}\b)'
)
_FIELDS_AFTER_VALUES = 5


class _Register(NamedTuple):
    """What a 200 record says."""

    meter: str
    channel: str | None  # None if it is to be left out
    unit: str
    seconds: int


def is_nem12(content: Content) -> bool:
    return _OPENING.match(content.head.replace(b"\0", b"")) is not None


def nem12_batches(content: Content) -> Iterator[Batch]:
    name = content.name
    notes: list[str] = []
    runs: list[ReadingRun] = []
    cells: list[str] = []
    register, given = None, False

    def batch() -> Batch:
        ends = np.cumsum([run.size for run in runs])

        def where(cell: int) -> str:
            return f"{name}, line {runs[np.searchsorted(ends, cell, 'right')].line}"

        texts = pl.Series(cells)
        commas = texts.str.contains(",").any()  # As a spreadsheet may have saved it
        values, _ = parse_numbers(
            texts, where, Style(";" if commas else ",", correction="Correct it.")
        )
        return as_batch(name, runs, values, _ZONE, notes, content.share)

    for line, fields in _records(content, notes):
        kind, where = fields[0], f"{name}, line {line}"
        if kind == "100" and "NEM13" in map(str.upper, fields[1:2]):
            raise InputError(f"{name}: is NEM13, which has no intervals. Ask for NEM12.")
        if kind == "200":
            register = _register(fields, where)
            if register.channel is None and (note := _left_out(fields[4])) not in notes:
                notes.append(note)
        elif kind in ("300", "400") and register is None:
            raise InputError(f"{where}: no 200 record says whose readings these are. Add it.")
        elif kind == "300" and register and register.channel:
            if len(cells) >= batch_size():
                yield batch()
                runs, cells = [], []
            start, values = _day(fields, DAY // register.seconds, where)
            meter, channel, unit, seconds = register
            runs.append(ReadingRun(meter, channel or "", unit, start, seconds, len(values), line))
            cells += values
            given = True
        elif kind == "400" and register and register.channel and runs:
            for interval in _null_intervals(fields, runs[-1].size, where):
                cells[len(cells) - runs[-1].size + interval - 1] = ""
        elif kind not in ("100", "300", "400", "500", "900") and register is not None:
            raise InputError(f"{where}: {shorten(kind)} is no record of NEM12. Remove the line.")
    if not given:
        raise InputError(f"{name}: is NEM12, but has no readings of energy. Export it again.")
    yield batch()


def _records(content: Content, notes: list[str]) -> Iterator[tuple[int, list[str]]]:
    line, separator = 1, None
    for block, ends in utf8_lines(content.name, content.blocks(), notes):
        text = block.decode().replace('"', "")
        if separator is None and (found := re.search(r"(?m)^\W*[12]00 *([,;\t])", text)):
            separator = found[1]
        for number, record in enumerate(text.split("\n"), line):
            if record.strip(" \r,;\t"):
                yield number, record.replace(" ", "").strip().split(separator or ",")
        line += ends


def _register(fields: list[str], where: str) -> _Register:
    _, meter, _, _, suffix, _, _, unit, minutes = (fields + [""] * 9)[:9]
    if not (meter and suffix and re.fullmatch(r"[1-9]\d?", minutes) and 60 % int(minutes) == 0):
        raise InputError(
            f"{where}: a 200 record needs the NMI in field 2, the suffix in field 5 and the "
            "interval in field 9, such as 5 or 30 minutes. Correct it."
        )
    channel = None if meaning(unit).foreign else _DIRECTIONS.get(suffix[0].upper())
    if channel and unit.lower() not in map(str.lower, UNITS):
        raise InputError(f"{where}: {shorten(unit)} in field 8 is no unit such as kWh. Correct it.")
    if channel and suffix[1:] not in ("", "1"):  # Such as E2, for hot water
        channel += f" circuit {suffix}"
    return _Register(meter, channel, unit.lower(), 60 * int(minutes))


def _left_out(suffix: str) -> str:
    return f"channel {shorten(suffix)} left out, as a check meter or not active energy"


def _day(fields: list[str], size: int, where: str) -> tuple[int, list[str]]:
    """When a 300 record's day starts, and its values, which are empty if their quality is null."""
    stamp = parse_numeric_stamp(fields[1]) if fields[1:] and len(fields[1]) == 8 else None
    day = day_number(stamp.date, False) if stamp and stamp.date else None
    if day is None:
        raise InputError(f"{where}: has no date such as 20240131 in its second field. Correct it.")
    values, after = fields[2 : 2 + size], fields[2 + size :]
    quality = after[0] if after else ""
    overlong = quality[:1].isdigit() or quality[:1] == "." or any(after[_FIELDS_AFTER_VALUES + 2 :])
    if len(values) < size or overlong or re.fullmatch(r"[AEFNSV]\d*", values[-1]):
        raise InputError(
            f"{where}: does not have the {size} values that its 200 record's interval makes. "
            "Correct the line, or export the file again."
        )
    return day * DAY - _OFFSET, [""] * size if quality.startswith("N") else values


def _null_intervals(fields: list[str], size: int, where: str) -> range:
    _, first, last, quality = (fields + [""] * 4)[:4]
    if not (
        re.fullmatch(r"\d{1,4},\d{1,4}", f"{first},{last}") and 0 < int(first) <= int(last) <= size
    ):
        raise InputError(f"{where}: a 400 record needs intervals from 1 to {size}. Correct it.")
    return range(int(first), int(last) + 1) if quality.startswith("N") else range(0)

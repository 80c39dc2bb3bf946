"""What the lines above a header say about the whole file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from fastdsm.io.meters.layout.header import is_dated, is_numeric
from fastdsm.io.text.batches import Row
from fastdsm.io.text.words import ELECTRICITY, UNITS, meaning
from fastdsm.io.time.zones import zone_in

# What may name a meter, the most exact first
ID_TOPICS = ("supply_point", "meter", "customer", "serial", "name")

_RATING = re.compile(rf"\d[\d.,]*\s*(?:{'|'.join(UNITS)})\b", re.IGNORECASE)
_OBIS = re.compile(r"\b1-[01b]:[12]\.(?:8|9|29)\.0")
_WATTS = re.compile(r"(?:^|[(\[:=]|\bin|\ben)\s*(?:W|watts?)\s*(?:$|[)\],;.])", re.IGNORECASE)


@dataclass(frozen=True)
class Preamble:
    units: tuple[str, ...]
    meter: str | None
    direction: str | None
    timezone: str | None
    gas: bool
    factors: dict[str, str]  # Such as "Multiplier: 40"


def read_preamble(rows: list[Row]) -> Preamble:
    rows = [row[:50] for row in rows]
    cells = [cell for row in rows for cell in row if cell]
    said = [meaning(cell) for cell in cells]
    pairs = list(_pairs(rows))
    # A title such as "Data export" says nothing of direction, so only a field's value counts.
    values = [meaning(value) for key, value in pairs if meaning(key).about("type")]
    directions = {value.direction for value in values if value.direction and not value.unknown}
    directions |= {meaning(code).direction or "" for cell in cells for code in _OBIS.findall(cell)}
    electric = ELECTRICITY.search(" ".join(cells))
    return Preamble(
        units=tuple(dict.fromkeys(_units(rows))),
        meter=_meter(pairs),
        direction=directions.pop() if len(directions) == 1 else None,
        timezone=zone_in(" ".join(cells)),
        factors={key: value for key, value in pairs if meaning(key).scales and is_numeric(value)},
        gas=not electric and any(each.about("gas") and not each.unknown for each in said),
    )


def _units(rows: list[Row]) -> Iterator[str]:
    """Units of the readings, as against those of a rating or total such as ``Peak: 6 kW``."""
    for row in rows:
        for cell, following in zip(row, (*row[1:], ""), strict=True):
            text = _RATING.sub("", cell)
            said = meaning(text)
            rated = is_numeric(following) or re.search(r"[)\]]\s*[:=]\s*\d", text)
            watts = said.unit != "W" or _WATTS.search(text)  # A lone w is also a Polish word.
            if said.unit and watts and not said.foreign and not rated:
                yield said.unit


def _pairs(rows: list[Row]) -> Iterator[tuple[str, str]]:
    """Keys with their values: in one cell, side by side, or in two rows like a small table."""
    for row, below in zip(rows, [*rows[1:], ()], strict=False):
        cells = [cell for cell in row if cell]
        for cell in cells:
            key, mark, value = cell.partition(":")
            if mark and value.strip():
                yield key, value.strip()
        if len(cells) == 2:
            yield cells[0], cells[1]
        elif len(cells) > 2:
            yield from ((key, value) for key, value in zip(row, below, strict=False) if value)


def _meter(pairs: list[tuple[str, str]]) -> str | None:
    for topic in ID_TOPICS[:-1]:
        for key, value in pairs:
            said = meaning(key)
            plain = not (said.unit or said.temporal or said.about("type", "name", "attribute"))
            coded = re.search(r"\d", value) and not is_dated(value)
            if said.about(topic) and plain and not said.about("register", "value") and coded:
                return value
    return None

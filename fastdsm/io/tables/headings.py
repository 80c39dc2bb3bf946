"""Which column a heading means and in which unit, and the rows that are no part of a table."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from fastdsm.errors import InputError, Routine
from fastdsm.io.series.units import Unit, is_unit, parse_unit
from fastdsm.io.text import Table
from fastdsm.io.text.messages import shorten
from fastdsm.io.text.words import meaning

REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
# Words that people use for a column, where spelling alone would not find it.
_MEANT = {
    **dict.fromkeys(("id", "meter", "meter_id", "home", "customer"), "household"),
    **dict.fromkeys(("start", "begin", "earliest"), "from"),
    **dict.fromkeys(("end", "until", "latest"), "to"),
    **dict.fromkeys(("timestamp", "datetime", "hour"), "time"),
    **dict.fromkeys(("level", "level_kwh", "initial_kwh"), "stored_kwh"),
    "name": "device",
    "departure": "leave",
    "arrival": "return",
    "price": "base_price",
}
_UNIT_SUFFIX = re.compile(r"_(?:kwh?(?:_per_k)?|c|l)$")
_RULE = re.compile(r"[-=_`]{3,}")
_AVERAGES = re.compile(r"(?i)(?:average|avg|mean|min|max|minimum|maximum|count)\b")


def read_heading(heading: str, known: Collection[str]) -> tuple[str, str]:
    """The column's name, and what the heading adds to it: a unit or, in brackets, any remark.

    ``Capacity (Wh)`` and ``capacity_wh`` are both ``capacity_kwh``, with the unit ``Wh``.
    """
    if (name := _plain(heading)) in known or len(heading) > 100:
        return name, "%" if "%" in heading else ""
    stems = {_UNIT_SUFFIX.sub("", each): each for each in known}
    for cut in re.finditer(r"[\s_,]*[(\[]|[\s_,]+", heading):
        head, tail = _plain(heading[: cut.start()]), heading[cut.end() :].rstrip(")] ")
        if (head in known or head in stems) and (is_unit(tail) or cut[0].endswith(("(", "["))):
            return head if head in known else stems[head], tail
    return name, ""


def nearest_column(name: str, known: Collection[str]) -> str:
    meant = _MEANT.get(name) or _MEANT.get(name.partition("_")[0])
    return (
        meant if meant and meant in known else difflib.get_close_matches(name[:100], known, 1, 0)[0]
    )


def written_unit(table: str, heading: str, added: str, own: Unit) -> Unit:
    """The unit that a heading gives to a column of numbers, checked against the column's own."""
    unit = parse_unit(added)
    if unit.size_in(own) is None:
        wanted = "/".join(filter(None, own)) or "a plain number"
        raise InputError(
            f"{table}: {shorten(heading)} is in {added}, which does not convert to {wanted}. "
            "Convert the values, and leave the unit out."
        )
    return unit


def with_units_in_headings(table: Table, fields: Collection[str]) -> Table:
    """Join a first row of units to the headings. Outside the ``fields``, C or W is a name."""
    first = (
        dict(zip(table.frame.columns, table.frame.row(0), strict=True))
        if table.frame.height
        else {}
    )
    units = {heading: cell for heading, cell in first.items() if cell and is_unit(cell)}
    measures = any(read_heading(heading, fields)[0] in fields for heading in units)
    if not measures or any(re.search(r"\d(?<![hm]\d)", cell or "") for cell in first.values()):
        return table
    joined = [
        table.frame[heading][1:].alias(
            f"{heading} ({units[heading].strip('()[]')})" if heading in units else heading
        )
        for heading in table.frame.columns
    ]
    if len({column.name for column in joined}) < len(joined):
        return table
    return replace(table, frame=pl.DataFrame(joined), lines=table.lines[1:])


def without_totals(table: Table, keys: Collection[str], names: Collection[str]) -> Table:
    """Drop the last rows while they sum up the others. ``names`` are what a real row may hold.

    ``keys`` are the columns that tell whose a row is, or when it holds.
    """
    frame, rows = table.frame, table.frame.height
    while rows > 1 and _sums_up(frame[: rows - 1], frame.row(rows - 1, named=True), keys, names):
        rows -= 1
    if rows == frame.height:
        return table
    note = Routine(f"{table.where(rows)}: was taken for a row of totals, and left out")
    return replace(table, frame=frame[:rows], lines=table.lines[:rows], notes=(*table.notes, note))


def _sums_up(
    above: pl.DataFrame,
    row: Mapping[str, str | None],
    keys: Collection[str],
    names: Collection[str],
) -> bool:
    def is_label(cell: str) -> bool:
        sums_up = meaning(cell).about("total") or _AVERAGES.match(cell) or _RULE.fullmatch(cell)
        return bool(sums_up and not re.search(r"\d", cell))

    own = {key: cell for key in keys if (cell := row.get(key))}
    if own or not keys:
        first = next(filter(None, (own or row).values()), "")
        # A node called Total, or Max Street, has a parent or is one.
        linked = (
            cell in above[other] for key, cell in own.items() for other in keys if other != key
        )
        return first not in names and is_label(first) and not any(linked)

    def number(cells: pl.Series) -> pl.Series:
        return cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)

    # With no label, each of its numbers must be the sum of its column.
    given = {name: number(pl.Series([cell]))[0] for name, cell in row.items() if cell}
    sums = [
        np.isclose(v, float(number(above[name]).sum()))
        for name, v in given.items()
        if v is not None
    ]
    labelled = any(is_label(cell) for cell in row.values() if cell)
    return labelled or (above.height > 1 and bool(sums) and all(sums))


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")

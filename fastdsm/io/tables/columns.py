"""A table's columns by their known names, with errors that name the file and the line."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.text import Source, read_table
from fastdsm.io.text.cells import encode, shorten
from fastdsm.model import checks
from fastdsm.model.checks import Array, Floats

T = TypeVar("T")

_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
# Words that people use for a column, where spelling alone would not find it.
_MEANT = {
    **dict.fromkeys(("id", "meter", "meter_id", "home", "customer"), "household"),
    **dict.fromkeys(("start", "begin", "earliest"), "from"),
    **dict.fromkeys(("end", "until", "latest"), "to"),
    **dict.fromkeys(("timestamp", "datetime", "hour"), "time"),
    "name": "device",
    "departure": "leave",
    "arrival": "return",
}


class Columns:
    """A table whose headings are all among ``known``, in any letter case and word spacing."""

    def __init__(
        self, source: Source, what: str, known: Sequence[str], required: Sequence[str] = ()
    ) -> None:
        table = read_table(
            source, name=f"the {what} frame", expected=lambda cell: _field(cell) in known
        )
        self.name, self.notes, self.rows = table.name, table.notes, table.frame.height
        if not self.rows:
            self.notes += (f"{self.name}: has a header but no rows, so it adds nothing",)
        heading_of: dict[str, str] = {}
        for heading in table.frame.columns:
            name = _field(heading)
            if name in _REMARKS:
                continue
            if name not in known:
                raise InputError(
                    f"{self.name}: {shorten(heading)} is no column of a {what} table. Did you mean "
                    f"{_nearest_column(name, known)!r}? The columns are {', '.join(known)}; "
                    "put free text under 'note'."
                )
            if heading_of.setdefault(name, heading) != heading:
                raise InputError(
                    f"{self.name}: {heading_of[name]!r} and {heading!r} are both {name}. "
                    "Remove one."
                )
        if absent := [name for name in required if name not in heading_of]:
            raise InputError(
                f"{self.name}: has no column {', '.join(map(repr, absent))}. "
                f"A {what} table needs {', '.join(required)}."
            )
        named = [table.frame[heading].alias(name) for name, heading in heading_of.items()]
        self._table = replace(table, frame=pl.DataFrame(named))

    def __contains__(self, column: str) -> bool:
        return column in self._table.frame.columns

    def where(self, row: int) -> str:
        """Name a row, as in ``batteries.csv, line 7 (household 'A')``."""
        owner = self.text("household")[int(row)]
        return self._table.where(int(row)) + (f" (household {shorten(owner)})" if owner else "")

    def line(self, row: int) -> int:
        return int(self._table.lines[row])

    def refuse(self, bad: Array, problem: str | Callable[[int], str]) -> None:
        """Raise an InputError for the first row that is marked in ``bad``, if there is one."""
        if not bad.any():
            return
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        text = problem if isinstance(problem, str) else problem(row)
        more = f" The same holds for {others:,} more." if others else ""
        raise InputError(f"{self.where(row)}: {text}{more}")

    def text(self, column: str) -> pl.Series:
        """A column's cells, null where blank. An absent column is all blank."""
        if column in self:
            return self._table.frame[column]
        return pl.repeat(None, self.rows, dtype=pl.String, eager=True)

    def filled(self, column: str) -> Array:
        return self.text(column).is_not_null().to_numpy()

    def require(self, column: str) -> None:
        self.refuse(~self.filled(column), f"{column} is blank. Fill it in.")

    def together(self, *columns: str) -> Array:
        """Return the rows that fill all of these columns, and refuse one that fills only some."""
        filled = np.array([self.filled(column) for column in columns])
        given = filled.sum(axis=0)
        self.refuse(
            (given > 0) & (given < len(columns)),
            lambda row: (
                f"{columns[filled[:, row].argmin()]} is blank. "
                f"Fill in {' and '.join(columns)} together."
            ),
        )
        return given > 0

    def numbers(self, column: str, allowed: checks.Range) -> Floats:
        """A column's numbers, checked, with NaN where blank. A fraction may be a percentage."""
        if column not in self:
            return np.full(self.rows, np.nan)
        table, cells = self._table, self.text(column)
        percent = np.zeros(self.rows, bool)
        if allowed is checks.FRACTION:
            percent = cells.str.ends_with("%").fill_null(False).to_numpy()
            bare = cells.str.strip_suffix("%").str.strip_chars()
            table = replace(table, frame=table.frame.with_columns(bare))
        values = table.floats(column) / np.where(percent, 100, 1)
        # The loader takes "?" and "#REF!" for gaps, which must not become a default here.
        self.refuse(
            np.isnan(values) & ~cells.fill_null("-").is_in(["-", "NA"]).to_numpy(),
            lambda row: f"{column} is {shorten(cells[row])}. Give it a number.",
        )
        given = np.flatnonzero(~np.isnan(values))
        allowed.require(values[given], column, lambda index: self.where(given[index[0]]))
        return values

    def parsed(
        self, column: str, parse: Callable[[str], T | None], wanted: str
    ) -> tuple[Array, list[T | None]]:
        """Parse each distinct cell once. Return each row's index into the results.

        A blank cell gives None. A cell for which ``parse`` gives None is an error.
        """
        codes, cells = encode(self.text(column))
        values = [parse(cell) if cell else None for cell in cells]
        wrong = [bool(cell) and value is None for cell, value in zip(cells, values, strict=True)]
        self.refuse(
            np.array(wrong, bool)[codes],
            lambda row: f"{column} is {shorten(cells[codes[row]])}. Write {wanted}.",
        )
        return codes, values

    def households(self, ids: Sequence[str]) -> Array:
        """Each row's owner, as an index into ``ids``."""
        self.require("household")
        index_of = {id_: index for index, id_ in enumerate(ids)}
        cells = self.text("household").to_list()
        # Our own CSV files guard an id such as =1+1 with an apostrophe.
        found = [index_of.get(cell, index_of.get(cell.removeprefix("'"), -1)) for cell in cells]
        owners = np.array(found, np.int64)
        self.refuse(
            owners < 0,
            lambda row: (
                f"no meter has this id; the nearest is {shorten(_nearest_id(cells[row], ids))}. "
                "Correct the id, or remove the row."
            ),
        )
        return owners


def _field(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")


def _nearest_column(name: str, known: Collection[str]) -> str:
    if _MEANT.get(name) in known:
        return _MEANT[name]
    return difflib.get_close_matches(name, known, 1, cutoff=0)[0]


def _nearest_id(wanted: str, ids: Sequence[str]) -> str:
    """The id that a spreadsheet may have turned into ``wanted``, or else one spelt like it."""
    bare = wanted.casefold().lstrip("0")
    alike = next((id_ for id_ in ids if id_.casefold().lstrip("0") == bare), None)
    return alike or difflib.get_close_matches(wanted, ids[:5000], 1, cutoff=0)[0]

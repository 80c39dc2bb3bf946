"""A table's columns by their known names, with errors that name the file and the line."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.series import notes_of
from fastdsm.io.series.units import measured, parse_unit
from fastdsm.io.tables import headings
from fastdsm.io.text import Source, read_table
from fastdsm.io.text.cells import encode
from fastdsm.io.text.messages import shorten
from fastdsm.model.checks import Array, Floats, Range
from fastdsm.model.schema import Field

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a table comes from, and the meters that its households must be among."""

    source: Source
    ids: Sequence[str] = ()
    sheet: str | None = None


class Columns:
    """A table whose headings are all known, in any letter case and word spacing.

    ``keys`` are the columns that say whose a row is, or when it holds. ``fields`` declares the
    columns of numbers, and ``others`` lists the rest.
    """

    def __init__(
        self,
        origin: Origin,
        what: str,
        keys: Sequence[str],
        fields: Mapping[str, Field],
        others: Sequence[str] = (),
        required: Sequence[str] = (),
    ) -> None:
        known = [*keys, *fields, *others]
        table = read_table(
            origin.source,
            name=f"the {what} frame",
            expected=lambda cell: headings.read_heading(cell, known)[0] in known,
            sheet=origin.sheet,
        )
        table = headings.with_units_in_headings(table, fields)
        self.name, self.ids, self.fields = table.name, origin.ids, fields
        self.heading: dict[str, str] = {}
        self.added: dict[str, str] = {}  # What each heading adds to its column's name
        for heading in table.frame.columns:
            name, added = headings.read_heading(heading, [*known, *headings.REMARKS])
            if name in headings.REMARKS:
                continue
            if name not in known:
                raise InputError(
                    f"{self.name}: {shorten(heading)} is no column of a {what} table. Did you mean "
                    f"{headings.nearest_column(name, known)!r}? The columns are "
                    f"{', '.join(known)}; put free text under 'note'."
                )
            if self.heading.setdefault(name, heading) != heading:
                raise InputError(
                    f"{self.name}: {self.heading[name]!r} and {heading!r} are both {name}. "
                    "Remove one."
                )
            self.added[name] = added
        if absent := [name for name in required if name not in self]:
            raise InputError(
                f"{self.name}: has no column {', '.join(map(repr, absent))}. "
                f"A {what} table needs {', '.join(required)}."
            )
        named = [table.frame[heading].alias(name) for name, heading in self.heading.items()]
        table = replace(table, frame=pl.DataFrame(named))
        self.table = headings.without_totals(table, [key for key in keys if key in self], self.ids)
        self.rows = self.table.frame.height
        self.notes = notes_of(self.table)
        if not self.rows:
            self.notes.append(f"{self.name}: has a header but no rows, so it adds nothing.")

    def __contains__(self, column: str) -> bool:
        return column in self.heading

    def where(self, row: int) -> str:
        """Name a row, as in ``batteries.csv, line 7 (household 'A', device 'car')``."""
        cells = {name: self.text(name)[int(row)] for name in ("household", "device", "node")}
        whose = ", ".join(f"{name} {shorten(cell)}" for name, cell in cells.items() if cell)
        return self.table.where(int(row)) + (f" ({whose})" if whose else "")

    def refuse(self, bad: Array, problem: str | Callable[[int], str]) -> None:
        """Raise an InputError for the first row that is marked in ``bad``, if there is one."""
        if not bad.any():
            return
        row, others = int(bad.argmax()), int(bad.sum()) - 1
        text = problem if isinstance(problem, str) else problem(row)
        more = f" The same holds for {others:,} more." if others else ""
        raise InputError(f"{self.where(row)}: {text}{more}")

    def among(self, rows: Array) -> Array:
        """Mark these rows."""
        return np.isin(np.arange(self.rows), rows)

    def text(self, column: str) -> pl.Series:
        """A column's cells, null where blank. An absent column is all blank."""
        if column in self:
            return self.table.frame[column]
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

    def numbers(self, column: str) -> Floats:
        """A column's numbers in its field's unit and range, with NaN where blank."""
        if column not in self:
            return np.full(self.rows, np.nan)
        field, cells = self.fields[column], self.text(column)
        if field.dtype is bool:
            codes, truths = self.parsed(column, truth, "true or false")
            return np.array(truths, float)[codes]
        own = parse_unit(field.unit)
        unit = headings.written_unit(self.name, self.heading[column], self.added[column], own)
        values = measured(self.table, column, unit, own)
        if unit.of == "%" and not (values > 0.01).any():  # 0.95 under "Efficiency (%)"
            values = measured(self.table, column, own, own)
        # The loader takes "?" and "#REF!" for gaps, which must not become a default here.
        self.refuse(
            np.isnan(values) & ~cells.fill_null("-").is_in(["-", "NA"]).to_numpy(),
            lambda row: f"{column} is {shorten(cells[row])}. Give it a number.",
        )
        self.require_within(field.allowed, column, values, np.flatnonzero(~np.isnan(values)))
        return values

    def require_within(self, allowed: Range, column: str, values: Floats, rows: Array) -> None:
        allowed.require(values[rows], column, lambda index: self.where(rows[index[0]]))

    def one_each(
        self, column: str, cells: Floats, group: Array, groups: int, remedy: str = ""
    ) -> Floats:
        """One of ``cells`` for each group of rows, or NaN. Its rows agree, or leave it blank."""
        values = np.full(groups, np.nan)
        given = np.flatnonzero(~np.isnan(cells))[::-1]
        values[group[given]] = cells[given]
        earlier = values[group]
        self.refuse(
            ~np.isnan(cells) & (cells != earlier),
            lambda row: (
                f"{column} is {cells[row]:g}, but {earlier[row]:g} in an earlier row. "
                f"Make them agree{remedy}."
            ),
        )
        return values

    def constant(self, column: str) -> float | None:
        """The one value of a column that holds for the whole table, if it is given."""
        value = self.one_each(column, self.numbers(column), np.zeros(self.rows, np.int64), 1)[0]
        return None if np.isnan(value) else float(value)

    def parsed(
        self, column: str, parse: Callable[[str], T | None], wanted: str
    ) -> tuple[Array, list[T | None]]:
        """Parse each distinct cell once. Return each row's index into the results.

        A blank cell gives None. A cell for which ``parse`` gives None is an error.
        """
        if column not in self:
            return np.zeros(self.rows, np.int64), [None]
        codes, cells = encode(self.text(column))
        values = [parse(cell) if cell else None for cell in cells]
        wrong = [bool(cell) and value is None for cell, value in zip(cells, values, strict=True)]
        self.refuse(
            np.array(wrong, bool)[codes],
            lambda row: f"{column} is {shorten(cells[codes[row]])}. Write {wanted}.",
        )
        return codes, values

    def places(
        self, column: str, names: Sequence[str], problem: str, none: Sequence[str] = ()
    ) -> Array:
        """Each cell's place among ``names``: -1 if it is blank or says ``none``, else an error."""
        place = dict.fromkeys(("", *none), -1) | {name: index for index, name in enumerate(names)}
        cells = self.text(column).fill_null("").to_list()
        # Our own CSV files guard an id such as =1+1 with an apostrophe, and pandas writes 7 as 7.0
        # in a column that has blanks.
        bare = (cell.removeprefix("'").removesuffix(".0") or cell for cell in cells)
        found = [place.get(cell, place.get(b, -2)) for cell, b in zip(cells, bare, strict=True)]
        places = np.array(found, np.int64)
        self.refuse(
            places < -1,
            lambda row: (
                f"{problem.format(shorten(cells[row]))}; the nearest is "
                f"{shorten(_nearest_id(cells[row], names))}. Correct it, or remove the row."
            ),
        )
        return places

    def households(self) -> Array:
        """Each row's owner, as an index into the meters' ids."""
        self.require("household")
        return self.places("household", self.ids, "no meter has this id")


def truth(text: str) -> bool | None:
    words = {True: "true yes y 1 1.0 always", False: "false no n 0 0.0 never"}
    return next((value for value in words if text.casefold() in words[value].split()), None)


def _nearest_id(wanted: str, ids: Sequence[str]) -> str:
    """The id that a spreadsheet may have turned into ``wanted``, or else one spelt like it."""
    bare = wanted.casefold().lstrip("0")
    alike = next((id_ for id_ in ids if id_.casefold().lstrip("0") == bare), None)
    return alike or difflib.get_close_matches(wanted[:100], ids[:5000], 1, cutoff=0)[0]

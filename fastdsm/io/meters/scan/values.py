"""The numbers in a batch's cells of readings."""

from __future__ import annotations

import numpy as np
import polars as pl

from fastdsm.errors import InputError, option
from fastdsm.io.meters.layout.factors import doubt, is_doubtful, remedy
from fastdsm.io.meters.layout.header import Body, Column
from fastdsm.io.meters.layout.settling import Layout
from fastdsm.io.meters.options import Options
from fastdsm.io.text.messages import Notes
from fastdsm.io.text.numbers import Numbers, Style, read_numbers

_CORRECTION = "Correct it, or leave the cell empty."
_LARGEST = 1e15


def read_values(
    body: Body, layout: Layout, rows: np.ndarray, options: Options, notes: Notes
) -> Numbers:
    """The readings of some rows, one measure after another."""
    advice = f"Pass {option('decimal_comma', True)} or {option('decimal_comma', False)}."
    style = Style(body.sheet.separator, options.decimal_comma, advice, _CORRECTION, layout.comma)

    def read(sources: list[Column]) -> Numbers:
        def where(k: int) -> str:
            return f"{body.where(rows[k % rows.size])}, column {sources[k // rows.size].title!r}"

        numbers = read_numbers(_stacked(body, sources, rows), where, style)
        for k in np.flatnonzero((numbers.values > _LARGEST) | (numbers.values < -_LARGEST))[:1]:
            value = numbers.values[k]
            raise InputError(f"{where(k)}: {value:g} is not a possible reading. {_CORRECTION}")
        return numbers

    numbers = read([measure.column for measure in layout.measures])
    values = numbers.values.reshape(-1, rows.size)
    for column in layout.factors:
        factors = read([column]).values
        if (np.abs(factors - 1) > 0).any():
            if is_doubtful(column, layout.measures, options):
                raise InputError(f"{body.name}: {doubt(column)}. {remedy()}")
            for k in np.flatnonzero(~(factors > 0) & ~np.isnan(values).all(axis=0))[:1]:
                raise InputError(
                    f"{body.where(rows[k])}: the reading has no factor above 0 in column "
                    f"{column.title!r}. Fill it in, or pass {option('apply_factor', False)}."
                )
            divides = column.meaning.about("divisor")
            values *= 1 / factors if divides else factors
            told = f"the readings were {'divided' if divides else 'multiplied'} by {column.title!r}"
            notes.add(told, body.name, see="apply_factor")
    for note in numbers.notes:
        notes.add(note, body.name, see="decimal_comma")
    return numbers


def _stacked(body: Body, sources: list[Column], rows: np.ndarray) -> pl.Series:
    columns = []
    for column in sources:
        cells = body.cells(column)
        cells = cells if rows.size == body.height else cells.gather(rows)
        if unit := column.cell_unit:
            cells = cells.cast(pl.String).str.replace(rf"(?i)(\d)\s*{unit}\s*$", "$1")
        columns.append(cells)
    if len({cells.dtype for cells in columns}) > 1:
        numbers = all(cells.dtype.is_numeric() for cells in columns)
        columns = [cells.cast(pl.Float64 if numbers else pl.String) for cells in columns]
    return pl.concat(columns)

"""A grid of cells, with no opinion yet on where its header is, and batches of its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import polars as pl
import polars.selectors as cs

from fastdsm.errors import InputError
from fastdsm.io.text import limits
from fastdsm.io.text.cells import clean

HEAD_ROWS = 120  # A header is looked for in so many rows.

Row: TypeAlias = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells of a file, worksheet or frame, or of some of its rows.

    Text sources give strings or categories, title lines included, and no ``header``. Parquet and
    frames keep their types and know their header.
    """

    name: str
    cells: pl.DataFrame
    lines: np.ndarray  # Each row's number as its user sees it, from 1
    header: Row | None = None
    separator: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def line_word(self) -> str:
        return "row" if self.separator is None else "line"

    def where(self, row: int) -> str:
        return f"{self.name}, {self.line_word} {self.lines[row]}"

    def rows(self, indices: Sequence[int] | np.ndarray) -> list[Row]:
        """Some rows as trimmed text, with ``""`` for an empty cell."""
        picked = self.cells[np.asarray(indices, dtype=np.int64)]
        if picked.is_empty():
            return []
        columns = [c if c.dtype == pl.String else clean(c) for c in picked.iter_columns()]
        flat = clean(pl.concat(columns, rechunk=True)).fill_null("").to_list()
        return [tuple(flat[row :: picked.height]) for row in range(picked.height)]

    def head(self) -> list[Row]:
        return self.rows(range(min(self.cells.height, HEAD_ROWS)))

    def with_short_cells(self) -> Sheet:
        """Refuse the sheet if a cell is past the limit on length."""
        most = limits.MAX_CELL_CHARACTERS
        if any(len(title) > most for title in self.header or ()):
            raise limits.cell_too_long(f"{self.name}, header")
        texts = (cs.string(include_categorical=True) | cs.enum()).cast(pl.String)
        longest = self.cells.select(texts.str.len_bytes().max().fill_null(0))
        for name in (column.name for column in longest if column[0] > most):
            for row in (self.cells[name].cast(pl.String).str.len_chars() > most).arg_true()[:1]:
                raise limits.cell_too_long(self.where(row))
        return self


@dataclass(frozen=True)
class Batch:
    """Rows that follow each other in a sheet, and are yet to be parsed, here or on a worker."""

    load: Callable[[], Sheet]  # Can be pickled, unless the batch is ``local``
    share: float = 1.0  # Of the sheet, up to this batch's end
    local: bool = False

    @classmethod
    def of(cls, sheet: Sheet, share: float = 1.0) -> Batch:
        return cls(lambda: sheet, share, local=True)


def line_type(lines: range) -> type[np.signedinteger]:
    """The narrower type that holds these numbers."""
    return np.int32 if lines.stop < 2**31 - 1 else np.int64


@contextmanager
def parsing(name: str, kind: str) -> Iterator[None]:
    """Report whatever a parser raises on damaged input, panics included, as bad input."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{name}: cannot be read as {kind} ({reason}). Export it again."
        ) from error

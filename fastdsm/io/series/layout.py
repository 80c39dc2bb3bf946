"""Find the series in a file by its shape: columns of times, of labels and of numbers."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from fastdsm.errors import InputError, Routine, option
from fastdsm.io.series.finding import Shape, find_table, holds_number, shape_of
from fastdsm.io.series.moments import read_timeline
from fastdsm.io.series.records import is_json, read_json
from fastdsm.io.series.timeline import Timeline
from fastdsm.io.text import Source, Table
from fastdsm.io.text.words import meaning

MAX_LABELS = 500
_PUBLISHED = re.compile(r"(?i)update|creat|modif|publi|changed")  # Times that are not the rows'
_UTC = re.compile(r"(?i)utc|gmt")
_CLOCK_TIME = re.compile(r"(?<![+\d:-])\d+:\d")
_MOST_OF_A_DAY = 20  # So many headings that are hours make a table with a row for each day.


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """A column of numbers, in the rows that share a ``label`` such as a bidding zone."""

    table: Table
    heading: str
    label: str
    times: dict[str, str]  # The headings of the start, end and date, as far as there are any
    context: tuple[str, ...]  # Texts that hold for all its rows, and then the file's titles

    @property
    def name(self) -> str:
        return f"{self.heading} {self.label}".strip()

    @property
    def empty(self) -> bool:
        return not any(map(holds_number, self.table.frame[self.heading].drop_nulls().unique()))

    def timeline(self, day_first: bool | None, samples: bool = False) -> Timeline:
        # The zone in "Exported at 10:00 UTC" is not that of the rows. That of a period is.
        clauses = (clause for text in self.context for clause in re.split(r";|\. ", text))
        context = " ".join(text for text in clauses if len(_CLOCK_TIME.findall(text)) != 1)
        start, end, date = map(self.times.get, ("start", "end", "date"))
        return read_timeline(
            self.table,
            start=start,
            end=end,
            date=date,
            day_first=day_first,
            context=context,
            samples=samples,
        )


def find_series(source: Source, name: str, sheet: str | None = None) -> list[TimeSeries]:
    """All the series in a CSV, xlsx, Parquet or JSON file, or in the frame called ``name``."""
    table, titles = read_json(source) if is_json(source) else find_table(source, name, sheet)
    table = _unfolded(_with_one_date(table))
    times = _time_columns(table)
    table = _timed_rows(table, times, titles)
    others = [column for column in table.frame.columns if column not in times.values()]
    cells = {column: _sample(table, column) for column in others}
    numbers = [
        column
        for column in others
        if not cells[column] or any(map(holds_number, cells[column]))
        if not (_names_a_time(column) and _mostly(cells[column], _is_numeric_time))
    ]
    if not numbers:
        raise InputError(f"{table.name}: has times, but no column of numbers beside them.")
    texts = [column for column in others if column not in numbers]
    series = []
    for label, part in _by_label(table, list(times.values()), texts):
        constants = (part.frame[column].drop_nulls().unique() for column in texts)
        context = (*(cells[0] for cells in constants if len(cells) == 1), *titles)
        series += [TimeSeries(part, column, label, times, context) for column in numbers]
    return series


def each_source(sources: Source | Sequence[Source], argument: str) -> list[Source]:
    """The files or frames of an argument that takes one or several."""
    several = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not several:
        raise InputError(f"{option(argument)} names no file. Give one, or leave it out.")
    return several


def notes_of(table: Table) -> list[str]:
    """What was assumed in reading a table, as sentences. A routine note stays one."""
    return [type(note)(f"{note}.") for note in table.notes]


def _sample(table: Table, column: str) -> list[str]:
    """Some of a column's filled cells, from all along it."""
    cells = table.frame[column].drop_nulls()
    return cells.gather_every(1 + len(cells) // 40).to_list()


def _mostly(cells: list[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _names_a_time(heading: str) -> bool:
    """``Hour`` does, and ``Day-ahead price`` does not."""
    said = meaning(heading)
    return (said.temporal or said.about("start", "end")) and not (said.foreign or said.unit)


def _is_numeric_time(cell: str) -> bool:
    return shape_of(cell, numeric=True) is not None


def _time_columns(table: Table) -> dict[str, str]:
    """The headings that hold the rows' ``start``, ``end`` and ``date``."""
    cells = {
        column: _sample(table, column)
        for column in table.frame.columns
        if not _PUBLISHED.search(column)
    }

    def shaped(*shapes: Shape, numeric: bool = False) -> list[str]:
        found = [c for c in cells if _mostly(cells[c], lambda x: shape_of(x, numeric) in shapes)]
        # A number is a time only under such a heading, or in the first column.
        named = list(filter(_names_a_time, found))
        return (named or [c for c in found if c == next(iter(cells))]) if numeric else found

    def varying(columns: list[str]) -> list[str]:
        return [column for column in columns if len(set(cells[column])) > 1] or columns

    timed = shaped(Shape.MOMENT, Shape.CLOCK)
    # Spreadsheets and frames hold a date as its midnight.
    midnights = [
        column
        for column in timed
        if table.frame.height > 1
        and table.frame[column].str.contains(r"[ T]00:00(:00)?$|^\D*$").all()
    ]
    dates = shaped(Shape.DATE) or midnights or shaped(Shape.DATE, numeric=True)
    timed = varying([column for column in timed if column not in midnights])
    for shape in (Shape.MOMENT, Shape.CLOCK):
        timed = timed or [column for column in shaped(shape, numeric=True) if column not in dates]
    if not timed and dates:  # Hours that are counted, under any heading
        counts = [c for c in cells if _mostly(cells[c], str.isdigit) and c not in dates]
        timed = [
            c for c in counts if table.frame[c].head(3).to_list() in (list("012"), list("123"))
        ]
    if not timed and not dates:
        raise InputError(f"{table.name}: no column holds times. Add one, such as 2024-01-31 07:30.")
    if not timed:
        return {"start": dates[0], "end": dates[1]} if dates[1:] else {"date": dates[0]}

    ends = [c for c in timed if meaning(c).about("end") and not meaning(c).about("start")]
    starts = [column for column in timed if column not in ends]
    if table.frame.height == 1:  # A fixed price, with no end yet
        ends += [column for column in cells if not cells[column] and meaning(column).about("end")]
    # Without a heading that says so, the ends are the column that is one row ahead.
    for column in (c for c in starts[1:] if bool(_UTC.search(c)) == bool(_UTC.search(starts[0]))):
        pairs = table.frame.select(column, after=pl.col(starts[0]).shift(-1)).head(9).drop_nulls()
        if pairs.height and (pairs[column] == pairs["after"]).all():
            ends.append(column)
    # Of a time that is given twice, the fuller spelling is read.
    starts.sort(
        key=lambda column: not _mostly(cells[column], lambda x: shape_of(x) is Shape.MOMENT)
    )
    found = {"start": starts, "end": ends, "date": dates}
    return {role: columns[0] for role, columns in found.items() if columns}


def _with_one_date(table: Table) -> Table:
    """Join columns of years, months and days."""
    headings = table.frame.columns
    year, month = (
        [h for h in headings if meaning(h).topics == {part}] for part in ("year", "month")
    )
    if not (year and month) or month[0] == headings[-1]:
        return table
    parts = [year[0], month[0], headings[headings.index(month[0]) + 1]]
    if parts[2] == year[0]:
        parts[2] = headings[headings.index(month[0]) - 1]
    joined = table.frame.with_columns(pl.concat_str(parts, separator="-").alias(year[0]))
    return replace(table, frame=joined.drop(set(parts[1:]) - {year[0]}))


def _unfolded(table: Table) -> Table:
    """A row for each value, where the table has a column for each hour or for each day."""
    headings = table.frame.columns
    bare = [re.sub(r"(?i)^[^\W\d]+[\s._]*(?=\d)| \(\d+\)$", "", heading) for heading in headings]
    for name, shape, least in (("hour", Shape.CLOCK, _MOST_OF_A_DAY), ("date", Shape.DATE, 1)):
        spread = {
            heading: text
            for heading, text in zip(headings, bare, strict=True)
            if shape_of(text, numeric=shape is Shape.CLOCK) is shape
        }
        if len(set(spread.values())) >= least and headings[0] not in spread:
            key = next((c for c in headings if _mostly(_sample(table, c), shape_of)), headings[0])
            rows = table.frame.height
            frame = pl.DataFrame(
                {
                    key: table.frame[key].gather(np.repeat(np.arange(rows), len(spread))),
                    name + " " * (key == name): list(spread.values()) * rows,
                    "value ": [cell for row in table.frame[list(spread)].rows() for cell in row],
                },
                schema_overrides={"value ": pl.String},
            )
            return replace(table, frame=frame, lines=np.repeat(table.lines, len(spread)))
    return table


def _timed_rows(table: Table, times: dict[str, str], titles: list[str]) -> Table:
    """Leave out the rows with no time, such as totals.

    A date holds until the next. The first may stand alone above the header.
    """
    frame, key = table.frame, next(iter(times.values()))
    # Cells that differ only in their digits have the same shape.
    patterns = frame[key].str.replace_all(r"\d", "0")
    examples = pl.DataFrame({"pattern": patterns, "cell": frame[key]}).drop_nulls()
    shapes = {
        pattern: next(filter(None, (shape_of(cell, numeric=True) for cell in cells)), None)
        for pattern, cells in examples.group_by("pattern").agg(pl.col("cell").head(5)).rows()
    }
    found = [shapes.get(pattern) for pattern in patterns]
    timed = np.array([shape is not None for shape in found])
    above = [text for text in titles if "date" not in times and shape_of(text) is Shape.DATE]
    dates = found.count(Shape.DATE) + len(above)
    if found.count(Shape.CLOCK) > dates > 0:  # Dates head blocks of rows.
        heads = pl.Series([shape is Shape.DATE for shape in found])
        times["date"] = f"date of {key}"
        date = pl.when(heads).then(key).forward_fill()
        frame = frame.with_columns(
            (date.fill_null(above[-1]) if above else date).alias(times["date"])
        )
        kept = timed & ~heads.to_numpy()
    else:
        kept = timed
        frame = frame.with_columns(pl.col(times.get("date", [])).forward_fill())
    notes = table.notes
    if not timed.all():
        notes += (
            Routine(
                f"{table.where(int(timed.argmin()))}: has no time, and was left out "
                f"({(~timed).sum():,} such in all)"
            ),
        )
    return replace(table, frame=frame.filter(kept), lines=table.lines[kept], notes=notes)


def _by_label(table: Table, times: list[str], texts: list[str]) -> list[tuple[str, Table]]:
    """Split a table whose times recur, by the columns of text that tell those rows apart."""
    frame = table.frame
    labels: list[str] = []
    for column in texts:
        told_apart = frame.n_unique([*times, *labels])
        if frame.n_unique([*times, *labels, column]) > told_apart + max(4, told_apart // 5):
            labels.append(column)
    if not labels or frame.n_unique(labels) > MAX_LABELS:
        return [("", table)]
    numbered = frame.select(labels).rename(lambda c: f"_{c}").with_row_index("row")
    groups = numbered.group_by(numbered.columns[1:], maintain_order=True).agg("row")
    return [
        (" ".join(filter(None, label)), replace(table, frame=frame[rows], lines=table.lines[rows]))
        for *label, rows in groups.rows()
    ]

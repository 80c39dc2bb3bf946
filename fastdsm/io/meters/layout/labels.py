"""The columns that say whose a row is, and what it measures."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from fastdsm.errors import option
from fastdsm.io.meters.layout.header import Body, Column, is_numeric
from fastdsm.io.meters.layout.preamble import ID_TOPICS
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.streams import Channel
from fastdsm.io.text.batches import Row
from fastdsm.io.text.cells import compress
from fastdsm.io.text.messages import Notes, count, listing, shorten
from fastdsm.io.text.words import ELECTRICITY, Meaning, fold, meaning

_MOST_LABELS = 100
# Single letters tell a direction only as a pair.
_PAIRS = (("i", "e"), ("in", "out"), ("c", "p"), ("c", "g"), ("+", "-"))


def channel_of(said: Meaning) -> Channel:
    return Channel(said.direction, said.tariff, said.unit, said.about("register"))


def distinct(*codes: np.ndarray) -> int:
    """How many different combinations some columns of codes hold."""
    key = codes[0]
    for more in codes[1:]:
        key = compress(key.astype(np.int64) * (int(more.max()) + 1) + more)[1]
    return compress(key)[0].size


def label_columns(body: Body, free: list[Column], options: Options) -> list[Column]:
    """The columns whose cells name a direction, unit, fuel or tariff."""
    exports = {fold(name) for name in options.export}
    found = []
    for column in free:
        said, cells = column.meaning, set(column.sample)
        if column.numeric and not any(cell.count(".") == 2 for cell in column.sample[:3]):
            continue
        if exports & set(map(fold, cells)) or _names_fuels(body, column):
            found.append(column)
        elif said.about("remark") or not 0 < len(cells) <= _MOST_LABELS:
            continue
        elif said.about("type", "register") and not said.about("customer", "attribute"):
            found.append(column)
        elif not said.about(*ID_TOPICS) and not _short_ids(cells):
            telling = sum(_is_label(cell, said.about("attribute")) for cell in column.sample)
            if 2 * telling >= len(column.sample):
                found.append(column)
    return found


def _names_fuels(body: Body, column: Column) -> bool:
    """Whether a column, under whatever heading, tells rows of gas from rows of electricity."""
    cells = set(column.sample)
    if column.meaning.about("attribute") or len(cells) > _MOST_LABELS:
        return False
    if not any(ELECTRICITY.search(cell) or meaning(cell).about("gas") for cell in cells):
        return False
    texts = body.encode(column)[1]
    few = len(texts) <= 10
    return (
        few and any(map(ELECTRICITY.search, texts)) and any(meaning(t).about("gas") for t in texts)
    )


def is_total(cell: str) -> bool:
    if not cell[:1].isalpha() or any(map(str.isdigit, cell)):
        return False
    said = meaning(cell)
    return said.about("total") and not said.unknown and not said.direction


def is_id(text: str) -> bool:
    """Whether a cell of the id column names a meter, as against a gap or a word such as Total."""
    return text.lower() not in ("", "null", "nan", "n/a") and not (
        text.isalpha() and is_total(text)
    )


def _short_ids(cells: set[str]) -> bool:
    short = all(re.fullmatch(r"[A-Za-z]\d+", cell) for cell in cells)
    return short and not {"e1", "b1"} <= {cell.lower() for cell in cells}


def _is_label(cell: str, tariffs_only: bool) -> bool:
    said = meaning(cell)
    if said.unknown and not said.unit and re.search(r"\d", cell):
        return False  # An id such as solar-12
    return bool(said.tariff or (not tariffs_only and (said.direction or said.unit or said.foreign)))


def names_electricity(column: Column) -> bool:
    """Whether a column says that its rows are of electricity, so that a later one may be of gas."""
    cells = set(column.sample)
    plain = len(cells) == 1 and not column.meaning.about("attribute")
    return plain and bool(ELECTRICITY.search(cells.pop()))


def is_foreign(column: Column, text: str, options: Options) -> bool:
    """Whether a label marks a row that is not of active electricity, whatever the others are."""
    return _read_labels(column, [text], options)[text] is None


def row_channels(
    name: str, columns: list[Column], rows: dict[Row, int], options: Options, notes: Notes
) -> tuple[dict[Row, Channel | None], dict[Row, str]]:
    """The channel of each combination of labels in a sheet, with None if it is not electricity.

    ``rows`` counts the rows of each. The last result has a complaint for each that is not
    understood.
    """
    channels: dict[Row, Channel | None] = dict.fromkeys(rows, Channel())
    doubts = {}
    for position, column in enumerate(columns):
        texts = sorted({row[position] for row in rows})
        read = _read_labels(column, texts, options)
        directed = [text for text in texts if (label := read[text]) and label.direction]
        for row, known in channels.items():
            text = row[position]
            label, said = read[text], meaning(text)
            channels[row] = known and label and known.filled_from(label)
            if directed and label == Channel() and said.unknown and not said.topics:
                doubts[row] = (
                    f"{shorten(text)} in column {column.title!r} could mean energy drawn or "
                    f"exported. Name the labels that mean export with {option('export')}, or "
                    "remove its rows."
                )
        if left_out := [text for text in texts if read[text] is None]:
            size = count(sum(n for row, n in rows.items() if row[position] in left_out), "row")
            told = f"{size} of {listing(left_out)} left out, as not active electricity"
            notes.add(told, name, routine=True)
        if outward := [text for text in directed if (label := read[text]) and label.outward]:
            told = f"rows of {listing(outward)} count as exported or generated"
            notes.add(told, name, routine=True)
    return channels, {row: text for row, text in doubts.items() if channels[row]}


def _read_labels(column: Column, texts: list[str], options: Options) -> dict[str, Channel | None]:
    exports = {fold(name) for name in options.export}
    folded = {fold(text) for text in texts} - {""}
    letters = next((pair for pair in _PAIRS if set(pair) == folded), ())
    read: dict[str, Channel | None] = {}
    for text in texts:
        said = meaning(text)
        channel = channel_of(said)
        if fold(text) in exports or fold(text) in letters[1:]:
            read[text] = replace(channel, direction="export")
        elif column.meaning.about("attribute"):
            read[text] = Channel(tariff=said.tariff)
        elif said.foreign or (fold(text) == "g" and folded == {"e", "g"}):
            read[text] = None
        elif (exports & folded or letters) and not channel.direction:
            read[text] = replace(channel, direction="import")
        else:
            read[text] = channel
    return read


def id_column(
    body: Body, free: list[Column], slots: list[np.ndarray], sole: bool, notes: Notes
) -> Column | None:
    """The column that names the meters, if there is one.

    ``slots`` holds each row's codes for time and channel. With ``sole``, the readings are
    elsewhere than in ``free``.
    """
    spare_numbers = sole or sum(column.numeric and bool(column.sample) for column in free) > 1
    possible = [column for column in free if _may_be_id(column, spare_numbers)]
    if spare_numbers:  # An id may look like a decimal number, but only its heading makes it one.
        possible += [
            column
            for column in free[:50]
            if column.numeric and column.sample and column not in possible
            if column.meaning.topics <= {*ID_TOPICS, "filler"} and _rank(column) is not None
            if distinct(*slots, body.encode(column)[0]) > 1.3 * distinct(*slots)
        ]
    named = sorted((column for column in possible if _rank(column) is not None), key=_rank_order)
    if len(named) == 1 and _plainly_id(body, named[0]):
        return named[0]
    if not named and len(possible) > 50:  # A column per meter, in whole watts or watt-hours
        return None

    times = distinct(*slots) if possible else 0

    def apart(column: Column) -> int:
        return distinct(*slots, body.encode(column)[0])

    def numbers_rows(column: Column) -> bool:
        """Whether it counts the rows, or holds readings in whole numbers."""
        few_words = not column.numeric and body.height <= 10
        if sole or times == 1 or few_words or _plainly_id(body, column):
            return False
        return len(body.encode(column)[1]) == body.height or apart(column) == times

    # A customer may have several meters, so the best name must also tell the rows apart.
    if named := [column for column in named if not numbers_rows(column)]:
        most = max(map(apart, named))
        return next(column for column in named if apart(column) >= 0.99 * most)
    for column in sorted(possible, key=lambda column: column.numeric):
        varied = column.numeric and not sole and len(body.encode(column)[1]) > body.height / 2
        if varied or numbers_rows(column):
            continue
        coded = not column.numeric and all(re.search(r"\d", cell) for cell in column.sample)
        if coded or apart(column) > max(1.3 * times, column.numeric * 0.9 * body.height):
            notes.add(
                f"column {column.title!r} was taken to name the meters", body.name, see="id_column"
            )
            return column
    return None


def _plainly_id(body: Body, column: Column) -> bool:
    """Whether a column's cells repeat as ids do: they are words, or keep together."""
    codes, texts = body.encode(column)
    if not column.numeric:
        return len(texts) < body.height
    if texts[0] == "" and codes[0] and 2 * np.count_nonzero(codes) < codes.size:
        return True  # Written on a meter's first row only
    numbers = np.array([text[:1].isdigit() for text in texts])
    codes = codes if numbers.all() else codes[numbers[codes]]
    return bool(np.count_nonzero(codes[1:] != codes[:-1]) < numbers.sum() < codes.size)


def _may_be_id(column: Column, spare_numbers: bool) -> bool:
    said = column.meaning
    if not column.sample or said.unit or said.foreign:
        return False
    if said.about("remark", "attribute", "type", "register", "value", "power", "total", "zone"):
        return False
    if (said.direction or said.temporal) and not said.about(*ID_TOPICS):
        return not column.numeric and not said.temporal
    if not column.numeric:
        return True
    numbers = filter(is_numeric, column.sample)  # Some meters may have names among the numbers.
    whole = all(re.fullmatch(r"[\d -]+|\d+\.0|\d+(\.\d+){2,}", cell) for cell in numbers)
    return whole and spare_numbers


def _rank(column: Column) -> int | None:
    said = column.meaning
    if column.numeric and (said.direction or re.search(r"\d|[\s_][A-Za-z]$", column.name)):
        return None  # "Meter 2" heads that meter's readings.
    if said.about("serial"):
        return ID_TOPICS.index("serial")
    return next((rank for rank, topic in enumerate(ID_TOPICS) if said.about(topic)), None)


def _rank_order(column: Column) -> tuple[int, bool, str]:
    return _rank(column) or 0, column.meaning.about("name"), column.name.lower()

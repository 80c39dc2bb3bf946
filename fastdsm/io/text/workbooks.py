"""Spreadsheets, as the text that their cells would have in a CSV file.

fastexcel parses them. It lays out a sheet's whole rectangle, rounds numbers to nine decimals and
leaves error cells empty, so each sheet's XML is first searched for its size and for such cells.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import chain, compress
from xml.etree import ElementTree

import numpy as np
import polars as pl

from fastdsm.errors import InputError, option
from fastdsm.io.text import limits
from fastdsm.io.text.batches import Sheet, parsing
from fastdsm.io.text.messages import listing

_BLOCK_BYTES, _HEAD_BYTES = 2**21, 2**16
_SPARSEST = 100  # Past ``limits.FREE_CELLS``, one cell in so many must be filled.
_TAG = r"<(?:[A-Za-z0-9_]+:)?"
_CELL = rf"{_TAG}c\s[^>]*"
# After a cell's opening tag: its formula, if it has one, and the start of its value
_VALUE = rf">\s*(?:{_TAG}f(?:\s[^>]*)?(?:/>|>[^<]*<[^>]*>)\s*)?{_TAG}v>"
_ALTERED = rf"{_CELL}{_VALUE}(?:#[^<]*|-?[0-9]{{0,4}}\.[0-9]{{10,}}[^<]*|-?[0-9.]+[eE]-[0-9]+)<"
_FILLED = rf"{_TAG}c(?:\s[^>]*[^/>])?>\s*<[^/]"
_PLACE = r"""\sr\s*=\s*["']([A-Za-z]+)(\d{1,18})["']"""


def workbook_sheets(name: str, data: bytes, chosen: str | None) -> list[Sheet]:
    """All sheets that hold something, or the one that is chosen."""
    import fastexcel

    with parsing(name, "an Excel workbook"), ThreadPoolExecutor(2) as beside:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        members = {} if archive is None else _sheet_members(name, archive, len(data))
        book = fastexcel.read_excel(data)
        sheets = []
        for title in _chosen(name, book.sheet_names, chosen):
            label = name if len(book.sheet_names) == 1 else f"{name}, sheet {title!r}"
            search = (
                _survey(label, archive, members[title], beside) if archive and members else None
            )
            loaded = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            if not (cells := loaded.to_polars()).is_empty():
                if search and (altered := search.result()) is not None:
                    cells = _restored(cells, loaded.selected_columns[0].absolute_index, altered)
                sheet = Sheet(label, _with_times_of_day(cells), np.arange(1, cells.height + 1))
                sheets.append(sheet.with_short_cells())
    if not sheets:
        raise InputError(
            f"{name}: the {'sheet' if chosen else 'workbook'} is empty. Export it again."
        )
    return sheets


def _chosen(name: str, titles: list[str], chosen: str | None) -> list[str]:
    """One option serves all the files of a job, so it passes over a workbook with no choice."""
    if chosen is None or len(titles) == 1:
        return titles
    if found := [title for title in titles if title.strip().lower() == chosen.strip().lower()]:
        return found[:1]
    raise InputError(
        f"{name}: {option('sheet')} is {chosen!r}, but the sheets are {listing(titles, 12)}. "
        "Pass one of those."
    )


def _sheet_members(name: str, archive: zipfile.ZipFile, size: int) -> dict[str, str]:
    """Each sheet's file in the archive; nothing for the formats other than xlsx."""
    paths = archive.namelist()
    if not any(path.startswith(("xl/", "content.xml")) for path in paths):
        raise InputError(f"{name}: is a zip archive. Unpack it, and pass the files in it.")
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_size(name, unpacked)
    limits.check_growth(name, unpacked, size)
    if "xl/workbook.xml" not in paths:
        return {}
    if "xl/sharedStrings.xml" in paths:
        for _ in _blocks(name, archive, "xl/sharedStrings.xml", b"<"):
            pass  # Refuses a text that is far too long.
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    by_case = {f"/{path.lower()}": path for path in paths}
    return {
        sheet.attrib["name"]: by_case[
            posixpath.normpath(targets[value]).lower().replace("/xl/xl/", "/xl/")
        ]
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }


def _blocks(name: str, archive: zipfile.ZipFile, member: str, mark: bytes) -> Iterator[bytes]:
    """A member's XML, in blocks that end with ``mark``."""
    reach = 8 * limits.MAX_CELL_CHARACTERS  # A character may be written as _x000D_.
    rest = b""
    with archive.open(member) as stream:
        while block := stream.read(_BLOCK_BYTES):
            if any(block.find(b"<", k, k + reach) < 0 for k in range(0, len(block) - reach, reach)):
                raise limits.cell_too_long(name)
            cut = len(block) == _BLOCK_BYTES and mark in block
            end = block.rfind(mark) + len(mark) if cut else len(block)
            yield rest + block[:end]
            rest = block[end:]
    if rest:
        yield rest


def _as_text(block: bytes) -> pl.Series:
    return pl.Series([block.decode(errors="replace")])


def _survey(
    name: str, archive: zipfile.ZipFile, member: str, beside: Executor
) -> Future[pl.DataFrame | None]:
    """Refuse a vast and empty sheet. Then start to search it for altered cells."""
    size = archive.getinfo(member).file_size
    most = min(limits.MAX_SHEET_CELLS, max(limits.FREE_CELLS, 2 * size))
    # Most sheets plainly keep within so many cells, by the length of their cells' names.
    blocks = partial(_blocks, name, archive, member, b"row>")
    unpacked = blocks()
    first = next(unpacked, b"")
    letters = 2 if re.search(rb'r="[A-Z]{2}', first[:_HEAD_BYTES]) else 1
    beyond = _beyond(letters, len(str(most // _number("Z" * letters))) - 1)

    looks: list[Future[bool]] = []
    for block in chain([first], unpacked):  # Each is searched while the next ones are unpacked.
        wait(looks[-3:-2])
        looks.append(beside.submit(_holds, block, beyond))
    if any(look.result() for look in looks):
        _refuse_vast(name, blocks())
    return beside.submit(_altered, blocks())


def _holds(block: bytes, pattern: str) -> bool:
    return bool(_as_text(block).str.contains(pattern)[0])


def _altered(blocks: Iterator[bytes]) -> pl.DataFrame | None:
    """The column, row and text of the cells that fastexcel alters, if there are any."""
    found = []
    for block in blocks:
        cells = _as_text(block).str.extract_all(_ALTERED).explode().drop_nulls()
        if len(cells):
            text = cells.str.split(">").list.last().str.strip_suffix("<")
            number = text.cast(pl.Float64, strict=False)
            lost = ((number.round(9) - number).abs() > 1e-15 * number.abs()).fill_null(True)
            found.append(_places(cells.filter(lost)).with_columns(text=text.filter(lost)))
    return pl.concat(found).drop_nulls() if found else None


def _beyond(letters: int, digits: int) -> str:
    """A pattern for a cell that does not begin with a name of so many letters and digits."""
    name = rf"[^A-Z]|[A-Z]+[^A-Z0-9]|[A-Z]{{{letters + 1}}}|[A-Z]+[0-9]{{{digits + 1}}}"
    return rf'{_TAG}c(?:>|\s(?:[^r]|r[^=]|r=[^"]|r="(?:{name})))'


def _refuse_vast(name: str, blocks: Iterator[bytes]) -> None:
    filled = height = rows = 0
    columns = {0}
    for block in blocks:
        xml = _as_text(block)
        places = _places(xml.str.extract_all(_FILLED).explode().drop_nulls())
        filled, rows = filled + places.height, rows + xml.str.count_matches(r"<(?:\w+:)?row\b")[0]
        columns.update(places["column"].drop_nulls().unique())
        height = max(height, places.max().fill_null(0)["row"][0])
        if places["row"].has_nulls():  # Cells may leave their place to their order.
            numbers = re.findall(rb"""row\s[^>]*?\br=["'](\d{1,18})""", block)
            height = max(height, rows, *map(int, numbers))
            widths = (len(re.findall(rb"<(?:\w+:)?c\b", row)) for row in block.split(b"row>"))
            columns.update(range(1 + max(widths)))
    width = max(columns)
    if width * height > limits.MAX_SHEET_CELLS:
        reason = f"past the limit of {limits.MAX_SHEET_CELLS:,} cells"
    elif width * height > max(limits.FREE_CELLS, _SPARSEST * filled) or width > max(
        limits.FREE_COLUMNS, 2 * len(columns)
    ):
        reason = f"though only {filled:,} cells are filled"
    else:
        return
    raise InputError(
        f"{name}: the sheet reaches to cell {_letters(width)}{height}, {reason}. "
        "Delete stray cells, or use CSV."
    )


def _places(tags: pl.Series) -> pl.DataFrame:
    """The column and row of some cells, from 1."""
    letters, row = tags.str.extract_groups(_PLACE).struct.unnest()
    numbers = {text: _number(text) for text in letters.drop_nulls().unique()}
    column = letters.replace_strict(numbers, default=None, return_dtype=pl.Int64)
    return pl.DataFrame({"column": column.cast(pl.Int64), "row": row.cast(pl.Int64)})


def _number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(letters.upper()[::-1][:9]))


def _letters(number: int) -> str:
    return "" if number == 0 else _letters((number - 1) // 26) + chr(65 + (number - 1) % 26)


def _restored(cells: pl.DataFrame, skipped: int, altered: pl.DataFrame) -> pl.DataFrame:
    """Put back errors, and the digits of numbers. The first ``skipped`` columns are not there."""
    columns = cells.get_columns()
    for (number,), found in altered.group_by("column"):
        column = columns[number - 1 - skipped]
        shown = column.gather(found["row"] - 1)
        # A date is a number too, but is shown as a date.
        found = found.filter(shown.is_null() | shown.cast(pl.Float64, strict=False).is_not_null())
        # A workbook holds 17 digits of which 15 are meant, as in 0.30000000000000004.
        exact = [text if text[0] == "#" else f"{float(text):.15g}" for text in found["text"]]
        column.scatter(found["row"] - 1, pl.Series(exact, dtype=pl.String))
    return pl.DataFrame(columns)


def _with_times_of_day(cells: pl.DataFrame) -> pl.DataFrame:
    """A time of day is stored as a moment on the workbook's day zero."""
    early = pl.all().str.starts_with("1899-") | pl.all().str.starts_with("190")
    found = cells.select(early.any()).row(0)
    return cells.with_columns(
        pl.col(list(compress(cells.columns, found)))
        .str.replace(r"^(1899-12-3[01]|1904-01-01) ", "")
        .str.replace(r"^(1900-01-01|1904-01-02) 00:00:00$", "24:00:00")
    )

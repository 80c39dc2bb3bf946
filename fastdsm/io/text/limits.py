"""Limits on users' files, so that a small file cannot take all the memory or time."""

from __future__ import annotations

from fastdsm.errors import InputError

MAX_FILE_BYTES = 16 * 2**30  # Of a file that is held whole. Meter files are read in batches.
MAX_COLUMNS = 250_000
MAX_SHEET_CELLS = 200_000_000
MAX_CELL_CHARACTERS = 32_767  # As in a spreadsheet
MAX_LINE_BYTES = 2**26
# Meter data shrinks by a factor of 5 to 30. Small archives may do better without harm.
MAX_EXPANSION = 200
FREE_EXPANSION_BYTES = 2**28
FREE_STRICT_BYTES = 2**23  # The same, for text that is held whole or has hardly any digit
# Past so many cells or columns, a table's rectangle must not be nearly empty.
FREE_CELLS, FREE_COLUMNS = 1_000_000, 1000

# The layout of a file is settled on its first batch. Neither size changes a result.
SAMPLE_BYTES = 2**25
BATCH_BYTES = 2**25


def check_size(name: str, size: int) -> None:
    """Refuse to hold so many bytes of one file at once."""
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name}: holds more than {MAX_FILE_BYTES / 2**30:g} GiB, the limit for one file. "
            "Split it, or export fewer days."
        )


def check_growth(name: str, size: int, packed: int, strict: bool = False) -> None:
    """Refuse a file that grows from ``packed`` bytes as no table does."""
    if size > max(FREE_STRICT_BYTES if strict else FREE_EXPANSION_BYTES, MAX_EXPANSION * packed):
        raise InputError(
            f"{name}: unpacks to more than {MAX_EXPANSION} times its size, which is the limit. "
            "If it really is a table, pass it as plain CSV."
        )


def check_width(name: str, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(
            f"{name}: has {width:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Split it, or write a row per reading."
        )


def cell_too_long(where: str) -> InputError:
    return InputError(
        f"{where}: a cell has more than {MAX_CELL_CHARACTERS:,} characters, which is the limit. "
        "Shorten it, or look for a quotation mark that is not closed."
    )

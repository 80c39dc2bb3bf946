"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from fastdsm.errors import InputError
from fastdsm.io.text.cells import clean, encode
from fastdsm.io.text.messages import shorten

GAP_WORDS = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "null", "nan", "na", "n/a", "n.a.", "none", "nil", "\\n"}
    | {"missing", "no data", "<na>", "#n/a", "#nv", "#n/b", "#div/0!", "#value!", "#ref!", "#num!"}
    | {"#name?", "#null!"}
)
_PROOF_ROWS = 2000
_REPEATS = 50  # A close look at each distinct cell pays if it stands for so many.


@dataclass(frozen=True)
class Style:
    """What is known of a table's numbers before its cells are looked at."""

    separator: str | None = None
    decimal_comma: bool | None = None  # Settles cells such as 1,234
    remedy: str = "Write the numbers without thousands marks, or with another number of decimals."
    correction: str = "Give it a number."  # For a cell that holds other text
    shown_comma: bool | None = None  # What the rows before these showed


class Numbers(NamedTuple):
    values: np.ndarray
    notes: list[str]
    comma: bool | None = None  # The decimal mark that the cells show, or that was assumed
    assumed: bool = False  # No cell proved it.


def parse_numbers(
    column: pl.Series, where: Callable[[int], str], style: Style
) -> tuple[np.ndarray, list[str]]:
    """A column as floats with NaN for its gaps, and what was assumed.

    ``1,234`` and ``1.234`` each have two readings; a cell such as ``0,5`` shows which is meant.
    ``where`` names the cell in a row, for errors.
    """
    return read_numbers(column, where, style)[:2]


def read_numbers(column: pl.Series, where: Callable[[int], str], style: Style) -> Numbers:
    """As ``parse_numbers``, and with the decimal mark, for the rows that follow."""
    if column.dtype == pl.Float32:
        return Numbers(_as_written(column.to_numpy()), [])
    if column.dtype.is_numeric():
        return Numbers(_floats(column.cast(pl.Float64)), [])
    comma = style.shown_comma if style.decimal_comma is None else style.decimal_comma
    dtype = column.dtype
    if isinstance(dtype, pl.Categorical) and len(column) > _REPEATS * len(
        dtype.categories.to_series()
    ):
        return _parse_closely(column, where, style, comma)
    text = column.cast(pl.String)
    quick = _cast(text)
    if quick.null_count() > text.null_count():
        text = text.str.strip_chars()
        quick = _cast(text)
    plain = quick.null_count() == text.null_count()
    if plain and not comma and style.separator != ";":
        return Numbers(_floats(quick), [], comma)

    # Once the first rows show the decimal mark, only the odd cells need a close look.
    if comma is None:
        comma = proven_decimal_comma(text.head(_PROOF_ROWS))
    if comma is None:
        return _parse_closely(text, where, style, None)
    if comma:
        unpointed = text.set(text.str.contains(".", literal=True), None)
        quick = _cast(unpointed.str.replace(",", ".", literal=True))
    values = _floats(quick)
    odd = (quick.is_null() & text.is_not_null()).arg_true().to_numpy()
    found = _parse_closely(text[odd], lambda k: where(int(odd[k])), style, comma)
    values[odd] = found.values
    return Numbers(values, found.notes, comma)


def loose_numbers(column: pl.Series) -> np.ndarray:
    """A column as floats, with NaN for whatever is no number: evidence, and never a result."""
    codes, cells = encode(column)
    point, comma = _both_readings(pl.Series(cells, dtype=pl.String))
    if _only(comma, point).sum() > _only(point, comma).sum():
        point, comma = comma, point
    return np.where(np.isnan(point), comma, point)[codes]


def proven_decimal_comma(text: pl.Series) -> bool | None:
    """Whether the cells that have one reading only all use a comma, or all a point; else None."""
    point, comma = _both_readings(text.unique())
    for_point, for_comma = _only(point, comma).any(), _only(comma, point).any()
    return None if for_point == for_comma else bool(for_comma)


def is_number(text: pl.Series) -> np.ndarray:
    """Which cells spell a number under either decimal mark."""
    point, comma = _both_readings(text)
    return ~(np.isnan(point) & np.isnan(comma))


def _parse_closely(
    text: pl.Series, where: Callable[[int], str], style: Style, comma: bool | None
) -> Numbers:
    codes, cells = encode(text)
    by_point, by_comma = _both_readings(pl.Series(cells, dtype=pl.String))

    def first(mask: np.ndarray) -> str:
        row = int(np.argmax(mask[codes]))
        return f"{where(row)}: {shorten(cells[codes[row]])}"

    wrong = np.isnan(by_point) & np.isnan(by_comma)
    wrong[wrong] = [cells[k].lower() not in GAP_WORDS for k in np.flatnonzero(wrong)]
    if wrong.any():
        raise InputError(f"{first(wrong)} is not a number. {style.correction}")

    notes = []
    twofold = ~np.isnan(by_point) & ~np.isnan(by_comma) & (by_point != by_comma)
    proofs: set[bool | None] = {True} if _only(by_comma, by_point).any() else set()
    proofs |= {False} if _only(by_point, by_comma).any() else set()
    votes = proofs | {comma} - {None}
    assumed = not votes and bool(twofold.any())
    if twofold.any() and style.decimal_comma is None:
        doubtful = [cells[k] for k in np.flatnonzero(twofold)]
        if not votes:
            whole = by_point[by_point == by_comma]
            votes = _customary(doubtful, whole, style.separator)
            if votes == {True}:
                notes.append(f"the comma in {doubtful[0]!r} was taken as a decimal comma")
        if len(votes) != 1:
            raise InputError(
                f"{first(twofold)} could hold a decimal mark or a thousands mark, and the other "
                f"cells do not settle it. {style.remedy}"
            )
        comma = votes.pop()
        if grouped := [cell for cell in doubtful if ("." if comma else ",") in cell]:
            notes.append(f"the mark in {grouped[0]!r} was taken to set off thousands")
    chosen, other = (by_comma, by_point) if comma else (by_point, by_comma)
    shown = proofs.pop() if len(proofs) == 1 else comma
    return Numbers(np.where(np.isnan(chosen), other, chosen)[codes], notes, shown, assumed)


def _customary(doubtful: list[str], whole: np.ndarray, separator: str | None) -> set[bool | None]:
    """The customary decimal mark, where no cell proves one. 876 beside 1.876 leaves doubt."""
    marks: set[bool | None] = {"," in cell for cell in doubtful}
    hundreds = bool((np.abs(whole[np.isfinite(whole)]) >= 100).any())
    if marks == {False}:
        return set() if hundreds and separator == ";" else marks
    return marks if separator == ";" and not hundreds else set()


def _both_readings(text: pl.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's value with a decimal point and with a decimal comma; NaN where it has none."""
    cell = (
        pl.first()
        .str.normalize("NFKC")
        .str.to_lowercase()
        .str.replace(r"^[−–]", "-")
        .str.replace(r"^\((.+)\)$|^(.+)-$", "-$1$2")
        .str.replace(r"∞$", "inf")
    )

    def reading(decimal: str, thousands: str) -> pl.Expr:
        marks = f"[{thousands} '’]"
        digits = rf"(\d*|[1-9]\d{{0,2}}({marks}\d{{3}})+)([{decimal}]\d*)?(e[+-]?\d+)?"
        bare = pl.first().str.replace_all(marks, "").str.replace(",", ".", literal=True)
        fits = pl.first().str.contains(rf"^[+-]?({digits}|inf|infinity)$")
        return pl.when(fits).then(bare.cast(pl.Float64, strict=False)).alias(decimal)

    both = clean(text).to_frame().select(cell).select(reading(".", ","), reading(",", "."))
    return _floats(both["."]), _floats(both[","])


def _only(this: np.ndarray, other: np.ndarray) -> np.ndarray:
    return ~np.isnan(this) & np.isnan(other)


def _as_written(narrow: np.ndarray) -> np.ndarray:
    """32-bit floats as the short decimals that they were made from, so that 0.1 stays 0.1."""
    values = narrow.astype(np.float64)
    with np.errstate(all="ignore"):
        size = np.nan_to_num(np.floor(np.log10(np.abs(narrow))), posinf=0, neginf=0)
        size = size.clip(-14, 5).astype(np.intp)
        for digits in (7, 6):
            scale = (10.0 ** np.arange(21))[digits - 1 - size]
            short = np.rint(narrow * scale) / scale
            np.copyto(values, short, where=short.astype(np.float32) == narrow)
    return values


def _cast(text: pl.Series) -> pl.Series:
    return text.cast(pl.Float64, strict=False)


def _floats(values: pl.Series) -> np.ndarray:
    return values.to_numpy(writable=True)

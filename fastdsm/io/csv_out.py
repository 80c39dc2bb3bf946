"""Write tables as CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import os
import re

import polars as pl

# What a spreadsheet would run as a formula, with the full-width signs. Text that already starts
# with an apostrophe gains one too, so that dropping one leading apostrophe undoes the guard.
_NEEDS_GUARD = r"^(\s*[=+\-@＝＋－＠]|['\t\r])"
_TEXT = (pl.String, pl.Categorical, pl.Enum)


def write_csv(frame: pl.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write UTF-8 with commas, ISO times and numbers at full precision.

    Text that would be read as a formula gets a leading apostrophe.
    """
    _write(frame, path, append=False)


def append_csv(frame: pl.DataFrame, path: str | os.PathLike[str]) -> None:
    """Add rows to a file that ``write_csv`` began with the same columns."""
    _write(frame, path, append=True)


def _write(frame: pl.DataFrame, path: str | os.PathLike[str], append: bool) -> None:
    texts = [name for name, dtype in frame.schema.items() if isinstance(dtype, _TEXT)]
    frame = frame.with_columns(_guarded(frame[name].cast(pl.String)) for name in texts)
    # Some locales split lines at semicolons or tabs, which would start a new cell inside the text.
    splittable = any(frame[name].str.contains(r"[;\t]").any() for name in texts)
    frame = frame.with_columns(
        frame[name].dt.to_string("%Y-%m-%dT%H:%M:%S%.f" + ("%:z" if dtype.time_zone else ""))
        for name, dtype in frame.schema.items()
        if isinstance(dtype, pl.Datetime)
    ).rename({name: f"'{name}" for name in frame.columns if re.match(_NEEDS_GUARD, name)})
    with open(path, "ab" if append else "wb") as file:
        frame.write_csv(
            file,
            include_header=not append,
            quote_style="non_numeric" if splittable else "necessary",
        )


def _guarded(text: pl.Series) -> pl.Series:
    return text.str.replace(_NEEDS_GUARD, "'${1}")

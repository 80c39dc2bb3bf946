"""Write a plan folder: each part where its households are, and the rest in one place."""

from __future__ import annotations

import functools
import json
import operator
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, NamedTuple

from fastdsm.errors import InputError
from fastdsm.io import filesystem
from fastdsm.io.atomic import MARKER, format_version, staged_folder
from fastdsm.io.csv_out import write_csv
from fastdsm.io.frames import bills_frame, costs_of, prices_frame
from fastdsm.io.plan_folder import exact_json, schema
from fastdsm.io.plan_folder.arrays import named, with_ndim, write_columns
from fastdsm.io.plan_folder.checksums import sha256, write_checksums
from fastdsm.io.plan_folder.nodes import write_nodes
from fastdsm.io.plan_folder.parts import write_tables
from fastdsm.model.costs import Costs
from fastdsm.model.solution import Solution
from fastdsm.model.summary import Outline, PlanTotals, summarise_totals
from fastdsm.version import __version__

_VERSION = format_version(schema.KIND)
_ATTEMPTS = ".attempts"
_RESERVED = {
    MARKER,
    _ATTEMPTS,
    schema.CHECKSUMS,
    schema.OUTLINE,
    schema.SLOTS,
    schema.PARTS,
    schema.NODES.rows_file,
    schema.NODES.slots_file,
    *schema.DERIVED,
}


class Reporter(NamedTuple):
    """What draws a plan's report: a digest of each part, and a page from their sum.

    ``digest`` takes a part, its costs and its first row. Digests add with ``+``, can be pickled,
    and hold their ``PlanTotals`` as ``totals``.
    """

    digest: Callable[[Solution, Costs, int], Any]
    page: Callable[[Outline, Any], str]


@dataclass(frozen=True, eq=False)
class WrittenPart:
    """What ``finish_plan`` needs to know of a part. Its size does not grow with the part's."""

    attempt: str
    first_row: int
    hashes: dict[str, str]
    digest: Any


def write_plan(
    solution: Solution,
    folder: str | os.PathLike[str],
    reporter: Reporter,
    *,
    overwrite: bool = False,
    extra_files: Mapping[str, str | bytes] | None = None,
) -> None:
    """Write a plan of one part."""
    extras = _checked_extras(extra_files or {})
    with staged_folder(folder, kind=schema.KIND, overwrite=overwrite, editable=extras) as staged:
        part = write_part(staged, solution, reporter, first_row=0, totals=None)
        finish_plan(staged, Outline.of(solution), [part], reporter)
        for name, content in extras.items():
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            (staged / name).write_bytes(content)


def write_part(
    staged: Path, part: Solution, reporter: Reporter, *, first_row: int, totals: PlanTotals | None
) -> WrittenPart:
    """Write the households of ``part``, which are the plan's rows from ``first_row`` on.

    ``totals`` are those of the whole plan, or None if ``part`` is all of it. Of the fields that it
    shares with an ``Outline``, only the market and the grid are used. Every call writes files of
    its own, so one that died, or is thought to have, may simply be repeated.
    """
    # Never ``parents=True``: a late call must not bring an abandoned folder back.
    (staged / _ATTEMPTS).mkdir(exist_ok=True)
    folder = staged / _ATTEMPTS / secrets.token_hex(8)
    folder.mkdir()
    write_tables(folder, part)
    hashes = {path.name: sha256(path) for path in folder.iterdir()}
    costs = costs_of(part, totals)
    write_csv(bills_frame(part, costs, first_row), folder / schema.BILLS)
    for name in hashes:  # Only the machine that wrote a file can flush it.
        filesystem.flush(folder / name)
    return WrittenPart(folder.name, first_row, hashes, reporter.digest(part, costs, first_row))


def finish_plan(
    staged: Path, outline: Outline, parts: Iterable[WrittenPart], reporter: Reporter
) -> PlanTotals:
    """Put the parts in order, drop failed attempts, and write the files of the plan as a whole."""
    ordered = sorted(parts, key=lambda part: part.first_row)
    hashes = _adopt(staged, ordered)
    digest = functools.reduce(operator.add, (part.digest for part in ordered))
    written = _write_outline(staged, outline, [part.digest.totals.households for part in ordered])
    summary = {"format_version": _VERSION, **summarise_totals(outline, digest.totals)}
    (staged / schema.SUMMARY).write_bytes(json.dumps(summary, indent=2).encode() + b"\n")
    write_csv(prices_frame(outline, digest.totals), staged / schema.PRICES)
    (staged / schema.REPORT).write_bytes(reporter.page(outline, digest).encode(errors="replace"))
    for name in (*written, *schema.DERIVED):
        hashes[name] = sha256(staged / name)
    write_checksums(staged, hashes)
    return digest.totals


def _adopt(staged: Path, parts: list[WrittenPart]) -> dict[str, str]:
    """Give the parts their final names, join their bills, and return their files' hashes."""
    if not parts:
        raise ValueError("a plan needs at least one part")
    (staged / schema.PARTS).mkdir()
    hashes: dict[str, str] = {}
    row = 0
    with open(staged / schema.BILLS, "wb") as bills:
        for index, part in enumerate(parts):
            if part.first_row != row:
                raise ValueError(f"part {index} starts at row {part.first_row:,}, not at {row:,}")
            row += part.digest.totals.households
            attempt, folder = staged / _ATTEMPTS / part.attempt, schema.part_folder(index)
            with open(attempt / schema.BILLS, "rb") as own_bills:
                if index:
                    own_bills.readline()
                shutil.copyfileobj(own_bills, bills)
            (attempt / schema.BILLS).unlink()
            attempt.rename(staged / folder)
            hashes |= {f"{folder}/{name}": value for name, value in part.hashes.items()}
    shutil.rmtree(staged / _ATTEMPTS)
    return hashes


def _write_outline(staged: Path, outline: Outline, households: list[int]) -> list[str]:
    """Return the names of the files that it takes."""
    market = named(outline.market, schema.MARKET)
    columns = {"price": outline.price, "multiplier": outline.multiplier} | with_ndim(1, market)
    write_columns(staged / schema.SLOTS, "slot", columns)
    content = {
        "format_version": _VERSION,
        "written_by": f"fastdsm {__version__}",
        "slot_hours": outline.slot_hours,
        "parts": [{"households": count} for count in households],
        "market": {name: float(value) for name, value in with_ndim(0, market).items()},
        "method": outline.method,
        "status": outline.status.value,
        "certificate": asdict(outline.certificate),
        "effort": asdict(outline.effort),
        "notes": list(outline.notes),
        "history": outline.history,
        "context": outline.context,
    }
    written = [schema.OUTLINE, schema.SLOTS]
    if outline.nodes is not None or outline.grid is not None:
        if outline.nodes is None or outline.grid is None:
            raise InputError("a plan needs both fleet.grid and grid, or neither; solve it again.")
        content["grid"] = write_nodes(staged, outline.nodes, outline.grid)
        written += [schema.NODES.rows_file, schema.NODES.slots_file]
    (staged / schema.OUTLINE).write_bytes(exact_json.dumps(content))
    return written


def _checked_extras(extra_files: Mapping[str, str | bytes]) -> dict[str, bytes]:
    extras = {}
    for given, content in extra_files.items():
        path = PureWindowsPath(given)  # The stricter reading: drives, and both kinds of slash.
        if path.anchor or not path.parts or ".." in path.parts:
            raise InputError(
                f"extra_files has the path {given!r}; give one inside the plan folder, "
                "such as 'samples/batteries.csv'."
            )
        if path.parts[0].lower() in _RESERVED:
            raise InputError(
                f"extra_files has the path {given!r}, but {path.parts[0]} belongs to the plan "
                "itself; choose another name."
            )
        if not isinstance(content, str | bytes):
            found = type(content).__name__
            raise InputError(f"extra_files[{given!r}] is a {found}; give text or bytes.")
        name = str(PurePosixPath(*path.parts))
        extras[name] = content.encode() if isinstance(content, str) else content
    return extras

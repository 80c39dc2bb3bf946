"""Read a plan folder, whole or a part at a time. No byte is used before its checksum passes."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from fastdsm.errors import DamagedPlanError, InputError
from fastdsm.io.atomic import a_folder, kind_of, refuse_newer
from fastdsm.io.plan_folder import exact_json, schema
from fastdsm.io.plan_folder.arrays import read_columns
from fastdsm.io.plan_folder.checksums import CheckedFiles
from fastdsm.io.plan_folder.nodes import read_nodes
from fastdsm.io.plan_folder.parts import read_tables
from fastdsm.model.checks import Floats
from fastdsm.model.joining import joined
from fastdsm.model.market import Market
from fastdsm.model.solution import Certificate, Effort, Solution, Status
from fastdsm.model.summary import Outline


@dataclass(frozen=True, eq=False)
class StoredPlan:
    """An open plan folder, small enough to send to a worker. ``households`` is by part."""

    files: CheckedFiles
    outline: Outline
    households: tuple[int, ...]
    version: int

    @property
    def parts(self) -> int:
        return len(self.households)


def read_plan(folder: str | os.PathLike[str], *, strict: bool = True) -> Solution:
    """Return the whole plan, with its parts joined."""
    stored = open_plan(folder, strict=strict)
    return joined([read_part(stored, index) for index in range(stored.parts)])


def open_plan(folder: str | os.PathLike[str], *, strict: bool = True) -> StoredPlan:
    """Check and read what the plan holds outside its parts.

    With ``strict=False`` the derived files, such as bills.csv, may have been changed or lost.
    """
    path = Path(folder)
    refuse_newer(path)
    _require_plan(path)
    files = CheckedFiles.of(path)
    if strict:
        files.check(schema.DERIVED)
    with _understood(files, schema.OUTLINE):
        with files.open(schema.OUTLINE) as file:
            content = exact_json.loads(file.read())
        with files.open(schema.SLOTS) as file:
            columns: dict[str, Any] = read_columns(file, ("price", "multiplier", *schema.MARKET))
        nodes, grid = None, None
        if "grid" in content:
            nodes, grid = read_nodes(files, content["grid"], columns["price"].size)
        outline = Outline(
            nodes=nodes,
            grid=grid,
            slot_hours=content["slot_hours"],
            price=columns.pop("price"),
            multiplier=columns.pop("multiplier"),
            market=Market(**columns, **content["market"]),
            method=content["method"],
            status=Status(content["status"]),
            certificate=Certificate(**content["certificate"]),
            effort=Effort(**content["effort"]),
            notes=tuple(content["notes"]),
            history=content["history"],
            context=content["context"],
        )
        if not content["parts"]:
            raise ValueError("it lists no parts")
        households = tuple(part["households"] for part in content["parts"])
        return StoredPlan(files, outline, households, content["format_version"])


def read_part(stored: StoredPlan, index: int) -> Solution:
    """Return one part as it was written, under the whole plan's prices and certificate.

    Its households and devices are numbered from 0. It has every node of a grid, and the whole
    plan's flows on them, but none of the overloads among its shortfalls.
    """
    folder, households = schema.part_folder(index), stored.households[index]
    with _understood(stored.files, folder):
        return read_tables(stored.files, folder, stored.outline, households, stored.version)


def read_loads(stored: StoredPlan, index: int) -> Floats:
    """Return only the ``load_kwh`` of one part."""
    name = f"{schema.part_folder(index)}/{schema.HOUSEHOLDS.slots_file}"
    with _understood(stored.files, name), stored.files.open(name) as file:
        loads = read_columns(file, ("load_kwh",), stored.outline.slots)["load_kwh"]
        if len(loads) != stored.households[index] or not len(loads):
            raise ValueError(f"it has {len(loads):,} households, not {stored.households[index]:,}")
    return loads


def _require_plan(path: Path) -> None:
    wanted = "give a folder written by fastdsm plan, fastdsm demo or Plan.write."
    if not path.is_dir():
        raise InputError(f"{path} {'is a file' if path.exists() else 'does not exist'}; {wanted}")
    if (kind := kind_of(path)) not in (None, schema.KIND):
        raise InputError(f"{path} is {a_folder(kind)}, not a plan; {wanted}")
    if kind is None and not any((path / n).exists() for n in (schema.OUTLINE, schema.CHECKSUMS)):
        raise InputError(f"{path} holds no plan (it has no {schema.OUTLINE}); {wanted}")


@contextlib.contextmanager
def _understood(files: CheckedFiles, where: str) -> Iterator[None]:
    """Name content that passes its checksum and yet makes no sense: both were rewritten."""
    try:
        yield
    except DamagedPlanError:
        raise
    except (LookupError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        found = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise files.damaged(f"{where} cannot be understood ({found})") from error

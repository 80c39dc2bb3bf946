"""Write a plan for chargers, home gateways, spreadsheets and customers, a part at a time."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args

import polars as pl

from fastdsm.errors import InputError, option
from fastdsm.io import export
from fastdsm.io.atomic import staged_folder
from fastdsm.io.csv_out import append_csv, write_csv
from fastdsm.io.export import Homes, Span
from fastdsm.io.export.schedules import COLUMNS
from fastdsm.io.plan_folder import open_plan, read_part
from fastdsm.io.text.messages import count, listing
from fastdsm.model.grid_overloads import overloads
from fastdsm.model.solution import Progress, Solution, Status
from fastdsm.model.summary import Outline
from fastdsm.workflows.results import write_results

KIND = "export"
Format = Literal["csv", "ocpp1.6", "ocpp2.0.1", "openadr3", "html"]
DEFAULT_PROGRAM = "fastdsm"
_SCHEDULES, _MESSAGES = "schedules.csv", "messages.jsonl"


def export_plan(
    plan: Solution | str | os.PathLike[str],
    folder: str | os.PathLike[str],
    format: Format,
    *,
    households: Iterable[str] | str | None = None,
    timezone: str | None = None,
    start: dt.datetime | str | None = None,
    program_id: str | None = None,
    currency: str | None = None,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> dict[str, Any]:
    """Write a plan's schedules, messages or pages to a folder, which appears whole or not at all.

    Nothing is sent anywhere.

    Args:
        plan: A plan, or the folder of one, which is read a part at a time.
        folder: Where to write.
        format: "csv" for every device's schedule, "ocpp1.6" or "ocpp2.0.1" for each car's
            charging profile, "openadr3" for each household's prices, or "html" for a page for
            each of ``households``.
        households: The ids to export; by default, all.
        timezone: The zone of the plan's clock, where it was planned without one. A page shows
            the plan's own clock, and needs neither this nor ``start``.
        start: When the first slot starts, for a plan that was solved from arrays.
        program_id: The OpenADR program that the events belong to.
        currency: The code of the prices' currency, such as "EUR", for OpenADR.
        overwrite: Whether to replace an earlier export.
        progress: Is called before each part.

    Returns:
        What ``summary.json`` holds: the ``format``, the number of ``households``, the ``files``,
        the number of rows, messages or pages ``written``, and any ``warnings``.

    Raises:
        InputError: If a household is not in the plan, or the plan lacks the times that the format
            needs.
    """
    if format not in get_args(Format):
        raise InputError(f"{option('format')} is {format!r}. Choose {', '.join(get_args(Format))}.")
    given = [households] if isinstance(households, str) else households
    wanted = None if given is None else set(map(str, given))
    if not wanted and (format == "html" or wanted is not None):
        raise InputError(f"No household is named. Give their ids with {option('households')}.")
    for name, value in (("program_id", program_id), ("currency", currency)):
        if value is not None and format != "openadr3":
            raise InputError(f"{option(name)} is for the format openadr3, not for {format}.")
    source = _Source(plan, wanted, progress or (lambda _: None))
    starts = None if format == "html" else export.slot_starts(source.outline, timezone, start)
    with staged_folder(folder, kind=KIND, overwrite=overwrite) as staged:
        if starts is None:
            result = _write_pages(staged, source)
        elif format == "csv":
            result = _write_schedules(staged, source, starts)
        elif format == "openadr3":
            span = Span.of(starts, source.outline.slot_hours)
            result = _write_events(staged, source, span, program_id, currency)
        else:
            span = Span.of(starts, source.outline.slot_hours)
            result = _write_profiles(staged, source, span, format.removeprefix("ocpp"))
        summary = {"format": format, "households": source.exported, **result}
        summary["warnings"] = source.warnings
        write_results(staged, KIND, summary, {})
    return summary


class _Source:
    """Yields the wanted homes of each part of a plan, and gathers what the user should know."""

    def __init__(
        self,
        plan: Solution | str | os.PathLike[str],
        wanted: set[str] | None,
        progress: Callable[[Progress], None],
    ) -> None:
        self.wanted, self.exported, self._progress = wanted, 0, progress
        self._parts: Iterable[Solution]
        if isinstance(plan, Solution):
            self.outline, self._parts, self._count = Outline.of(plan), [plan], 1
        elif isinstance(plan, str | os.PathLike):
            stored = open_plan(plan, strict=False)  # Its report and CSV files are not used.
            self.outline, self._count = stored.outline, stored.parts
            self._parts = (read_part(stored, index) for index in range(stored.parts))
        else:
            raise InputError(f"plan is a {type(plan).__name__}; pass a Plan, or the folder of one.")
        self.warnings: list[str] = []
        if self.outline.status is not Status.CONVERGED:
            self.warnings.append("The plan did not converge. Check it before you send it.")

    def __iter__(self) -> Iterator[Homes]:
        missing, first_row = set(self.wanted or ()), 0
        short: list[str] = []
        for number, part in enumerate(self._parts, 1):
            self._progress(Progress(f"exporting part {number} of {self._count}"))
            homes = Homes.of(part, first_row, self.wanted)
            first_row += part.fleet.households
            self.exported += homes.rows.size
            missing.difference_update(homes.ids)
            short += homes.falling_short()
            yield homes
            if self.wanted and not missing:
                break
        if missing:
            raise InputError(
                f"The plan has no household {listing(sorted(missing))}. Write ids as its bills do, "
                f"such as {homes.ids[0]!r}."
            )
        if short:
            self.warnings.append(
                f"The schedules fall short of what was asked in {count(len(short), 'household')}: "
                f"{listing(short)}. The plan's shortfalls say by how much."
            )
        nodes, flows = self.outline.nodes, self.outline.grid
        if nodes and flows and (over := overloads(nodes, flows, self.outline.slot_hours)):
            names = listing(dict.fromkeys(overload.node for overload in over))
            self.warnings.append(f"The plan overloads the grid at {names}.")


def _write_schedules(folder: Path, source: _Source, starts: list[dt.datetime]) -> dict[str, Any]:
    rows, curtailed_kwh = 0, 0.0
    write_csv(COLUMNS.to_frame(), folder / _SCHEDULES)
    for homes in source:
        curtailed_kwh += homes.part.curtailed_kwh[homes.rows].sum()
        for frame in export.schedule_frames(homes, starts):
            append_csv(frame, folder / _SCHEDULES)
            rows += frame.height
    if not rows:
        source.warnings.append("These households have no device, so there is no schedule.")
    if curtailed_kwh > 1e-6:
        source.warnings.append(
            f"The plan also curtails {curtailed_kwh:.4g} kWh of solar power, which is no device's "
            "schedule. It is curtailed_kwh in the plan's table of loads."
        )
    return {"files": [_SCHEDULES], "written": rows}


def _write_profiles(folder: Path, source: _Source, span: Span, version: str) -> dict[str, Any]:
    cars, lost, parked, files = 0, [], [], [_MESSAGES]
    for homes in source:
        cars += _append(folder, export.charging_profiles(homes, span, version))
        lost += export.lost_discharge(homes)
        parked += export.parked_cars(homes)
    if not cars:
        source.warnings.append(
            "There is no message, as no battery is away at any time of the plan."
        )
    if parked:
        source.warnings.append(
            "Batteries that are never away in this plan get no message, although these only "
            f"charge, as cars do: {listing(parked)}. The format csv has their schedules."
        )
    if lost:
        files.append("lost_discharge.csv")
        frame = pl.DataFrame(lost, ["household", "device", "discharge_kwh"], orient="row")
        write_csv(frame, folder / files[-1])
        source.warnings.append(
            f"OCPP {version} cannot ask for discharge, so {count(len(lost), 'car')} will not "
            f"deliver the {frame['discharge_kwh'].sum():.4g} kWh planned: "
            f"{listing(f'{household}: {name}' for household, name, _ in lost)}. {files[-1]} lists "
            "them all. Plan such cars with a discharge_kw of 0."
        )
    return {"files": files, "written": cars}


def _write_events(
    folder: Path, source: _Source, span: Span, program_id: str | None, currency: str | None
) -> dict[str, Any]:
    program = DEFAULT_PROGRAM if program_id is None else program_id
    events = (export.price_events(homes, span, program, currency) for homes in source)
    if charge := source.outline.market.peak_charge:
        source.warnings.append(f"The events leave out the peak charge of {charge:g} a kW.")
    return {"files": [_MESSAGES], "written": sum(_append(folder, part) for part in events)}


def _append(folder: Path, messages: Iterable[dict[str, Any]]) -> int:
    """Add a line for each message, in ASCII so that no character of an id can break one."""
    lines = 0
    with open(folder / _MESSAGES, "a", encoding="ascii", newline="\n") as file:
        for message in messages:
            file.write(json.dumps(message, separators=(",", ":"), allow_nan=False) + "\n")
            lines += 1
    return lines


def _write_pages(folder: Path, source: _Source) -> dict[str, Any]:
    from fastdsm.report.household import household_page

    names = _page_names(sorted(source.wanted or ()))
    for homes in source:
        for row in homes.rows:
            page = household_page(homes, row)
            (folder / names[homes.ids[row]]).write_text(page, "utf-8", "backslashreplace")
    return {"files": list(names.values()), "written": len(names), "pages": names}


def _page_names(ids: list[str]) -> dict[str, str]:
    """Plain file names that differ, also on a disk that ignores letter case."""
    spellings = Counter(id_.lower() for id_ in ids)

    def name(id_: str) -> str:
        plain = re.sub("[^A-Za-z0-9_-]", "_", id_)[:60]
        if plain != id_ or spellings[id_.lower()] > 1:
            plain += "." + hashlib.sha256(id_.encode(errors="surrogatepass")).hexdigest()[:12]
        return f"household-{plain}.html"

    return {id_: name(id_) for id_ in ids}

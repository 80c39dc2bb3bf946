"""``fastdsm export``."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from fastdsm.cli.options import Output
from fastdsm.cli.terminal import Outcome, Terminal


class ExportFormat(StrEnum):
    CSV = "csv"
    OCPP_16 = "ocpp1.6"
    OCPP_201 = "ocpp2.0.1"
    OPENADR_3 = "openadr3"
    HTML = "html"


def _text(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


def export(
    terminal: Terminal,
    folder: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan folder.")],
    format: Annotated[
        ExportFormat,
        typer.Option(
            help="Every device's schedule (csv), each car's charging profile (ocpp), each "
            "household's prices (openadr3), or a page for each --household (html)."
        ),
    ],
    output: Output,
    households: Annotated[
        list[str] | None, _text("ID", "Export only this one. May be repeated.", "--household")
    ] = None,
    timezone: Annotated[
        str | None, _text("ZONE", "The zone of the plan's clock, if it was planned without one.")
    ] = None,
    start: Annotated[
        str | None, _text("TIME", "When the first slot starts, if the plan has no times.")
    ] = None,
    program_id: Annotated[str | None, _text("ID", "The OpenADR program of the events.")] = None,
    currency: Annotated[str | None, _text("CODE", "The prices' currency, for OpenADR.")] = None,
) -> Outcome:
    """Write a plan's schedules, messages or pages as files. Nothing is sent."""
    from fastdsm.io.text.messages import count
    from fastdsm.workflows.exporting import export_plan

    summary = export_plan(
        folder,
        output.out,
        format.value,
        households=households or None,
        timezone=timezone,
        start=start,
        program_id=program_id,
        currency=currency,
        overwrite=output.overwrite,
        progress=terminal.progress,
    )
    files, noun = summary["files"], {"csv": "row", "html": "page"}.get(format, "message")
    shown = [output.out / name for name in files] if len(files) <= 5 else [output.out]
    written, homes = count(summary["written"], noun), count(summary["households"], "household")
    return Outcome(
        summary | {"out": str(output.out)},
        f"Exported {written} for {homes}",
        [("Written", str(path)) for path in shown],
        notes=summary["warnings"],
        warnings=summary["warnings"],
    )

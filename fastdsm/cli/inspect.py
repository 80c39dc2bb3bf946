"""``fastdsm inspect``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fastdsm.cli.cluster import Cluster
from fastdsm.cli.options import MeterFiles, PriceLayout, Reading, keywords
from fastdsm.cli.terminal import Outcome, Terminal, number


def inspect(
    terminal: Terminal, files: MeterFiles, reading: Reading, layout: PriceLayout, cluster: Cluster
) -> Outcome:
    """Show how meter or price files are read: layout, unit, clock, span, gaps and totals."""
    from fastdsm.workflows.inspecting import inspect_files
    from fastdsm.workflows.job import Job

    with cluster.client(terminal) as client:
        found = inspect_files(files, Job(terminal.progress, client), **keywords(reading, layout))
    describe = _prices if found["kind"] == "prices" else _meters
    return Outcome(found, *describe(found), notes=found["notes"], warnings=found["warnings"])


def _prices(found: Mapping[str, Any]) -> tuple[str, list[tuple[str, str]]]:
    from fastdsm.io.text.messages import count

    first, last = (found[key].replace("T", " ") for key in ("first", "last"))
    lowest, mean, highest = (number(found[key]) for key in ("lowest", "mean", "highest"))
    exports = f"; for export, {found['export_column']!r}" if found["export_column"] else ""
    return count(found["prices"], "price"), [
        ("Column", f"{found['column']!r}{exports}"),
        ("Unit", found["unit"]),
        ("Step", f"{found['step_minutes']} minutes"),
        ("Span", f"{first} to {last}"),
        ("Gaps", count(found["missing"], "step") if found["missing"] else "none"),
        ("Per kWh", f"{lowest} to {highest}, with a mean of {mean}"),
    ]


def _meters(found: Mapping[str, Any]) -> tuple[str, list[tuple[str, str]]]:
    from fastdsm.io.text.messages import count

    ids = ", ".join(map(repr, found["first_ids"]))
    gaps = "none"
    if found["missing"]:
        worst = ", ".join(f"{id_!r} ({slots:,})" for id_, slots in found["most_missing"].items())
        meters = count(found["households_with_gaps"], "meter")
        gaps = f"{count(found['missing'], 'slot')} of {meters}; most in {worst}"
    start, end = (found[key].replace("T", " ") for key in ("start", "end"))
    rows = [
        ("Meters", ids + ", ..." * (found["households"] > len(found["first_ids"]))),
        ("Layout", found["layout"]),
        ("Unit", found["unit"]),
        ("Clock", found["clock"]),
        ("Slots", f"{found['slots']:,} of {found['slot_minutes']} minutes"),
        ("Span", f"{start} to {end} ({count(found['days'], 'day')})"),
        ("Gaps", gaps),
        ("Drawn", f"{found['drawn_kwh']:,.3f} kWh"),
        ("Exported", f"{found['exported_kwh']:,.3f} kWh"),
        ("Net", f"{found['net_kwh']:,.3f} kWh"),
    ]
    headline = f"{count(found['readings'], 'reading')} of {count(found['households'], 'meter')}"
    return headline, rows

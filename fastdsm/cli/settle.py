"""``fastdsm settle``."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from fastdsm.cli.cluster import Cluster
from fastdsm.cli.options import MeterFiles, Output, Penalties, Reading, keywords
from fastdsm.cli.terminal import Outcome, Terminal, number, percent


def settle(
    terminal: Terminal,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A plan folder.")],
    files: MeterFiles,
    output: Output,
    penalties: Penalties,
    reading: Reading,
    cluster: Cluster,
) -> Outcome:
    """Bill a planned day from what the meters read."""
    from fastdsm.io.text.messages import count
    from fastdsm.workflows.billing import KIND, settle_day

    output.check(KIND)
    with cluster.client(terminal) as client:
        result = settle_day(
            folder, files, client=client, progress=terminal.progress, **keywords(penalties, reading)
        )
    terminal.stage(f"writing {output.out}")
    result.write(output.out, output.overwrite)
    totals = result.summary
    ratio = number(totals["revenue_to_cost"])
    rows = [
        ("Energy", f"{number(totals['billed_kwh'])} kWh, {number(totals['planned_kwh'])} planned"),
        ("Revenue", f"{totals['revenue']:,.2f}, of which {totals['penalties']:,.2f} in penalties"),
        (
            "Production cost",
            f"{totals['production_cost']:,.2f}; energy revenue is {ratio} times that",
        ),
        *charge_rows(totals),
        ("Coverage", f"{percent(totals['coverage'])} of slots within the error margin"),
        ("In band", f"{percent(totals['in_band'])} of readings"),
        ("Missing", f"{count(totals['missing'], 'reading')}, billed as planned"),
        ("Bills", str(output.out / "bills.csv")),
    ]
    headline = f"Billed {count(totals['households'], 'household')} for {totals['day']}"
    return Outcome(
        totals | {"out": str(output.out)},
        headline,
        rows,
        notes=totals["assumptions"],
        warnings=totals["warnings"],
        notes_in=output.out / "summary.json",
    )


def charge_rows(totals: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The parts of the bills, and the overloads, that only some fleets have."""
    rows = [("Peak charges", f"{totals['peak_charges']:,.2f}")] * bool(totals["peak_charges"])
    if (slots := totals["overloaded_slots"]) is not None:
        idle = totals.get("overloaded_slots_without_devices")
        beside = "" if idle is None else f", against {idle:,} with no scheduling"
        rows.append(("Congestion", f"{totals['congestion_charges']:z,.2f} in charges"))
        rows.append(("Overloads", f"in {slots:,} of the metered slots{beside}"))
    return rows

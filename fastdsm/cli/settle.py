"""``fastdsm settle``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from fastdsm.cli.options import MeterFiles, Output, Penalties, Reading
from fastdsm.cli.terminal import Outcome, Terminal, number, percent


def settle(
    terminal: Terminal,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A plan folder.")],
    files: MeterFiles,
    output: Output,
    penalties: Penalties,
    reading: Reading,
) -> Outcome:
    """Bill a planned day from what the meters read."""
    from fastdsm.io.meters.options import count
    from fastdsm.workflows.billing import KIND, settle_day

    output.check(KIND)
    terminal.stage("reading the plan and the files")
    result = settle_day(folder, files, reading=reading.keywords(), **penalties.keywords())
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
        ("Coverage", f"{percent(totals['coverage'])} of slots within the error margin"),
        ("In band", f"{percent(totals['in_band'])} of readings"),
        ("Missing", f"{count(totals['missing'], 'reading')}, billed as planned"),
        ("Bills", str(output.out / "bills.csv")),
    ]
    headline = f"Billed {count(totals['households'], 'household')} for {totals['day']}"
    return Outcome(totals | {"out": str(output.out)}, headline, rows, totals["assumptions"])

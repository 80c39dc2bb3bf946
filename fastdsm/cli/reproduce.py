"""``fastdsm reproduce``."""

from __future__ import annotations

from enum import StrEnum
from typing import Annotated

import typer

from fastdsm.cli.options import Output
from fastdsm.cli.terminal import Outcome, Terminal


class Generation(StrEnum):
    LITERAL = "literal"
    PER_HOUR = "per_hour"


def reproduce(
    terminal: Terminal,
    output: Output,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the random draws.")] = 0,
    generation: Annotated[
        Generation, typer.Option(help="The paper's daily generation: 0.32 kWh, or 7.68 kWh.")
    ] = Generation.LITERAL,
) -> Outcome:
    """Run the paper's experiments, and set its figures beside ours."""
    from fastdsm.paper.reproduce import reproduce as run

    summary = run(
        output.out,
        seed=seed,
        generation=str(generation),
        overwrite=output.overwrite,
        progress=terminal.progress,
    )
    rows = [
        (row["quantity"], f"{_cell(row['paper'])}{_cell(row['ours'])}")
        for row in summary["comparison"]
    ]
    state = "" if summary["converged"] else "; some equilibria were NOT CONVERGED"
    return Outcome(
        summary | {"out": str(output.out)},
        f"Wrote {len(summary['figures'])} figures and their data to {output.out}{state}",
        [("", f"{'paper':>10}{'ours':>10}"), *rows],
        passed=summary["converged"],
    )


def _cell(value: float | None) -> str:
    return f"{'-' if value is None else value:>10}"

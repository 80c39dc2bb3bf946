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
    return Outcome(summary, f"Wrote the paper's figures and their data to {output.out}")

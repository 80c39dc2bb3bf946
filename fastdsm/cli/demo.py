"""``fastdsm demo``."""

from __future__ import annotations

from dataclasses import replace
from enum import StrEnum
from typing import Annotated

import typer

from fastdsm.cli.cluster import Cluster
from fastdsm.cli.options import Output, Solver, keywords
from fastdsm.cli.plan import deliver
from fastdsm.cli.terminal import Outcome, Terminal


class Scenario(StrEnum):
    MIXED = "mixed"
    PAPER = "paper"
    STREET = "street"
    SUBURB = "suburb"


def demo(
    terminal: Terminal,
    *,
    households: Annotated[int, typer.Option(metavar="N", help="The size of the fleet.")] = 1000,
    scenario: Annotated[
        Scenario,
        typer.Option(
            help="Random devices; the paper's; solar homes with cars; or a supplier's homes on a "
            "retail tariff."
        ),
    ] = Scenario.MIXED,
    slots: Annotated[
        int | None, typer.Option(metavar="N", help="The slots in the day: 24, or 96 for suburb.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the random draws.")] = 0,
    output: Output,
    solver: Solver,
    cluster: Cluster,
) -> Outcome:
    """Plan a made-up fleet, and write sample input files to copy from."""
    output.check("plan")
    import fastdsm.scenarios
    from fastdsm.api import solve
    from fastdsm.workflows.samples import sample_files

    terminal.stage("drawing the fleet")
    chosen = {} if slots is None else {"slots": slots}
    fleet, market = getattr(fastdsm.scenarios, scenario)(households, seed, **chosen)
    with cluster.client(terminal) as client:
        result = solve(fleet, market, client=client, progress=terminal.progress, **keywords(solver))
    origin = f"The fleet and its market are made up: scenario {scenario}, seed {seed}."
    samples = {f"samples/{name}": text for name, text in sample_files().items()}
    outcome = deliver(
        terminal,
        replace(result, context={"assumptions": [origin], "warnings": []}),
        output,
        samples,
    )
    next_step = ("Samples", f"{output.out / 'samples'}; start with README.txt")
    return replace(outcome, rows=[*outcome.rows, next_step])

"""``fastdsm backtest``."""

from __future__ import annotations

from typing import Annotated

import typer

from fastdsm.cli.options import MeterFiles, Output, Penalties, Planning, Reading, Solver
from fastdsm.cli.terminal import Outcome, Terminal, number, percent


def backtest(
    terminal: Terminal,
    files: MeterFiles,
    first_day: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day.")],
    last_day: Annotated[str, typer.Option("--to", metavar="DATE", help="The last day, included.")],
    output: Output,
    planning: Planning,
    penalties: Penalties,
    reading: Reading,
    solver: Solver,
) -> Outcome:
    """Plan and settle past days in turn, each from the readings before it."""
    from fastdsm.io.meters.options import count
    from fastdsm.workflows import backtesting

    output.check(backtesting.KIND)
    result = backtesting.backtest(
        files,
        first_day,
        last_day,
        progress=terminal.progress,
        reading=reading.keywords(),
        solver=solver.keywords(),
        **planning.keywords(),
        **penalties.keywords(),
    )
    terminal.stage(f"writing {output.out}")
    result.write(output.out, output.overwrite)
    totals = result.summary
    failed = count(result.days["converged"].not_().sum(), "day")
    state = "all converged" if totals["converged"] else f"{failed} NOT CONVERGED"
    rows = [
        ("Coverage", f"{percent(totals['coverage'])} of slots within the error margin"),
        ("Revenue to cost", f"{number(totals['revenue_to_cost'])}, before penalties"),
        ("In band", f"{percent(totals['in_band'])} of readings"),
        ("Peak reduction", f"{percent(totals['peak_reduction'])} of the mean daily peak"),
        ("Forecast error", f"{percent(totals['forecast_error'])} of the total"),
        ("Solves", f"{state}, in {totals['seconds']:.2f} s"),
        ("Report", str(output.out / "report.html")),
    ]
    headline = (
        f"Backtested {count(totals['households'], 'household')} over {count(totals['days'], 'day')}"
        f", {totals['first_day']} to {totals['last_day']}"
    )
    data = totals | {"out": str(output.out)}
    return Outcome(data, headline, rows, totals["assumptions"], passed=totals["converged"])

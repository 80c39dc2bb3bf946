"""``fastdsm backtest``."""

from __future__ import annotations

from typing import Annotated

import typer

from fastdsm.cli.cluster import Cluster
from fastdsm.cli.options import (
    Forecasting,
    HomeFiles,
    MeterFiles,
    Output,
    Penalties,
    PriceLayout,
    Pricing,
    Reading,
    Solver,
    keywords,
)
from fastdsm.cli.plan import describe_time
from fastdsm.cli.settle import charge_rows
from fastdsm.cli.terminal import Outcome, Terminal, number, percent


def backtest(
    terminal: Terminal,
    files: MeterFiles,
    first_day: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day.")],
    last_day: Annotated[str, typer.Option("--to", metavar="DATE", help="The last day, included.")],
    output: Output,
    homes: HomeFiles,
    pricing: Pricing,
    price_layout: PriceLayout,
    forecasting: Forecasting,
    penalties: Penalties,
    reading: Reading,
    solver: Solver,
    cluster: Cluster,
) -> Outcome:
    """Plan and settle past days in turn, each from the readings before it."""
    from fastdsm.io.text.messages import count
    from fastdsm.workflows import backtesting, ledger

    output.check(ledger.KIND)
    chosen = keywords(homes, pricing, price_layout, forecasting, penalties, reading, solver)
    with cluster.client(terminal) as client:
        result = backtesting.backtest(
            files, first_day, last_day, progress=terminal.progress, client=client, **chosen
        )
    terminal.stage(f"writing {output.out}")
    result.write(output.out, output.overwrite)
    totals = result.summary
    failed = count(result.days["converged"].not_().sum(), "day")
    state = "all converged" if totals["converged"] else f"{failed} NOT CONVERGED"
    error, rival = (percent(totals[key]) for key in ("forecast_error", "yesterday_error"))
    rows = [
        ("Coverage", f"{percent(totals['coverage'])} of slots within the error margin"),
        ("Revenue to cost", f"{number(totals['revenue_to_cost'])}, before penalties"),
        ("In band", f"{percent(totals['in_band'])} of readings"),
        ("Peak reduction", f"{percent(totals['peak_reduction'])} of the mean daily peak"),
        ("Forecast error", f"{error} of the total; yesterday's readings give {rival}"),
        ("Saving", f"{totals['saving']:z,.2f} against no scheduling, after fuel and wear"),
        *charge_rows(totals),
        ("Solves", f"{state}, in {describe_time(totals)}"),
        ("Report", str(output.out / "report.html")),
    ]
    headline = (
        f"Backtested {count(totals['households'], 'household')} over {count(totals['days'], 'day')}"
        f", {totals['first_day']} to {totals['last_day']}"
    )
    data = totals | {"out": str(output.out)}
    return Outcome(
        data,
        headline,
        rows,
        notes=totals["assumptions"],
        warnings=totals["warnings"],
        notes_in=output.out / "report.html",
        passed=totals["converged"],
    )

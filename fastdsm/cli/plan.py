"""``fastdsm plan``."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastdsm.cli.cluster import Cluster
from fastdsm.cli.options import (
    Forecasting,
    HomeFiles,
    Output,
    PriceLayout,
    Pricing,
    Reading,
    Solver,
    keywords,
)
from fastdsm.cli.terminal import Outcome, Terminal, number

if TYPE_CHECKING:
    from fastdsm.plan import Plan

_SHORTFALLS_SHOWN = 5


def plan(
    terminal: Terminal,
    *,
    history: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="Meter files with earlier readings to forecast from."),
    ] = None,
    forecast: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE...", help="Meter files with the demand to take as given."),
    ] = None,
    day: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Default: the day after the last reading."),
    ] = None,
    after: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR...", help="Earlier plans to carry on from, or their folder."),
    ] = None,
    levels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of measured levels and temperatures."),
    ] = None,
    output: Output,
    homes: HomeFiles,
    pricing: Pricing,
    price_layout: PriceLayout,
    forecasting: Forecasting,
    reading: Reading,
    solver: Solver,
    cluster: Cluster,
) -> Outcome:
    """Forecast a day, size its error budget, and find its schedules and prices."""
    output.check("plan")
    from fastdsm.workflows.planning import plan_day

    with cluster.client(terminal) as client:
        result = plan_day(
            history or None,
            day,
            forecast=forecast or None,
            after=after or None,
            levels=levels,
            progress=terminal.progress,
            client=client,
            **keywords(homes, pricing, price_layout, forecasting, reading, solver),
        )
    return deliver(terminal, result, output)


def deliver(
    terminal: Terminal, result: Plan, output: Output, extra_files: Mapping[str, str] | None = None
) -> Outcome:
    """Write a plan's folder, and describe it."""
    from fastdsm.io.text.messages import count

    terminal.stage(f"writing {output.out}")
    result.write(output.out, overwrite=output.overwrite, extra_files=extra_files)
    summary = json.loads((output.out / "summary.json").read_text("utf-8"))
    del summary["format_version"]
    households = count(summary["households"], "household")
    day = f" for {summary['day']}" if "day" in summary else ""
    slots = f"{count(summary['slots'], 'slot')} of {60 * summary['slot_hours']:g} minutes"
    state = "converged" if result.converged else f"NOT CONVERGED ({summary['status']})"
    rows = [
        ("Peak", _peak(summary)),
        ("Price", f"{number(summary['price_min'])} to {number(summary['price_max'])} per kWh"),
        ("Total bill", f"{result.bill.sum():,.2f}"),
        *([("Grid", _congestion(summary["grid"]))] if "grid" in summary else []),
        ("Certificate", describe_certificate(asdict(result.certificate))),
        ("Solve", f"{state} in {describe_time(summary)}"),
        *(("Shortfall", str(miss)) for miss in result.shortfalls[:_SHORTFALLS_SHOWN]),
    ]
    if (more := len(result.shortfalls) - _SHORTFALLS_SHOWN) > 0:
        rows.append(("Shortfall", f"and {more:,} more, which the folder lists"))
    rows.append(("Report", str(output.out / "report.html")))
    return Outcome(
        summary | {"out": str(output.out)},
        f"Planned {households}{day}, in {slots}",
        rows,
        notes=summary["assumptions"],
        warnings=[*summary["warnings"], *summary["notes"]],
        notes_in=output.out / "report.html",
        passed=result.converged,
    )


def describe_time(summary: Mapping[str, Any]) -> str:
    compiling = summary["compile_seconds"]
    return f"{summary['seconds']:.2f} s" + f", after {compiling:.1f} s of compiling" * (
        compiling > 0
    )


def describe_certificate(certificate: Mapping[str, Any]) -> str:
    restricted = ", with some battery directions closed" if certificate["restricted"] else ""
    return (
        f"violation {certificate['max_violation_kwh']:.1e} kWh, "
        f"regret {certificate['max_regret']:.1e}, "
        f"residual {certificate['residual_kwh']:.1e} kWh{restricted}"
    )


def _congestion(grid: Mapping[str, Any]) -> str:
    words = f"{grid['congested_nodes']:,} of {grid['nodes']:,} nodes at a limit"
    if grid["congested_nodes"]:
        words += f", priced at up to {number(grid['congestion_price_max'])} per kWh"
    if grid["overloaded_nodes"]:
        words += f"; {grid['overloaded_nodes']:,} OVERLOADED, by {number(grid['overload_kwh'])} kWh"
    return words


def _peak(summary: Mapping[str, Any]) -> str:
    before, after = number(summary["peak_before_kwh"]), number(summary["peak_after_kwh"])
    cut = summary["peak_reduction"]
    change = "" if cut is None or abs(cut) < 5e-4 else f" ({-cut:+.1%})"
    return f"{before} kWh a slot before, {after} after{change}"

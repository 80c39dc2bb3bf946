"""Run the paper's experiments, and write their figures and data to a folder."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from fastdsm import scenarios
from fastdsm.io.atomic import check_destination, format_version, staged_folder
from fastdsm.model.solution import Progress
from fastdsm.paper import experiments, published
from fastdsm.paper.experiments import MAP_RULE_KWH, STEP_RULE, Columns

_KIND = "reproduction"
_SIZES = range(100, 2_001, 100)
_CONVERGENCE_SIZE = 1_000
_STEPS = 1_000


def reproduce(
    out: str | os.PathLike[str],
    *,
    seed: int = 0,
    generation: str = "literal",
    overwrite: bool = False,
    progress: Callable[[Progress], object] | None = None,
) -> dict[str, Any]:
    """Write each figure as PNG and CSV, with ``comparison.csv`` and ``summary.json``.

    ``generation`` is the reading of the daily limit, as in ``scenarios.paper``. Returns the
    summary, whose ``comparison`` lists each ``quantity`` with the ``paper``'s value (None if it
    gives none) and ``ours``. ``converged`` says that every equilibrium passed its certificate.
    """
    scenarios.paper(1, seed, generation=generation)  # Refuses bad arguments before any work.
    check_destination(out, kind=_KIND, overwrite=overwrite)
    started = time.perf_counter()

    def report(stage: str, iteration: int = 0) -> None:
        if progress is not None:
            progress(Progress(stage, iteration, seconds=time.perf_counter() - started))

    tables = _run(seed, generation, report)
    summary = {
        "format_version": format_version(_KIND),
        "seed": int(seed),
        "generation": generation,
        "converged": all(tables["naive_cost"]["converged"]),
        "comparison": _side_by_side(tables),
        "figures": [f"{name}.png" for name in tables],
    }
    report("drawing the figures")
    with staged_folder(out, kind=_KIND, overwrite=overwrite) as folder:
        _write(folder, tables, summary)
    return summary


def _run(seed: int, generation: str, report: Callable[[str, int], None]) -> dict[str, Columns]:
    plans, real_time, naive = {}, [], []
    for done, size in enumerate(_SIZES):
        report(f"comparing costs for {size:,} households", done)
        plans[size] = plan = experiments.scenario_plan(size, seed, generation)
        real_time.append(experiments.real_time_cost(plan, seed))
        naive.append(experiments.naive_cost(plan))
    plan = plans[_CONVERGENCE_SIZE]
    return {
        "real_time_cost": experiments.by_column(real_time),
        "naive_cost": experiments.by_column(naive),
        "algorithm_convergence": experiments.algorithm_convergence(
            plan, _STEPS, lambda iteration: report("running Algorithm 1", iteration)
        ),
        "map_convergence": experiments.map_convergence(plan),
    }


def _side_by_side(tables: dict[str, Columns]) -> list[dict[str, Any]]:
    real_time, naive = tables["real_time_cost"], tables["naive_cost"]
    algorithm, map_steps = tables["algorithm_convergence"], tables["map_convergence"]["step_kwh"]
    stop = _steps_until(algorithm["relative_step"], STEP_RULE)
    at = naive["households"].index(_CONVERGENCE_SIZE)
    rows = [
        ("real-time gain (%), rival at K·L", published.REAL_TIME_GAIN, fmean(real_time["gain"])),
        (
            "real-time gain (%), rival at the worst-case price",
            None,
            fmean(real_time["gain_at_worst_case_price"]),
        ),
        ("gain over naive households (%)", published.NAIVE_GAIN, fmean(naive["gain"])),
        (
            "gap between the two cost curves (%)",
            published.NAIVE_GAIN_OF_TOTALS,
            fmean(naive["gain"]),
        ),
        ("gain when the step rule stops both (%)", None, fmean(naive["gain_at_step_rule"])),
        ("robust cost of 1,000 households", published.ROBUST_COST, naive["robust_cost"][at]),
        (
            "steps of Algorithm 1 to the step rule",
            _steps_until(published.RELATIVE_STEPS, STEP_RULE),
            stop,
        ),
        ("load error at that step (%)", None, algorithm["load_error"][stop - 1]),
        ("total bill error at that step (%)", None, algorithm["bill_error"][stop - 1]),
        (f"load error after {_STEPS:,} steps (%)", None, algorithm["load_error"][-1]),
        (
            "steps of the map to 1e-8 kWh",
            _steps_until(published.MAP_STEPS_KWH, MAP_RULE_KWH),
            _steps_until(map_steps, MAP_RULE_KWH),
        ),
        (
            "the map's third step over its second",
            published.MAP_STEPS_KWH[2] / published.MAP_STEPS_KWH[1],
            map_steps[2] / map_steps[1],
        ),
    ]
    return [
        {"quantity": name, "paper": _shown(name, paper), "ours": _shown(name, ours)}
        for name, paper, ours in rows
    ]


def _steps_until(steps: Sequence[float], rule: float) -> int:
    return next(count for count, step in enumerate(steps, 1) if step <= rule)


def _shown(quantity: str, value: float | None) -> float | None:
    if value is None or isinstance(value, int):
        return value
    return float(f"{value * (100 if '(%)' in quantity else 1):.4g}")


def _write(folder: Path, tables: dict[str, Columns], summary: dict[str, Any]) -> None:
    import polars as pl

    from fastdsm.io.csv_out import write_csv
    from fastdsm.paper import figures

    for name, table in tables.items():
        write_csv(pl.DataFrame(table), folder / f"{name}.csv")
        getattr(figures, name)(table).savefig(folder / f"{name}.png", dpi=150)
    write_csv(pl.DataFrame(summary["comparison"]), folder / "comparison.csv")
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", "utf-8")

"""The workers write their parts into a staged plan folder."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from fastdsm.cluster.backend import ClusterBackend
from fastdsm.cluster.state import PartitionState
from fastdsm.io.plan_folder import WrittenPart, write_part
from fastdsm.model.solution import Solution
from fastdsm.model.summary import Outline, PlanTotals
from fastdsm.plan import reporter
from fastdsm.solvers.problem import Run


def write_parts(
    backend: ClusterBackend, staged: Path, outline: Outline, run: Run
) -> list[WrittenPart]:
    outline, written = replace(outline, history={}, notes=()), []
    totals, first_rows = backend.pool.total(_totals, outline), backend.numbering.first_rows
    run.report("writing the parts")
    try:
        for _, part in backend.deliver(_write, staged, outline, first_rows, totals):
            written.append(part)
            run.report("writing the parts", len(written))
    except BaseException:
        backend.pool.drain()  # A folder that is still being written to could not be removed.
        raise
    return written


def _solution(state: PartitionState, outline: Outline) -> Solution:
    return Solution(**state.part.results(), **outline.solution_fields())


def _totals(state: PartitionState, outline: Outline) -> PlanTotals:
    return PlanTotals.of(_solution(state, outline))


def _write(
    state: PartitionState, staged: Path, outline: Outline, first_rows: list[int], totals: PlanTotals
) -> WrittenPart:
    solution, first_row = _solution(state, outline), first_rows[state.index]
    return write_part(staged, solution, reporter(), first_row=first_row, totals=totals)

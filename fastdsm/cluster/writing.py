"""The workers write their parts into a staged plan folder."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from fastdsm.cluster.pool import WorkerPool
from fastdsm.cluster.state import PartitionState
from fastdsm.io.plan_folder import WrittenPart, write_part
from fastdsm.model.solution import Solution
from fastdsm.model.summary import Outline, PlanTotals
from fastdsm.plan import reporter
from fastdsm.solvers.block import AuditResult
from fastdsm.solvers.problem import Run


def write_parts(
    pool: WorkerPool, staged: Path, outline: Outline, first_rows: list[int], run: Run
) -> tuple[list[WrittenPart], dict[int, AuditResult]]:
    """Return what was written, and the audit of each part as it was written."""
    outline = replace(outline, history={}, notes=())
    arguments = (staged, outline, first_rows, pool.total(_totals, outline))
    written, audits = [], {}
    run.report("writing the parts")
    try:
        for index, (part, audit) in pool.stream(_write, *arguments, free=True):
            audits[index] = audit
            written.append(part)
            run.report("writing the parts", len(written))
    except BaseException:
        pool.drain()  # A folder that is still being written to could not be removed.
        raise
    return written, audits


def _solution(state: PartitionState, outline: Outline) -> Solution:
    return Solution(**state.part.results(), **outline.solution_fields())


def _totals(state: PartitionState, outline: Outline) -> PlanTotals:
    return PlanTotals.of(_solution(state, outline))


def _write(
    state: PartitionState, staged: Path, outline: Outline, first_rows: list[int], totals: PlanTotals
) -> tuple[WrittenPart, AuditResult]:
    solution, first_row = _solution(state, outline), first_rows[state.index]
    return write_part(staged, solution, reporter(), first_row=first_row, totals=totals), state.audit

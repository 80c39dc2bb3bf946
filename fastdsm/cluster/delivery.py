"""The workers write their parts into a staged plan folder, and the client completes it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fastdsm.cluster.crew import Crew
from fastdsm.cluster.resident import Resident
from fastdsm.io.plan_folder import WrittenPart, write_part
from fastdsm.model.solution import Solution
from fastdsm.model.summary import Outline, PlanTotals
from fastdsm.solvers.block import AuditResult
from fastdsm.solvers.problem import Run


def write_parts(
    crew: Crew, staged: Path, outline: Outline, first_row: Callable[[int], int], run: Run
) -> tuple[list[WrittenPart], dict[int, AuditResult]]:
    """Return what was written, and the audit of each part as it was written."""
    outline = replace(outline, history={}, notes=())
    totals = crew.total(_totals, outline)
    written, findings = [], {}
    run.report("writing the parts")
    try:
        calls = crew.each(_write, lambda i: (staged, outline, first_row(i), totals), last=True)
        for index, (part, found) in calls:
            findings[index] = found
            written.append(part)
            run.report("writing the parts", len(written))
    except BaseException:
        crew.settle()  # A folder that is still being written to could not be removed.
        raise
    return written, findings


def _solution(resident: Resident, outline: Outline) -> Solution:
    return Solution(**resident.part.results(), **outline.solution_fields())


def _totals(resident: Resident, outline: Outline) -> PlanTotals:
    return PlanTotals.of(_solution(resident, outline))


def _write(
    resident: Resident, staged: Path, outline: Outline, first_row: int, totals: PlanTotals
) -> tuple[WrittenPart, AuditResult]:
    part = write_part(staged, _solution(resident, outline), first_row=first_row, totals=totals)
    return part, resident.findings

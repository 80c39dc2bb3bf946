"""The result of a solve, which can be stored, read back and viewed as tables."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Self

from fastdsm.model.solution import Solution

if TYPE_CHECKING:
    import polars as pl

    from fastdsm.io.plan_folder import Reporter


def reporter() -> Reporter:
    """Return what the writer of a plan folder draws its report with."""
    from fastdsm.io.plan_folder import Reporter
    from fastdsm.report.digest import Digest
    from fastdsm.report.plan import plan_page

    return Reporter(Digest.of, plan_page)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Plan(Solution):
    """Schedules, prices and bills, with the inputs they answer and a certificate."""

    def write(
        self,
        folder: str | os.PathLike[str],
        overwrite: bool = False,
        extra_files: Mapping[str, str | bytes] | None = None,
    ) -> None:
        """Store the plan as a folder, which appears whole or not at all.

        ``overwrite`` replaces an earlier plan folder, and keeps any files that were added to it.
        ``extra_files`` maps relative paths to contents that are stored beside the plan. They are
        no part of it, so they may be edited.
        """
        from fastdsm.io.plan_folder import write_plan

        write_plan(self, folder, reporter(), overwrite=overwrite, extra_files=extra_files)

    @classmethod
    def read(cls, folder: str | os.PathLike[str], *, strict: bool = True) -> Self:
        """Return a stored plan exactly as it was written.

        Raises ``DamagedPlanError`` if a file was changed or lost. With ``strict=False`` that is
        forgiven for the summary, the CSV files and the report, which ``write`` can make again.
        """
        from fastdsm.io.plan_folder import read_plan

        solution = read_plan(folder, strict=strict)
        return cls(**{field.name: getattr(solution, field.name) for field in fields(solution)})

    def frame(self, name: str) -> pl.DataFrame:
        """Return one of the plan's tables as a Polars frame.

        "prices" has a row per slot, "bills" per household and "shortfalls" per missed constraint.
        "loads" has a row per household and slot, and "grid" one per node and slot. Each kind of
        device, such as "batteries" or "custom_loads", has a row per device and slot.
        """
        from fastdsm.io.frames import plan_frame

        return plan_frame(self, name)

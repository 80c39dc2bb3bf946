"""Check a stored plan a part at a time, so that one too large for memory can be checked too."""

from __future__ import annotations

import functools
import operator
import os
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate
from typing import cast

import numpy as np

from fastdsm.cores import available_cores
from fastdsm.io.plan_folder import open_plan, read_loads, read_part, schema
from fastdsm.model.solution import Solution, Verification
from fastdsm.solvers.certificate.verification import Review, claimed_tariff, review, verdict
from fastdsm.solvers.threads import ThreadPool
from fastdsm.solvers.worst_case import totals_of


@np.errstate(all="ignore")  # NaN in a damaged plan fails the checks, and needs no warning besides.
def verify_folder(
    folder: str | os.PathLike[str], report: Callable[[str], object] = lambda stage: None
) -> Verification:
    """Add up all loads, which fixes the worst case, then audit each part against it.

    Raises ``DamagedPlanError`` if a file was changed or lost.
    """
    stored, threads = open_plan(folder), available_cores()
    team, indices = ThreadPool(threads), range(stored.parts)
    outline = cast(Solution, stored.outline)  # Tariff and verdict read only an outline's fields.
    report("adding up the loads")
    totals = functools.reduce(
        operator.add, (totals_of(read_loads(stored, i), team) for i in indices)
    )
    tariff = claimed_tariff(outline, totals)
    first_rows = [0, *accumulate(stored.households)]

    def reviewed(index: int) -> Review:
        if stored.parts == 1:
            report("computing the certificate")
            return review(read_part(stored, index), tariff, threads)
        report(f"checking part {index + 1:,} of {stored.parts:,}")
        found = review(read_part(stored, index), tariff, threads)
        where = f"In {schema.part_folder(index)}, whose row 0 is the plan's {first_rows[index]:,}"
        return replace(found, problems=tuple(f"{where}: {text}" for text in found.problems))

    return verdict(outline, tariff, functools.reduce(operator.add, map(reviewed, indices)))

"""``fastdsm verify``."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from fastdsm.cli.plan import describe_certificate
from fastdsm.cli.terminal import Outcome, Terminal
from fastdsm.errors import DamagedPlanError


def verify(
    terminal: Terminal,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A plan folder.")],
) -> Outcome:
    """Check that a stored plan is unaltered, and compute its certificate again."""
    from fastdsm.verifying import verify_folder

    terminal.stage(f"reading {folder}")
    try:
        result = verify_folder(folder, terminal.stage)
    except DamagedPlanError as error:
        problems, certificate = [str(error)], None
    else:
        problems = list(result.problems)
        certificate = asdict(result.certificate) | {"passed": result.certificate.passed}
    rows = [("Certificate", describe_certificate(certificate))] if certificate else []
    return Outcome(
        {"verified": not problems, "problems": problems, "certificate": certificate},
        f"{folder} is {'NOT verified' if problems else 'verified'}",
        [*rows, *(("Problem", problem) for problem in problems)],
        passed=not problems,
    )

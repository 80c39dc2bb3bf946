"""All that the commands print. Results go to stdout; progress, notes and errors to stderr."""

from __future__ import annotations

import json
import math
import re
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from fastdsm.cli.interrupts import Interrupts

if TYPE_CHECKING:
    from fastdsm.model.solution import Progress

LOG_EVERY_SECONDS = 5.0  # Where stderr is a file or a pipe
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


@dataclass(frozen=True)
class Outcome:
    """A command's result, as ``data`` for a program and as a headline and ``rows`` for a person.

    ``warnings`` are always printed. The other ``notes`` are routine: where ``notes_in`` names a
    file that lists them, one row points to it.
    """

    data: dict[str, Any]
    headline: str
    rows: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    notes_in: Path | None = None
    passed: bool = True


class Terminal:
    """Prints text as it is: never as markup, and with control characters spelt out."""

    def __init__(self, as_json: bool, verbose: bool = False) -> None:
        self.interrupts = Interrupts()
        self._as_json, self._verbose = as_json, verbose
        self._out, self._err = Console(soft_wrap=True), Console(stderr=True, soft_wrap=True)
        self._stage = "starting"
        self._spinner = Spinner("line", Text(self._stage))
        self._said_compiling = False

    @contextmanager
    def working(self) -> Iterator[None]:
        """Show the stage: with a spinner on a terminal, and elsewhere as a line now and then."""
        if self._err.is_interactive:
            with Live(self._spinner, console=self._err, transient=True, redirect_stdout=False):
                yield
            return
        done, began = threading.Event(), time.monotonic()

        def log() -> None:
            while not done.wait(LOG_EVERY_SECONDS):
                self._err.print(_text(f"{self._stage} ({time.monotonic() - began:.0f} s)"))

        logger = threading.Thread(target=log, daemon=True)
        logger.start()
        try:
            yield
        finally:
            done.set()
            logger.join()

    def stage(self, words: str) -> None:
        self.interrupts.check()
        if words.startswith("compiling") and not self._said_compiling:
            self._said_compiling = True
            self._err.print(_text(f"fastdsm is {words}"))
        self._stage = words
        self._spinner.update(text=_text(words))

    def progress(self, step: Progress) -> None:
        """The callback for solves and workflows."""
        words = step.stage + (f", step {step.iteration}" if step.iteration else "")
        residual = "" if step.residual_kwh is None else f", residual {step.residual_kwh:.1e} kWh"
        self.stage(words + residual)

    def show(self, outcome: Outcome) -> None:
        rows = list(outcome.rows)
        routine = [note for note in outcome.notes if note not in outcome.warnings]
        if self._verbose or outcome.notes_in is None:
            for note in routine:
                self._err.print(_text(f"note: {note}", "dim"))
        elif routine:
            where = f"{len(routine)} routine, listed in {outcome.notes_in} or by --verbose"
            rows.append(("Assumptions", where))
        for warning in outcome.warnings:
            self._err.print(_text("warning: ", "bold yellow") + _text(warning))
        if self._as_json:
            print_json(outcome.data)
            return
        self._out.print(_text(outcome.headline, "bold" if outcome.passed else "bold red"))
        width = max((len(label) for label, _ in rows), default=0)
        for label, value in rows:
            self._out.print(_text(f"  {label:<{width}}  {value}"))

    def fail(self, message: str) -> None:
        self._err.print(_text("error: ", "bold red") + _text(message))
        if self._as_json:
            print_json({"error": message})


def number(value: float | None, digits: int = 4) -> str:
    """A figure with at least ``digits`` significant digits, and no exponent in the usual range."""
    if value is None or not math.isfinite(value):
        return "undefined"
    if abs(value) < 1e-4:
        return f"{value + 0.0:.2g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def percent(share: float | None) -> str:
    return "undefined" if share is None else f"{share:.1%}"


def _text(words: str, style: str = "") -> Text:
    return Text.assemble((_CONTROL.sub(lambda match: ascii(match[0])[1:-1], words), style))


def print_json(data: dict[str, Any]) -> None:
    # JSON has no NaN or infinity.
    finite = json.loads(json.dumps(data), parse_constant=lambda _: None)
    sys.stdout.write(json.dumps(finite, indent=2) + "\n")
    sys.stdout.flush()

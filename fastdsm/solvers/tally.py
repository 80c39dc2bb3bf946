"""The work that a method has done so far, over all of its rounds."""

from __future__ import annotations

from dataclasses import dataclass, field

from fastdsm.model.checks import Floats
from fastdsm.model.solution import Effort, Status
from fastdsm.solvers.block import Work
from fastdsm.solvers.newton.search import Newton
from fastdsm.solvers.problem import Attempt, Run


@dataclass
class Tally:
    iterations: int = 0
    passes: float = 0.0
    work: Work = field(default_factory=Work)
    history: dict[str, list[float]] = field(default_factory=dict)

    def solve(self, newton: Newton, start: Floats | None) -> tuple[Floats, Status]:
        """Let one search go on from the count of iterations so far, and add its work."""
        newton.iterations = self.iterations
        price, stop = newton.solve(start)
        self.iterations = newton.iterations
        self.passes += newton.passes
        self.work += newton.work
        self.history.setdefault("residual_kwh", []).extend(newton.residuals)
        return price, stop

    def add(self, attempt: Attempt) -> None:
        self.iterations += attempt.iterations
        for key, values in attempt.history.items():
            self.history.setdefault(key, []).extend(values)

    def effort(self, run: Run) -> Effort:
        return Effort(
            run.seconds,
            self.iterations,
            self.passes,
            self.work.active_set_iterations,
            fallback_share=self.work.fallback_share,
            compile_seconds=run.compile_seconds,
        )

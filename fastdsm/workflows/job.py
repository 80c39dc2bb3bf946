"""Where the long steps of a workflow run, and how they tell of their progress."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any, TypeVar

from fastdsm.errors import Spelling, current_spelling, spelling_options
from fastdsm.model.solution import Progress

OnProgress = Callable[[Progress], object]
T = TypeVar("T")

_SECONDS_BEFORE_ESTIMATE = 1.0


@dataclass(frozen=True)
class Job:
    """A caller's progress callback and Dask client, either of which may be None."""

    progress: OnProgress | None = None
    client: Any = None

    def stage(self, words: str) -> None:
        if self.progress is not None:
            self.progress(Progress(words))

    def within(self, words: str) -> Job:
        """Begin a stage whose steps all go by its name, but for the compiling of kernels."""
        self.stage(words)

        def renamed(step: Progress) -> None:
            self.stage(step.stage if step.stage.startswith("compiling") else words)

        return Job(renamed, self.client)

    def gauge(self, words: str) -> Callable[[float], None]:
        """Begin a stage. Return a callback for the share of it that is done."""
        self.stage(words)
        began = time.monotonic()

        def done(share: float) -> None:
            taken, left = time.monotonic() - began, ""
            if taken >= _SECONDS_BEFORE_ESTIMATE and 0 < share < 1:
                left = f", about {_duration(taken * (1 - share) / share)} left"
            self.stage(f"{words}: {share:.0%}{left}")

        return done

    def workers(self, needing: Sequence[str | os.PathLike[str]] = ()) -> Executor | None:
        """The cluster's workers, if there are any and all of them see these files as we do."""
        if self.client is None:
            return None
        paths = [os.path.abspath(path) for path in needing]
        ours, theirs = _sizes(paths), self.client.run(_sizes, paths).values()
        if not theirs or None in ours or any(sizes != ours for sizes in theirs):
            return None
        return _SpeltAlike(self.client.get_executor(pure=False))


class _SpeltAlike(Executor):
    """Runs tasks so that their messages name options as the caller's own do."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, function: Callable[..., T], /, *args: Any, **keywords: Any) -> Future[T]:
        return self._executor.submit(_spelt, current_spelling(), function, args, keywords)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._executor.shutdown(wait)


def _spelt(spell: Spelling, function: Callable[..., T], args: Any, keywords: Any) -> T:
    with spelling_options(spell):
        return function(*args, **keywords)


def _sizes(paths: Sequence[str]) -> list[int | None]:
    return [os.path.getsize(path) if os.access(path, os.R_OK) else None for path in paths]


def _duration(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"

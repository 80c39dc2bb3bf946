"""Drive the household kernels with threads: a first look at each home, phase one, and passes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastdsm.model.checks import Array, Floats, frozen
from fastdsm.solvers.block import Work
from fastdsm.solvers.households import packing
from fastdsm.solvers.households.sampling import EACH_FOR_ITSELF
from fastdsm.solvers.problem import Problem
from fastdsm.solvers.threads import ThreadPool, chunk_length, cut
from fastdsm_kernels.data import layout
from fastdsm_kernels.data.workspace import new_workspace, padded
from fastdsm_kernels.household import dispatch
from fastdsm_kernels.household.feasibility import phase_one
from fastdsm_kernels.household.feasibility.network import network_for
from fastdsm_kernels.household.feasibility.reach import classify

CHUNK_CELLS = 2048 * 96  # Homes times slots in one call of a kernel, during which Ctrl-C waits
SUMS_BYTES = 2**28  # The chunks' own Jacobians may take this much, or else the chunks get longer.
Miss = tuple[int, int, int, float]  # As ``Lowered.shortfalls`` takes it


class Question(NamedTuple):
    """Groups of homes, each with its row of ``price`` and ``weight``.

    With ``per_household`` the rows are the households' own instead.
    """

    members: Array  # in ``State.homes``, group by group
    starts: Array  # of the groups, and the last one's end
    price: Floats
    weight: Floats
    per_household: bool = False
    stands_for: Floats = EACH_FOR_ITSELF


class Engine:
    """The homes that the kernels solve: all with devices or solar, but those in ``skipped``."""

    def __init__(self, problem: Problem, skipped: Array, pool: ThreadPool) -> None:
        self.inputs = packing.pack_inputs(problem)
        self.state = packing.blank_state(problem, skipped)
        self.pool, self.slots = pool, problem.fleet.slots
        self._most_devices = int(self.state.homes["devices"].max(initial=0))
        self.workspaces = [new_workspace(self.slots, self._most_devices) for _ in range(pool.size)]
        self._longest_chunk = max(CHUNK_CELLS // self.slots, 16)
        self._unwritten: dict[int, Question] = {}
        self._asked = 0
        chunks = self.chunks(self.state.homes.size)

        def look(i: int, thread: int) -> None:
            cells, scalars, _ = self.workspaces[thread]
            classify(self.inputs, self.state, chunks[i].start, chunks[i].stop, cells, scalars)

        pool.map(look, len(chunks), classify)

    def chunks(self, homes: int) -> list[slice]:
        """Cut homes into tasks: long enough to hide Python's part, short enough for Ctrl-C."""
        return cut(homes, self._longest_chunk // 8, self._longest_chunk, 16)

    def resolve_doubts(self) -> list[Miss]:
        """Run phase one on the homes that are not known to be feasible. Return what they miss."""
        doubtful = np.flatnonzero(self.state.homes["stage"] == layout.IN_DOUBT).tolist()
        size = self.slots, self._most_devices
        threads = range(self.pool.size if doubtful else 0)
        networks = [network_for(*size) for _ in threads]
        found = [np.empty(phase_one.most_misses(*size), phase_one.MISS) for _ in threads]

        def one_home(i: int, thread: int) -> list[Miss]:
            cells, scalars, _ = self.workspaces[thread]
            count = phase_one.phase_one(
                self.inputs,
                self.state,
                doubtful[i],
                cells,
                scalars,
                networks[thread],
                found[thread],
            )
            if count < 0:
                raise RuntimeError(
                    "Phase one reached its limit on iterations, so it is not known whether row "
                    f"{self.state.homes['row'][doubtful[i]]} is feasible. Please report its data."
                )
            return found[thread][:count].tolist()

        homes = self.pool.map(one_home, len(doubtful), phase_one.phase_one)
        return [miss for misses in homes for miss in misses]

    def ask(self, question: Question, write: bool) -> tuple[Floats, Work]:
        """Let homes answer, and return each group's sums.

        Without ``write``, most schedules are not stored until ``write_schedules`` is called.
        """
        self._asked += 1
        if not write:
            if question.members.size == self.state.homes.size:
                self._unwritten.clear()
            elif len(self._unwritten) % 64 == 63:
                self._unwritten = {n: self._unwritten[n] for n in self._still_unwritten()}
            self._unwritten[self._asked] = question
        while True:
            sums, work, unstarted = self._pass(question, -1 if write else self._asked)
            if not unstarted:
                return sums, work
            self.resolve_doubts()  # Their devices got in each other's way; they miss nothing.

    def write_schedules(self) -> Work:
        """Store every home's last answer, by asking again where that is needed."""
        work = Work()
        for number in self._still_unwritten():
            question = self._unwritten[number]
            waiting = self.state.homes["answered"][question.members] == number
            starts = np.append(0, np.cumsum(waiting))[question.starts]
            again = question._replace(members=question.members[waiting], starts=starts)
            work += self.ask(again, write=True)[1]
        self._unwritten.clear()
        return work

    def _still_unwritten(self) -> list[int]:
        answered = self.state.homes["answered"] if self._unwritten else np.zeros(0, np.int64)
        return np.flatnonzero(np.bincount(answered + 1)[1:]).tolist()

    def _pass(self, question: Question, number: int) -> tuple[Floats, Work, int]:
        """Return the groups' sums, the work, and the number of homes that found no start.

        Groups are cut into chunks with sums of their own, which are then added in order.
        """
        members, sizes = question.members, np.diff(question.starts)
        length = chunk_length(members.size, min(64, self._longest_chunk), self._longest_chunk, 20)
        length = max(length, members.size // max(SUMS_BYTES // (8 * self.slots**2), 2) + 1)
        pieces = np.maximum(-(-sizes // length), 1)
        groups, firsts = np.repeat(np.arange(sizes.size), pieces), np.cumsum(pieces) - pieces
        starts = question.starts[groups] + length * (np.arange(groups.size) - firsts[groups])
        queue = dispatch.Queue(
            members,
            np.append(starts, members.size),
            groups,
            self._longest_chunk,
            np.zeros(1, np.int64),
        )
        query = dispatch.Query(
            frozen(question.price),
            frozen(question.weight),
            question.per_household,
            question.stands_for,
            number,
        )
        sums = np.empty((groups.size, layout.JACOBIAN + self.slots, padded(self.slots)))

        def work(thread: int) -> bool:
            return dispatch.respond(
                self.inputs, self.state, queue, query, self.workspaces[thread], sums
            )

        self.pool.drain(work, groups.size, dispatch.respond)
        if groups.size > sizes.size:
            sums = _added_by_group(sums, firsts)
        *counts, unstarted = np.sum([each.take_counts() for each in self.workspaces], 0).tolist()
        return np.ascontiguousarray(sums[..., : self.slots]), Work(members.size, *counts), unstarted


def _added_by_group(sums: Floats, firsts: Array) -> Floats:
    """``reduceat`` is several times slower than a plain sum, so one group does without it."""
    return sums.sum(axis=0, keepdims=True) if firsts.size == 1 else np.add.reduceat(sums, firsts)

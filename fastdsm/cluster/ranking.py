"""Give homes on many workers the ranks that one ``Sampler`` of the whole fleet would give them.

Any fair sample would do for the answer. But the number of passes after a sampled start varies
twofold from one sample to another, and with the same samples a cluster takes one machine's path.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.solvers.households.sampling import Sampler
from fastdsm_kernels.household.strata import GOLDEN, STRATA

_CHUNK = 1 << 20


@dataclass(frozen=True, eq=False)
class Ranking:
    """``sizes`` are those of the whole fleet's strata.

    A part that is a run of rows needs only the homes ``before`` it in each stratum. Any other has
    the ``ranks`` of its homes.
    """

    sizes: Array
    before: Array | None = None
    ranks: Array | None = None

    def ranks_of(self, strata: Array) -> Array:
        if self.before is None:
            assert self.ranks is not None
            return self.ranks
        return _rank(self.before[strata] + _ordinals(strata))


class RankedSampler(Sampler):
    """Samples some of a fleet's homes, with the weights that they have in the whole sample."""

    def __init__(self, ranks: Array, sizes: Array) -> None:
        self.ranks, self.sizes = ranks, sizes

    def take(self, share: float) -> tuple[Array, Floats]:
        if share >= 1:
            return np.arange(self.ranks.size), np.ones(STRATA)
        taken = [_taken(size, share) for size in self.sizes.tolist()]
        return np.flatnonzero(self.ranks < share), self.sizes / np.maximum(taken, 1)


def rank_runs(counts: Sequence[Array]) -> dict[int, Ranking]:
    """Rank parts that follow one another, from the size of each stratum in each."""
    upto = np.cumsum(counts, axis=0)
    return {i: Ranking(upto[-1], before=upto[i] - own) for i, own in enumerate(counts)}


def rank_rows(homes: Mapping[int, tuple[Array, Array]]) -> dict[int, Ranking]:
    """Rank any parts, from their homes' rows in the whole fleet and their strata."""
    rows, strata = map(np.concatenate, zip(*homes.values(), strict=True))
    order, ranks = np.argsort(rows, kind="stable"), np.empty(rows.size, np.float32)
    ranks[order] = _rank(_ordinals(strata[order]))
    sizes = np.bincount(strata, minlength=STRATA)
    by_part = np.split(ranks, np.cumsum([own.size for own, _ in homes.values()])[:-1])
    return {i: Ranking(sizes, ranks=own) for i, own in zip(homes, by_part, strict=True)}


def _ordinals(strata: Array) -> Array:
    """Return, for each home, how many of its stratum come before it."""
    sizes, ordinals = np.bincount(strata), np.empty(strata.size, np.int64)
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    ordinals[np.argsort(strata, kind="stable")] = np.arange(strata.size) - starts
    return ordinals


def _rank(ordinals: Array) -> Array:
    turns = ordinals * GOLDEN
    return (turns - np.floor(turns)).astype(np.float32)


@functools.lru_cache(maxsize=4 * STRATA)
def _taken(size: int, share: float) -> int:
    chunks = (np.arange(start, min(start + _CHUNK, size)) for start in range(0, size, _CHUNK))
    return sum(int(np.count_nonzero(_rank(chunk) < share)) for chunk in chunks)

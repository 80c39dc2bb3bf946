"""Nested samples of the homes with devices, which represent them however their rows are sorted."""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm_kernels.household.strata import STRATA, rank_homes

EACH_FOR_ITSELF = np.ones(STRATA)


class Sampler:
    """Samples each stratum of homes evenly.

    Every stratum is in every sample, so a lone factory stands for itself and for no flat.
    """

    def __init__(self, homes: Array) -> None:
        self._sizes, self._rank = np.zeros(STRATA), np.empty(homes.size, np.float32)
        rank_homes(homes, self._sizes, self._rank)
        self._stratum = homes["stratum"].copy()
        self._taken: dict[float, tuple[Array, Floats]] = {}

    def take(self, share: float) -> tuple[Array, Floats]:
        """Return about that share of the homes, and how many each stratum's members stand for.

        Homes of a kind come together, as they take the same path through the kernels. The dearest
        go first, which leaves quick ones to even out the threads.
        """
        if share not in self._taken:
            members = (
                np.flatnonzero(self._rank < share) if share < 1 else np.arange(self._rank.size)
            )
            strata = self._stratum[members]
            stands_for = self._sizes / np.maximum(np.bincount(strata, minlength=STRATA), 1)
            self._taken[share] = members[np.argsort(~strata, kind="stable")], stands_for
        return self._taken[share]

"""Nested samples of the homes with devices, which represent them however their rows are sorted."""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm_kernels.data.layout import Devices
from fastdsm_kernels.household.strata import STRATA, stratify


class Sampler:
    """Splits homes into strata by their kinds of device and their size, and samples each evenly.

    Every stratum is in every sample, so a lone factory stands for itself and for no flat.
    """

    def __init__(self, devices: Devices, homes: Array) -> None:
        self._sizes, self._rank = np.zeros(STRATA), np.empty(homes.size, np.float32)
        stratify(devices, homes, self._sizes, self._rank)
        self._stratum = homes["stratum"]

    def take(self, share: float) -> tuple[Array, Floats]:
        """Return about that share of the homes, and how many each stratum's members stand for."""
        if share >= 1:
            return np.arange(self._rank.size), np.ones(STRATA)
        members = np.flatnonzero(self._rank < share)
        taken = np.bincount(self._stratum[members], minlength=STRATA)
        return members, self._sizes / np.maximum(taken, 1)

"""Array helpers that the steps of the forecast share."""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Array


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """``top / bottom`` where ``bottom`` is positive."""
    positive = bottom > 0
    return np.where(positive, top / np.where(positive, bottom, np.float32(1)), otherwise)


def halving(age: Array, half_life: float) -> Array:
    """Weights that halve with age from 1, and are 0 where float32 would lose their digits."""
    halvings = np.maximum(age, 0).astype(np.float32) / np.float32(half_life)
    return np.exp2(-np.minimum(halvings, 60)) * (halvings < 60)

"""Array helpers that the steps of the forecast share."""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Array


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """``top / bottom`` where ``bottom`` is positive."""
    shape = np.broadcast_shapes(np.shape(top), np.shape(bottom))
    out = np.full(shape, otherwise, np.result_type(top, bottom, np.float32))
    return np.divide(top, bottom, out=out, where=bottom > 0)


def halving(age: Array, half_life: float) -> Array:
    """Weights that halve with age from 1, and are 0 where float32 would lose their digits."""
    halvings = np.maximum(age, 0).astype(np.float32) / np.float32(half_life)
    return np.exp2(-np.minimum(halvings, 60)) * (halvings < 60)

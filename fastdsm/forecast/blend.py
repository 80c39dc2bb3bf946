"""Weigh rival forecasts by their record, for a meter or for a fleet's total."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from fastdsm.forecast.arrays import ratio
from fastdsm.model.checks import Array

_PRIOR_DAYS = 4  # How hard the weights are held to their prior, in days of usual error


def blend(moves: Array, surprise: Array, record: Array, prior: Sequence[float]) -> Array:
    """Return Σ w·move for each target, with weights fitted to the targets before it.

    The weights are those of a ridge regression: they minimise

        Σ_days record · |surprise − Σ w·move|² / miss  +  _PRIOR_DAYS · noise · |w − prior|²

    where a day's *miss* is the norm of its error under the prior weights. Dividing by it makes a
    day count by its error rather than the square, so that one odd day does not rule for weeks.
    The *noise* is the first term's mean per day, at the weights of a first such fit.

    Args:
        moves: (rivals, times of day, targets, series): each rival less the profile.
        surprise: (times of day, targets, series): the reading less the profile.
        record: (targets, past targets): how much each past day counts for each target.
        prior: The weights of the first rivals without a record. The others have 0.
    """
    rivals, _, targets, series = moves.shape
    start = np.zeros(rivals, moves.dtype)
    start[: len(prior)] = prior
    blended = np.einsum("k,ktdn->tdn", start, moves)
    columns = [*moves, surprise - blended]

    products = np.empty((rivals + 1, rivals + 1, targets, series))
    for i, j in combinations_with_replacement(range(rivals + 1), 2):
        products[i, j] = products[j, i] = np.einsum("tdn,tdn->dn", columns[i], columns[j])
    miss = np.sqrt(products[-1, -1, :-1])
    sums = record @ (products[:, :, :-1] * ratio(np.ones(1), miss))
    days = record @ (miss > 0)

    def fit(unexplained: Array) -> Array:
        system = sums[:-1].copy()
        ridge = _PRIOR_DAYS * ratio(unexplained, days, otherwise=1.0)
        # The second term keeps the system solvable where the weights leave no error at all.
        system[np.diag_indices(rivals)] += ridge + 1e-5 * (np.trace(system) + sums[-1, -1])
        return _solve(system)

    first = np.concatenate([fit(sums[-1, -1]), -np.ones((1, targets, series))])
    change = fit(((sums * first).sum(axis=1) * first).sum(axis=0).clip(0))
    return blended + np.einsum("kdn,ktdn->tdn", change.astype(moves.dtype), moves)


def _solve(system: Array) -> Array:
    """Solve positive definite systems [A | b] that lie along the first two axes, in place.

    There are millions, each tiny, so a call to LAPACK for each would cost more than the rest.
    """
    for k in range(len(system)):
        row = system[k, k + 1 :] / system[k, k]
        system[:, k + 1 :] -= system[:, k, None] * row
        system[k, k + 1 :] = row
    return system[:, -1]

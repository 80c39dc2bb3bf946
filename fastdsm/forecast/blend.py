"""Weigh rival forecasts by their record, for a meter or for a fleet's total."""

from __future__ import annotations

from collections.abc import Sequence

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

    # The normal equations are symmetric, so only the pairs i ≤ j are formed.
    i, j = np.triu_indices(rivals + 1)
    pair = np.zeros((rivals + 1, rivals + 1), np.intp)
    pair[i, j] = pair[j, i] = np.arange(i.size)
    products = np.empty((i.size, targets - 1, series))
    for k in range(i.size):
        products[k] = np.einsum("tdn,tdn->dn", columns[i[k]], columns[j[k]])[:-1]
    miss = np.sqrt(products[-1])
    products *= ratio(np.ones(1), miss)
    sums = (record @ products)[pair]
    days = record @ (miss > 0).astype(float)
    # This much keeps the system solvable where the weights leave no error at all.
    least = 1e-5 * np.trace(sums)

    def fit(unexplained: Array) -> Array:
        return _solve(sums[:-1], _PRIOR_DAYS * ratio(unexplained, days, otherwise=1.0) + least)

    first = np.concatenate([fit(sums[-1, -1]), -np.ones((1, targets, series))])
    change = fit((np.einsum("ijdn,jdn->idn", sums, first) * first).sum(axis=0).clip(0))
    blended += np.einsum("kdn,ktdn->tdn", change.astype(moves.dtype), moves)
    return blended


def _solve(system: Array, ridge: Array) -> Array:
    """Solve (A + ridge·I)·x = b, for symmetric systems [A | b] that lie along the first two axes.

    There are millions, each tiny, so a call to LAPACK for each would cost more than the rest.
    """
    rows: list[Array] = []  # Of the triangular factor, from the diagonal on
    for k in range(len(system)):
        row = system[k, k:].copy()
        row[0] += ridge
        for above in rows:
            part = above[-len(row) :]
            row -= part[0] / above[0] * part
        rows.append(row)
    x = np.empty_like(system[:, -1])
    for k, row in reversed(list(enumerate(rows))):
        x[k] = (row[-1] - np.einsum("kdn,kdn->dn", row[1:-1], x[k + 1 :])) / row[0]
    return x

import numpy as np
import pytest

from fastdsm.forecast.blend import _PRIOR_DAYS, blend


def test_the_weights_are_those_of_the_stated_regression():
    rng = np.random.default_rng(0)
    moves, prior = rng.normal(size=(3, 24, 11, 2)), np.array([0.2, 0.1, 0])
    surprise = 0.7 * moves[0] - 0.3 * moves[2] + rng.normal(size=(24, 11, 2))
    record = np.tri(11, 10, -1) * rng.uniform(0.5, 1, (11, 10))
    found = blend(moves, surprise, record, prior[:2])

    assert found[:, 0] == pytest.approx(np.tensordot(prior, moves[:, :, 0], 1))
    for target, series in ((4, 0), (10, 1)):
        x, y = moves[..., :-1, series].T, surprise[:, :-1, series].T
        miss = np.linalg.norm(y - x @ prior, axis=1)
        root = np.sqrt(record[target] / miss)[:, None]
        weights = prior
        for _ in range(2):
            noise = (((y - x @ weights) * root) ** 2).sum() / record[target].sum()
            ridge = np.sqrt(_PRIOR_DAYS * noise)
            left = np.vstack([*(x * root[..., None]), ridge * np.eye(3)])
            weights = np.linalg.lstsq(left, np.r_[(y * root).ravel(), ridge * prior])[0]
        expected = weights @ moves[:, :, target, series]
        assert found[:, target, series] == pytest.approx(expected, abs=1e-4)

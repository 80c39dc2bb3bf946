"""What needs no cluster: the cut of a fleet, the client's sample, and a rebuilt part."""

import functools
import operator

import numpy as np
import pytest

import fastdsm as fd
from fastdsm.cluster.pieces import Pieces
from fastdsm.cluster.players import Ledger
from fastdsm.cluster.sample import Sample, draw
from fastdsm.model.market import per_slot
from fastdsm.solvers.part import Part
from fastdsm_kernels.layout import SHIFT


def residents(fleet, market, workers):
    pieces = Pieces(fleet, workers)
    ledger = Ledger(pieces.source, market, None)
    return [ledger.recipe(index, 1)() for index in range(pieces.count)]


def test_parts_have_equal_work_however_the_rows_are_sorted():
    parts = [resident.fleet for resident in residents(*fd.scenarios.mixed(1200), workers=4)]
    assert {(f.households, len(f.batteries), len(f.generators)) for f in parts} == {(300, 100, 100)}


@pytest.mark.parametrize("share", [1 / 8, 1 / 64])
def test_the_sample_stands_for_the_whole_fleet(share):
    """Each home gives all that it has, so the right weights give the exact total."""
    daily_kwh = np.r_[np.full(2999, 1.0), 5000.0]  # The last is a factory, which stands for itself.
    generators = fd.Generators(np.arange(3000), max_kw=np.inf, daily_kwh=daily_kwh)
    fleet = fd.Fleet(np.ones((4000, 1)), generators=generators)
    market = per_slot(fd.Market(1.0, 0.0), 1)
    drawn = functools.reduce(operator.add, (draw(r, 1 / 8) for r in residents(fleet, market, 3)))
    query = np.array([1e6]), np.array([1.0])
    answer = Sample(drawn, 1 / 8, market, 1).answer(*query, share)
    assert answer.sums[SHIFT] == pytest.approx([-7999.0], rel=1e-12)
    assert Part(fleet, market).answer(*query, 1.0).sums[SHIFT] == pytest.approx([-7999.0])
    assert sum(part.households for part in drawn.fleets) == pytest.approx(3000 / 8, abs=10)

"""What needs no cluster: the cut of a fleet, and the ranks of its homes."""

import numpy as np
import pytest

import fastdsm as fd
from fastdsm.cluster.pieces import Pieces
from fastdsm.cluster.players import Ledger
from fastdsm.cluster.ranking import RankedSampler, rank_rows, rank_runs
from fastdsm.model.market import per_slot
from fastdsm.solvers.households.sampling import Sampler
from fastdsm.solvers.part import Part
from fastdsm_kernels.household.strata import STRATA


def residents(fleet, market, workers):
    pieces = Pieces(fleet, workers)
    ledger = Ledger(pieces.source, market, None)
    return [ledger.recipe(index, 1)() for index in range(pieces.count)]


def test_parts_have_equal_work_however_the_rows_are_sorted():
    parts = [resident.fleet for resident in residents(*fd.scenarios.mixed(1200), workers=4)]
    assert {(f.households, len(f.batteries), len(f.generators)) for f in parts} == {(300, 100, 100)}


@pytest.mark.parametrize("share", [1 / 8, 1 / 64])
def test_parts_are_sampled_as_the_whole_fleet_is(share):
    fleet, market = fd.scenarios.street(3000)
    whole = Part(fleet, per_slot(market, 24)).homes
    members, stands_for = Sampler(whole.devices, whole.state.homes).take(share)
    rows, strata = whole.state.homes["row"], whole.state.homes["stratum"]
    runs = np.array_split(np.arange(rows.size), 3)
    dealt = [np.arange(first, rows.size, 3) for first in (2, 0, 1)]
    for parts, rankings in (
        (runs, rank_runs([np.bincount(strata[own], minlength=STRATA) for own in runs])),
        (dealt, rank_rows({i: (rows[own], strata[own]) for i, own in enumerate(dealt)})),
    ):
        found = []
        for index, own in enumerate(parts):
            ranking = rankings[index]
            taken, weights = RankedSampler(ranking.ranks_of(strata[own]), ranking.sizes).take(share)
            np.testing.assert_array_equal(weights, stands_for)
            found += own[taken].tolist()
        assert sorted(found) == members.tolist()

"""The store gives back exactly what it was given, and its short cuts agree with the plain way."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastdsm.io.meters.scan.packing import pack
from fastdsm.io.meters.scan.tally import TimeTally
from fastdsm.io.meters.streams import run_starts, stable_order

WH = st.integers(-40_000, 40_000)
EDGES = st.sampled_from([np.nan, -32.768, -32.767, 32.767, 32.768, -32768.0, 65.536, 1e15])


@given(st.lists(WH.map(lambda wh: wh / 1000) | EDGES) | st.lists(WH.map(float) | st.floats(-1, 1)))
def test_packing_loses_nothing(values):
    stored, packing = pack(np.array(values, float))
    np.testing.assert_equal(packing.unpack(stored) if packing else stored, values)


@pytest.mark.parametrize(
    ("last", "size"), [(0.123, 2), (np.nan, 2), (0.1234, 8), (-32.768, 8), (40.5, 8)]
)
def test_the_last_of_many_readings_decides_their_size(last, size):
    assert pack(np.r_[np.full(100_000, 0.25), last])[0].itemsize == size


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 900)), min_size=1), st.booleans())
def test_run_starts(runs, falling):
    ordered = np.sort(np.repeat(*zip(*runs, strict=True)))[:: -1 if falling else 1]
    assert run_starts(ordered).tolist() == sorted(np.unique(ordered, return_index=True)[1])


@given(st.lists(st.integers(0, 3), min_size=1, max_size=5), st.integers(1, 60), st.randoms())
def test_the_tally(pattern, size, random):
    time, lines = np.resize(pattern, size), np.array(random.sample(range(99), size), np.int32)
    value = np.array([random.choice([0, 1, np.nan]) for _ in time])
    tally = TimeTally.empty(4)
    tally.count(time, value, lines)
    for k in set(time):
        own = value[time == k]
        expected = own.size, (own >= 0).sum(), (own > 0).sum(), lines[time == k].min()
        assert (tally.cells[k], tally.readings[k], tally.flowing[k], tally.origin[k]) == expected


def test_keys_too_large_to_share_a_word_with_their_index():
    assert stable_order(np.array([2**62, 5, 2**62, 5])).tolist() == [1, 3, 0, 2]

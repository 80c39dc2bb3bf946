"""The vector type and the table, against NumPy."""

import numba
import numpy as np
import pytest

from fastdsm.model.fleet import MAX_SLOTS
from fastdsm_kernels.household import strata
from fastdsm_kernels.intrinsics.lanes import (
    LANES,
    bits,
    clipped,
    counting,
    largest,
    running_sum,
    total,
)
from fastdsm_kernels.intrinsics.memory import get, get_some, put
from fastdsm_kernels.intrinsics.table import STRIDE, as_table, new_table


def test_lanes_compute_what_numpy_does():
    @numba.njit
    def compute(rows):
        x = get(rows, 0, 1)
        put(rows, 1, 0, running_sum(x, 0.5))
        put(rows, 2, 0, clipped(abs(x) - 1, 0.0, 2.0))
        put(rows, 3, 0, get_some(rows, 0, 3, counting(3) < 5))
        return total(x), largest(x), bits(x < 0)

    rows = np.zeros((4, 5))
    rows[0] = 9, 4, -2, 0.5, -8
    assert compute(rows) == (-5.5, 4, 0b1010)
    assert rows[1:, :4].tolist() == [[4, 0, 0.5, -7.75], [2, 1, 0, 2], [0.5, -8, 0, 0]]


@pytest.mark.parametrize(("row", "column"), [(2, 0), (-1, 0), (0, 8), (0, 5)])
def test_a_bounds_checked_run_sees_tables_and_vectors(row, column):
    cells = new_table(2)
    assert write(cells, 1, 4) == 7
    with pytest.raises(IndexError):
        write(cells, row, column)


@numba.njit(boundscheck=True)
def write(cells, row, column):
    table = as_table(cells, 8)
    table[row, column] = 7
    return total(get(table, row, column))


def test_a_table_holds_the_longest_horizon():
    assert MAX_SLOTS + LANES < STRIDE


def test_every_kind_of_device_has_a_bit_of_its_own_within_the_strata():
    kinds = [strata.SOLAR, strata.FLEXIBLE_LOAD, strata.GENERATOR, strata.ONE_WAY_STORE]
    kinds += [strata.LEAKY_ONE_WAY_STORE, strata.TWO_WAY_STORE]
    assert (sum(1 << kind for kind in kinds) + 1) * strata.SIZES == strata.STRATA < 2**16

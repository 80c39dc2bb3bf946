"""The cut of a fleet into parts, which needs no cluster."""

import fastdsm as fd
from fastdsm.cluster.splitting import Split


def parts_of(fleet, workers):
    split = Split(fleet, workers)
    return [split.loader(index)() for index in range(split.count)]


def test_parts_have_equal_work_however_the_rows_are_sorted():
    parts = parts_of(fd.scenarios.mixed(1200)[0], workers=4)
    assert {(f.households, len(f.batteries), len(f.generators)) for f in parts} == {(300, 100, 100)}

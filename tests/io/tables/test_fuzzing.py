"""Any bytes in any table give a fleet and a market, or an InputError."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastdsm.errors import InputError
from fastdsm.io.tables import TABLE_NAMES, Tables
from fastdsm.workflows.samples import sample_files
from tests.io.horizons import horizon
from tests.io.prices.test_fuzzing import damaged

HOMES = [f"home-{number}" for number in range(1, 7)]
DAY = horizon("2025-06-02", zone="Europe/Berlin")
FILES = sample_files()
SAMPLES = {
    name: "".join(FILES[f"{name}.csv"].splitlines(True)[:26]).encode() for name in TABLE_NAMES
}
BESIDE = {
    "heat_pumps": ["weather"],
    "weather": ["heat_pumps"],
    "grid": ["connections"],
    "connections": ["grid"],
    "levels": ["batteries", "heat_pumps", "weather"],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    for name, data in SAMPLES.items():
        (folder / name).write_bytes(data)
    return folder


@pytest.mark.parametrize("name", sorted(set(TABLE_NAMES) - {"prices"}))
@settings(max_examples=settings().max_examples // 3)
@given(data=st.data())
def test_any_bytes(folder, name, data):
    (folder / "damaged").write_bytes(data.draw(damaged([SAMPLES[name]])))
    sources = {other: folder / other for other in BESIDE.get(name, ())} | {name: folder / "damaged"}
    with suppress(InputError):
        tables = Tables(sources, HOMES)
        assert tables.fleet(DAY, HOMES, np.ones((6, 24)), []).households == 6
        assert all(np.isfinite(values).all() for values in tables.market(DAY, []).values())

"""The manual and the samples keep up with the declarations."""

import re
from pathlib import Path

import pytest

from fastdsm.io.tables import TABLE_NAMES, Tables
from fastdsm.model.devices import KINDS
from fastdsm.model.market import Market
from fastdsm.model.schema import declared
from fastdsm.workflows.samples import sample_files

PAGE = (Path(__file__).parents[3] / "docs" / "tables.md").read_text("utf-8")
FIELDS = {name: kind.fields for name, kind in KINDS.items()} | {"market": declared(Market)}


@pytest.mark.parametrize("table", FIELDS)
def test_each_column_is_documented(table):
    section = re.search(rf"(?s)## [^\n]*`--{table.replace('_', '-')}`\n(.*?)(\n## |$)", PAGE)[1]
    absent = {name for name in FIELDS[table] if f"`{name}`" not in section}
    assert absent <= {"name", "soft_final"}


def test_each_table_has_a_sample_that_reads_without_a_warning(csv):
    files = sample_files()
    sources = {name: csv(files[f"{name}.csv"], name=f"{name}.csv") for name in TABLE_NAMES}
    homes = [f"home-{number}" for number in range(1, 7)]
    for changed in ({"prices": None}, {"market": csv(files["tariff.csv"])}):
        assert {type(note).__name__ for note in Tables(sources | changed, homes).notes} == {
            "Routine"
        }

import polars as pl
import pytest

from fastdsm.errors import InputError
from fastdsm.io.time.zones import standard_zone


@pytest.mark.parametrize("name", ["localtime", "posixrules", "Factory", "right/UTC", "../UTC", ""])
def test_a_system_file_is_no_zone(name):
    with pytest.raises(InputError, match="not a known zone"):
        standard_zone(name)


@pytest.mark.parametrize(("name", "proper"), [(" europe/LONDON", "Europe/London"), ("utc", "UTC")])
def test_a_zone_gets_the_spelling_that_polars_knows(name, proper):
    assert standard_zone(name) == proper
    assert pl.Series([0]).cast(pl.Datetime("ms", proper)).dt.year()[0] == 1970

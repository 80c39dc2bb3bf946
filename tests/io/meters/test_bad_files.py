import gzip
import tempfile
import zipfile
from itertools import pairwise
from unittest.mock import Mock

import polars as pl
import pytest

from fastdsm.errors import InputError
from fastdsm.io.meters import read_meters
from tests.io.meters.samples import load, series, times

LINES = series("time,id,kWh", [("A", kwh) for kwh in load(48)])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2024-01-15 01:00,A,about 3", "column 'kWh': 'about 3' is not a number"),
        ("2024-01-15 01:00,A,inf", "inf is not a possible reading"),
        ("2024-01-15 01:00,A,0,25", "'25' is in column 4, which has no name"),
        ("2024-01-15 01:00,,1", "has no meter id"),
        ("2024-02-30 01:00,A,1", "'2024-02-30 01:00' is not a date and time"),
        ("2024-01-15 25:00,A,1", "is not a date and time"),
        ("soon,A,1", "'soon' is not a date and time"),
        (",A,1", "the time is missing"),
        ('2024-01-15 01:00,"A,1', "a quotation mark is not closed"),
        ("1970-01-01 00:00,A,1", "vast, empty grid"),
        ("2204-01-15 01:00,A,1", "vast, empty grid"),
    ],
)
@pytest.mark.parametrize("row", [1, 3])
def test_bad_line_is_named(refusal, line, message, row):
    found = refusal([*LINES[:row], line, *LINES[row + 1 :]])
    assert f"m.csv, line {row + 1}" in found
    assert message in found


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b'"', "no dates were found"),
        (b"time,id,kWh\n", "no readings"),
        (b"time,kWh\n2024-01-15 00:00,\n2024-01-15 00:30,Null\n", "no slot has a reading"),
        (bytes(range(256)) * 4, "not a table"),
        (gzip.compress("\n".join(LINES).encode())[:-20], "cut short"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (b"PK\x03\x04 and no more", "cannot be read as an Excel workbook"),
        (b"\xff\xfet\x00i", "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_file(tmp_path, content, message):
    (tmp_path / "m.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"m.csv.*{message}"):
        read_meters(tmp_path / "m.csv")


def test_bad_sources(tmp_path):
    for source, message in [
        (tmp_path / "none.csv", "cannot be opened"),
        (tmp_path, "is a folder"),
        ([], "No meter file"),
        ({"time": []}, "expected a path"),
        (pl.DataFrame(), "no readings"),
        (pl.DataFrame({"time": [[1]]}), "not text, numbers or times"),
    ]:
        with pytest.raises(InputError, match=message):
            read_meters(source)


@pytest.mark.parametrize(
    "option",
    [
        {"unit": "BTU"},
        {"timezone": "Mars"},
        {"stamps": "middle"},
        {"slot_minutes": 7},
        {"export": "x"},
    ],
)
def test_bad_option(refusal, option):
    assert refusal(LINES, **option).startswith(f"{next(iter(option))}= is")


def test_sparse_grid(refusal):
    scattered = [f"{time},M{k},1" for k, time in enumerate(times(4000, 4320))]
    assert "for only 4,048 readings" in refusal([*LINES, *scattered])


PLAIN = series("time,kWh", load(48))
EDGES = [*times(48), "2024-01-15 23:37"]
RANGES = ["from,to,kWh", *(f"{start},{end},1" for start, end in pairwise(EDGES))]
DECADES = [line for year in range(1970, 2030) for line in times(48, start=f"{year}-01-15 00:00")]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (series("time,kWh", load(9), minutes=1440), {}, "a day or more apart"),
        (PLAIN, {"slot_minutes": 45}, "30 minutes do not fit slots of 45. Pass slot_minutes=30"),
        (PLAIN, {"max_kw": -1}, "Pass a power above 0"),
        (["a,kWh", "x,1"], {"time_column": "a"}, "time_column= is 'a', which holds no dates"),
        (series("time,kW", load(9)), {"cumulative": True}, "power, which has no running total"),
        (RANGES, {}, "line 49: meter 'meter' has a reading of 7 minutes"),
        (series("time,type,value", [("gas", 1)] * 9), {}, "holds no electricity readings"),
        (["date,period,kWh", *(f"2024-01-15,{k},1" for k in range(1, 38))], {}, "slots up to 37"),
        (["time,kWh", *(f"{time},1" for time in DECADES)], {}, "and the limit is 50 years"),
        (["Factor,2", *PLAIN, "Factor,3", *PLAIN], {"apply_factor": True}, "line 52: a table with"),
        (
            [*series("time,Meterstand kWh", range(500, 548)), "2024-01-15 03:07,506.2"],
            {},
            "off the grid",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_says_why(refusal, lines, options, message):
    assert message in refusal(lines, **options)


def test_files_that_name_different_zones(write):
    zones = ("Europe/Berlin", "Europe/London")
    paths = [write(series(f"time ({z}),kWh", load(9)), f"{k}.csv") for k, z in enumerate(zones)]
    with pytest.raises(InputError, match="name the time zones 'Europe/Berlin'"):
        read_meters(paths)


def test_a_zip_archive_is_no_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "m.zip", "w") as archive:
        archive.writestr("m.csv", "\n".join(PLAIN))
    with pytest.raises(InputError, match="is a zip archive"):
        read_meters(tmp_path / "m.zip")


def test_an_empty_workbook(tmp_path):
    pl.DataFrame().write_excel(tmp_path / "m.xlsx")
    with pytest.raises(InputError, match="the workbook is empty"):
        read_meters(tmp_path / "m.xlsx")


@pytest.mark.parametrize(
    ("method", "fault", "message"),
    [
        ("write", OSError(28, "No space left on device"), "temporary space .* set TMPDIR"),
        ("readinto", MemoryError(), "do not fit in memory"),
        ("readinto", KeyError(1), "did not foresee"),
    ],
)
def test_a_fault_of_the_machine_is_worded(monkeypatch, write, method, fault, message):
    monkeypatch.setattr(tempfile.SpooledTemporaryFile, method, Mock(side_effect=fault))
    with pytest.raises(InputError, match=message):
        read_meters(write(PLAIN))


@pytest.mark.parametrize(
    ("row", "message"),
    [("Remark", "from here on, most rows hold no reading"), ("1x,1", "'1x' is not a date")],
)
def test_a_long_tail_of_other_rows_is_refused_at_its_start(refusal, tiny, row, message):
    lines = series("time,kWh", load(60_000))
    with tiny(2**20):
        assert message in refusal([*lines, *[row] * 400_000])

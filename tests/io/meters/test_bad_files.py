import gzip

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

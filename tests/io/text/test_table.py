"""The loader that meter files share with the tables of devices and of the market."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from fastdsm.errors import InputError
from fastdsm.io.text import read_table


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_separators(write, encoding, separator, newline):
    number = "6.4" if separator == "," else "6,4"
    lines = ["Batteries, 2024", "", "household | kwh ", f" Müller|{number}", "|", "007|inf"]
    table = read_table(write(newline.join(lines).replace("|", separator), encoding=encoding))
    assert table.frame["household"].to_list() == ["Müller", "007"]
    assert table.floats("kwh").tolist() == [6.4, np.inf]
    assert table.lines.tolist() == [4, 6]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Zużycie", "cp1250"),
        ("Потребление", "cp1251"),
        ("Κατανάλωση", "cp1253"),
        ("Søren", "cp1252"),
    ],
)
def test_code_pages(write, name, encoding):
    table = read_table(write(f"name,kwh\n{name},1", encoding=encoding))
    assert table.frame["name"][0] == name
    assert f"code page {encoding[2:]} was assumed" in table.notes[0]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "1.234", "0,5"], [1234.5, 1234, 0.5]),
        (["1,234.5", "1,234", "0.5"], [1234.5, 1234, 0.5]),
        (["1\u00a0234,5", "1'234.5"], [1234.5, 1234.5]),
        (["1,234", "2"], [1.234, 2]),
        (["\u22121,5", "(2)", "3-", "1,5e-3", "-Inf"], [-1.5, -2, -3, 0.0015, -np.inf]),
        (["", "n/a", "1"], [np.nan, np.nan, 1]),
        (["0,5"] * 2000 + ["1.234"], [0.5] * 2000 + [1234]),
    ],
)
def test_numbers(write, cells, values):
    table = read_table(write(["id;x", *(f"a;{cell}" for cell in cells)]))
    np.testing.assert_array_equal(table.floats("x"), values)


def test_another_column_shows_the_decimal_mark(write):
    assert read_table(write('x,y\n"1,234","0,5"')).floats("x") == 1.234


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x\n\na,1\nb,lots", "m.csv, line 4, column 'x': 'lots' is not a number"),
        ('id,x\n"two\nlines",1\nb,1.2.3', "line 4, column 'x': '1.2.3' is not a number"),
        ('id,x\na,"1,234"', "line 2, column 'x': '1,234' could hold a decimal mark or"),
        ("id,x\na,1\nb,1,5", "line 3: '5' is in column 3, which has no name"),
        ("x,x\n1,2", "two columns are named 'x'"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_table(write(text)).floats("x")


def test_frames_and_workbooks(tmp_path):
    frame = pl.DataFrame({"household": ["007", "=1+1"], "kwh": [6.4, None], "n": [1.0, 2.0]})
    frame.write_parquet(tmp_path / "t.parquet")
    frame.write_excel(tmp_path / "t.xlsx", position="B3")
    indexed = frame.to_pandas().set_index("household")
    for source in (frame, indexed, tmp_path / "t.parquet", tmp_path / "t.xlsx"):
        assert read_table(source).frame.rows() == [("007", "6.4", "1"), ("=1+1", None, "2")]
    mixed = read_table(pd.DataFrame({"id": [7, "a"]}), name="batteries")
    assert (mixed.frame["id"].to_list(), mixed.where(1)) == (["7", "a"], "batteries, row 2")

"""Small files that would take gigabytes, and workbooks whose cells the parser alters."""

import gzip
import re
import zipfile

import polars as pl
import pytest
import xlsxwriter

from fastdsm.errors import InputError
from fastdsm.io.meters import read_meters
from fastdsm.io.text import limits, read_table
from tests.io.meters.samples import load, same, series

LINES = series("time,id,kWh", [("A", kwh) for kwh in load(4000)])
READERS = pytest.mark.parametrize("read", [read_meters, read_table])


def workbook(path, more=lambda sheet, book: None, edit=lambda xml: xml):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for k, line in enumerate(LINES[:5]):
            sheet.write_row(k, 0, line.split(","))
        more(sheet, book)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, edit(data) if "worksheets/" in name else data)
    return path


@READERS
@pytest.mark.parametrize("cell", ["XFD12001", "XFD1048576"])
@pytest.mark.parametrize("removed", [b"^$", rb"<dimension[^>]*>"], ids=["dimension", "none"])
def test_a_far_cell_is_refused(tmp_path, read, cell, removed):
    path = workbook(
        tmp_path / "far.xlsx", lambda s, _: s.write(cell, 1), lambda x: re.sub(removed, b"", x)
    )
    with pytest.raises(InputError, match=f"reaches to cell {cell}"):
        read(path)


def test_a_far_cell_that_is_only_formatted_does_no_harm(tmp_path):
    def bold(sheet, book):
        sheet.write_blank("XFD1048576", None, book.add_format({"bold": True}))

    for edit in (lambda xml: xml, lambda xml: re.sub(rb'(s="1")/>', rb"\1></c>", xml)):
        same(read_meters(workbook(tmp_path / "m.xlsx", bold, edit)).net_kwh, load(4000)[:4])


def test_cells_without_their_place(tmp_path):
    def bare(xml):
        return re.sub(rb'<c r="\w+"', b"<c", xml)

    same(read_meters(workbook(tmp_path / "m.xlsx", edit=bare)).net_kwh, load(4000)[:4])
    path = workbook(tmp_path / "far.xlsx", lambda s, _: s.write_row(10**6, 0, [1] * 9000), bare)
    with pytest.raises(InputError, match="reaches to cell"):
        read_meters(path)


def test_a_workbook_keeps_its_digits_and_its_errors(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("C3", ["slope", "limit", "id"])
        sheet.write_column("C4", [1.4e-9, 1e-15, 0.1 + 0.2, 1 / 3])
        sheet.write_formula("D4", "=Z1", None, "#REF!")
        sheet.write_formula("D5", "=1/7", None, 1 / 7)
        sheet.write_string("E4", "0.12345678901234567890")
    table = read_table(tmp_path / "t.xlsx")
    assert table.floats("slope").tolist() == [1.4e-9, 1e-15, 0.3, pytest.approx(1 / 3, rel=1e-14)]
    assert table.frame["limit"][:2].to_list() == ["#REF!", "0.142857142857143"]
    assert table.frame["id"][0] == "0.12345678901234567890"


def test_a_title_with_many_commas(write):
    same(read_meters(write(["Title" + "," * 100_000, *LINES])).net_kwh, load(4000))
    for title, message in (
        ("a," * 100_000, "far more than the other"),
        ("," * 250_000 + "x", "250,000"),
    ):
        with pytest.raises(InputError, match=message):
            read_meters(write([title, *LINES]))


@READERS
@pytest.mark.parametrize("line", [b"\n", b",,\n", b"x\n"])
def test_an_archive_of_empty_lines(tmp_path, read, line):
    (tmp_path / "m.gz").write_bytes(gzip.compress(line * 10**7))
    with pytest.raises(InputError, match=r"more than 200 times its size|no dates were found"):
        read(tmp_path / "m.gz")


@READERS
def test_a_parquet_file_of_one_row_over_and_over(tmp_path, read, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 2**20)
    frame = pl.select(time=pl.datetime(2024, 1, 15), kWh=pl.repeat(0.5, 400_000))
    frame.write_parquet(tmp_path / "m.parquet")
    with pytest.raises(InputError, match=r"more than \d+ times"):
        read(tmp_path / "m.parquet")


@READERS
@pytest.mark.parametrize("size", [40_000, 200_000])
@pytest.mark.parametrize("where", ["title", "id", "quoted"])
def test_a_long_cell_is_refused(write, read, size, where):
    cell = '"' + "x," * (size // 2) + '"' if where == "quoted" else "x" * size
    lines = [cell, *LINES] if where == "title" else [*LINES, LINES[1].replace("A", cell)]
    with pytest.raises(InputError, match=r"line (1|4002): a cell has more than 32,767"):
        read(write(lines))


def test_a_long_line_or_a_long_cell_of_a_frame(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 2**20)
    with pytest.raises(InputError, match="a line of more than 1 MiB"):
        read_meters(write(["x" * 2**22, *LINES]))
    with pytest.raises(InputError, match="row 2: a cell has more"):
        read_table(pl.DataFrame({"id": ["a", "x" * 40_000]}))


def test_only_a_file_that_is_held_whole_has_a_largest_size(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    assert read_meters(write(LINES)).slots == 4000
    with pytest.raises(InputError, match="the limit for one file"):
        read_table(write(LINES))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_table_of_several_batches(write, tiny, encoding, newline):
    path = write(newline.join([*LINES[:200], "", '2024-02-01,"Zo\në",1']), encoding=encoding)
    whole = read_table(path)
    with tiny(100):
        table = read_table(path)
    assert table.frame.equals(whole.frame)
    assert (table.lines.tolist(), table.notes) == (whole.lines.tolist(), whole.notes)
    assert (table.frame["id"][-1], table.lines[-1]) == ("Zo\në", 202)

import hashlib
import json
import re

import polars as pl
import pytest

import fastdsm as fd
from fastdsm.errors import DamagedPlanError
from fastdsm.io.atomic import check_destination, staged_folder
from tests.io.plan_folder.plans import assert_identical, contents, full_plan


def plan_files(folder):
    return [name for name in contents(folder) if not name.startswith((".", "samples/"))]


def test_a_change_to_any_file_is_caught_and_named(folder):
    assert len(plan_files(folder)) == 18
    for name in plan_files(folder):
        original = (folder / name).read_bytes()
        flipped = bytearray(original)
        flipped[len(original) // 2] ^= 0x80
        for damaged in (flipped, original[: len(original) // 2], b"", None):
            (folder / name).unlink() if damaged is None else (folder / name).write_bytes(damaged)
            with pytest.raises(DamagedPlanError, match=re.escape(name)):
                fd.Plan.read(folder)
        (folder / name).write_bytes(original)


def test_dropping_a_checksum_does_not_excuse_a_file(folder):
    lines = (folder / "checksums.sha256").read_text().splitlines(keepends=True)
    for line in lines:
        (folder / "checksums.sha256").write_text("".join(lines).replace(line, ""))
        with pytest.raises(DamagedPlanError, match=f"{line.split()[1]} has no line"):
            fd.Plan.read(folder)


def test_bills_saved_by_a_spreadsheet_are_named_and_the_advice_repairs_them(folder):
    original = contents(folder)
    bills = folder / "bills.csv"
    bills.write_bytes(bills.read_bytes().replace(b"007", b"7").replace(b"\n", b"\r\n"))
    with pytest.raises(DamagedPlanError, match=r"bills\.csv was changed.*spreadsheet") as caught:
        fd.Plan.read(folder)
    exec(str(caught.value).partition("in Python: ")[2], {"fastdsm": fd})
    assert bills.read_bytes() == original["bills.csv"]
    assert_identical(fd.Plan.read(folder), full_plan())


def test_damaged_data_is_never_called_intact_or_forgiven(folder):
    (folder / "bills.csv").write_text("")
    (folder / "parts/00000/battery_slots.parquet").write_text("")
    for strict in (True, False):
        with pytest.raises(DamagedPlanError, match=r"battery_slots.*Restore") as caught:
            fd.Plan.read(folder, strict=strict)
        assert "bills.csv was changed" in str(caught.value)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("household_slots", lambda t: t.drop("load_kwh"), "'load_kwh' is missing"),
        ("household_slots", lambda t: t.head(8), "has 2 rows, not 3"),
        ("battery_slots", lambda t: t.with_columns(charge_kwh=pl.lit("1")), "charge_kwh holds"),
        ("batteries", lambda t: t.with_columns(household=pl.lit(99, int)), "household is 99"),
        ("households", lambda t: t.with_columns(bill=pl.lit(None, float)), "empty cells"),
        ("batteries", lambda t: t.with_columns(cycles=1.0), "cycles, which this release does not"),
        ("custom_loads", lambda t: t.with_columns(pl.col("x").list.head(1)), "custom load"),
    ],
)
def test_nonsense_under_a_matching_checksum_never_reaches_a_kernel(folder, name, change, message):
    path, sums = folder / f"parts/00000/{name}.parquet", folder / "checksums.sha256"
    old = hashlib.sha256(path.read_bytes()).hexdigest()
    change(pl.read_parquet(path.read_bytes())).write_parquet(path)
    sums.write_text(sums.read_text().replace(old, hashlib.sha256(path.read_bytes()).hexdigest()))
    with pytest.raises(DamagedPlanError, match=message):
        fd.Plan.read(folder)


def test_a_kind_of_device_that_is_not_known_is_refused_and_never_left_out(folder):
    path, sums = folder / "parts/00000/part.json", folder / "checksums.sha256"
    old, content = hashlib.sha256(path.read_bytes()).hexdigest(), json.loads(path.read_text())
    content["devices"]["saunas"] = 1
    path.write_text(json.dumps(content))
    sums.write_text(sums.read_text().replace(old, hashlib.sha256(path.read_bytes()).hexdigest()))
    with pytest.raises(DamagedPlanError, match="saunas, a kind of device which this release"):
        fd.Plan.read(folder)


def test_each_kind_of_folder_counts_its_own_formats(tmp_path):
    with staged_folder(tmp_path / "settled", kind="settlement"):
        pass
    marker = tmp_path / "settled/.fastdsm.json"
    assert json.loads(marker.read_text())["format_version"] == 1
    marker.write_text(marker.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(fd.InputError, match=r"format_version 2.*formats up to 1"):
        check_destination(tmp_path / "settled", kind="settlement", overwrite=True)


def test_files_that_are_no_part_of_the_plan_may_change(folder):
    (folder / "samples/a.csv").write_text("edited")
    (folder / "samples/b.bin").unlink()
    (folder / "notes.txt").write_text("mine")
    (folder / ".fastdsm.json").unlink()  # As after cp plan/* elsewhere
    assert_identical(fd.Plan.read(folder), full_plan())


@pytest.mark.parametrize("name", ["summary.json", "plan.json", ".fastdsm.json"])
def test_a_newer_format_is_refused_by_name(folder, name):
    content = json.loads((folder / name).read_text())
    (folder / name).write_text(json.dumps(content | {"format_version": 99}))
    for action in (fd.Plan.read, lambda path: full_plan().write(path, overwrite=True)):
        with pytest.raises(fd.InputError, match=r"format_version 99.*Upgrade") as caught:
            action(folder)
        assert not isinstance(caught.value, DamagedPlanError)


def test_what_is_no_plan_is_bad_input_and_not_damage(tmp_path):
    (tmp_path / "file").touch()
    with staged_folder(tmp_path / "settled", kind="settlement") as staged:
        (staged / "summary.json").write_text("{}")
    found = {"gone": "not exist", "file": "a file", ".": "no plan", "settled": "settlement folder"}
    for name, message in found.items():
        with pytest.raises(fd.InputError, match=message) as caught:
            fd.Plan.read(tmp_path / name)
        assert not isinstance(caught.value, DamagedPlanError)

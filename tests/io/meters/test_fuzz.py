"""Any bytes give readings or an ``InputError``, and any supported layout reads back the same."""

import contextlib
import datetime as dt
import gzip
import io
import json

import numpy as np
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from fastdsm.errors import InputError
from fastdsm.io.meters import read_meters
from fastdsm.io.text import read_table
from tests.io.meters.samples import load, same, series, times
from tests.io.meters.test_standards import ENTRIES, NEM12, feed

LINES = series("time,id,kWh", [("A", kwh) for kwh in load(6)])
TEXTS = [
    LINES,
    series("Zeit;Bezug kWh;Einspeisung kWh", [("5400,1", 3), ("5401,2", 3), (5403, 4)], ";"),
    ["Title", "id,date,type,0:30,1:00,1:30", "7,1/13/2024,GC,1,2,3", "7,1/13/2024,GG,0,1,0"],
    ["Fecha,Hora,A,B", *(f"29.10.2023,{k},1,{k % 3}" for k in (1, 2, 3, 24, 25))],
    ["from,to,W", *(f"{a}+01:00,{b}+01:00,9" for a, b in zip(times(3), times(4)[1:], strict=True))],
    ["Meter,A1", *series("time,kWh", [1, 2]), "Meter,B2", *series("time,kWh", [2, 1])],
    series(
        "time,id,Register,Usage,factor",
        [("A" * (k == 0), 500 + k * k, 2 * k - 1, 2) for k in range(5)],
    ),
    [",A,B", *series("time,kWh,kWh", [(1, 65535), (2, 0), (1, 1)])],
    NEM12[:7],
    [feed(ENTRIES[:7])],
]
PIECES = st.sampled_from(
    [*'\n\n,,;"0019:-. \0é<', "", "", "Null", "24:00", "Z", "kW", "1e9", "Total"]
)
OPTIONS = st.sampled_from(
    [
        {},
        {},
        {"timezone": "Europe/Madrid"},
        {"cumulative": True},
        {"stamps": "end"},
        {"slot_minutes": 60},
    ]
)


def packed():
    frame, parquet, workbook = pl.read_csv("\n".join(LINES).encode()), io.BytesIO(), io.BytesIO()
    frame.write_parquet(parquet)
    frame.write_excel(workbook)
    text = "\n".join(LINES)
    return [
        parquet.getvalue(),
        workbook.getvalue(),
        gzip.compress(text.encode(), mtime=0),
        text.encode("utf-16"),
        b"",
    ]


PACKED = packed()


def edited(whole, edits):
    for place, cut, piece in edits:
        at = int(place * len(whole))
        whole = whole[:at] + piece + whole[at + cut :]
    return whole


def edits_by(pieces):
    return st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), pieces), min_size=1, max_size=4)


def check_outcome(folder, data, options):
    path = folder.getbasetemp() / "damaged.csv"
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        table = read_table(path)
        assert table.frame.height == table.lines.size
    try:
        outcome = json.dumps(read_meters(path, **options).summary(), allow_nan=False)
    except InputError as error:
        outcome = str(error)
    assert "did not foresee" not in outcome


@settings(max_examples=5 * settings.default.max_examples)
@given(st.integers(0, len(TEXTS) - 1), edits_by(PIECES), OPTIONS)
def test_damaged_text(tmp_path_factory, which, edits, options):
    check_outcome(tmp_path_factory, edited("\n".join(TEXTS[which]), edits).encode(), options)


@settings(max_examples=2 * settings.default.max_examples)
@given(st.integers(0, len(PACKED) - 1), edits_by(st.binary(max_size=40)))
def test_damaged_bytes(tmp_path_factory, which, edits):
    check_outcome(tmp_path_factory, edited(PACKED[which], edits), {})


LONG = series("time,id,kWh", [("A", kwh) for kwh in load(170)])
ODD_LINES = st.sampled_from(
    ["\n" * 300, "\n,,\n" * 80, "\ntime,id,kWh\n", "\nTotal,,9\n", '"a\nb"']
)


@given(st.floats(0, 1), st.integers(0, 12), PIECES | ODD_LINES)
def test_batches_do_not_change_the_outcome_of_damage(tmp_path_factory, tiny, place, cut, piece):
    path = tmp_path_factory.getbasetemp() / "long.csv"
    tail = edited("\n".join(LONG[140:]), [(place, cut, piece)])
    path.write_bytes("\n".join([*LONG[:140], tail]).encode())
    outcomes = []
    for size in (contextlib.nullcontext(), tiny(200)):
        try:
            with size:
                outcomes.append(read_meters(path).summary())
        except InputError as error:
            outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]


def rows_of(layout, ids, cells, unit, day, clock):
    """A table of ``cells[meter][slot]``, at the times that ``day`` and ``clock`` spell."""
    at, meters = (
        [f"{a} {b}" for a, b in zip(day, clock, strict=True)],
        list(zip(ids, cells, strict=True)),
    )
    slots, per_day = range(len(at)), len(set(clock))
    if layout == "long":
        return [["meter", "time", unit], *([i, at[k], own[k]] for i, own in meters for k in slots)]
    if layout == "date and time apart":
        body = ([day[k], clock[k], i, own[k]] for k in slots for i, own in meters)
        return [["date", "time", "meter", unit], *body]
    if layout == "wide":
        body = ([at[k], *(own[k] for own in cells)] for k in slots)
        return [["time", *(f"{i} ({unit})" for i in ids)], *body]
    if layout == "by day":
        body = (
            [i, unit, day[k], *own[k : k + per_day]] for i, own in meters for k in slots[::per_day]
        )
        return [["meter", "unit", "date", *clock[:per_day]], *body]
    return [["meter", "unit", *at], *([i, unit, *own] for i, own in meters)]


@settings(max_examples=2 * settings.default.max_examples)
@given(
    layout=st.sampled_from(["long", "date and time apart", "wide", "by day", "by meter"]),
    size=st.tuples(st.integers(2, 3), st.integers(1, 2), st.sampled_from([15, 30, 60])),
    first=st.dates(dt.date(2001, 1, 1), dt.date(2060, 1, 1)).map(lambda day: day.replace(day=20)),
    day=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d"]),
    clock=st.sampled_from(["%H:%M", "%H:%M:%S", "%I:%M %p"]),
    unit=st.sampled_from(["kWh", "Wh", "kW", "W"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Readings"], ["Export für Müller", ""]]),
    seed=st.integers(0, 99),
    small=st.booleans(),
)
def test_round_trip(
    tmp_path_factory,
    tiny,
    layout,
    size,
    first,
    day,
    clock,
    unit,
    marks,
    encoding,
    newline,
    title,
    seed,
    small,
):
    (meters, days, minutes), (separator, decimal) = size, marks
    slots, ids = days * 1440 // minutes, ["007", "Müller 2", "h-3"][: size[0]]
    kwh = load(meters * slots, seed).reshape(meters, slots)
    kwh[:, 1:-1][np.random.default_rng(seed).random((meters, slots - 2)) < 0.05] = np.nan
    values = kwh * (1 if unit[0] == "k" else 1000) * (1 if unit[-1] == "h" else 60 / minutes)
    cells = [[f"{v:.4f}".replace("nan", "").replace(".", decimal) for v in own] for own in values]
    spelt = (times(slots, minutes, str(first), form) for form in (day, clock))
    lines = [*title, *map(separator.join, rows_of(layout, ids, cells, unit, *spelt))]
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(newline.join(lines).encode(encoding))
    with tiny(2000) if small else contextlib.nullcontext():
        readings = read_meters(path)
    assert (readings.ids, readings.first_day, readings.slot_minutes) == (tuple(ids), first, minutes)
    same(readings.net_kwh, kwh)

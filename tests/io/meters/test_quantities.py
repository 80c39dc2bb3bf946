import numpy as np
import pytest

from fastdsm.io.meters import read_meters
from tests.io.meters.samples import GAP, load, noted, same, series, times


@pytest.mark.parametrize(
    ("heading", "kwh"),
    [
        *[
            ("kWh", 4),
            ("energy(kWh/hh)", 4),
            ("Wh", 0.004),
            ("energyWh", 0.004),
            ("k Wh", 4),
            ("MWh", 4000),
        ],
        *[("kW", 2), ("Leistung [kW]", 2), ("power_w", 0.002), ("Watts", 0.002), ("kWh/h", 2)],
    ],
)
def test_unit_in_heading(read, heading, kwh):
    same(read(series(f"time,{heading}", [4, 0, 4])).net_kwh, [kwh, 0, kwh])


@pytest.mark.parametrize(
    "lines",
    [
        ["All values in W", *series("time,value", [400, 200])],
        [",W", *series("time,value", [400, 200])],
        ["time,value", *series(",(W)", [400, 200])],
        series("time,value,unit", [(400, "W"), (0.1, "kWh")]),
        series(
            "time,value,Read Type", [(0.4, "Active Import Interval (kW)"), (0.2, "Import (kW)")]
        ),
        series("time,value", ["400 W", "200 W"]),
    ],
)
def test_unit_elsewhere(read, lines):
    same(read(lines).net_kwh, [0.2, 0.1])


def test_no_unit(read, refusal):
    assert noted(read(series("time,value", [0.4, 0.2])), "kWh was assumed")
    assert "unit=" in refusal(series("time,value", [400, 200]))
    assert "unit=" in refusal(series("time,power", [0.4, 0.2]))
    assert "unit=" in refusal(["kW or kWh", "in W", *series("time,value", [0.4, 0.2])])
    same(read(series("time,power", [0.4, 0.2], minutes=60)).net_kwh, [0.4, 0.2])
    same(read(series("time,value", [400, 200]), unit="wh").net_kwh, [0.4, 0.2])


def test_given_unit_fills_in_before_it_overrides(write):
    named = write(series("time,id,kWh", [("A", 2), ("A", 1)]), "a.csv")
    bare = write(series("time,id,value", [("B", 2), ("B", 1)]), "b.csv")
    same(read_meters([named, bare], unit="kW").net_kwh, [[2, 1], [1, 0.5]])
    same(read_meters(named, unit="kW").net_kwh, [1, 0.5])


PAIRS = [
    ("Import", "Export"),
    ("Bezug", "Einspeisung"),
    ("Levering", "Teruglevering"),
    ("Soutirage", "Injection"),
    ("Consumo", "Vertido"),
    ("Energia prelevata", "Energia immessa"),
    ("Energy delivered to customer", "Energy received from customer"),
    ("Consumption", "Generation"),
    ("Electricity", "Solar"),
    ("1-1:1.29.0", "1-1:2.29.0"),
    ("A+", "A-"),
    ("E1", "B1"),
]


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: pair[1])
def test_directions_as_columns(read, pair):
    readings = read(series("time,{} (kWh),{} (kWh)".format(*pair), [(3, 0), (1, 2)]))
    same(readings.drawn_kwh, [3, 1])
    same(readings.exported_kwh, [0, 2])


@pytest.mark.parametrize("pair", [*PAIRS, ("I", "E")], ids=lambda pair: pair[1])
@pytest.mark.parametrize("heading", ["type", "Fajta"])
def test_directions_as_rows(read, refusal, pair, heading):
    lines = series(f"time,id,{heading},kWh", [("A", pair[0], 3), ("A", pair[0], 1)])
    lines += series("", [("A", pair[1], 0), ("A", pair[1], 2)])
    if (heading, pair) == ("Fajta", ("I", "E")):
        assert "export=" in refusal(lines)
    else:
        same(read(lines).net_kwh, [3, -1])


def test_unknown_direction_is_asked_for(read, refusal):
    lines = series("time,type,kWh", [("Import", 3), ("Import", 1)])
    lines += series("", [("Vissza", 0), ("Vissza", 2)])
    assert "line 5: 'Vissza'" in refusal(lines)
    same(read(lines, export="vissza").net_kwh, [3, -1])
    same(read(series("time,Be,Ki", [(3, 0), (1, 2)]), export="Ki").net_kwh, [3, -1])


def test_gas_and_reactive_energy_are_left_out(read):
    lines = series("time,id,type,value,unit", [("E", "Electricity", v, "kWh") for v in (3, 1)])
    lines += series("", [("G", "Natural gas usage", 7, "kWh"), ("G", "Afname", "x", "m³")])
    lines += series("", [("E", "Import", 7, "kVArh")])
    readings = read(lines)
    assert readings.ids == ("E",)
    assert noted(readings, "'Natural gas usage' left out")
    same(readings.net_kwh, [3, 1])
    header = "time,Gas (kWh),Electricity (kWh),Cost (p/kWh),Max W"
    same(read(series(header, [(9, 3, 28, 900), (8, 1, 28, 700)])).net_kwh, [3, 1])


@pytest.mark.parametrize("heading", ["fuel", "Service name", "Meter", "Omschrijving"])
def test_one_gas_row_under_any_heading(read, heading):
    lines = series(f"time,id,{heading},kWh", [("A", "Electricity", kwh) for kwh in load(999)])
    lines.insert(502, f"{times(1)[0]},B,Gas,7")
    same(read(lines).net_kwh, load(999))


def test_gas_file_is_refused(refusal):
    assert "electricity" in refusal(series("time,Gas (m3)", [3, 1]))


@pytest.mark.parametrize(
    ("header", "row", "net"),
    [
        ("Peak kWh,Off-peak kWh", (1, 2), 3),
        ("Import T1 kWh,Import T2 kWh,Export T1 kWh", (1, "", 0.5), 0.5),
        ("Import kWh,Import T1 kWh,Import T2 kWh", (3, 1, 2), 3),
        ("Import kWh,Export kWh,Net kWh", (3, 1, 2), 2),
        ("Import kWh,Export kWh,Consumption kWh,Solar kWh", (3, 1, 6, 4), 2),
        ("Import kWh,Export kWh,Solar kWh", (3, 1, 4), 2),
        ("Import kWh,Consumption kWh,Solar kWh", (3, 6, 4), 2),
        ("Energy kWh,Power kW", (1, 2), 1),
        ("Verbrauch kWh,Zählerstand kWh", (1, 5400), 1),
        ("Import kWh,Export kWh", (3, -1), 2),
        ("kWh,Export kWh", (3, 1), 2),
        ("Usage kWh,Controlled load kWh", (3, 1), 4),
        ("Net kWh", (-2,), -2),
    ],
)
@pytest.mark.parametrize("id_", [(), ("A",)])
def test_no_energy_counts_twice(read, header, row, net, id_):
    readings = read(series(f"time,{'id,' * len(id_)}{header}", [id_ + row] * 3))
    same(readings.net_kwh, [net] * 3)
    assert readings.summary()["net_kwh"] == 3 * net


def test_missing_direction_is_a_gap_unless_it_is_the_rule(read):
    header = "time,import kWh,export kWh"
    readings = read(series(header, [(1, 0)] * 8 + [("", 0.5), (1, "Null")]))
    same(readings.net_kwh, [1] * 8 + [GAP] * 2)
    assert readings.summary()["net_kwh"] == 8.5
    same(read(series(header, [(1, ""), (1, ""), (1, 3), (1, "")])).net_kwh, [1, 1, -2, 1])


@pytest.mark.parametrize(
    ("register", "kwh"),
    [
        ([5400, 5401, 0, 1], [1, GAP, 1]),
        ([5400, 0, 5401], [0.5, 0.5]),
        ([5400, 0, 0, 5403, 5404], [1, 1, 1, 1]),
        ([5400, "", 5401, 5402], [0.5, 0.5, 1]),
        ([5400, 5401, 99999, 5403], [1, 1, 1]),
        ([5400, 5402, 5401.9, 5403], [2, 0.5, 0.5]),
        ([5400, 5401, 88000, 88001], [1, GAP, 1]),
        ([99998, 99999, 0.5, 1.5], [1, GAP, 1]),
        ([0, 5400, 5401], [GAP, 1]),
        ([5400, 5401, 0, 0], [1, GAP, GAP]),
        ([5400, 5401, 0, 1, 0, 3], [1, GAP, 1, 1, 1]),
    ],
    ids=str,
)
@pytest.mark.parametrize("cumulative", [None, True])
def test_registers(read, register, kwh, cumulative):
    same(read(series("time,kWh", register), cumulative=cumulative).net_kwh, kwh)


def test_register_that_starts_anew_each_day(read, refusal):
    kwh = load(144).reshape(3, 48)
    lines = series("time,kWh", kwh.cumsum(axis=1).round(3).ravel())
    assert "cumulative=" in refusal(lines)
    kwh[:, 0] = GAP
    same(read(lines, cumulative=True).net_kwh, kwh.ravel()[1:])
    assert read(lines, cumulative=False).slots == 144


def test_idle_register_goes_with_the_others(read):
    readings = read(series("time,Import kWh,Export kWh", [(5400, 300), (5401, 300), (5403, 300)]))
    same(readings.net_kwh, [1, 2])


def test_register_runs_on_from_file_to_file(write):
    one = write(series("time,Meterstand (Wh)", [1000, 1500]), "1.csv")
    two = write(series("time,Meterstand (Wh)", [1700, 2000], start="2024-01-15 01:00"), "2.csv")
    same(read_meters([two, one]).net_kwh, [0.5, 0.2, 0.3])


@pytest.mark.parametrize("values", [[0.1, 0.2, 0.3, 0.4], np.arange(48) / 100, 500 + load(48) * 20])
def test_rising_or_large_readings_are_no_register(read, values):
    same(read(series("time,kWh", values)).net_kwh, values)


@pytest.mark.parametrize("gap", ["Null", "", "NaN", "n/a", "#DIV/0!", "-9999"])
def test_gaps(read, gap):
    same(read(series("time,kWh", [1, gap, 3])).net_kwh, [1, GAP, 3])


@pytest.mark.parametrize("stamp", ["00:15", "00:37:27"])
def test_gap_off_the_grid(read, stamp):
    readings = read([*series("time,kWh", [1, 2, 1]), f"2024-01-15 {stamp},Null"])
    same(readings.net_kwh, [1, 2, 1])
    assert noted(readings, "1 empty reading off the time grid")


def test_duplicates_count_once(read):
    lines = series("time,kWh", [1, 2, 1])
    readings = read([*lines, lines[2], lines[1] + ".0", f"{times(3)[2]},Null"])
    same(readings.net_kwh, [1, 2, 1])
    assert noted(readings, "2 exact duplicates counted once")


def test_conflict_names_both_lines_and_the_meter(refusal):
    lines = [
        "Title",
        "",
        *series("time,id,kWh", [("007", 1), ("007", 2)]),
        "",
        f"{times(1)[0]},007,5",
    ]
    assert "line 4 and line 7: meter '007' has two different values, 1 and 5" in refusal(lines)


def test_thousands_or_decimals(read, refusal):
    lines = series("time;Wh", ["876", "1.876"], separator=";")
    assert "decimal_comma=" in refusal(lines)
    same(read(lines, decimal_comma=True).net_kwh, [0.876, 1.876])
    same(read(lines, decimal_comma=False).net_kwh, [0.876, 0.001876])

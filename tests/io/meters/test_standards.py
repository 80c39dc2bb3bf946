"""NEM12 and Green Button."""

import datetime as dt
import gzip

import numpy as np
import pytest

from fastdsm.errors import InputError
from fastdsm.io.meters import read_meters
from tests.io.meters.samples import GAP, alike, load, noted, same

KWH = load(48)


def channel(suffix, values, unit="kWh", nmi="4102000001", days=(15,), quality="A"):
    cells = ",".join(map(str, values))
    return [
        f"200,{nmi},E1B1,1,{suffix},N1,S1,{unit},{1440 // len(values)},",
        *(f"300,202401{day},{cells},{quality},,,20240201000000," for day in days),
    ]


NEM12 = [
    "100,NEM12,202402010000,MDP,RET",
    *channel("E1", KWH),
    *channel("E2", 1000 * KWH, "Wh"),
    *channel("B1", KWH / 2),
    *channel("Q1", KWH, "kVArh"),
    "500,O,S01,20240116000000,",
    *channel("E1", KWH.repeat(6) / 6, "KWH", "4102000002"),
    "900",
]


@pytest.mark.parametrize("first", [0, 1], ids=["whole", "no first record"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_nem12(write, tiny, first, encoding):
    path = write(NEM12[first:], encoding=encoding)
    readings = read_meters(path)
    assert readings.ids == ("4102000001", "4102000002")
    assert readings.start == dt.datetime(2024, 1, 14, 14, tzinfo=dt.UTC)
    same(readings.net_kwh, [1.5 * KWH, KWH])
    assert noted(readings, "channel 'Q1' left out")
    with tiny(2**14):
        np.testing.assert_allclose(read_meters(path).net_kwh, readings.net_kwh)


def test_nem12_keeps_market_time_in_a_state_with_summer_time(read):
    assert read(NEM12, timezone="Australia/Sydney").start.hour == 1


def test_nem12_null_quality_is_a_gap(read):
    lines = [*channel("E1", KWH, quality="V"), "400,1,46,A,,", "400,47,48,N,,"]
    lines += channel("E1", 0 * KWH, days=(16,), quality="N")
    same(read(lines).net_kwh, [*KWH[:46], *[GAP] * 50])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (f",{KWH[3]},", ",", "line 3: does not have the 48 values"),
        (f",{KWH[3]},", ",1,1,", "line 3: does not have the 48 values"),
        (f",{KWH[3]},", ",x,", "line 3: 'x' is not a number"),
        ("20240115", "20240230", "line 3: has no date"),
        ("kWh,30", "kWh,7", "line 2: a 200 record needs"),
        ("kWh,30", ",30", "line 2: '' in field 8 is no unit"),
        ("000000,\n", "000000,\n400,1,49,N,,\n", "a 400 record needs intervals from 1 to 48"),
        ("NEM12", "NEM13", "is NEM13"),
        ("500,", "700,", "line 10: '700' is no record"),
    ],
)
def test_damaged_nem12(refusal, old, new, message):
    assert message in refusal("\n".join(NEM12).replace(old, new, 1))


def entry(own, content, *related):
    links = "".join(f'<link rel="related" href="/{link}"/>' for link in related)
    return f'<entry><link rel="self" href="/{own}"/>{links}<content>{content}</content></entry>'


def series(point, number, values, flow=1, uom=72, power=0, seconds=1800):
    reading = f"UsagePoint/{point}/MeterReading/{number}"
    intervals = "\n".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>{seconds}</e:duration><e:start>"
        f"{1705305600 + seconds * k}</e:start></e:timePeriod><e:value>{value:.0f}</e:value>"
        "</e:IntervalReading>"
        for k, value in enumerate(values)
    )
    kind = (
        f"<e:ReadingType><e:flowDirection>{flow}</e:flowDirection><e:uom>{uom}</e:uom>"
        f"<e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier></e:ReadingType>"
    )
    return [
        entry(reading, "<e:MeterReading/>", f"ReadingType/{number}"),
        entry(f"{reading}/IntervalBlock/1", f"<e:IntervalBlock>{intervals}</e:IntervalBlock>"),
        entry(f"ReadingType/{number}", kind),
    ]


def feed(entries):
    names = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return "\n".join([f'<?xml version="1.0"?><feed {names}>', *entries, "</feed>"])


CLOCK = "<e:dstOffset>3600</e:dstOffset><e:tzOffset>-28800</e:tzOffset>"
ENTRIES = [
    entry("Time/1", f"<e:LocalTimeParameters>{CLOCK}</e:LocalTimeParameters>"),
    *(entry(f"UsagePoint/{point}", "<e:UsagePoint/>") for point in ("007", "8", "gas")),
    *series("007", 1, 1e6 * KWH, power=-3),
    *series("007", 2, [100] * 48, flow=19),
    *series("007", 3, 1000 * KWH - 100, flow=4),
    *series("8", 4, 2000 * KWH, uom=38),
    *series("8", 5, [999], uom=38, seconds=86400),
    *series("gas", 6, [5] * 48, uom=169),
]


@pytest.mark.parametrize("order", [1, -1])
def test_green_button(tmp_path, tiny, order):
    path = tmp_path / "usage.xml.gz"
    path.write_bytes(gzip.compress(feed(ENTRIES[::order]).encode()))
    readings = read_meters(path)
    assert (readings.ids, readings.timezone) == (("007", "8"), "America/Los_Angeles")
    assert readings.start.replace(tzinfo=None) == dt.datetime(2024, 1, 15)
    same(readings.net_kwh, [KWH - 0.1, KWH])
    with tiny(2**13):
        alike(read_meters(path), readings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("?><feed", '?><!DOCTYPE feed [<!ENTITY a "aaaa">]><feed', "has a DOCTYPE"),
        ("</feed>", "", "damaged or cut short"),
        ("<e:value>100<", "<e:value>many<", r"line \d+: 'many' is no possible <value>"),
        ("<e:value>100<", f"<e:value>{'1' * 40_000}<", "more than 32,767 characters"),
        ("<e:MeterReading/>", "<a>" * 99, "nested"),
        ("e:ReadingType>", "e:Other>", "has no ReadingType"),
        ("<e:duration>1800<", "<e:duration>86400<", "no readings for less than a day"),
        ("<e:MeterReading/>", f"<a b='{'c' * 6_000_000}'/>", "more than 32,767 characters"),
        ("IntervalBlock", "Other", "no Green Button readings"),
    ],
    ids=lambda text: text[:20],
)
def test_damaged_green_button(write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_meters(write(feed(ENTRIES).replace(old, new), "usage.xml"))


def test_green_button_without_summer_time(write):
    text = feed(ENTRIES).replace("<e:dstOffset>3600<", "<e:dstOffset>0<")
    assert read_meters(write(text, "usage.xml")).start.utcoffset() == dt.timedelta(hours=-8)


def test_nem12_with_reactive_energy_only(refusal):
    assert "no readings of energy" in refusal([NEM12[0], *channel("Q1", KWH, "kVArh"), "900"])

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastdsm.io.meters import read_meters
from tests.io.meters.samples import GAP, load, noted, same, series, times

MIDNIGHT = dt.datetime(2024, 1, 15)
KWH = load(48)
CHANGES = [
    ("Europe/Berlin", "2023-10-29", 25),
    ("Europe/Berlin", "2024-03-31", 23),
    ("Europe/London", "2023-10-29", 25),
    ("Europe/London", "2024-03-31", 23),
    ("America/Chicago", "2023-11-05", 25),
    ("Australia/Sydney", "2023-10-01", 23),
]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        *[
            ("time", form)
            for form in ("%Y-%m-%dT%H:%M:%S.000", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p")
        ],
        *[
            ("time", form)
            for form in ("%d.%m.%Y %H.%M", "%d-%b-%Y %H:%M", "%Y%m%d%H%M", "%Y%m%dT%H%M%S")
        ],
        *[("time", form) for form in ("%a %d %B %Y %Hh%M", "%d janv. %Y %H:%M", "%d%b%Y:%H:%M:%S")],
        ("time", '"%b %d, %Y, %I:%M:%S %p"'),
        ("Datum,Uhrzeit", "%d.%m.%Y,%H:%M"),
        ("time,date", "%I:%M %p,%Y/%m/%d"),
        ("date,time", "%Y%m%d,%H%M"),
        ("year,month,day,hour,minute", "%Y,%m,%d,%H,%M"),
    ],
)
def test_spellings(read, header, form):
    readings = read(series(f"{header},kWh", KWH, form=form))
    assert (readings.start, readings.slot_minutes) == (MIDNIGHT, 30)
    same(readings.net_kwh, KWH)


@pytest.mark.parametrize(
    ("first", "step"), [(1705276800, 1800), (1705276800000, 1800000), (45306, 1 / 48)]
)
def test_times_as_numbers(read, first, step):
    readings = read(["timestamp,kWh", *(f"{first + k * step},{v}" for k, v in enumerate(KWH))])
    assert readings.start.replace(tzinfo=None) == MIDNIGHT
    same(readings.net_kwh, KWH)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("from,to", "{day} {start},{next_day} {end}"),
        ("Bis,Von", "{next_day} {end},{day} {start}"),
        ("date,start time,end time", "{day},{start},{last}"),
        ("date,interval", "{day},{start}-{end}"),
        ("interval", "{day} {start}-{end}"),
        ("interval", "{day} {start} - {next_day} {end}"),
        ("time", "{next_day} {end}"),
        ("time", "{day} {last}:59"),
        ("Date,Time", "{day},{end24}"),
        ("Settlement Date,Settlement Period", "{day},{number}"),
    ],
)
def test_ends_and_ranges(read, header, row):
    clock = times(49, form="%H:%M")
    last = times(48, form="%H:%M", start="2024-01-15 00:29")
    rows = [
        row.format(
            day="2024-01-15",
            next_day=f"2024-01-{15 + (k == 47)}",
            start=clock[k],
            end=clock[k + 1],
            end24="24:00" if k == 47 else clock[k + 1],
            last=last[k],
            number=k + 1,
        )
        + f",{kwh}"
        for k, kwh in enumerate(KWH)
    ]
    readings = read([f"{header},kWh", *rows])
    assert (readings.start, readings.slot_minutes) == (MIDNIGHT, 30)
    same(readings.net_kwh, KWH)


def test_start_or_end_of_a_part_of_a_day(read):
    noon = {"start": "2024-01-15 12:00"}
    assumed = read(series("time,kWh", [1, 2], **noon))
    assert assumed.start.hour == 12
    assert noted(assumed, "the start of its slot (see stamps=)")
    assert read(series("time,kWh", [1, 2], **noon), stamps="end").start.minute == 30
    assert read(series("Read Date and End Time,kWh", [1, 2], **noon)).start.minute == 30


def test_local_days_of_slot_ends_in_utc(read):
    lines = series("time,kWh", KWH, start="2024-01-14 23:30", form="%FT%RZ")
    assert read(lines, timezone="Europe/Paris").start.replace(tzinfo=None) == MIDNIGHT


def test_day_or_month_first(read, refusal, write):
    def days(count, start="2024-02-01"):
        return series("time,kWh", load(48 * count), start=start, form="%d/%m/%Y %H:%M")

    assert "line 2: '01/02/2024 00:00'" in refusal(days(1))
    assert "day_first=True or day_first=False" in refusal(days(1))
    assert read(days(1), day_first=True).start.month == 2
    assert read(days(1), day_first=False).start.month == 1
    assert noted(read(days(2)), "day first, as only then do the days follow each other")
    assert read_meters([write(days(1)), write(days(1, "2024-02-13"), "b.csv")]).start.month == 2
    assert "'13/02/2024 00:00' is no date" in refusal(days(1, "2024-02-13"), day_first=False)


@pytest.mark.parametrize(("zone", "day", "hours"), CHANGES)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("style", ["named", "bare", "offsets", "newest first", "ends", "late ends"])
def test_clock_changes(read, zone, day, hours, minutes, style):
    date, count = dt.date.fromisoformat(day), (hours + 48) * 60 // minutes
    eve, whole = str(date - dt.timedelta(1)), 1440 // minutes
    form = "%Y-%m-%dT%H:%M%z" if style == "offsets" else "%Y-%m-%d %H:%M"
    stamps = times(count + 1, minutes, eve, form, zone)
    if style == "late ends":  # The slot's start plus its length, as though the clock ran on
        stamps = [times(2, minutes, stamp)[1] for stamp in stamps]
    stamps = stamps[1:] if style == "ends" else stamps[:-1]
    kwh = load(count)
    rows = [f"{stamp},{value}" for stamp, value in zip(stamps, kwh, strict=True)]
    options = {} if style in ("bare", "offsets") else {"timezone": zone}
    readings = read(["time,kWh", *rows[:: -1 if style == "newest first" else 1]], **options)
    same(readings.net_kwh, kwh)
    assert readings.day_slots(date) == range(whole, count - whole)
    walls = np.array(times(count, minutes, eve, zone=zone), "datetime64[m]")
    np.testing.assert_array_equal(readings.local_starts(), walls)
    assert (readings.start.tzinfo is None) == (style == "bare")


@pytest.mark.parametrize(("zone", "day", "hours"), CHANGES[:2])
@pytest.mark.parametrize("named", [False, True])
def test_numbered_hours_on_a_day_of_change(read, zone, day, hours, named):
    kwh, after = load(hours + 24), dt.date.fromisoformat(day) + dt.timedelta(1)
    slots = [(day, k + 1) for k in range(hours)] + [(after, k + 1) for k in range(24)]
    long = ["Fecha,Hora,kWh", *(f"{d},{k},{v}" for (d, k), v in zip(slots, kwh, strict=True))]
    wide = [["Date", *(f"H{k + 1}" for k in range(25))], [day, *kwh[:hours]], [after, *kwh[hours:]]]
    for lines in (long, [",".join(map(str, row)) for row in wide]):
        readings = read(lines, timezone=zone if named else None)
        same(readings.net_kwh, kwh)
        assert readings.day_slots(after) == range(hours, hours + 24)


def test_day_rows_with_columns_for_the_repeated_hour(read):
    hours, kwh = [0, 1, 2, 2, *range(3, 24)], load(49)
    rows = [["date", *(f"{hour:02}:00" for hour in hours)]]
    rows += [["2023-10-28", *kwh[:3], "", *kwh[3:24]], ["2023-10-29", *kwh[24:]]]
    same(read([",".join(map(str, row)) for row in rows]).net_kwh, kwh)


def test_two_readings_that_fill_the_time_of_the_others(read):
    lines = series("time,id,kW", [("A", 1)] * 4) + series("", [("B", 3)] * 2, minutes=60)
    same(read(lines).net_kwh, [[1, 1], [3, 3]])


def test_repeated_hour_with_duplicates_and_equal_values(read):
    kwh = [1, 2, 5, 3, 5, 4, 1, 2]
    lines = series("time,kWh", kwh, start="2023-10-29 01:00", zone="Europe/Paris")
    same(read(lines + lines[1:], timezone="Europe/Paris").net_kwh, kwh)
    same(read(lines + lines[1:]).net_kwh, kwh)
    same(read(lines[:4] + lines[5:], timezone="Europe/Paris").net_kwh, [1, 2, 5, GAP, 5, 4, 1, 2])


def test_doubled_file_on_a_steady_clock_has_no_repeated_hour(read):
    lines = series("time,kWh", KWH, start="2023-10-29")
    same(read(lines + lines[1:]).net_kwh, KWH)


def test_repeated_hour_on_an_ordinary_night_is_a_conflict(refusal):
    lines = series("time,kWh", load(24), minutes=60)
    assert "line 4 and line 26" in refusal([*lines, "2024-01-15 02:00,7"])


def test_reading_in_the_skipped_hour(read, refusal):
    lines = series("time,kWh", KWH, start="2024-03-31")
    assert "line 4: '2024-03-31 01:00' does not exist" in refusal(lines, timezone="Europe/London")
    assert read(lines).slots == 48
    lines[3:5] = ["2024-03-31 01:00,0", "2024-03-31 01:30,"]
    same(read(lines, timezone="europe/london").net_kwh, np.delete(KWH, [2, 3]))


def test_days_beyond_the_readings(read):
    lines = series("time,kWh", load(50), start="2023-10-29", form="%FT%R%z", zone="Europe/Paris")
    for readings in (read(lines), read(lines, timezone="Europe/Paris")):
        starts = readings.day_starts(dt.date(2024, 3, 31))
        assert len(starts) == 46
        assert [s.isoformat()[11:] for s in starts[3:5]] == ["01:30:00+01:00", "03:00:00+02:00"]
        assert readings.day_slots(dt.date(2023, 10, 28)) == range(-48, 0)


@pytest.mark.parametrize(
    "lines",
    [
        series("time,kWh", KWH, form="%FT%RZ"),
        series("time (UTC),kWh", KWH),
        series("time,kWh", KWH, start="2024-01-15 05:30", form="%FT%R+05:30"),
        series("time,kWh", KWH, start="2024-01-14 19:00", form="%F %R-05:00"),
        series("time,kWh", KWH, start="2024-01-15 01:00", form="%F %R CET"),
        series("time,offset,kWh", KWH, start="2024-01-15 01:00", form="%F %R,+01:00"),
    ],
)
def test_offsets_are_shown_in_the_given_zone(read, lines):
    assert read(lines).start == MIDNIGHT.replace(tzinfo=dt.UTC)
    start = read(lines, timezone="Europe/Helsinki").start
    assert (start.hour, start.tzinfo) == (2, ZoneInfo("Europe/Helsinki"))


def test_times_with_and_without_offsets_need_a_zone(read, refusal):
    lines = ["time,kWh", "2024-01-15 00:00Z,1", "2024-01-15 01:30,2"]
    assert "timezone=" in refusal(lines)
    same(read(lines, timezone="Europe/Paris").net_kwh, [1, 2])


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_slot_lengths_differ_between_meters(layout):
    frame = pl.DataFrame(
        {
            "id": ["A"] * 96 + ["B"] * 24,
            "time": times(96, 15) + times(24, 60),
            "kW": np.r_[load(96), load(24)],
        }
    )
    source = frame if layout == "long" else frame.pivot("id", index="time")
    same(read_meters(source, unit="kW").net_kwh, [load(96).reshape(24, 4).mean(axis=1), load(24)])
    fine = read_meters(source, unit="kW", slot_minutes=15)
    same(fine.net_kwh, [load(96) / 4, load(24).repeat(4) / 4])


@pytest.mark.parametrize("lengths", [(30, 15), (15, 30), (60, 15), (10, 30)])
@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("hours", [3, 24])
def test_slot_length_changes_within_a_meter(read, lengths, stamps, hours):
    steps = np.concatenate([[length] * (hours * 60 // length) for length in lengths])
    moments = np.datetime64(MIDNIGHT, "m") + steps.cumsum() - steps * (stamps == "start")
    readings = read(["time,kW", *(f"{moment},2" for moment in moments)], stamps=stamps)
    assert (readings.start, readings.slot_minutes) == (MIDNIGHT, max(lengths))
    same(readings.net_kwh, [max(lengths) / 30] * (hours * 120 // max(lengths)))


@given(st.integers(0, 10**6), st.floats(0, 0.4))
def test_random_gaps_are_not_longer_slots(seed, share):
    kwh = load(5 * 192, seed).reshape(5, 192)
    kwh[:, 1:-1][np.random.default_rng(seed).random((5, 190)) < share] = GAP
    frame = pl.DataFrame(
        {"id": np.arange(5).repeat(192), "time": times(192) * 5, "kW": 2 * kwh.ravel()}
    )
    same(read_meters(frame.drop_nans()).net_kwh, kwh)


def test_short_readings_keep_their_energy_when_one_is_missing(read):
    readings = read(series("time,kWh", [1, 2, 1, "", "", ""], minutes=15), slot_minutes=30)
    same(readings.net_kwh, [3, 1, GAP])
    assert noted(readings, "some of their shorter readings")


def test_late_stamps_are_rounded(read):
    lines = [f"{time}:{k % 7:02},{KWH[k]}" for k, time in enumerate(times(48))]
    same(read(["time,kWh", *lines]).net_kwh, KWH)
    assert read(series("time,kWh", KWH, minutes=1)).slot_minutes == 1


@pytest.mark.parametrize("stamp", ["10:07", "10:15"])
def test_reading_off_the_grid(refusal, stamp):
    message = refusal([*series("time,kWh", KWH), f"2024-01-15 {stamp},1"])
    assert "line 50" in message
    assert "off the grid" in message


def test_one_time_only(read, refusal):
    assert "slot_minutes=" in refusal(series("time,kW", [2]))
    same(read(series("time,kW", [2]), slot_minutes=15).net_kwh, [0.5])


def test_daily_readings_are_refused(refusal):
    assert "a day or more apart" in refusal(series("date,kWh", load(9), minutes=1440, form="%F"))

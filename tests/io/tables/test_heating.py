import json

import numpy as np
import pytest

from fastdsm.errors import InputError
from fastdsm.io.tables import Tables
from fastdsm.model.devices.heat_pumps import default_cop
from tests.io.horizons import horizon
from tests.io.tables.laying import IDS, fleet_of, hours, lay

PUMP = "household,device,max_kw,loss_kw_per_k,mass_kwh_per_k,initial_c,min_c,max_c"
HOUSE = "a,house,3,0.2,9,20,18,22"
TANK = "household,device,max_kw,volume_l,loss_kw_per_k,initial_c,min_c,max_c,draw_kwh,from,to"
WEATHER = ["time,temperature_c", *(f"2024-01-01 {hour:02}:00,{hour - 5}" for hour in range(24))]


def pumps(csv, lines, weather=WEATHER, slots=None):
    tables = {"heat_pumps": csv(*lines), "weather": weather and csv(*weather, name="weather.csv")}
    return fleet_of(tables, slots).heat_pumps


def celsius(csv, lines, slots=None):
    return Tables({"weather": csv(*lines)}, IDS).temperatures(slots or horizon())


def test_comfort_and_gains_by_time_of_day_and_by_days(csv):
    rows = (
        "a,house,,,,,20,,0.5,06:30,09:00,mon-fri",
        HOUSE + ",,,,",
        "a,house,,,,,16,21,,23:00,05:00,",
        "a,house,,,,,19,,,,,sat",
    )
    lines = (PUMP + ",gain_kw,from,to,days", *rows)
    found = pumps(csv, lines)
    assert found.min_c[0].tolist() == [16] * 5 + [18] + [20] * 3 + [18] * 14 + [16]
    assert hours(found.max_c[0] == 21) == [0, 1, 2, 3, 4, 23]
    assert hours(found.gain_kw[0] == 0.5) == [6, 7, 8]
    assert found.outdoor_c[0].tolist() == list(range(-5, 19))
    assert (found.cop, found.final_c, found.name[0]) == (None, None, "house")
    saturday = pumps(csv, lines, ("date,temperature_c", "2024-01-06,3"), horizon("2024-01-06"))
    assert (saturday.min_c == 19).all()


def test_blank_cells_beside_filled_ones(csv):
    rows = HOUSE + ",,,,", "b,,2,0.1,5,24,20,25,30,3,yes,23"
    found = pumps(csv, (PUMP + ",outdoor_c,cop,cools,final_c", *rows))
    assert found.cop[0] == pytest.approx(default_cop(np.arange(-5, 19)))
    assert (set(found.cop[1]), set(found.outdoor_c[1])) == ({3}, {30})
    assert (found.cools.tolist(), found.final_c.tolist()) == ([False, True], [20, 23])
    assert found.soft_final.tolist() == [True, False]


@pytest.mark.parametrize("minutes", [15, 60])
def test_a_draw_is_spread_over_its_window(csv, minutes):
    rows = "a,t,3,200 l,2 W/K,55 °C,45,70,3,06:30,08:00", "a,t,,,,,45,70,,,", "a,t,,,,,,,2.4,0,24"
    found = lay("water_heaters", csv(TANK, *rows), horizon(minutes=minutes))
    by_hour = found.draw_kwh[0].reshape(24, -1).sum(axis=1)
    assert by_hour[5:9] == pytest.approx([0.1, 1.1, 2.1, 0.1])
    assert (found.volume_l[0], found.loss_kw_per_k[0], found.room_c[0]) == (200, 0.002, 20)


def test_a_draw_with_no_window_is_that_of_every_slot(csv):
    notes = []
    found = lay("water_heaters", csv(TANK, "a,,3,200,0.002,55,45,70,0.2,,"), notes=notes)
    assert found.draw_kwh.sum() == pytest.approx(4.8)
    assert "each of the 24 slots" in notes[0]


@pytest.mark.parametrize(
    ("lines", "weather", "message"),
    [
        ((PUMP, "a,,3,0.2,9,20,23,22"), WEATHER, r"line 2.*min_c is 23.*max_c \(22\)"),
        (
            (PUMP + ",from,to", HOUSE + ",,", "a,house,,,,,23,,06:00,07:00"),
            WEATHER,
            r"line 3.*min_c is 23.*max_c \(22, from line 2, at 2024-01-01 06:00",
        ),
        ((PUMP, "a,,3,0.2,9,68,65,72"), WEATHER, "line 2.*min_c is 65.*Fahrenheit"),
        ((PUMP, "a,,3,0.2,9,293,18,22"), WEATHER, "line 2.*initial_c is 293.*kelvin"),
        ((PUMP.replace("min_c", "Min (°F)"), HOUSE), WEATHER, "Min .* does not convert to °c"),
        (
            (PUMP + ",from,to", HOUSE + ",06:00,09:00", "a,house,,,,,19,,17:00,22:00"),
            WEATHER,
            "line 2.*no min_c for .* 00:00",
        ),
        (
            (PUMP + ",from,to", "a,,3,0.2,9,20,18,22,,", "a,,5,0.2,9,20,19,22,17:00,22:00"),
            WEATHER,
            "line 3.*max_kw is 5.*different names",
        ),
        ((PUMP + ",cools", HOUSE + ",true"), WEATHER, "line 2.*no cop.*cools"),
        ((PUMP, HOUSE), None, "line 2.*no outdoor_c.*weather="),
        ((PUMP, HOUSE), WEATHER[:13], "line 13.*no temperature_c for 2024-01-01 12:00 and 11 more"),
        ((PUMP, HOUSE), WEATHER[:7] + WEATHER[10:], "line 7.*no temperature_c for .* 06:00"),
        ((PUMP, HOUSE), [*WEATHER[:7], "2024-01-01 06:00,", *WEATHER[8:]], "line 8.*06:00"),
        (
            (PUMP, HOUSE),
            [*WEATHER, "2024-01-02 00:00,275"],
            "line 26: temperature_c is 275.*kelvin",
        ),
        ((PUMP, HOUSE), [*WEATHER, "2024-01-02 00:00,61"], "line 26.*61.*Fahrenheit"),
        ((PUMP, HOUSE), ["time,Temperature (°F)", *WEATHER[1:]], "line 2.*Fahrenheit"),
        ((PUMP, HOUSE), ["time,wind", *WEATHER[1:]], "needs one column temperature_c"),
    ],
)
def test_faulty_heating_is_refused_by_field_and_line(csv, lines, weather, message):
    with pytest.raises(InputError, match=message):
        pumps(csv, lines, weather)


def test_weather_at_any_step(csv):
    assert celsius(csv, WEATHER, horizon(minutes=30))[:3].tolist() == [-5, -4.5, -4]
    assert celsius(csv, WEATHER, horizon(minutes=120))[:2].tolist() == [-4.5, -2.5]
    coarser = [*WEATHER[:7], *WEATHER[7::3]]
    assert celsius(csv, coarser)[:22] == pytest.approx(np.arange(22) - 5)


def test_the_past_may_have_gaps(csv):
    known = celsius(csv, WEATHER, horizon("2023-12-31", days=3))
    assert hours(~np.isnan(known)) == list(range(24, 48))


def test_weather_serves_both_of_a_repeated_hour(csv):
    lines = [line.replace("01-01", "10-27") for line in WEATHER]
    autumn = horizon("2024-10-27", zone="Europe/Berlin")
    assert celsius(csv, lines, autumn)[:5].tolist() == [-5, -4, -3, -3, -2]


def test_measurements_go_before_a_forecast_from_a_web_service(csv):
    times = [f"2024-01-01T{hour:02}:00" for hour in range(24)]
    hourly = {"time": times, "temperature_2m": [30] * 24, "apparent_temperature": [1] * 24}
    answer = {"timezone": "GMT", "hourly_units": {"temperature_2m": "°C"}, "hourly": hourly}
    files = [csv(*WEATHER[:3]), csv(json.dumps(answer), name="forecast.json")]
    london = horizon(zone="Europe/London")
    assert Tables({"weather": files}, IDS).temperatures(london)[:4].tolist() == [-5, -4, 30, 30]
    answer["hourly_units"]["temperature_2m"] = "°F"
    with pytest.raises(InputError, match="Fahrenheit"):
        celsius(csv, [json.dumps(answer)])


@pytest.mark.parametrize(
    "rows",
    [
        ("a,,3,0.2,9,20,17,22,,", "a,,,,,,20,,06:00,22:00"),
        ("a,,3,0.2,9,20,20,22,06:00,22:00", "a,,3,0.2,9,20,17,22,,"),
        ("a,,3,0.2,9,20,17,22,22:00,06:00", "a,,3,0.2,9,20,20,22,06:00,22:00"),
    ],
)
def test_a_homes_only_pump_needs_no_name(csv, rows):
    found = pumps(csv, (PUMP + ",from,to", *rows))
    assert found.min_c.tolist() == [[17] * 6 + [20] * 16 + [17] * 2]


def test_unnamed_rows_with_no_window_are_separate_pumps(csv):
    rows = "a,,3,0.2,9,20,17,22,,", "a,,2,0.2,9,20,18,22,,", "a,,,,,,20,,00:00,01:00"
    assert pumps(csv, (PUMP + ",from,to", *rows)).min_c[:, :2].tolist() == [[17, 17], [20, 18]]


@pytest.mark.parametrize("second", ["a,,,,,,,,3,19,20,", "a,,3,200,0.002,55,45,70,3,19,20,2.5"])
def test_a_tank_may_have_only_the_rows_of_its_draws(csv, second):
    path, notes = csv(TANK + ",cop", "a,,3,200,0.002,55,45,70,2,7,8,2.5", second), []
    found = lay("water_heaters", path, notes=notes)
    assert (hours(found.draw_kwh[0]), found.draw_kwh.sum()) == ([7, 19], 5)
    assert (set(found.min_c.flat), set(found.cop.flat)) == ({45}, {2.5})
    assert "outside its windows too" in notes[0]


def test_gains_keep_to_their_window(csv):
    found = pumps(csv, (PUMP + ",gain_kw,from,to", HOUSE + ",1,10:00,12:00"))
    assert hours(found.gain_kw[0]) == [10, 11]


@pytest.mark.parametrize("at", [range(-18, 49, 6), [-1, 5, 7, 15, 18, 25]])
def test_sparse_weather_is_that_of_its_moments(csv, at):
    rows = [f"2024-01-{2 + hour // 24:02} {hour % 24:02}:00,{hour}" for hour in at]
    assert celsius(csv, [WEATHER[0], *rows], horizon("2024-01-02")) == pytest.approx(range(24))


def test_weather_by_time_of_day_comes_round(csv):
    found = celsius(csv, [WEATHER[0], "00:00,0", "12:00,12"])
    assert found == pytest.approx([*range(12), *range(12, 0, -1)])


@pytest.mark.parametrize(("zone", "first"), [("0,GMT,GMT", -5), ("3600,Europe/Berlin,GMT+1", -4)])
def test_weather_below_a_table_of_its_place(csv, zone, first):
    place = "latitude,longitude,utc_offset_seconds,timezone,abbreviation", f"52.5,13.4,{zone}", ""
    lines = [*place, "time,temperature_2m (°C)", *WEATHER[1:]]
    assert celsius(csv, lines, horizon(zone="Europe/London"))[0] == first
    assert celsius(csv, lines, horizon(zone="Europe/Berlin"))[1] == first
